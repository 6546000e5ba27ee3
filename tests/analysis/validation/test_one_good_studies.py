"""The shipped studies of demand, conduct and overcharges: their controls, and why they break."""

import math

import numpy as np
import pytest

import evoind


def scores(study, rung, replicates, estimators=None, **changes):
    found = evoind.validate(study, rungs=[rung], replicates=replicates, estimators=estimators, workers=1, **changes)
    return found.scores.set_index("estimator")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "estimators"),
    [
        ("demand-iv", ["iv", "iv-with-lag"]),
        ("conduct", ["bresnahan-lau"]),
        ("cartel-overcharge", ["structural"]),
        ("corts", ["bresnahan-lau"]),
        ("matsumura-otani", ["two-stage"]),
    ],
)
def test_consistent_estimators_pass_the_control(study, estimators):
    found = scores(study, "textbook", 1000, estimators)
    assert list(found["scored"]) == [1000] * len(estimators)
    assert (found["bias"].abs() < 3 * found["bias_mcse"]).all()
    assert found["coverage"].between(0.92, 0.98).all()


def test_least_squares_has_the_bias_of_simultaneity():
    """Given the shifter, Q = e − b P and P = c + k Q. So P = (c + k e) / (1 + k b), and the slope of Q on P is too flat
    by cov(P, e) / var(P) = (1 + k b) k var(e) / (var(c) + k² var(e)). The elasticity shrinks in that proportion."""
    b = 600 * 1.5 / 100
    k = (0.1 + 1 / b) / 4  # four Cournot firms, each with a cost slope of 0.1
    of_demand = (600 * 0.08) ** 2
    of_input = 40**2 * math.exp(0.12**2) * math.expm1(0.12**2)  # log-normal
    of_cost = 2 * of_input + (40 * 0.02) ** 2 / 4 + (80 * 0.01) ** 2
    shrinkage = (1 + k * b) * k * of_demand / (of_cost + k**2 * of_demand) / b
    assert shrinkage == pytest.approx(0.367, abs=0.001)

    # The formula is a limit, and 200 quarters add about a fortieth to it.
    ols = scores("demand-iv", "textbook", 30, ["ols"], changes={"run.periods": 2000}).loc["ols"]
    assert ols["bias"] == pytest.approx(-shrinkage * ols["truth"], abs=3 * ols["bias_mcse"])
    assert ols["bias_mcse"] < 0.02 * ols["bias"]
    assert ols["coverage"] == 0


def test_a_plain_lag_mends_inertia_but_only_an_instrumented_one_is_safe():
    slow = scores("demand-iv", "customer-inertia", 30, ["iv", "iv-with-lag", "iv-inertia"])
    assert slow.loc["iv", "bias"] > 0.5
    for mend in ("iv-with-lag", "iv-inertia"):
        assert abs(slow.loc[mend, "bias"]) < 3 * slow.loc[mend, "bias_mcse"] < 0.15
    lasting = scores("demand-iv", "persistent-demand", 100, ["iv-with-lag", "iv-inertia"])
    assert lasting.loc["iv-with-lag", "bias"] < -3 * lasting.loc["iv-with-lag", "bias_mcse"]
    assert abs(lasting.loc["iv-inertia", "bias"]) < 3 * lasting.loc["iv-inertia", "bias_mcse"]


def test_a_rule_of_thumb_is_taken_for_competition():
    """Its margin is wide, but does not answer to the slope of demand."""
    found = scores("conduct", "rule-of-thumb", 20).iloc[0]
    assert found["truth"] > 0.25
    assert abs(found["mean_estimate"]) < 0.05


def test_a_trend_mends_the_overcharge_under_technical_change():
    """The clean quarters are mostly earlier, and so dearer, than the cartel's would have been."""
    errors = scores("cartel-overcharge", "technical-change", 8)["bias"]
    assert (errors[["structural", "dummy"]] < -0.06).all()
    assert np.abs(errors[["structural-with-trend", "dummy-with-trend"]]).max() < 0.02
