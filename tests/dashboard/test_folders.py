import shutil

import pandas as pd
import pytest
import small_studies
from commands import ROOT, parts, write

import evoind
from analysis.outcomes import summaries
from analysis.validation.report import page_tables
from evoind.dashboard import scores
from evoind.dashboard.opening import opening
from evoind.dashboard.session import Session
from scenarios.storage.versions import RESULT_VERSIONS

DATA = ROOT / "tests" / "data"


def browse(folder):
    return opening(folder, None, {}, None, ()).folder


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    change = {"kind": "change", "period": 3, "key": "demand.growth", "value": 0.0}
    swept = {"firms.*.count": [1, 3], "events.boom.value": [0.02, 0.05], "pricing.rule": ["kalecki", "fixed_markup"]}
    options = {"changes": {"run.periods": 8, "events.boom": change}, "replicates": 3, "batch_size": 6, "workers": 1}
    return evoind.sweep(
        "standard", tmp_path_factory.mktemp("sweep") / "out", parameters=swept, record="industry", **options
    )


@pytest.mark.parametrize("run", [0, 10, 23])
def test_a_run_that_is_watched_is_the_stored_one(sweep, run):
    runs = browse(sweep.path)
    session = Session(runs.setup_of(run), {})
    session.go_to(8)
    stored = sweep.industry.query(f"run == {run}")
    for name in ("price", "quantity"):
        assert [row[name] for row in session.actual.industry] == list(stored[name])
    assert runs.row(run)["price"] == stored["price"].iloc[-1]
    assert runs.caution(set()) == ""


def test_the_figures_of_a_sweep_hold_its_means(sweep):
    runs = browse(sweep.path)
    curve = runs.response("quantity", "events.boom.value").axes[0].lines[0]
    assert list(curve.get_ydata()) == pytest.approx(list(sweep.runs.groupby("events.boom.value")["quantity"].mean()))
    figure, replicates = runs.paths("price", 10)
    mean, own = (list(line.get_ydata()) for line in figure.axes[0].lines[:2])
    assert replicates == 3
    assert mean == pytest.approx(list(sweep.industry.query("9 <= run < 12").groupby("period")["price"].mean()))
    assert own == list(sweep.industry.query("run == 10")["price"])
    assert runs.points[3] == "3: 1, 0.05, fixed_markup"
    with pytest.raises(evoind.InputError, match="from 0 to 23"):
        runs.row(24)


def test_a_large_folder_is_sampled_and_only_one_points_paths_are_read(sweep, tmp_path, monkeypatch):
    monkeypatch.setattr(summaries, "SAMPLE_RUNS", 8)
    folder = shutil.copytree(sweep.path, tmp_path / "copy")
    runs = browse(folder)
    for part in parts(folder, "industry")[1:]:
        part.write_text("reading this would fail")
    assert 0 < len(runs.sample("price")) < 16
    runs.paths("price", 4)
    with pytest.raises(evoind.InputError, match="damaged"):
        runs.paths("price", 6)


@pytest.mark.parametrize("name", ["format-1", "format-1-events"])
def test_stored_folders_open_and_each_outcome_has_its_path(name):
    runs = browse(DATA / name)
    stored = pd.read_parquet(DATA / name / "runs")
    assert list(runs.sample("price")["price"]) == list(stored["price"])
    columns = {column for table in ("industry", "truth") for column in pd.read_parquet(DATA / name / table)}
    assert set(runs.outcomes) - columns == {"last_period"}
    runs.paths("lerner", 0)


def test_another_version_of_the_simulator_is_said_to_be_one(monkeypatch):
    assert browse(DATA / "format-1").caution(set()) == ""
    monkeypatch.setitem(RESULT_VERSIONS, "simulation", 2)
    assert "another version" in browse(DATA / "format-1").caution(set())


def test_a_study_shows_what_its_report_does(here, cli, monkeypatch):
    text = small_studies.TEXT.replace("estimators.iv", 'estimators."-NA"').replace("elasticity = ", '"007" = ')
    cli("validate", write("study.toml", text), "--out", "out", "--workers", 1, "--no-report")
    found, browsed = evoind.read_validation("out"), browse(here / "out")
    assert (browsed.estimands, browsed.estimators("007")) == (["007"], ["-NA"])
    assert browsed.findings("007", "-NA") == [" ".join(found.summary)]
    wanted = page_tables.score_tables(found.scores, found.choices).tables
    for shown, table in zip(browsed.tables("007", "-NA"), wanted, strict=True):
        pd.testing.assert_frame_equal(shown, table)
    assert sum(map(len, browsed.fits("007", "-NA").values())) == 12
    monkeypatch.setattr(scores, "SAMPLED_REPLICATES", 2)
    assert sum(map(len, browsed.fits("007", "-NA").values())) < 9

    (here / "out" / "scores.csv").unlink()
    with pytest.raises(evoind.InputError, match="evoind report"):
        browse(here / "out")


def test_an_unfinished_or_wrong_folder_is_refused(sweep, tmp_path):
    folder = shutil.copytree(sweep.path, tmp_path / "copy")
    parts(folder)[-1].unlink()
    for path, words in (
        (folder, "unfinished: 6 of 24 runs"),
        (tmp_path, "not a result folder"),
        (folder / "manifest.json", "--scenario"),
    ):
        with pytest.raises(evoind.InputError, match=words):
            browse(path)
