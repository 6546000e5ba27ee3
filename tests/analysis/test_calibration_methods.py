"""The methods of calibration, on toy models whose answers are known in closed form."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from toy_posterior import COVARIANCE, LOADINGS, NOISE, PRIOR, posterior_mean, rounds, statistics

import evoind
from analysis.calibration import findings
from analysis.calibration.fit_test import rank_test
from analysis.calibration.learning import learn
from analysis.calibration.moments import simulated_moments
from analysis.calibration.prior import Prior, reflected
from analysis.calibration.target import Target
from scenarios.designs.factors import Factor

SD = np.sqrt(np.diag(COVARIANCE))
OBSERVED = statistics([2.0, -3.0, 0.5], np.random.default_rng(0))
J = (((OBSERVED - LOADINGS @ posterior_mean(OBSERVED)) / NOISE) ** 2).sum()


def test_the_posterior_is_the_normal_one():
    posterior = learn(PRIOR, OBSERVED, rounds(np.random.default_rng(1)), 24_000, 1)
    draws = PRIOR.values(posterior.draws)
    np.testing.assert_allclose((draws.mean() - posterior_mean(OBSERVED)) / SD, 0, atol=0.3)
    np.testing.assert_allclose(draws.std(), SD, rtol=0.08)
    np.testing.assert_allclose(draws.corr(), COVARIANCE / np.outer(SD, SD), atol=0.08)
    assert posterior.fit.p_value == pytest.approx(stats.chi2.sf(J, 5), abs=0.15)


def test_a_skewed_posterior_in_logs_is_the_gamma_one():
    """Ten exponential waits, and a prior that is uniform in the log of their rate."""
    prior = Prior([Factor("rate", np.array([0.01, 100.0]), is_range=True, log=True)])

    def mean_wait(values, random):
        return random.gamma(10, 0.1 / values.to_numpy())

    draws = prior.values(learn(prior, np.array([0.5]), rounds(np.random.default_rng(1), mean_wait), 12_000, 1).draws)
    levels = [0.025, 0.25, 0.5, 0.75, 0.975]
    np.testing.assert_allclose(draws["rate"].quantile(levels), stats.gamma(10, scale=1 / 5).ppf(levels), rtol=0.08)


def test_listed_and_whole_keys_get_bayes_probabilities():
    prior = Prior([Factor("kind", np.array(["x", "y"])), Factor("n", np.array([1, 40]), is_range=True)])

    def model(values, random):
        return np.column_stack([values["kind"] == "y", values["n"]]) + random.normal(size=(len(values), 2))

    draws = prior.values(learn(prior, np.array([1.5, 20.0]), rounds(np.random.default_rng(1), model), 12_000, 1).draws)
    assert (draws["kind"] == "y").mean() == pytest.approx(1 / (1 + np.exp(-1)), abs=0.06)
    assert (draws["n"] == 20).mean() == pytest.approx(stats.norm.pdf(0), abs=0.07) and draws["n"].dtype == int


def test_a_misfit_names_the_statistic():
    fit = learn(PRIOR, OBSERVED + 8 * (np.arange(8) == 6), rounds(np.random.default_rng(1)), 4000, 1).fit
    assert fit.p_value < 0.005 and abs(fit.gaps).argmax() == 6 and fit.gaps[6] > 4


def test_the_rank_test_is_exact_under_heavy_tails():
    random = np.random.default_rng(1)
    p_values = np.array([rank_test(random.standard_t(2, size=(100, 20))) for _ in range(2000)])
    assert (p_values <= 0.05).mean() == pytest.approx(0.05, abs=0.015)  # three standard errors


def test_simulated_moments_are_generalised_least_squares():
    def simulate(name, points, replicates):
        noise = statistics(np.zeros((20_000, 3)), np.random.default_rng(1))
        return points.to_numpy()[:, None] @ LOADINGS.T + noise

    start = np.random.default_rng(1).normal(0.5, 0.03, (500, 3))
    estimate = simulated_moments(PRIOR, OBSERVED, start, simulate, 1)
    assert estimate.converged
    np.testing.assert_allclose((20 * estimate.estimate - 10 - posterior_mean(OBSERVED)) / SD, 0, atol=0.06)
    np.testing.assert_allclose(20 * estimate.errors, SD, rtol=0.02)
    assert estimate.j_test["degrees_of_freedom"] == 5 and estimate.j_test["j"] == pytest.approx(J, rel=0.05)
    assert estimate.fit.p_value == pytest.approx(stats.chi2.sf(J, 5), abs=0.03)


def test_keys_that_are_inert_trade_off_or_lie_at_a_bound_are_flagged():
    keys = ["demand.growth", "demand.noise", "market.inertia", "finance.tax_rate", "finance.payout_ratio"]
    prior = Prior([Factor(key, np.array([0.0, 0.2]), is_range=True) for key in keys])

    def model(values, random):
        a, b, _, bounded, sound = values.to_numpy().T
        return np.column_stack([a * b * 10, bounded, sound]) + 0.003 * random.normal(size=(len(values), 3))

    observed = np.array([0.1, 0.202, 0.05])
    posterior = learn(prior, observed, rounds(np.random.default_rng(1), model), 8000, 1)
    table = pd.DataFrame({"meaning": "", "data": observed, "error": 0.0}, list("xyz"))
    counts = [{"runs": 1, "usable": 1}]
    summary = findings.summarise(
        Target(evoind.load_scenario("standard"), table, ""), prior, posterior, observed[None], counts, 1
    )
    flags = [row["flags"] for row in summary["parameters"].values()]
    assert flags == [["trades off"], ["trades off"], ["not identified"], ["at bound"], []]
    assert sum("demand.growth and demand.noise trade off" in warning for warning in summary["warnings"]) == 1


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from([(1e-9, 3e-4), (1.0, 1e6), (2, 3), (1, 500)]), st.booleans(), st.floats(0, 1), st.floats(0, 0.3))
def test_narrowed_ranges_hold_the_draws_and_stay_inside_the_prior(ends, log, centre, spread):
    prior = Prior([Factor("x", np.array(ends), is_range=True, log=log)])
    draws = reflected(np.random.default_rng(1).normal(centre, spread, (300, 1)))
    box, values = prior.narrowed(prior.box(), draws), prior.values(draws)
    assert ends[0] <= box["x"]["low"] < box["x"]["high"] <= ends[1] and type(box["x"]["low"]) is type(ends[0])
    assert prior.inside(box, values).all()
    np.testing.assert_allclose(prior.values(prior.unit(values)), values, rtol=1e-9)
