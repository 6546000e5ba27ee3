"""Which marginal effects can be given, and to which rows predictions belong."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from evoind import InputError, estimate


@pytest.fixture(scope="module")
def data():
    random, firm = np.random.default_rng(0), np.arange(600) // 6
    frame = pd.DataFrame({"firm": firm, "period": np.arange(600) % 6, "exporter": firm % 2, "state": 33 + firm % 3})
    frame["x"], frame["aided"] = random.normal(size=600), random.integers(2, size=600) * (frame.state < 35)
    frame["y"] = frame.x * (1 + frame.exporter) + frame.aided + random.normal(size=600)
    return frame.assign(gained=1 * (frame.y > 0), loss=(-frame.y).clip(0))


def test_a_code_in_quotes_and_a_category_in_a_calculation_are_their_numbers(data):
    plain = estimate("ols", data, "y ~ 1 + I(state == 34)*x + I(exporter * x)")
    quoted = estimate("ols", data.astype({"exporter": "category"}), "y ~ 1 + I(state == '34')*x + I(exporter * x)")
    assert_allclose(quoted.marginal_effects(), plain.marginal_effects())
    assert quoted.predict().estimate.mean() == pytest.approx(data.y.mean())


@pytest.mark.parametrize(("terms", "absorb"), [("", "firm"), ("1 + C(firm) +", None)])
def test_what_fixed_effects_swallow_has_no_marginal_effect(data, said, terms, absorb):
    found = estimate("ols", data, f"y ~ {terms} x + x:exporter", absorb=absorb)
    effects = found.marginal_effects().estimate
    assert effects["x"] == pytest.approx(found.estimates[-2:] @ [1, 0.5]) and np.isnan(effects["exporter"])
    assert "do not identify the effect of exporter" in said[-1]


@pytest.mark.parametrize(("method", "outcome"), [("ols", "y"), ("probit", "gained"), ("tobit", "loss")])
def test_an_empty_cell_leaves_only_the_effects_that_do_not_need_it(data, method, outcome):
    def known(base):
        effects = estimate(method, data, f"{outcome} ~ 1 + x + aided*C(state, {base})").marginal_effects().dropna()
        return effects.estimate.groupby(level=0).first()

    assert set(known(33).index) == {"x", "state[T.34]"} and set(known(35).index) == {"x"}
    assert known(33)["x"] == pytest.approx(known(35)["x"], rel=1e-5)


def test_a_variable_that_is_dropped_whole_leaves_the_other_effects(data):
    found = estimate("ols", data.assign(twice=2 * data.x), "y ~ 1 + x + twice")
    assert found.marginal_effects().estimate.to_dict() == pytest.approx({"x": found.estimates["x"]})


@pytest.mark.parametrize("index", [[], ["firm", "period"]])
def test_predictions_align_with_the_dataframe(data, index):
    frame = (data.set_index(index) if index else data).sample(frac=1, random_state=0)
    found = estimate("ols", frame, "y ~ 1 + x", where="state != 34")
    line = found.estimates["Intercept"] + found.estimates["x"] * frame.x
    assert_allclose(frame.assign(fit=found.predict(frame).estimate).fit, line)
    assert_allclose(frame.assign(fit=found.predict().estimate).fit, line.where(frame.state != 34))
    several = estimate("tobit", frame, "loss ~ 1 + x").predict()
    assert several.index.droplevel("outcome").unique().equals(frame.index)


def test_a_table_by_firm_and_period_can_be_grouped_if_the_data_are_indexed_so(data):
    frame = data.set_index(["firm", "period"])
    found = estimate("production", frame, "y ~ x")
    table = found.tables["productivity"]
    assert_allclose(frame.assign(own=table.productivity).own, frame.y - found.estimates["x"] * frame.x)
    assert len(table.groupby("firm")) == 100 and json.loads(found.to_json())["tables"]["productivity"][7]["firm"] == 1


def test_a_cubic_in_calendar_years_warns_and_a_centred_one_does_not(data):
    for origin, warned in {2000: True, 0: False}.items():
        found = estimate("ols", data.assign(t=origin + 4 * data.period), "y ~ 1 + t + t**2 + t**3")
        assert any("nearly repeats" in warning for warning in found.warnings) == warned


def test_categories_of_one_equation_leave_the_effects_of_the_other(data):
    regional = data.assign(distance=(data.state - 34) ** 2 / 2)
    both = estimate("two-part", regional, "loss ~ 1 + x + C(state)", participation="1 + x + distance")
    alone = estimate("probit", regional, "I(loss > 0) ~ 1 + x + distance").marginal_effects().estimate["distance"]
    assert both.marginal_effects().estimate["distance", "probability"] == pytest.approx(alone)


@pytest.mark.parametrize("term", ["tax", "x:tax"])
def test_a_forecast_is_refused_for_what_categories_swallow(data, term):
    taxed, formula = data.assign(tax=(data.state - 33) / 2), f"gained ~ 1 + x + {term} + C(state)"
    with pytest.raises(InputError, match="forecast is not identified"):
        estimate("probit", taxed, formula, forecast="tax = tax + 1")
    assert estimate("probit", taxed, formula, forecast="x = x + 1").derived.estimate["change"] > 0.2
