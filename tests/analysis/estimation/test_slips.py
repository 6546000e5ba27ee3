"""Slips that users make, each of which would otherwise give a wrong number in silence."""

import pickle

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS, IVGMM
from linearmodels.system import IVSystemGMM
from numpy.testing import assert_allclose
from one_good import LINEAR, SLOPED, UNROTATED, draws, linear

from evoind import InputError, estimate, merger

SHARES, SPENDING = "orders ~ 1 + [price ~ wage]", "revenue ~ 1 + [price ~ wage + fuel]"
METHODS = [("logit", SHARES, {}), ("distance-metric", SHARES, {"characteristics": "size"}), ("aids", "revenue ~ 1", {})]


def shop(periods=60, firms=6):
    random = np.random.default_rng(0)
    wage, fuel, quality = random.normal(size=(3, periods, firms))
    price = 3 + 0.3 * wage + 0.2 * fuel + 0.1 * quality
    appeal = np.exp(2 - price + 0.2 * quality)
    orders = 1000 * appeal / (1 + appeal.sum(axis=1, keepdims=True))
    columns = {"wage": wage, "fuel": fuel, "price": price, "orders": orders, "revenue": price * orders}
    data = pd.DataFrame({name: cells.ravel() for name, cells in columns.items()})
    firm = data.index % firms
    return data.assign(period=data.index // firms, firm=firm, nest=firm % 2, size=firm**2 / 9, market_size=1000)


def warns(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(("method", "formula", "options"), METHODS)
def test_where_warns_only_if_it_removes_rivals(method, formula, options):
    for where, removes in {"nest == 1": True, "firm != 2": True, "period > 5": False, "price > 0": False}.items():
        assert warns(estimate(method, shop(), formula, where=where, **options), "--where tells") == removes


def test_shares_that_are_divided_by_the_market_size_again():
    data = shop().assign(part=lambda d: d.orders / 1000)
    assert warns(estimate("logit", data, "part ~ 1 + price", market_size="market_size"), "as shares do")
    assert not warns(estimate("logit", data, "orders ~ 1 + price", market_size="market_size"), "as shares do")


def test_units_in_place_of_spending():
    assert warns(estimate("la-aids", shop(), "orders ~ 1"), "use revenue")


def test_newey_west_across_products():
    data, options = shop().rename(columns={"period": "mês", "firm": "marca"}), {"market": "mês", "product": "marca"}
    assert warns(estimate("logit", data, SHARES, cov="hac", **options), "mixes the products")
    assert not estimate("logit", data, SHARES, cov="hac", time="mês", unit="marca", **options).warnings


def test_copies_of_rows():
    data = shop().assign(name="a", gap=np.nan)
    assert warns(estimate("iv", pd.concat([data, data[3:5]]), SHARES), "(rows 361, 362)")
    assert not estimate("iv", data, SHARES).warnings
    assert not estimate("ols", data[["nest", "size"]], "size ~ 1 + nest").warnings


def test_columns_named_as_logs():
    data = linear(draws(0, 100)).assign(lnp=lambda d: np.log(10 * d.price))
    formula = "quantity ~ 1 + income + [lnp ~ wage]"
    assert warns(estimate("demand", data, formula, price="lnp"), '--price "exp(lnp)"')
    assert not warns(estimate("demand", data, formula, price="exp(lnp)"), "holds logs")


def test_negative_keeps_the_rows_of_a_linear_curve_only():
    data = linear(draws(0, 100))
    lowered = data.assign(quantity=data.quantity - data.quantity.mean())
    found = estimate("demand", lowered, UNROTATED, negative=True)
    assert_allclose(found.estimates, estimate("iv", lowered, UNROTATED).estimates)
    assert not warns(found, "slope down")
    assert any("say little" in note for note in found.notes)
    with pytest.raises(InputError, match="--negative is for demand that is linear"):
        estimate("demand", data, "log(quantity) ~ 1 + [price ~ wage]", negative=True)
    with pytest.raises(InputError, match="overcharge needs"):
        estimate("conduct", lowered, SLOPED, demand=LINEAR, negative=True, but_for="theta = 0")


@pytest.mark.parametrize(
    ("cells", "mend"),
    [
        (["a", "b"] * 5, "column of text: use another.$"),
        ([*np.arange(9) + 0.5, "?"], "Mend or empty that cell.$"),
        (["1,5"] * 10, "without a comma"),
        ([1, 2, 3] * 3 + ["3a"], r"write C\(x\)"),
    ],
)
def test_the_mend_suits_the_cell_that_is_no_number(cells, mend):
    with pytest.raises(InputError, match=mend):
        estimate("ols", pd.DataFrame({"x": cells, "y": np.arange(10.0)}), "y ~ 1 + log(x)")


@pytest.mark.parametrize(("method", "formula", "options"), METHODS)
def test_an_estimate_survives_pickling(method, formula, options):
    found = estimate(method, shop(firms=4), formula, **options)
    copy = pickle.loads(pickle.dumps(found))
    assert str(copy) == str(found)
    assert_allclose(copy.diversion().iloc[:, :2], found.diversion().iloc[:, :2], rtol=1e-6)


def test_demand_by_gmm_equals_linearmodels():
    data = linear(draws(0, 100))
    peer, ours = IVGMM.from_formula(LINEAR, data).fit(), estimate("demand", data, LINEAR, gmm=True)
    assert_allclose(ours.estimates[peer.params.index], peer.params, rtol=1e-8)
    slopes = peer.params["price"] + peer.params["price:z"] * data.z
    assert_allclose(ours.derived.estimate["elasticity"], (slopes * data.price / data.quantity).mean())


@pytest.mark.parametrize(("firms", "cov"), [(2, "classical"), (3, "robust")])
def test_overidentification_of_a_system_equals_linearmodels(firms, cov):
    data = shop(200, firms)
    wide = data.pivot(index="period", columns="firm")
    total, logs = wide.revenue.sum(axis=1), np.log(wide.price)
    moved = logs.iloc[:, :-1].sub(logs.iloc[:, -1], axis=0).add_prefix("p")
    moved["real"] = np.log(total) - logs @ (wide.revenue.sum() / total.sum())
    instruments = wide.wage.add_prefix("w").join(wide.fuel.add_prefix("f")).assign(x=np.log(total))
    parts = {"exog": pd.DataFrame({"one": 1.0}, total.index), "endog": moved, "instruments": instruments}
    equations = {f"e{good}": {"dependent": wide.revenue[good] / total, **parts} for good in range(firms - 1)}
    peer = IV2SLS(**equations["e0"]).fit().sargan if firms == 2 else IVSystemGMM(equations).fit().j_stat
    found = estimate("la-aids", data, SPENDING, index="mean", impose="homogeneity", cov=cov)
    ours = found.diagnostics.loc["overidentification"]
    assert_allclose([ours.statistic, ours.p_value], [peer.stat, peer.pval], rtol=1e-7)


@pytest.mark.parametrize("method", ["aids", "rotterdam", "multi-stage"])
def test_a_system_rejects_an_instrument_that_moves_demand(method):
    data = shop(300, 3).drop(columns="nest")
    data["revenue"] *= np.exp(0.5 * data.fuel)
    tests = estimate(method, data, SPENDING).diagnostics
    assert tests.p_value.filter(like="overidentification").iloc[0] < 0.001


def test_dates_can_be_compared():
    data = shop().assign(day=lambda d: pd.Timestamp("2020-01-01 09:00") + pd.to_timedelta(d.period, "D"))
    by_day, by_number = (
        estimate("ols", data, f"price ~ 1 + I({late})*wage", where=early).marginal_effects()
        for late, early in (("day > '2020-01-10'", "day <= '2020-01-31'"), ("period > 9", "period <= 30"))
    )
    assert_allclose(by_day, by_number)


def test_one_odd_cell_does_not_make_categories_of_money():
    with pytest.raises(InputError, match=r"'R\$ -' in row 3"):
        estimate("ols", {"q": range(6), "p": ["R$ 4,50", "R$ 5,00", "R$ -", "R$ 4,50", "R$ 5,00", "R$ 6"]}, "q ~ 1 + p")


@pytest.mark.parametrize(
    "command",
    [
        "estimate ols a.csv --formula y~1 --absorb a --absorb b",
        "estimate costs a.csv --formula y~1 --nest a --nest b",
        "merger logit a.csv --divest 1=2 --divest 3=4",
    ],
)
def test_a_flag_that_is_given_twice_is_refused(cli, command):
    assert "is given twice" in cli(*command.split(), status=2).err


def test_products_that_are_numbers_can_head_a_file_of_elasticities(here):
    codes, matrix = [101, 102, 103], [[-3, 0.75, 1.25], [0.5, -2.75, 1.25], [0.5, 0.75, -2.25]]
    pd.DataFrame(matrix, pd.Index(codes, name="product"), codes).to_csv("e.csv")
    sheet = {"product": codes, "owner_pre": list("ABC"), "owner_post": list("AAC"), "revenue": [2, 3, 5]}
    assert_allclose(*(merger("linear", sheet, elasticities=given).products.price_change for given in ("e.csv", matrix)))
