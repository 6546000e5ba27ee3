"""Work that another version began goes on if the numbers are the same. tests/data/unfinished is never regenerated."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from commands import ROOT, parts

import evoind
from scenarios.execution.resuming import differing_column
from scenarios.storage.versions import RESULT_VERSIONS

SWEEP = ["sweep", "sweep.toml", "--out", "sweep", "--record", "industry", "--no-report"]
STUDY = ["validate", "study.toml", "--out", "study", "--no-report", "--workers", 1]


@pytest.fixture(autouse=True)
def stored(here):
    shutil.copytree(ROOT / "tests/data/unfinished", ".", dirs_exist_ok=True)


def contents(folder):
    return {part: part.read_bytes() for part in Path(folder).glob("*/*.parquet")}


def tamper(folder, table, column, change):
    """As if the version that made the folder had given other numbers."""
    for part in parts(folder, table):
        rows = pq.read_table(part)
        changed = pa.array(change(rows.to_pandas()), rows[column].type, from_pandas=True)
        pq.write_table(rows.set_column(rows.column_names.index(column), column, changed), part)


def test_a_sweep_resumes_and_its_manifest_names_both_versions(cli):
    before, first = contents("sweep"), json.loads(Path("sweep/manifest.json").read_text())
    said = cli(*SWEEP).err
    assert "Checking the numbers" in said and "2 are left to do" in said
    assert before.items() <= contents("sweep").items()
    resumed, fresh = evoind.read_results("sweep"), evoind.sweep("sweep.toml", record="industry")
    for table in ("runs", "industry", "truth"):
        pd.testing.assert_frame_equal(resumed.table(table), fresh.table(table), rtol=1e-9)
    assert resumed.manifest == first | {"continued_by": [{key: fresh.manifest[key] for key in ("code", "versions")}]}
    assert "Checking" not in cli(*SWEEP).err


def test_a_study_resumes_gives_its_samples_and_takes_scores(cli):
    before = contents("study")
    cli(*STUDY)
    assert before.items() <= contents("study").items()
    old, new = (pd.read_csv(file).select_dtypes("number") for file in ("study-scores.csv", "study/scores.csv"))
    pd.testing.assert_frame_equal(new, old, rtol=1e-6)

    manifest = json.loads(Path("study/manifest.json").read_text())
    del manifest["continued_by"]  # as if the old version had finished it
    Path("study/manifest.json").write_text(json.dumps(manifest))
    files = cli("samples", "study", "--format", "parquet", "--json").json["files"]
    assert len(files) == 3
    for file in files:
        pd.testing.assert_frame_equal(pd.read_parquet(file), pd.read_parquet(f"study-samples/{Path(file).name}"))
    pd.read_parquet("study/estimates").to_csv("r.csv", index=False)
    scores = pd.DataFrame(cli("score", "study", "r.csv", "--no-report", "--json").json["scores"])
    assert sorted(scores.rmse.dropna()) == pytest.approx(sorted(old.rmse.dropna()))


def test_a_study_with_a_plugins_estimator_resumes(cli):
    done = cli("validate", "plugin.toml", "--plugin", "plugin.py", "--out", "plugin", "--no-report", "--workers", 1)
    assert "1 are left" in done.err
    old, new = (pd.read_csv(file).select_dtypes("number") for file in ("plugin-scores.csv", "plugin/scores.csv"))
    pd.testing.assert_frame_equal(new, old, rtol=1e-6, check_dtype=False)


def test_a_feedback_resumes_in_the_middle_of_a_stage(cli):
    shutil.copytree(ROOT / "tests/data/format-1-feedback", "out")
    whole, before = evoind.read_validation("out").feedback.to_dict(), contents("out/feedback/screen")
    Path("out/feedback/feedback.json").unlink()
    parts("out/feedback/map")[0].unlink()
    shutil.rmtree("out/feedback/check")
    cli(
        "validate",
        ROOT / "tests/data/format-1-feedback.toml",
        "--feedback",
        "--out",
        "out",
        "--no-report",
        "--workers",
        1,
    )
    assert contents("out/feedback/screen") == before
    resumed = evoind.read_validation("out").feedback.to_dict()
    for table in ("indices", "profiles", "check", "check_points"):
        pd.testing.assert_frame_equal(pd.DataFrame(resumed[table]), pd.DataFrame(whole[table]), rtol=1e-6)


def test_a_changed_warning_does_not_stop_a_study_and_is_said(cli):
    tamper("study", "estimates", "warning", lambda rows: ["" if text else "Weak." for text in rows["warning"]])
    assert "warning_rate mixes two versions" in cli(*STUDY).err


def test_corrected_errors_are_not_mixed_with_wrong_ones_but_the_samples_stand(cli):
    """The first release counted redundant fixed effects in the degrees of freedom."""
    study = ["merger-retrospective", "--replicates", 2, "--rung", "textbook", "--estimator", "rivals"]
    assert len(cli("samples", "corrected", "--json").json["files"]) == 1
    pd.read_parquet("corrected/estimates").to_csv("r.csv", index=False)
    assert cli("score", "corrected", "r.csv", "--no-report", "--json").json["scores"][0]["scored"] == 2
    parts("corrected")[-1].unlink()
    refusal = cli("validate", *study, "--out", "corrected", status=2).err
    assert "another std_error" in refusal and "--overwrite" in refusal


def test_a_counterfactual_resumes(cli):
    question = ["textbook-cournot", "--nudge", "all", "--replicates", 3, "--set", "run.periods=8"]
    assert "4 are left" in cli("counterfactual", *question, "--out", "counterfactual", "--no-report").err
    old, new = map(pd.read_csv, ("counterfactual-effects.csv", "counterfactual/counterfactual/effects.csv"))
    pd.testing.assert_frame_equal(new, old, rtol=1e-8, check_dtype=False)


@pytest.mark.parametrize(
    ("command", "table", "column"), [(SWEEP, "industry", "price"), (STUDY, "estimates", "std_error")]
)
def test_other_numbers_are_never_mixed_in(cli, command, table, column):
    folder = command[3]
    tamper(folder, table, column, lambda rows: rows[column] * (1 + 1e-4))
    before = contents(folder)
    assert f"another {column} in {table}" in cli(*command, status=2).err
    assert contents(folder) == before


def test_rounding_and_new_wording_are_no_other_numbers():
    old = {"estimate": [1.0, None], "warning": ["Weak.", ""], "selected": ["cournot", ""], "reason": ["", ""]}

    def differs(**new):
        return differing_column(pa.table(old), pa.table(old | new), old)

    assert not differs(estimate=[1 + 1e-9, None], warning=["The instruments are weak.", ""])
    assert differs(estimate=[1.0, 0.0]) == "estimate"
    assert differs(reason=["Too few rows.", ""]) == "reason"
    assert differs(selected=["cartel", ""]) == "selected"


def test_a_raised_version_stops_only_the_work_that_depends_on_it(cli, monkeypatch):
    shutil.copytree(ROOT / "tests/data/format-1-feedback", "finished")
    monkeypatch.setitem(RESULT_VERSIONS, "analysis", 2)
    assert "another version of the analysis" in cli(*STUDY, status=2).err
    cli(*SWEEP)
    cli("samples", "finished")
    monkeypatch.setitem(RESULT_VERSIONS, "simulation", 2)
    assert "another version of the simulation" in cli(*SWEEP, status=2).err
    assert "another version" in cli("samples", "finished", "--overwrite", status=2).err
    assert len(evoind.read_results("sweep").runs) == 6


@pytest.mark.parametrize(("changed", "status"), [(["iv"], 0), (["iv", "annual"], 2)])
def test_samples_need_one_estimator_that_still_gives_its_estimates(cli, changed, status):
    shutil.copytree(ROOT / "tests/data/format-1-feedback", "finished")
    tamper("finished", "estimates", "estimate", lambda rows: rows["estimate"] + rows["estimator"].isin(changed))
    cli("samples", "finished", "--rung", "textbook", status=status)


def test_samples_need_the_same_truths(cli):
    shutil.copytree(ROOT / "tests/data/format-1-feedback", "finished")
    tamper("finished", "runs", "true_elasticity", lambda rows: rows["true_elasticity"] * 1.01)
    assert "another version" in cli("samples", "finished", status=2).err


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        ("runs", "The worker process died each of 2 times"),
        ("runs", "MemoryError: Unable to allocate 9 GiB (mine.py, line 6)"),
        ("estimates", "ModuleNotFoundError: No module named 'statsmodels' (mine.py, line 2)"),
    ],
)
def test_failures_that_were_the_machines_are_tried_again(cli, table, reason):
    tamper("study", table, "reason", lambda rows: [reason] * len(rows))
    cli(*STUDY)
    assert reason not in set(pd.read_parquet(f"study/{table}")["reason"])


def test_a_study_keeps_the_steps_that_it_was_begun_with_until_it_is_overwritten(cli):
    def overhead():
        rungs = json.loads(Path("study/manifest.json").read_text())["study"]["rungs"]
        return rungs["entry-and-exit"]["scenario"]["production"]["overhead"]

    own = "--set=rungs.entry-and-exit.changes.production.overhead=3.0"
    assert "overhead was 5.0 and is now 3.0" in cli(*STUDY, own, status=2).err
    assert "keeps those industries" in cli(*STUDY).err
    assert overhead() == 5
    cli(*STUDY, own, "--overwrite")
    assert "overhead was 3.0 and is now 4." in cli(*STUDY, status=2).err
