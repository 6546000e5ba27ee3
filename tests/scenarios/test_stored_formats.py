"""Folders that users stored keep opening. tests/data/format-1 is never regenerated."""

import shutil

import pandas as pd
from commands import ROOT

import evoind

STORED = ROOT / "tests/data/format-1"


def test_format_1_opens_whole_and_every_command_takes_it(cli):
    shutil.copytree(STORED, "old")
    results = evoind.read_results("old")
    assert [len(results.runs), len(results.industry), len(results.truth)] == [4, 8, 8]
    assert results.scenario.sweep.parameters == {"pricing.rule": ["kalecki", "fixed_markup"]}
    assert cli("status", "old", "--json").json["ok"] == 4
    assert len(cli("export", "old", "--json").json["files"]) == 4
    assert "pricing.rule" in cli("sensitivity", "old", "--outcome", "price", "--no-report", "--json").json["indices"]


def test_its_scenario_still_gives_its_numbers():
    old, new = evoind.read_results(STORED), evoind.sweep(STORED / "manifest.json", record="firms")
    for name in ("runs", "industry", "truth", "firms"):
        stored = old.table(name)
        pd.testing.assert_frame_equal(new.table(name)[stored.columns], stored, rtol=1e-8)
