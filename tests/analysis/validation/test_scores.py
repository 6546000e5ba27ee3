"""Scores against hand calculations, and against Table 6 of Morris, White and Crowther (2019)."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from analysis.validation.scoring.answers import completed
from analysis.validation.scoring.scores import commonest, score


def fits(estimate, truth, std_error, failure="", warning="", null=0.0, freedom=np.inf, **own):
    blank = {"low": np.nan, "high": np.nan, "p_value": np.nan, "freedom": freedom}
    given = {"estimate": estimate, "std_error": std_error} | blank | own
    columns = {name: np.full(len(estimate), values, float) for name, values in given.items()}
    numbers = completed(pd.DataFrame(columns).assign(estimand="x"), {"x": null})
    return pd.DataFrame(numbers | {"truth": truth, "failure": failure, "reason": failure, "warning": warning})


def test_four_fits_and_a_failure_by_hand():
    table = fits(
        [1, 2, 4, 9, np.nan], [2, 2, 2, 4, 50], [1, 1, 1, 2, np.nan], [*[""] * 4, "unidentified"], ["weak", *[""] * 4]
    )
    expected = {  # the errors are -1, 0, 2 and 5
        "replicates": 5,
        "scored": 4,
        "intervals": 4,
        "truth": 2.5,
        "mean_estimate": 4,
        "bias": 1.5,
        "bias_mcse": 7**0.5 / 2,
        "median_bias": 1,
        "rmse": 7.5**0.5,
        "empirical_se": 7**0.5,
        "reported_se": 1.75**0.5,
        "se_error": -0.5,
        "coverage": 0.5,
        "coverage_mcse": 0.25,
        "rejection_rate": 0.75,
        "failure_rate": 0.2,
        "unidentified_rate": 0.2,
        "warning_rate": 0.25,
    }
    found = score(table, 0.0)
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert (found["test"], found["commonest_failure"]) == ("power", "unidentified")


def test_the_papers_formulas():
    random, n = np.random.default_rng(1), 20_000
    estimate, variance = random.normal(1.1, 0.5, n), 0.25 * random.chisquare(30, n) / 30
    found = score(fits(estimate, 1.0, variance**0.5), 1.0)
    spread, mse, model = estimate.std(ddof=1), np.mean((estimate - 1) ** 2), variance.mean() ** 0.5
    mse_error = np.sqrt((((estimate - 1) ** 2 - mse) ** 2).sum() / (n * (n - 1)))
    assert found["bias_mcse"] == pytest.approx(spread / n**0.5)
    assert found["rmse_mcse"] == pytest.approx(mse_error / (2 * mse**0.5))
    assert found["reported_se_mcse"] == pytest.approx(np.sqrt(variance.var(ddof=1) / (4 * n * model**2)))
    # The paper takes normal errors' kurtosis as known. The sample's has a standard error of √(24 / n), 1% of these.
    assert found["empirical_se_mcse"] == pytest.approx(spread / np.sqrt(2 * (n - 1)), rel=0.03)
    relative = model / spread * np.sqrt(variance.var(ddof=1) / (4 * n * model**4) + 1 / (2 * (n - 1)))
    assert (found["se_error_mcse"], found["test"]) == (pytest.approx(relative, rel=0.03), "size")


@pytest.mark.slow
@pytest.mark.parametrize("tails", [1e6, 10])
def test_each_monte_carlo_error_is_the_spread_over_experiments(tails):
    random, n, rows = np.random.default_rng(1), 500, []
    for _ in range(1000):
        truth, errors = random.normal(1, 0.2, n), 0.1 + 0.5 * random.standard_t(tails, n)
        failure, warning = (np.where(random.random(n) < 0.1, word, "") for word in ("unidentified", "weak"))
        rows.append(score(fits(truth + errors, truth, np.sqrt(random.chisquare(20, n) / 80), failure, warning), 0.0))
    table = pd.DataFrame(rows)
    names = [name for name in table if f"{name}_mcse" in table]
    ratios = {name: np.sqrt((table[f"{name}_mcse"] ** 2).mean()) / table[name].std() for name in names}
    assert len(names) == 13
    assert ratios == pytest.approx(dict.fromkeys(names, 1), abs=0.1)  # a spread of 1,000 is good to 2.2%


def test_intervals_and_tests_use_the_fits_degrees_of_freedom():
    row = fits([3.0], 0.0, 1.0, null=0.5, freedom=4).iloc[0]
    assert [row.low, row.high, row.p_value] == pytest.approx([*stats.t(4, 3).interval(0.95), 2 * stats.t(4).sf(2.5)])


def test_an_estimators_own_interval_is_also_its_test():
    found = score(fits([2.5, 2.5], 0.0, 1.0, low=-0.5, high=np.inf), 0.0)
    assert (found["coverage"], found["rejection_rate"]) == (1, 0)


def test_with_every_fit_failed_only_the_rates_are_numbers():
    found = score(fits([np.nan] * 2, 1.0, np.nan, "error"), 0.0)
    assert (found["failure_rate"], found["scored"]) == (1, 0)
    assert np.isnan([found[name] for name in ("bias", "rmse", "coverage", "rejection_rate")]).all()


def test_messages_that_differ_in_their_numbers_are_one_kind():
    assert commonest(["singular", "singular", "F is 1.5", "F is 2", "F is 3e-05", ""]) == "F is 1.5"


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.lists(st.integers(-100, 100), min_size=2, max_size=20))
def test_squared_error_is_bias_squared_plus_variance(errors):
    n, found = len(errors), score(fits(np.add(errors, range(len(errors))), range(len(errors)), 1.0), 0.0)
    assert found["rmse"] ** 2 == pytest.approx(found["bias"] ** 2 + found["empirical_se"] ** 2 * (n - 1) / n)
