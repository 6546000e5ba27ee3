"""What must hold for every method, whatever its right answer is."""

import json

import numpy as np
import pandas as pd
import pytest
from method_cases import CASES, EACH, fitted, markets, numbers, panel
from numpy.testing import assert_allclose

from analysis.estimation.registry import METHODS
from evoind import InputError


@pytest.mark.parametrize("method", EACH)
def test_the_way_a_table_is_kept_changes_nothing(method):
    """Shuffled, with blank rows, a repeated index, capitals in names, nullable numbers, categories and dates."""
    data = CASES[method][0]()
    found, other = fitted(method, data), data.convert_dtypes()
    for name in {"firm", "group", "owner", "nest", "person", "mode"} & set(data):
        other[name] = pd.Categorical(data[name], [-1, *sorted(set(data[name]))])
    if "period" in data:
        other["period"] = pd.date_range("2001", periods=80, freq="QS")[data.period]
    other = other.reindex(range(len(data) + 2)).sample(frac=1, random_state=0).rename(columns=str.title)
    again = fitted(method, other.set_axis(other.index % 7))
    assert found.converged and again.observations == found.observations
    assert not any("repeat an earlier" in warning for warning in again.warnings)
    assert_allclose(numbers(again), numbers(found), rtol=2e-5, atol=1e-7)
    printed = json.loads(found.to_json())["coefficients"]
    assert [(row["estimate"], row["std_error"]) for row in printed.values()] == [
        *zip(found.estimates, found.std_errors, strict=True)
    ]


@pytest.mark.parametrize("method", METHODS)
def test_no_rows_and_one_cluster_are_refused(method):
    data = CASES[method][0]()
    with pytest.raises(InputError, match="no rows"):
        fitted(method, data[:0])
    with pytest.raises(InputError, match=r"only one cluster|Leave out --cluster"):
        fitted(method, data.assign(one=1), cluster="one", bandwidth=None)


@pytest.mark.parametrize("method", [each for each in EACH if " x" in CASES[each.values[0]][1]])
def test_units_change_no_statistic_and_infinity_is_refused(method):
    data = CASES[method][0]()
    found, scaled = (fitted(method, data.assign(x=data.x * unit)).to_frame().statistic for unit in (1e-6, 1e6))
    assert_allclose(scaled, found, rtol=1e-3, atol=1e-5)
    with pytest.raises(InputError, match="not a finite number"):
        fitted(method, data.assign(x=data.x.mask(data.index % 10 == 2, np.inf)))


@pytest.mark.parametrize("method", ["ordered", "multinomial"])
def test_infinity_is_no_category(method):
    data = panel()
    with pytest.raises(InputError, match=r"infinite in row 4\."):
        fitted(method, data.assign(rank=data["rank"].mask(data.index == 3, np.inf)))


def test_an_order_comes_from_numbers_or_ordered_categories_and_never_from_the_alphabet():
    data, found, words = panel(), fitted("ordered"), ["wait", "replace", "expand"]
    assert not found.warnings
    data["rank"] = pd.Categorical.from_codes(data["rank"], words, ordered=True)
    assert_allclose(fitted("ordered", data).estimates, found.estimates)
    with pytest.raises(InputError, match="--order must list"):
        fitted("ordered", data.astype({"rank": str}), "C(rank) ~ x")


@pytest.mark.slow
def test_a_restricted_model_with_no_maximum_is_reported():
    tests = fitted("multinomial-probit", restricted="1").diagnostics
    assert tests.text["lr_restricted"].startswith("untested")


def test_logs_of_logs_are_refused():
    with pytest.raises(InputError, match="takes them again"):
        fitted("residual-demand", logged=True)


@pytest.mark.parametrize("method", ["costs", "menu"])
def test_rows_that_only_demand_drops_are_counted(method):
    data = markets()
    found = fitted(method, data.assign(fuel=data.fuel.mask(data.index < 2)))
    assert "Rows dropped from demand: 2 (missing fuel)." in found.notes


@pytest.mark.parametrize("method", ["logit", "la-aids", "distance-metric", "residual-demand", "bank-margins"])
def test_time_tells_markets_apart(method):
    found = fitted(method, CASES[method][0]().rename(columns={"period": "year"}), time="year")
    assert_allclose(found.estimates, fitted(method).estimates)


def test_a_lag_that_is_never_there_points_to_time():
    with pytest.raises(InputError, match="one step of --time"):
        fitted("ols", panel().assign(period=lambda d: 45_000 + 30 * d.period + d.period // 2))
