"""Studies at the command line: running, resuming, sharing out, and estimating elsewhere."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import ROOT, parts, write
from small_studies import TEXT, assert_same_study, spied, study

import evoind
from analysis.validation.job import StudyJob
from scenarios.storage.results import write_derived

QUIET = ["--no-report", "--workers", 1]
VALIDATE = ["validate", "s.toml", "--out", "out", *QUIET]
HEAD = "rung,replicate,estimand,estimate,std_error\n"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    from evoind.cli import invoke

    folder = tmp_path_factory.mktemp("study")
    file = write(folder / "s.toml", TEXT)
    assert invoke(list(map(str, ["validate", file, "--out", folder / "out", *QUIET, "--batch-size", 4]))) == 0
    return folder / "out"


@pytest.fixture
def done(original, here):
    write("s.toml", TEXT)
    return shutil.copytree(original, here / "done")


@pytest.mark.parametrize("placement", [[1, 1], [1, 12], pytest.param([2, 5], marks=pytest.mark.slow)])
def test_workers_and_batches_change_no_bit(cli, done, placement):
    cli(*VALIDATE[:-2], "--workers", placement[0], "--batch-size", placement[1])
    assert_same_study(done, "out")
    assert Path("out/scores.csv").read_bytes() == (done / "scores.csv").read_bytes()


def test_shards_give_no_scores_until_all_are_in(cli, done):
    assert "evoind report out" in cli(*VALIDATE, "--shard", "2/2").out
    assert cli("status", "out", "--json", status=1).json["missing_shards"] == [1]
    assert "unfinished" in cli("report", "out", status=2).err
    assert "shards are in" in cli(*VALIDATE, "--shard", "1/2", "--feedback", status=2).err
    cli(*VALIDATE, "--shard", "1/2")
    assert "For the scores: evoind report out" in cli("status", "out").out
    assert not Path("out/scores.csv").exists()
    assert_same_study(done, "out")


@pytest.mark.slow
def test_every_way_to_a_report(cli, done):
    own = (done / "scores.csv").read_bytes()
    (done / "scores.csv").unlink()
    assert cli("report", "done", "--json").json["report"] == str(Path("done/report.html"))
    assert (done / "scores.csv").read_bytes() == own
    page = (done / "report.html").read_bytes()
    found = evoind.validate("s.toml", "out", workers=1)
    assert evoind.write_report("out") == found.path / "report.html"
    write("r.csv", HEAD + "".join(f"textbook,{i},elasticity,{-i},1\n" for i in range(6)))
    assert Path(cli("score", "done", "r.csv", "--json").json["report"]) == Path("done/scored/r/report.html")
    assert (done / "report.html").read_bytes() == page


def test_resuming_does_only_what_is_missing_and_refuses_another_study(cli, done, original, monkeypatch):
    again = ["validate", "s.toml", "--out", "done", *QUIET]
    parts(done, "estimates")[1].unlink()
    assert "4 are left" in cli(*again).err
    assert_same_study(done, original)
    for setting in ("observe.last=20", "estimators.iv.cov=robust", "demand.noise=0.1", "seed=2"):
        assert setting.partition("=")[0] in cli(*again, "--set", setting, status=2).err
    monkeypatch.setattr(StudyJob, "try_out", lambda *_: pytest.fail("a complete folder needs no trial"))
    assert "0 are left" in cli(*again).err


def test_the_status_is_1_if_every_fit_failed(cli, done):
    formula = "estimators.iv.formula=quantity ~ 1 + wage + [log(price) ~ I(2 * wage)]"
    found = cli(*VALIDATE, "--set", formula, "--set", "estimators.iv.replicates=2", "--json", status=1).json
    assert [(row["replicates"], row["failure_rate"]) for row in found["scores"]] == [(2, 1)] * 2


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run s.toml --out x", "evoind validate s.toml"),
        ("sweep conduct --out x", "evoind validate conduct"),
        ("run done --out x", "holds a study"),
        ("validate standard --out x", 'scenario = "standard"'),
        ("sensitivity done --outcome price", "--feedback"),
        ("estimate ols done --formula price~1", "evoind samples done"),
        ("samples done --format xlsx", "format cannot be"),
        ("samples done --rung textbok", "Did you mean textbook?"),
        ("samples done --out done/runs", "Choose another --out"),
    ],
)
def test_a_wrong_command_says_what_to_do(cli, done, command, words):
    assert words in cli(*command.split(), status=2).err


def test_the_tables_can_be_read_and_exported(cli, done):
    estimates = evoind.read_table(done, table="estimates")
    assert len(estimates) == 12
    cli("export", "done")
    assert pd.read_csv("done/export/estimates.csv").estimate.tolist() == pytest.approx(estimates.estimate.tolist())


def test_help_and_the_list_need_no_numerical_library():
    code = "import sys, evoind.cli as c; c.invoke(['--help']); c.invoke(['list']); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "conduct" in words
    assert not {"numpy", "pandas", "pyarrow", "scipy", "numba"} & set(words)


def test_samples_estimated_elsewhere_give_the_same_scores(cli, done):
    rows, own = [], (done / "scores.csv").read_bytes()
    for file in cli("samples", "done", "--json").json["files"]:
        data = pd.read_csv(file)
        assert list(data) == ["rung", "replicate", "period", "market", "price", "quantity", "wage", "shifter"]
        for (rung, replicate), s in data.groupby(["rung", "replicate"]):
            x, z = (np.column_stack([last, np.ones(24), s.shifter]) for last in (np.log(s.price), s.wage))
            rows.append([rung, replicate, "elasticity", np.linalg.solve(z.T @ x, z.T @ np.log(s.quantity))[0]])
    pd.DataFrame(rows[::-1], columns=HEAD.split(",")[:4]).to_csv("r.csv", index=False, sep=";", decimal=",")
    cli("score", "done", "r.csv", "--no-report")
    names = ["rung", "truth", "bias", "bias_mcse", "median_bias", "rmse", "empirical_se", "failure_rate"]
    pd.testing.assert_frame_equal(*(pd.read_csv(done / at / "scores.csv")[names] for at in ("scored/r", "")))
    assert (done / "scores.csv").read_bytes() == own
    assert "--overwrite" in cli("samples", "done", status=2).err


@pytest.mark.parametrize(("format", "read"), [("parquet", pd.read_parquet), ("stata", pd.read_stata)])
def test_samples_are_what_each_estimator_saw(format, read):
    observe = {"table": "firms", "columns": ["group", "sales", "quantity"], "noise": {"sales": 0.1}}
    seen, found = spied(study(observe=observe, estimators={"spy": {"function": "spy", "observe": {"first": 9}}}))
    usual, own = found.write_samples(format)
    assert (usual.stem, own.stem, len(read(usual))) == ("textbook", "textbook.spy", 3 * 16 * 4)
    expected = pd.concat(seen, ignore_index=True)
    pd.testing.assert_frame_equal(read(own).iloc[:, 2:], expected, check_exact=True, check_dtype=False)
    given = found.estimates[["rung", "replicate", "estimator", "estimand", "estimate"]]
    assert found.score(given).scores.bias.tolist() == found.scores.bias.tolist()


def test_absent_and_empty_replicates_are_failures(cli, done):
    head = HEAD.replace("std_error", "Std. Error")
    write("r.csv", head + "textbook,0,elasticity,-1.5,9\ntextbook,1,elasticity,NA,1\ntextbook,4,elasticity,7,1\n")
    printed = cli("score", "done", "r.csv", "--no-report", "--json")
    (row,) = printed.json["scores"]
    truth = pd.read_parquet("done/runs").true_elasticity[[0, 4]].mean()
    assert [row["failure_rate"], row["coverage"], row["bias"]] == pytest.approx([4 / 6, 0.5, 2.75 - truth])
    assert "no estimates on customer-inertia" in printed.err


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("textbook,6,elasticity,1,1", "from 0 to 5"),
        ("textbook,0.5,elasticity,1,1", "from 0 to 5"),
        ("textbook,0,elasticity,1,1", "came before"),
        ("textbok,1,elasticity,1,1", "Did you mean textbook?"),
        ("textbook,1,theta,1,1", "no estimand theta"),
        (",1,elasticity,1,1", "rung is empty"),
        ("textbook,1,elasticity,1,-1", "negative"),
        ("textbook,1,elasticity,failed,1", "'failed'"),
    ],
)
def test_a_faulty_row_is_refused_by_its_line(cli, done, row, words):
    write("r.csv", f"{HEAD}textbook,0,elasticity,1,1\n{row}\n")
    err = cli("score", "done", "r.csv", status=2).err
    assert (words in err, "line 3" in err) == (True, True), err


def test_a_stored_study_keeps_opening(cli):
    """The folder is never regenerated."""
    shutil.copytree(ROOT / "tests/data/format-1-study", "old")
    stored, found = pd.read_csv("old/scores.csv"), evoind.read_validation("old")
    names = ["rung", "estimator", "estimand", "truth", "bias", "rmse", "coverage", "failure_rate"]
    pd.testing.assert_frame_equal(found.scores[names], stored[names], check_dtype=False)
    assert cli("status", "old", "--json").json["ok"] == 12
    found.estimates.to_csv("r.csv", index=False)
    scores = pd.DataFrame(cli("score", "old", "r.csv", "--no-report", "--json").json["scores"])
    assert scores.rmse.tolist() == pytest.approx(stored.rmse.tolist())


def test_a_page_of_earlier_estimates_does_not_stay_beside_new_scores(cli, done):
    for name in ("report.html", "figures/coverage-elasticity.png"):
        write_derived(evoind.read_results(done), f"scored/r/{name}", b"of other estimates")
    own = write(done / "scored/r/notes.txt", "the user's")
    write("r.csv", HEAD.replace(",", ";") + "textbook;0;elasticity;1,5;1\n")
    scores = cli("score", "done", "r.csv", "--no-report", "--separator", ";", "--decimal", ",", "--json").json["scores"]
    assert scores[0]["mean_estimate"] == 1.5
    assert {path.name for path in own.parent.rglob("*.*")} == {"scores.csv", "notes.txt"}


@pytest.mark.parametrize("given", ["done", "done/manifest.json"])
def test_results_are_no_study(cli, done, given):
    assert "holds results" in cli("validate", given, "--out", "x", status=2).err
