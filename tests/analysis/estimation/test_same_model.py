"""One model, written or laid out in another way, gives the same numbers."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from analysis.estimation.core.fit import Fit
from evoind import InputError, estimate


def panel(firms, periods, **columns):
    firm, period = np.indices((firms, periods)).reshape(2, -1)
    return pd.DataFrame({"firm": firm, "period": period} | {name: np.ravel(cells) for name, cells in columns.items()})


@pytest.fixture(scope="module")
def sluggish():
    random = np.random.default_rng(0)
    x, y = random.normal(size=(20, 40)), np.zeros((20, 40))
    for t in range(1, 40):
        y[:, t] = 0.6 * y[:, t - 1] + 0.5 * x[:, t] + 0.3 * x[:, t - 1] + 0.05 * random.normal(size=20)
    return panel(20, 40, q=np.exp(y), w=np.exp(x))


@pytest.mark.parametrize(
    "formula",
    [
        "log(q) ~ log(lag(q)) + log(w) + log(lag(w))",
        "np.log(Q) ~ lag(ln(q), 1) + log(w) + I(lag(log(W)))",
        "log(q) ~ lag(log(q)) + log(w) + diff(log(w))",
        "log(q / lag(q)) ~ lag(log(q)) + log(w) + log(w / lag(w))",
        "diff(log(q)) ~ lag(log(q)) + log(w) + lag(log(w))",
        "I(log(q) - log(lag(q))) ~ lag(log(q)) + lag(log(w)) + diff(log(w))",
    ],
)
def test_the_long_run_does_not_depend_on_how_lags_are_written(sluggish, formula):
    plain = estimate("panel", sluggish, "log(q) ~ lag(log(q)) + log(w) + lag(log(w))")
    found, (rho, now, past) = estimate("panel", sluggish, formula), plain.estimates
    assert found.derived.estimate.to_dict() == pytest.approx({"long_run[log(w)]": (now + past) / (1 - rho)})
    assert_allclose(found.derived.std_error, plain.derived.std_error, 1e-6)
    assert any("Nickell" in warning for warning in found.warnings)


def test_the_long_run_of_growth_on_growth_is_the_sum_over_lags(sluggish):
    found = estimate("panel", sluggish, "diff(q) ~ diff(w) + lag(diff(w))")
    assert found.derived.estimate.to_dict() == pytest.approx({"long_run[diff(w)]": found.estimates.sum()})


@pytest.mark.parametrize("term", ["lag(q)", "lag(log(q)) + lag(log(q)):w"])
def test_there_is_no_long_run_if_past_outcomes_enter_otherwise(sluggish, term):
    found = estimate("panel", sluggish, f"log(q) ~ {term} + log(w) + lag(log(w))")
    assert found.derived.empty and "No long run" in found.notes[-1]


@pytest.mark.parametrize("method", ["aids", "la-aids"])
def test_errors_of_elasticities_do_not_depend_on_the_origin_of_a_quadratic_trend(method):
    random = np.random.default_rng(0)
    price = 4 + 0.3 * random.normal(size=(4, 100))
    appeal = np.exp(3 - price + 0.2 * random.normal(size=price.shape))
    data = panel(4, 100, price=price, revenue=1000 * price * appeal / (1 + appeal.sum(axis=0)))
    small, dated = (
        estimate(method, data.assign(year=first + data.period % 10), "revenue ~ 1 + year + year**2")
        for first in (0, 1985)
    )
    assert_allclose(dated.elasticities().std_error, small.elasticities().std_error, 1e-2)


def test_a_known_side_settles_a_condition():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"y": random.normal(size=90), "a": [0, 1, np.nan] * 30, "b": np.repeat([0, 1, np.nan], 30)})
    a, b = data.a.astype("boolean"), data.b.astype("boolean")  # pandas has Kleene's logic
    for text, known in {"a == 1 or b == 1": a | b, "a == 1 and b == 1": a & b}.items():
        found = estimate("ols", data, "y ~ 1", where=text)
        assert found.estimates.item() == pytest.approx(data.y[known.fillna(False)].mean())
        assert found.dropped == {f"not {text}": (~known).sum(), f"no value for {text}": known.isna().sum()}
        means = data.y.groupby(known).mean()
        assert estimate("ols", data, f"y ~ 1 + I({text})").estimates.iloc[1] == pytest.approx(means.diff().iloc[1])


@pytest.mark.parametrize("blank", [True, False])
def test_events_are_dated_by_the_treatment_even_if_its_first_period_is_not_used(blank):
    data = panel(30, 12).assign(treated=lambda d: 1 * ((d.firm < 15) & (d.period >= 6)))
    data["y"] = data.treated * (data.period - 5) + 1e-6 * np.random.default_rng(0).normal(size=len(data))
    data["y"] = data.y.mask(blank & (data.period == 6))
    found = estimate("did", data, "y ~ 1", treatment="treated", where=None if blank else "period != 6")
    assert found.tables["event_study"].estimate.loc[0:3].to_dict() == pytest.approx({1: 2, 2: 3, 3: 4}, abs=1e-4)


def test_cohorts_stay_apart_if_the_period_between_their_dates_is_left_out():
    data = panel(30, 12).assign(since=lambda d: (d.period - 6 - d.firm % 2).where(d.firm < 20, -99))
    data["y"] = (data.since + 1).clip(0) + 1e-6 * np.random.default_rng(0).normal(size=len(data))
    found = estimate("did", data, "y ~ 1", treatment="since >= 0", where="period != 6", window=5)
    assert list(found.tables["event_study"].estimate.loc[0:]) == pytest.approx([1, 2, 3, 4, 5, 6], abs=1e-4)
    assert "staggered" in found.warnings[0]


def test_demand_from_a_table_of_firms_does_not_depend_on_who_is_listed_first():
    wage, shock = np.random.default_rng(0).normal(size=(2, 60))
    market = pd.DataFrame({"period": range(60), "wage": wage, "price": 10 + wage + 0.3 * shock})
    market["quantity"] = 50 - 2 * market.price + shock
    entrants = [market[3 * firm : 3 * firm + 9].assign(firm=firm) for firm in range(19, 0, -1)]
    whole, firms = (
        estimate("demand", data, "quantity ~ 1 + lag(quantity) + [price ~ wage]", cov="hac")
        for data in (market, pd.concat([*entrants, market.assign(firm=20)]))
    )
    assert_allclose(firms.to_frame(), whole.to_frame())
    cut = estimate("demand", pd.concat(entrants), "quantity ~ 1 + [price ~ wage]", cov="hac")
    assert "none is there throughout" in cut.warnings[0] and not firms.warnings


def test_a_firm_that_lacks_a_value_does_not_cost_its_market():
    wage, shock = np.random.default_rng(0).normal(size=(2, 40))
    market = pd.DataFrame({"period": range(40), "wage": wage, "price": 10 + wage, "quantity": 30 - 2 * wage + shock})
    firms = pd.concat([market.assign(firm=0, wage=market.wage.where(market.period > 9)), market.assign(firm=1)])
    found, whole = (estimate("demand", data, "quantity ~ 1 + [price ~ wage]") for data in (firms, market))
    assert_allclose(found.to_frame(), whole.to_frame())


def test_errors_through_a_quadratic_trend_are_right_beside_a_restriction():
    years = np.vander(np.arange(1985.0, 1995), 3)
    root = np.linalg.pinv(years / years[0]) / years[0][:, None]
    covariance = block_diag(root @ root.T, [[1, -1], [-1, 1]])  # the last two add up to a constant
    fit = Fit("", list("abcde"), np.array([1e-3, -3.98, 3960.1, 0.3, 0.7]), covariance, 10, "")
    value, error = fit.delta(lambda values: np.exp([years[0] @ values[:3] + values[3:].sum()]))
    leverage = 1 / 10 + 4.5**2 / 82.5 + 12**2 / 528  # of the first of ten years, by orthogonal polynomials
    assert error.item() == pytest.approx(value.item() * leverage**0.5, rel=1e-2)


def test_a_market_that_is_a_row_has_its_label_in_the_dataframe():
    wage, shock = np.random.default_rng(0).normal(size=(2, 30))
    data = pd.DataFrame({"price": 10 + wage, "quantity": 30 - 2 * wage + shock})
    found = estimate("demand", data, "quantity ~ 1 + price")
    expected = found.estimates["price"] * data.price[7] / data.quantity[7]
    assert found.elasticities(7).estimate.item() == pytest.approx(expected)


@pytest.fixture(scope="module")
def shop():
    random = np.random.default_rng(1)
    x, wage, quality = random.normal(size=(3, 6, 60))
    price, offered = 3 + 0.5 * wage + 0.1 * quality, random.random(x.shape) > 0.25
    appeal = np.exp(1 + x - price + 0.2 * quality) * offered
    data = panel(6, 60, x=x, wage=wage, price=np.where(offered, price, np.nan), s=appeal / (1 + appeal.sum(axis=0)))
    return data.assign(nest=data.firm % 2, Owner=(data.firm + 1) % 6)


def test_products_that_are_not_offered_are_nobodys_neighbours(shop):
    formula = "s ~ 1 + x + [price ~ wage + others_count(period, nest) + others_sum(x, period, nest)]"
    expected = estimate("nested-logit", shop.dropna(), formula).to_frame()
    for data in (shop, shop.assign(x=shop.x.where(shop.s > 0))):
        assert_allclose(estimate("nested-logit", data, formula).to_frame(), expected)


def test_a_logit_doubts_columns_that_may_be_made_from_price(shop):
    data = shop.assign(log_price=np.log(shop.price), price_x=shop.price * shop.x)
    assert "If it holds logs" in estimate("logit", data, "s ~ 1 + [log_price ~ wage]", price="log_price").warnings[0]
    assert "hold price_x fixed" in estimate("logit", data, "s ~ 1 + x + [price + price_x ~ wage + wage:x]").warnings[0]
    assert not estimate("logit", data, "s ~ 1 + x + [price + price:x ~ wage + wage:x]").warnings


def test_a_conduct_matrix_is_of_owners_in_any_letter_case(shop):
    matrix = pd.DataFrame(np.kron(np.eye(3), np.ones((2, 2)))).rename_axis("Owner")
    data, options = shop.assign(group=shop.Owner // 2), {"demand": "s ~ 1 + x + [price ~ wage]"}
    found = estimate("costs", data, "cost ~ 1 + wage", conduct_matrix=matrix, **options)
    assert_allclose(found.derived, estimate("costs", data, "cost ~ 1 + wage", conduct="group", **options).derived)


@pytest.mark.parametrize("twin", ["a", "A "])
def test_a_dataframe_gets_the_warning_of_a_label_in_two_spellings(shop, twin):
    data = shop.assign(Owner=np.array(["A", twin, "B", "B", "C", "C"])[shop.firm])
    assert "several spellings" in estimate("logit", data, "s ~ 1 + x + [price ~ wage]").warnings[0]


def test_an_unused_column_of_lists_does_no_harm(shop):
    tags = pd.array([["a"]] * len(shop), pd.ArrowDtype(pa.list_(pa.string())))
    assert estimate("ols", shop.assign(tags=tags), "s ~ 1").estimates.item() == pytest.approx(shop.s.mean())


def test_lags_in_new_data_are_periods_of_the_estimate():
    data = pd.DataFrame({"period": range(2000, 2040, 2), "x": np.arange(20.0) ** 2})
    found = estimate("ols", data.assign(y=data.x.shift()), "y ~ 1 + lag(x)")
    assert found.predict(data.loc[[4, 5, 10]]).estimate.to_dict() == pytest.approx({5: 16})
    with pytest.raises(InputError, match="No row"):
        found.predict(data[::5])
    with pytest.raises(InputError, match="shorter periods"):
        found.predict(data.assign(period=range(2000, 2020)))


def test_a_ready_made_lag_of_the_outcome_is_instrumented(sluggish):
    data = sluggish.assign(before=sluggish.groupby("firm").q.shift().round(6))
    found, expected = (estimate("dynamic-panel", data, f"q ~ {term} + w", max_lag=2) for term in ("before", "lag(q)"))
    assert_allclose(found.estimates, expected.estimates, 1e-4)


@pytest.mark.parametrize("outcome", ["log(q)", "diff(log(q))"])
def test_the_outcomes_first_lag_is_an_invalid_instrument_in_any_spelling(sluggish, outcome):
    for instruments, invalid in {"log(lag(q))": True, "lag(np.log(Q))": True, "log(lag(q, 2))": False}.items():
        found = estimate("dynamic-panel", sluggish, f"{outcome} ~ lag(log(q))", instruments=instruments, max_lag=2)
        assert any("inconsistent" in warning for warning in found.warnings) == invalid


@pytest.fixture(scope="module")
def trips():
    random, (chooser, mode) = np.random.default_rng(0), np.indices((500, 3))
    cost, income = random.normal(size=(500, 3)), random.normal(size=500)[chooser]
    utility = income * (mode == 1) - cost + random.gumbel(size=(500, 3))
    columns = {"chooser": chooser, "mode": mode, "cost": cost, "income": income, "fee": mode**2}
    columns["chosen"] = utility == utility.max(axis=1, keepdims=True)
    return pd.DataFrame({name: cells.ravel() for name, cells in columns.items()})


def test_alternatives_that_are_numbers_give_the_estimates_of_their_names(trips):
    def fitted(data, term):
        return estimate("conditional-logit", data, f"chosen ~ 1 + cost + {term}", chooser="chooser", alternative="mode")

    named = trips.assign(mode=np.array(["air", "bus", "car"])[trips["mode"]])
    assert_allclose(fitted(trips, "income:C(mode)").to_frame(), fitted(named, "income:mode").to_frame())
    with pytest.raises(InputError, match=r"Write C\(mode\)"):
        fitted(trips, "income:mode")
    assert fitted(named, "fee").marginal_effects().estimate.loc["fee[bus]"].isna().all()
