"""The calibration of a rung, on models whose posterior is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from analysis.audit.fitting import Cloud, Emulator, RungFit, TooFewRuns
from analysis.audit.twin import Parameter


@pytest.mark.parametrize(("mean", "spread"), [(0.3, 0.1), (-0.2, 0.1), (1.5, 0.02), (0.5, 3.0)])
def test_draws_follow_a_truncated_normal(mean, spread):
    draws = Cloud(np.array([mean]), np.array([[spread**2]])).draws(2000, np.random.default_rng(0))[:, 0]
    assert stats.kstest(draws, stats.truncnorm(-mean / spread, (1 - mean) / spread, mean, spread).cdf).pvalue > 0.001


def test_draws_of_a_narrow_ridge_that_leaves_the_cube_match_rejection_sampling():
    mean, covariance = np.array([0.0, 0.3, 0.5]), np.array([[0.01, 0.0099, 0], [0.0099, 0.01, 0], [0, 0, 1.0]])
    random = np.random.default_rng(0)
    proposed = random.multivariate_normal(mean, covariance, 40_000)
    kept, draws = proposed[((proposed > 0) & (proposed < 1)).all(axis=1)], Cloud(mean, covariance).draws(4000, random)
    for column in range(3):
        assert stats.ks_2samp(kept[:, column], draws[:, column]).pvalue > 0.001


def sample_statistics(values, random, size=200):
    """Of normal samples: the mean, the log of the standard deviation, and the skewness, which no parameter moves."""
    samples = random.normal(values["mean"][:, None], values["sd"][:, None], (len(values["mean"]), size))
    return np.column_stack([samples.mean(axis=1), np.log(samples.std(axis=1, ddof=1)), stats.skew(samples, axis=1)])


def calibrated(observed):
    parameters = [Parameter("mean", "", -10, 10, 0.0, 0.5), Parameter("sd", "", 0.1, 5, 1.0, 0.2)]
    fit, random, tested = (
        RungFit(parameters, Cloud.around_start(parameters)),
        np.random.default_rng(0),
        np.ones(3, bool),
    )
    while not fit.settled and fit.rounds < 7:
        points = fit.cloud.draws(120, random)
        fit.advance(points, sample_statistics(fit.values(points), random), observed, tested)
    points = fit.cloud.draws(400, random)
    fit.finish(points, sample_statistics(fit.values(points), random), observed, tested)
    return fit, fit.values(fit.cloud.draws(4000, random))


def test_a_normal_samples_posterior_is_found_from_a_start_that_is_far_off():
    fit, draws = calibrated(np.array([4.0, np.log(2.0), 0.1]))
    assert fit.settled
    assert fit.p_value > 0.3
    assert_allclose(np.quantile(draws["mean"], [0.025, 0.975]), stats.t(199, 4, 2 / 200**0.5).interval(0.95), atol=0.05)
    assert_allclose(
        np.quantile(draws["sd"], [0.975, 0.025]), 2 * (199 / stats.chi2(199).ppf([0.025, 0.975])) ** 0.5, atol=0.05
    )


@pytest.mark.parametrize(("observed", "place"), [([0.0, 0.0, 1.0], 2), ([0.0, np.log(8), 0.0], 1)])
def test_data_that_no_parameter_in_range_gives_are_rejected_for_the_right_statistic(observed, place):
    fit, _ = calibrated(np.array(observed))
    assert fit.p_value < 0.01
    assert abs(fit.gaps).argmax() == place


def test_the_test_of_fit_keeps_its_size_with_many_statistics_and_heavy_tails():
    random, p_values = np.random.default_rng(0), []
    slopes = 30 * random.normal(size=(8, 20))
    for _ in range(200):
        points = random.uniform(0.4, 0.6, (251, 8))
        statistics = points @ slopes + random.standard_t(5, (251, 20))
        p_values.append(Emulator(points[1:], statistics[1:]).p_value(statistics[0]))
    assert stats.binomtest(int((np.array(p_values) <= 0.1).sum()), 200, 0.1).pvalue > 0.001


def test_a_rung_whose_runs_mostly_fail_is_not_fitted_to_the_rest():
    parameters = [Parameter("mean", "", 0, 1, 0.5, 0.1)]
    fit, points = RungFit(parameters, Cloud.around_start(parameters)), np.linspace(0, 1, 200)[:, None]
    with pytest.raises(TooFewRuns):
        fit.advance(points, np.where(points > 0.6, points, np.nan), np.array([0.7]), np.ones(1, bool))
    assert fit.lost == 120
