"""A result made in a relative `out` stays usable after a change of the working directory."""

import shutil
from pathlib import Path

import pytest
from commands import ROOT

import evoind

SMALL = {"changes": {"run.periods": 8}, "replicates": 2, "workers": 1}


@pytest.fixture
def leave(here, monkeypatch):
    """Moves to another folder, where nothing may then be written."""
    (other := here / "other").mkdir()
    yield lambda: monkeypatch.chdir(other)
    assert not list(other.iterdir())


def test_a_sweep_and_its_sensitivity(here, leave):
    results, baseline = (
        evoind.sweep("standard", out, parameters={"firms.imitator.count": [1, 2, 3]}, seed=1, **SMALL | options)
        for out, options in (("out", {}), ("base", {"changes": {"run.periods": 4}}))
    )
    indices = evoind.sensitivity("out", "price", baseline="base")
    leave()
    assert len(results.runs) == len(baseline.runs) == 6
    assert evoind.write_report(results) == here / "out/report.html"
    assert indices.write_report().is_relative_to(here / "out")
    assert indices.to_dict()["baseline"] == str(here / "base")


def test_a_counterfactual(here, leave):
    effects = evoind.counterfactual("standard", "out", nudge="all", **SMALL)
    leave()
    assert len(effects.results.industry) == 32
    assert effects.write_report() == here / "out/counterfactual/report.html"


def test_a_study_with_its_feedback_samples_and_scored_files(here, leave):
    shutil.copytree(ROOT / "tests/data/format-1-feedback", "out")
    unread, study = evoind.read_validation("out"), evoind.read_validation("out")
    feedback = study.feedback
    leave()
    assert feedback.check.equals(unread.feedback.check)
    assert unread.to_dict()["out"] == str(here / "out")
    assert study.write_samples(rungs=["cartel"]) == [here / "out/samples/cartel.csv"]
    scored = study.score(study.estimates.query("rung == 'cartel'")[["rung", "replicate", "estimand", "estimate"]])
    assert scored.path == here / "out/scored/estimates"
    assert Path(scored.path, "report.html").is_file()
