"""The feedback from end to end, against errors that are known."""

import json
import math
import shutil

import numpy as np
import pandas as pd
import pytest

from analysis.validation.definition.loading import load_study
from analysis.validation.feedback.plan import with_defaults
from analysis.validation.report.feedback_page import sections
from analysis.validation.shipped import shipped_studies
from evoind.studies import plan_study
from evoind.validation import Validation
from evoind_errors import InputError
from tests.support.known_error import INERT, MATERIALS, NOISE, RANGE, WAGE, carried_out, feedback_of, known, read, study


@pytest.mark.slow
def test_it_finds_the_known_indices_and_region(tmp_path):
    found = feedback_of(known, tmp_path, trajectories=16, samples=256, replicates=10, checks=100)
    assert found.screen["kept"].to_dict() == {WAGE: True, MATERIALS: True, INERT: False}
    assert found.screen.loc[INERT, "mu_star"] == 0
    for name, truths in (("first_order", [12 / 16, 3 / 16]), ("total_order", [13 / 16, 4 / 16])):
        rows = found.indices.loc[[WAGE, MATERIALS]]
        assert rows[name].tolist() == pytest.approx(truths, abs=0.02)
        assert ((rows[f"{name}_low"] < truths) & (rows[f"{name}_high"] > truths)).all()
    assert found.region == {WAGE: {"low": 30, "high": 40}, MATERIALS: {"low": 30, "high": 44}}

    u, v = ((found.map[key] - 30) / 20 for key in (WAGE, MATERIALS))
    assert (abs(found.map["bias"] - u * (1 + 2 * v)) < 4 * found.map["bias_mcse"]).all()
    inside, outside = found.check.to_dict("records")
    assert abs(inside["bias"] - 0.25 * 1.7) < 3 * inside["bias_mcse"]
    assert abs(inside["coverage"] - 0.95) < 3 * inside["coverage_mcse"]
    assert inside["surely_fails"] < 0.03 < 0.5 < outside["surely_fails"]
    assert found.verdict == "held"
    assert found.warnings == []
    assert "production.wage is 30 to 40 and production.materials_cost is 30 to 44: 35%" in " ".join(found.summary)


@pytest.mark.slow
def test_a_key_set_aside_can_break_the_region(tmp_path):
    """At the rung's price of materials the bias is 2u and intervals cover, which says nothing of other prices."""
    found = feedback_of(known, tmp_path, keep=1, samples=32, replicates=20, checks=40)
    assert found.region == {WAGE: {"low": 30, "high": 42}}
    assert found.verdict == "did not hold"
    assert "do not rely on it" in " ".join(found.summary)
    assert any(f"sets aside {MATERIALS}" in text for text in found.warnings)


@pytest.mark.slow
def test_a_key_that_only_makes_fits_fail_is_kept_and_bounds_the_region(tmp_path):
    def fragile(sample):
        u, _, luck = read(sample)
        if u > 0.75:
            raise ValueError("too dear")
        return 1 + luck, NOISE

    found = feedback_of(fragile, tmp_path, trajectories=24, samples=32, replicates=10, checks=30)
    assert found.region == {WAGE: {"low": 30, "high": 45}}
    assert found.check["failure_rate"].tolist() == [0, 1]
    assert found.check_points["bias"].isna().sum() == 30
    assert "every fit failed" in " ".join(found.summary)
    assert any("too dear" in text for text in found.warnings)
    assert sections(found._data)[1].pictures


def test_a_key_that_only_spoils_the_intervals_is_kept():
    found = feedback_of(lambda sample: (1.1, 1.0 if read(sample)[1] < 0.5 else 0.01))
    assert found.screen.index[found.screen["kept"]].tolist() == [MATERIALS]
    assert found.screen.loc[MATERIALS, "coverage_effect"] == pytest.approx(1.5)  # all, over two thirds of the range
    assert found.indices["total_order"].isna().all()
    assert "the map may pool sound parts with faulty ones" in " ".join(found.summary)


def test_it_says_when_the_region_is_everything_or_nothing():
    sound = feedback_of(lambda sample: 1 + read(sample)[2])
    assert (sound.region, sound.verdict, len(sound.indices)) == ({}, "cannot tell", 0)  # 12 runs show little
    assert "whole space" in " ".join(sound.summary)
    assert "gives no intervals" in " ".join(sound.summary)
    biased = feedback_of(lambda sample: 5 + read(sample)[0])
    assert (biased.region, biased.verdict) == (None, None)
    assert "no region" in " ".join(biased.summary)


def test_an_estimator_that_always_fails_has_no_numbers():
    found = feedback_of(lambda sample: math.nan)
    assert found.region is None
    assert found.screen["mu_star"].isna().all()
    assert "luck" not in found.summary[0]
    assert found.check[["bias", "failure_rate"]].fillna(-1).to_numpy().tolist() == [[-1, 1]]
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["check"][0]["bias"] is None
    assert len(sections(found._data)) == 3


def test_stages_resume_and_go_when_the_study_does(tmp_path, caplog):
    mean = {"method": "ols", "formula": "wage ~ 1 + shifter", "aims": {"x": "Intercept"}}
    estimators = {"slow": mean | {"replicates": 1}, "mine": mean, "other": mean}

    def files(out="out", seed=1, **options):
        return carried_out(plan_study(study() | {"estimators": estimators}, seed=seed), tmp_path / out, **options)

    first = files()
    assert first.estimator == "mine"
    assert set(first.all_indices["estimator"]) == set(first.check["estimator"]) == {"mine", "other"}
    out = tmp_path / "out"
    seeds = [set(pd.read_parquet(out / "feedback" / name / "runs")["run.seed"]) for name in ("map", "check")]
    assert not seeds[0] & seeds[1]
    assert np.ptp(first.check_points[INERT]) > 0

    lost, *others = sorted(out.glob("feedback/*/runs/*"))
    lost.unlink()
    assert Validation(out).feedback is None
    assert "unfinished" in caplog.text
    times = [part.stat().st_mtime_ns for part in others]
    assert files().to_dict() == Validation(out).feedback.to_dict() == first.to_dict()
    assert times == [part.stat().st_mtime_ns for part in others]

    files("another", seed=2, feedback=False)
    shutil.copytree(out / "feedback", tmp_path / "another/feedback")
    assert Validation(tmp_path / "another").feedback is None
    assert files(seed=2, overwrite=True, feedback=False) is None
    assert not (out / "feedback").exists()


def test_overwriting_leaves_no_stage_but_spares_the_users_files(tmp_path):
    feedback_of(known, tmp_path)
    (tmp_path / "feedback/notes.txt").write_text("mine")
    assert feedback_of(lambda sample: 1.0, tmp_path, overwrite=True).indices.empty
    left = {path.name for path in (tmp_path / "feedback").iterdir()}
    assert left == {"screen", "map", "check", "feedback.json", "notes.txt"}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"rung": "evolving"}, "feedback.rung names evolving"),
        ({"estimator": "yours"}, "feedback.estimator names yours"),
        ({"estimand": "y"}, "feedback.estimand names y"),
        ({"parameters": {}}, "is empty"),
        ({"parameters": {"production.wages": RANGE}}, "production.wage"),
        ({"parameters": {"run": {"seed": [1, 2]}}}, "run.seed cannot be varied"),
        ({"parameters": {WAGE: {"low": 5, "high": 1}}}, "Swap them"),
        ({"keep": 6}, "feedback.keep"),
    ],
)
def test_a_bad_table_is_refused_before_any_run(tmp_path, table, words):
    with pytest.raises(InputError, match=words):
        feedback_of(known, tmp_path / "out", **table)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("scenario", "inertia"), [("textbook-bertrand", "market.inertia"), ("standard", "market.selection_speed")]
)
def test_the_usual_keys_suit_the_market(scenario, inertia):
    tree = {"scenario": scenario, "ladder": ["evolving", "entry-and-exit"], "estimands": {"x": "lerner"}}
    plan = with_defaults(load_study(tree, functions=["mine"]))
    assert plan.rung == "evolving"
    assert {inertia, "technology.frontier_growth", "entry.chance"} <= plan.parameters.keys()


def test_the_conduct_study_has_a_feedback_as_shipped():
    plan = with_defaults(load_study(shipped_studies()["conduct"]))
    assert (plan.estimator, plan.estimand) == ("bresnahan-lau", "theta")


@pytest.mark.slow
def test_the_command_reports_it_and_report_redraws_it(cli, tmp_path):
    sizes = {"trajectories": 4, "samples": 8, "replicates": 3, "checks": 4, "keep": 2}
    settings = [word for key, size in sizes.items() for word in ("--set", f"feedback.{key}={size}")]
    common = ["--rung", "evolving", "--replicates", "3", "--workers", "1", "--no-report"]
    cli("validate", "conduct", "--out", str(tmp_path), "--feedback", *common, *settings)
    cli("report", str(tmp_path))
    assert "The check on fresh draws" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "figures/feedback-screen.png").is_file()
