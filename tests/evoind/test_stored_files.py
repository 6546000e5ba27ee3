"""Every command takes the folders and files in tests/data, which are never regenerated."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from commands import ROOT

import evoind

DATA = ROOT / "tests/data"
FOLDERS = sorted(path.parent.name for path in DATA.glob("*/manifest.json"))


@pytest.fixture
def feedback(here):
    return shutil.copytree(DATA / "format-1-feedback", "old")


def test_none_has_been_removed():
    assert {"format-1", "format-1-events", "format-1-study", "format-1-feedback"} <= set(FOLDERS)


@pytest.mark.parametrize("name", FOLDERS)
def test_each_table_is_read_and_exported_as_pandas_sees_it(cli, name):
    shutil.copytree(DATA / name, "old")
    tables = {part.parent.name: pd.read_parquet(part.parent) for part in Path("old").glob("*/*.parquet")}
    assert cli("status", "old", "--json").json["ok"] == (tables["runs"]["status"] == "ok").sum()
    assert {Path(file).stem for file in cli("export", "old", "--json").json["files"]} == tables.keys()
    for table, stored in tables.items():
        pd.testing.assert_frame_equal(evoind.read_results("old").table(table), stored)
        numbers = stored.select_dtypes("number")
        pd.testing.assert_frame_equal(pd.read_csv(f"old/export/{table}.csv")[[*numbers]], numbers, check_dtype=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", FOLDERS)
def test_each_has_a_report(cli, name):
    shutil.copytree(DATA / name, "old")
    page = Path(cli("report", "old", "--json").json["report"]).read_text(encoding="utf-8")
    assert f"<h1>{evoind.read_results('old').manifest['name']}</h1>" in page
    assert ("data:image/png" in page) == (name != "dead-workers")  # where every run failed
    assert ("The screen of the error" in page) == (name == "format-1-feedback")


def test_a_study_gives_its_stored_scores_and_its_feedback(feedback):
    stored, found = pd.read_csv("old/scores.csv").dropna(axis=1, how="all"), evoind.read_validation(feedback)
    names = ["rung", "estimator", "estimand", "verdict", *stored.select_dtypes("number")]
    pd.testing.assert_frame_equal(found.scores[names], stored[names], check_dtype=False)
    assert list(found.feedback.indices.index) == ["market.inertia"]
    assert (found.feedback.map["runs"].sum(), len(found.feedback.check_points)) == (48, 2)


@pytest.mark.parametrize("command", ["report", "samples", "score"])
def test_a_stage_of_a_feedback_is_not_scored_as_if_its_runs_were_independent(cli, feedback, command):
    stage = "old/feedback/sobol"
    assert "one stage of a feedback" in cli(command, stage, *["x.csv"] * (command == "score"), status=2).err
    assert "evoind report" not in cli("status", stage).out


def test_a_stored_scenario_file_gives_its_folders_numbers():
    stored = evoind.read_results(DATA / "format-1-events")
    pd.testing.assert_frame_equal(
        evoind.run(DATA / "format-1-events.toml").firms[[*stored.firms]], stored.firms, rtol=1e-8
    )


def test_a_stored_study_file_gives_its_folders_numbers():
    stored = pd.read_parquet(DATA / "format-1-feedback/estimates").drop(columns=["warning", "reason"])
    # The ladder's technical change is now scaled to the industry, so the cartel is given the amounts that it had.
    then = json.loads((DATA / "format-1-feedback/manifest.json").read_text())["study"]["rungs"]["cartel"]["scenario"]
    steps = {"rungs.cartel.changes": {table: then[table] for table in ("technology", "investment", "firms")}}
    again = evoind.validate(DATA / "format-1-feedback.toml", changes=steps, workers=1).estimates
    pd.testing.assert_frame_equal(again[[*stored]], stored, rtol=1e-6)
