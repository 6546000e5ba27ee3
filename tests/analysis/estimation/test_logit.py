import numpy as np
import pandas as pd
import pyblp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evoind
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.table import Table
from evoind import InputError

NEVO = {"market": "market_ids", "product": "product_ids", "price": "prices", "gmm": True, "small_sample": False}
SHIPPED = " + ".join(f"demand_instruments{i}" for i in range(20))
LOGIT = "units ~ 1 + x + [price ~ z]"
NESTED = "units ~ 1 + x + [price ~ z + others_sum(x, period, nest)]"


def chosen(data, utility, rho=0.0):
    """Quantities of the nested logit, as textbooks write it."""
    weight = np.exp(utility / (1 - rho))
    nest = weight.groupby([data.period, data.nest]).transform("sum")
    odds = weight / nest**rho
    return data.market_size * odds / (1 + odds.groupby(data.period).transform("sum"))


def shop(rho=0.0, noise=0.0, seed=0, periods=30, of_price=lambda data: -0.8 * data.price):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"period": np.repeat(range(periods), 5), "firm": ["pear", "fig", "yam", "açaí", "kiwi"] * periods}
    )
    data["nest"], data["market_size"] = list("bbaab") * periods, 1000.0 + 10 * data.period
    data["x"], data["z"], quality = rng.normal(size=(3, len(data)))
    data["price"] = 3 + 0.4 * data.z + noise * quality
    data["base"] = 0.5 + data.x + noise * quality
    return data.assign(units=chosen(data, data.base + of_price(data), rho))


@pytest.fixture(scope="module")
def nevo():
    return pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION)


def test_nevos_logit(nevo):
    found = evoind.estimate("logit", nevo, f"shares ~ [prices ~ {SHIPPED}]", absorb="product_ids", **NEVO)
    assert (found.estimates["prices"], found.std_errors["prices"]) == pytest.approx((-30.047103, 1.008589), abs=6e-7)
    # It is pyblp's objective, but for the 24 absorbed effects, which pyblp does not count.
    assert found.diagnostics.statistic["overidentification"] == pytest.approx(187.45551297538213 * (1 - 24 / 2256))


@pytest.mark.parametrize(
    ("nest", "published"),
    [("all", [-1.173321, 0.98259, 0.397134, 0.013576]), ("mushy", [-7.838283, 0.891543, 0.481546, 0.019133])],
)
def test_nevos_nested_logits(nevo, nest, published):
    formula = f"shares ~ 0 + [prices ~ {SHIPPED} + I(1 + others_count(market_ids, {nest}))]"
    found = evoind.estimate("nested-logit", nevo.assign(all=1), formula, nest=nest, **NEVO)
    assert [*found.estimates, *found.std_errors] == pytest.approx(published, abs=6e-7)


def test_the_automobile_logit():
    cars = pd.read_csv(pyblp.data.BLP_PRODUCTS_LOCATION)
    options = NEVO | {"product": "car_ids", "gmm": False}
    terms, shipped = "shares ~ 1 + hpwt + air + mpd + space", " + ".join(f"demand_instruments{i}" for i in range(8))
    plain = evoind.estimate("logit", cars, f"{terms} + prices", **options)
    assert list(plain.estimates) == pytest.approx([-10.0716, -0.1243, -0.0343, 0.265, 2.3421, -0.0886], abs=6e-5)
    found = evoind.estimate("logit", cars, f"{terms} + [prices ~ {shipped}]", **options)
    assert list(found.estimates) == pytest.approx(
        [-9.92073271, 1.17922792, 0.46830766, 0.1747963, 2.29334861, -0.1340836]
    )
    assert found.std_errors["prices"] == pytest.approx(0.01149418)


def test_elasticities_and_diversion_are_pyblps(nevo, monkeypatch):
    monkeypatch.setattr(pyblp.options, "verbose", False)
    data = nevo[nevo.city_ids < 9].sort_values(["market_ids", "product_ids"])
    ours = evoind.estimate("nested-logit", data, f"shares ~ 1 + [prices ~ {SHIPPED}]", nest="mushy", **NEVO)
    problem = pyblp.Problem(pyblp.Formulation("1 + prices"), data.assign(nesting_ids=data.mushy))
    theirs = problem.solve(
        beta=ours.estimates.to_numpy()[:2], rho=ours.estimates["rho"], optimization=pyblp.Optimization("return")
    )
    assert ours.elasticities("C01Q1").estimate.to_numpy() == pytest.approx(
        theirs.compute_elasticities(market_id="C01Q1").ravel()
    )
    assert ours.diversion("C01Q1").estimate.to_numpy() == pytest.approx(
        theirs.compute_diversion_ratios(market_id="C01Q1").ravel()
    )


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.floats(0, 0.8), st.integers(0, 1000))
def test_demand_at_other_prices_with_price_in_several_terms(rho, seed):
    def of_price(data):
        return -2 * np.log(data.price) + 0.05 * data.price * data.x

    data = shop(rho, seed=seed, of_price=of_price).sample(frac=1, random_state=seed)
    formula = "units ~ 1 + x + log(price) + price:x + [rho ~ others_sum(x, period, nest)]"
    fit = evoind.estimate("nested-logit", data, formula)._fit
    assert fit.values == pytest.approx([0.5, 1, -2, 0.05, rho], abs=1e-8)
    demand, block = fit.demand, next(fit.demand.offers.blocks())
    dearer = data.assign(price=data.price * np.where(data.firm == "fig", 1.4, 0.9))
    rows = demand.offers.rows[block]
    prices, step = dearer.price.to_numpy()[rows], 1e-6 * np.eye(5)[1]
    expected = chosen(dearer, dearer.base + of_price(dearer), rho).to_numpy()[rows]
    assert demand.quantities(block, prices, fit.values) == pytest.approx(expected)
    other = fit.values * 0.9
    assert demand.quantities(block, demand.offers.prices[block], other) == pytest.approx(data.units.to_numpy()[rows])
    rise = demand.quantities(block, prices + step, other) - demand.quantities(block, prices - step, other)
    assert demand.slopes(block, prices, other).matrix[:, :, 1] == pytest.approx(rise / 2e-6, rel=1e-5, abs=1e-6)


def test_labels_stay_with_their_products():
    data = shop(noise=0.2)
    found = evoind.estimate("logit", data, LOGIT)
    fig = data.query("period == 3 and firm == 'fig'").iloc[0]
    cross = found.elasticities(3).loc["pear", "fig"]
    exposure = fig.price * fig.units / fig.market_size
    assert cross.estimate == pytest.approx(-found.estimates["price"] * exposure)
    assert cross.std_error == pytest.approx(found.std_errors["price"] * exposure)


def test_a_row_that_the_regression_drops_is_still_a_rival():
    data = shop(0.5)
    gappy = evoind.estimate("nested-logit", data.assign(z=data.z.mask(data.index == 7)), NESTED)
    assert gappy.dropped == {"missing z": 1}
    assert list(gappy.estimates) == pytest.approx([0.5, 1, -0.8, 0.5])
    whole = evoind.estimate("nested-logit", data, NESTED)
    assert gappy.elasticities(1).estimate.to_numpy() == pytest.approx(whole.elasticities(1).estimate.to_numpy())


def test_a_market_with_an_unknown_price_has_no_markups():
    data = shop()
    found = evoind.estimate("logit", data.assign(price=data.price.mask(data.index == 7)), LOGIT)
    assert list(found.estimates) == pytest.approx([0.5, 1, -0.8])
    assert "leave out market 1, because the response to price is unknown in row 8" in found.warnings[0]
    assert "1" not in found._fit.demand.offers.markets.labels


def test_not_offered_is_told_from_sold_nothing():
    data = shop()
    extra = data.head(2).assign(firm=["new", "newer"], units=0.0, price=[np.nan, 3.0])
    found = evoind.estimate("logit", pd.concat([data, extra]), LOGIT)
    assert found.dropped == {"not offered": 1, "sold nothing": 1}
    assert len(found.warnings) == 1 and "sold nothing in row 152" in found.warnings[0]
    assert list(found.estimates) == pytest.approx([0.5, 1, -0.8])


@pytest.mark.parametrize("total", [1, 0.999, 1.001])
@pytest.mark.parametrize("options", [{}, {"market_size": "market_size"}])
def test_shares_among_the_firms_are_refused(total, options):
    data = shop()
    data["share"] = total * data.units / data.groupby("period").units.transform("sum")
    with pytest.raises(InputError, match=r"sums to 1 in every market.*--market-size.*use orders"):
        evoind.estimate("logit", data, "share ~ 1 + x + price", **options)


def test_percent_is_refused_and_the_mend_works():
    data = shop().eval("share = 100 * units / market_size")
    with pytest.raises(InputError, match=r"percent.*--market-size 100"):
        evoind.estimate("logit", data, "share ~ 1 + x + price")
    assert evoind.estimate("logit", data, "share ~ 1 + x + price", market_size=100).estimates["price"] == pytest.approx(
        -0.8
    )


@pytest.mark.parametrize(
    ("change", "formula", "options", "message"),
    [
        (lambda d: pd.concat([d, d.iloc[[6]]]), NESTED, {}, "Rows 7, 151 are the same product"),
        (lambda d: d.assign(units=d.units.mask(d.index == 2, -1)), NESTED, {}, "negative or infinite in row 3"),
        (lambda d: d.assign(firm=d.firm.mask(d.index == 2)), NESTED, {}, "product is missing in row 3"),
        (lambda d: d.assign(nest=d.nest.mask(d.index == 2)), NESTED, {}, "nest is missing in row 3"),
        (lambda d: d.drop(columns="firm"), NESTED, {}, "--product"),
        (lambda d: d, NESTED, {"market_size": "50"}, "larger --market-size"),
        (lambda d: d, NESTED, {"market_size": "1000 + x"}, "varies within"),
        (lambda d: d, NESTED, {"nest": "firm"}, "no nest has two products"),
        (lambda d: d, LOGIT, {}, "share within the nest needs an instrument"),
        (lambda d: d, "log(units) ~ 1 + price", {}, "shares or quantities themselves"),
        (lambda d: d, "units ~ 1 + x + [rho ~ z]", {}, "No term in price"),
        (lambda d: d, "units ~ price + others_mean(price, period) + [rho ~ x]", {}, "other products' prices"),
    ],
)
def test_bad_input_is_refused(change, formula, options, message):
    with pytest.raises(InputError, match=message):
        evoind.estimate("nested-logit", change(shop(0.3)), formula, **options)


@pytest.mark.parametrize(
    ("data", "options", "doubt"),
    [
        (shop(-0.5), {}, "rho is -0.5, outside"),
        (shop(of_price=lambda data: 0.1 * data.price), {}, "Demand slopes up"),
        (shop(), {"where": "firm != 'fig'"}, "--where tells products of one market apart"),
    ],
)
def test_doubts(data, options, doubt):
    assert any(doubt in warning for warning in evoind.estimate("nested-logit", data, NESTED, **options).warnings)


def test_generated_instruments_are_pyblps():
    cars = pd.read_csv(pyblp.data.BLP_PRODUCTS_LOCATION)
    table = Table.of(cars.assign(one=1))
    texts = ["others_count(market_ids, firm_ids)", "others_sum(hpwt, market_ids, firm_ids)"]
    texts += ["rivals_sum(one, firm_ids, market_ids)", "rivals_sum(hpwt, firm_ids, market_ids)"]
    theirs = pyblp.build_blp_instruments(pyblp.Formulation("1 + hpwt"), cars)
    assert np.column_stack([numbers(text, table) for text in texts]) == pytest.approx(theirs)


def test_prices_elsewhere_by_hand():
    table = Table.of({"firm": list("aaabb"), "price": [1.0, 2, 6, 5, np.nan]})
    assert numbers("others_mean(price, firm)", table) == pytest.approx([4, 3.5, 1.5, np.nan, 5], nan_ok=True)


def test_the_sums_of_single_product_firms_are_dropped_and_named():
    formula = "units ~ 1 + x + [price ~ lag(z) + z + others_sum(x, period, firm) + rivals_sum(x, firm, period)]"
    found = evoind.estimate("logit", shop().sample(frac=1, random_state=0), formula)
    assert "Dropped as collinear: others_sum(x, period, firm) is" in found.warnings[0]
    assert found.dropped == {"no earlier value for lag(z)": 5}
    assert found.estimates["price"] == pytest.approx(-0.8)


def test_the_simulators_elasticities_are_recovered():
    results = evoind.run("textbook-bertrand", replicates=1, changes={"products.nesting": 0.5, "run.periods": 60})
    data = evoind.read_table(results, table="firms")
    data["seen"] = results.firm_truth.quality_shock.to_numpy() + np.repeat(results.truth.demand_shock.to_numpy(), 8)
    formula = "orders ~ 1 + characteristic_1 + characteristic_2 + shifter + seen"
    formula += " + [price ~ wage + materials_price + others_sum(wage, period, nest)]"
    found = evoind.estimate("nested-logit", data, formula)
    assert list(found.estimates) == pytest.approx([4, 1, 0.5, 1, 1, -0.05, 0.5])
    truth = [results.firm_truth.own_elasticity.mean(), results.truth.demand_elasticity.mean()]
    assert list(found.derived.estimate) == pytest.approx(truth)
