"""Folders that users stored keep opening. Those in tests/data are never regenerated."""

import shutil

import pandas as pd
import pytest
from commands import ROOT

import evoind

STORED = ROOT / "tests/data/format-1"
WITH_EVENTS = ROOT / "tests/data/format-1-events"


def test_format_1_opens_whole_and_every_command_takes_it(cli):
    shutil.copytree(STORED, "old")
    results = evoind.read_results("old")
    assert [len(results.runs), len(results.industry), len(results.truth)] == [4, 8, 8]
    assert results.scenario.sweep.parameters == {"pricing.rule": ["kalecki", "fixed_markup"]}
    assert cli("status", "old", "--json").json["ok"] == 4
    assert len(cli("export", "old", "--json").json["files"]) == 4
    assert "pricing.rule" in cli("sensitivity", "old", "--outcome", "price", "--no-report", "--json").json["indices"]


def test_a_folder_with_markets_entry_paths_and_events_opens_whole(cli):
    shutil.copytree(WITH_EVENTS, "old")
    results = evoind.read_results("old")
    assert list(results.scenario.events) == ["merger", "cartel", "nests", "wages"]
    assert results.industry.mergers.tolist() == [0, 0, 1, 1]
    assert len(results.firm_truth) == len(results.firms) == results.industry.firms.sum()
    assert len(cli("export", "old", "--json").json["files"]) == 5


@pytest.mark.parametrize("folder", [STORED, WITH_EVENTS], ids=lambda folder: folder.name)
def test_its_scenario_still_gives_its_numbers(folder):
    old, new = evoind.read_results(folder), evoind.sweep(folder / "manifest.json", record="firms")
    for name in old.manifest["columns"]:
        stored = old.table(name)
        pd.testing.assert_frame_equal(new.table(name)[stored.columns], stored, rtol=1e-8)
