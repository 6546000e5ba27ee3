"""Scores and verdicts, from estimates whose errors are known."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from analysis.audit.verdicts import is_unlike, judge, scores_of
from analysis.validation.definition.schema import Estimand

NORMAL = stats.norm.ppf((np.arange(999) + 1) / 1000)


def fits(bias=0.0, error=0.05, reported=None, truths=0.05):
    truth = -2 + truths * np.random.default_rng(0).permutation(NORMAL)
    estimate, half = truth + bias + error * NORMAL, 1.96 * (reported or error)
    columns = {"truth": truth, "estimate": estimate, "low": estimate - half, "high": estimate + half, "failure": ""}
    return pd.DataFrame(columns)


def judged(own, *rungs):
    estimate, half = own
    scores = {f"rung {place}": scores_of(each, Estimand()) for place, each in enumerate(rungs)}
    return judge({"estimate": estimate, "low": estimate - half, "high": estimate + half}, scores)


@pytest.mark.parametrize(
    ("own", "rungs", "verdict", "interval"),
    [
        ((-2, 0.1), [fits()], "holds", (-2.098, -1.902)),
        ((-2, 0.04), [fits(reported=0.02)], "overconfident", (-2.098, -1.902)),
        ((-1, 0.1), [fits(bias=1)], "unreliable", (-2.098, -1.902)),
        ((-1.5, 0.1), [fits(), fits(bias=0.5)], "cannot tell", (-2.098, -1.402)),
        ((-1, 4), [fits(error=2)], "uninformative", (-2.098, -1.902)),
    ],
)
def test_the_verdict_and_an_interval_that_holds_on_every_rung(own, rungs, verdict, interval):
    found = judged(own, *rungs)
    assert found["verdict"] == verdict
    assert (found["audited"]["low"], found["audited"]["high"]) == approx(interval, abs=0.001)


def test_an_audited_estimate_far_from_the_users_is_withheld_without_a_cause():
    assert judged((-1, 0.1), fits(error=0.5, truths=0.01)) == {
        "verdict": "no rung fits",
        "audited": None,
        "failing": [],
    }


def test_an_audited_elasticity_is_never_positive():
    assert judged((-0.5, 1), fits(error=0.5, truths=0.4))["audited"]["high"] == 0


def test_failed_fits_count_against_an_estimator():
    some_fail = fits().assign(failure=lambda rows: np.where(rows.index % 3, "", "refused"))
    assert judged((-2, 0.1), some_fail)["verdict"] == "unreliable"


def test_a_rung_with_no_truth_allows_no_interval():
    assert judged((-2, 0.1), fits(), fits().assign(truth=np.nan))["verdict"] == "not identified"


def test_an_estimate_is_unlike_the_twins_only_far_outside_theirs():
    assert [is_unlike(estimate, fits(truths=0)) for estimate in (-1.85, -1.82, -1.75, -2.25)] == [
        False,
        False,
        True,
        True,
    ]
