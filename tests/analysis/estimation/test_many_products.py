"""Logits with many products in a market: the closed forms against dense algebra, and the limits of other methods."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import evoind
from analysis.estimation.core.slopes import LogitSlopes, LowRankSlopes, Ownership
from analysis.estimation.mergers.forms import NO_VALUES, Logit
from analysis.estimation.mergers.outcome import simulate
from analysis.estimation.mergers.verification import Verdict

LOGIT = "share ~ 1 + x + [price ~ wage + rivals_sum(x, owner, market)]"
NESTED = "share ~ 1 + x + [price ~ wage + others_mean(x, market, nest) + others_mean(wage, market, nest)]"
COST = "cost ~ 1 + wage"


def nested_shares(utilities, nests, rho):
    weights = np.exp(utilities / (1 - rho))
    odds = weights / pd.Series(weights).groupby(nests).transform("sum").to_numpy() ** rho
    return odds / (1 + odds.sum())


def markets(count, products, owners=7):
    random, parts = np.random.default_rng(1), []
    for market in range(count):
        x, wage, quality = random.normal(size=(3, products))
        nest, firm = random.integers(6, size=products), np.arange(products)
        x, price = x + nest / 3, 3 + 0.3 * wage + 0.05 * quality
        share = nested_shares(4 + 0.5 * x - 2 * price + 0.1 * quality - 0.6 * np.log(products), nest, 0.4)
        columns = {"firm": firm, "owner": firm % owners, "nest": nest, "x": x, "wage": wage, "price": price}
        parts.append(pd.DataFrame(columns).assign(market=market, share=share))
    return pd.concat(parts, ignore_index=True)


def jacobian(shares, nests, rho, marginal_utility):
    """[i, j] is the derivative of i's share in j's price, by differences of the shares themselves."""
    within = shares / pd.Series(shares).groupby(nests).transform("sum").to_numpy()
    utilities, steps = np.log(shares / (1 - shares.sum())) - rho * np.log(within), 1e-5 * np.eye(len(shares))
    rises = [
        nested_shares(utilities + step, nests, rho) - nested_shares(utilities - step, nests, rho) for step in steps
    ]
    return np.array(rises).T / 2e-5 * marginal_utility


@pytest.mark.parametrize("products", [9, 80])
@pytest.mark.parametrize(("method", "formula"), [("logit", LOGIT), ("nested-logit", NESTED)])
def test_markups_of_every_conduct_solve_the_dense_conditions(method, formula, products):
    """Price is in logs, so that marginal utility differs among products."""
    data, formula = markets(240 // products, products), formula.replace("[price", "[log(price)")
    estimates = evoind.estimate(method, data, formula).estimates
    first = data[data.market == 0]
    shares, owners = first.share.to_numpy(), first.owner.to_numpy()
    slopes = jacobian(shares, first.nest, estimates.get("rho", 0), estimates["log(price)"] / first.price.to_numpy())
    same, uneven = owners[:, None] == owners, np.maximum(np.random.default_rng(2).uniform(size=(7, 7)), np.eye(7))
    for options, weights in (
        ({"conduct": "single-product"}, np.eye(products)),
        ({"conduct": "bertrand"}, same),
        ({"conduct": 0.3}, np.maximum(same, 0.3)),
        ({"conduct": "cartel"}, 1),
        ({"conduct_matrix": pd.DataFrame(uneven).rename_axis("owner")}, uneven[np.ix_(owners, owners)]),
        ({"conduct": "cournot"}, None),
    ):
        costs = evoind.estimate("costs", data, COST, demand=formula, demand_method=method, **options).tables["costs"]
        if weights is None:
            expected = -(same * np.linalg.inv(slopes).T) @ shares
        else:
            expected = -np.linalg.solve(weights * slopes.T, shares)
        assert_allclose(costs.markup[:products], expected, rtol=1e-7)


@pytest.mark.parametrize("rho", [-0.5, 0.0, 0.6, 0.97])
def test_structured_slopes_act_as_their_matrices_do(rho):
    random = np.random.default_rng(3)
    shares, nests = random.dirichlet([3] * 71)[:70], 1000 * random.integers(30, size=70)
    within, utility = shares / np.bincount(nests, shares)[nests], -1e-6 * random.uniform(1, 2, 70)
    direct, left, right = random.uniform(5, 6, 70), *random.normal(size=(2, 3, 70)) / 4
    values, owners = random.uniform(1, 2, (1, 70)), random.integers(20, size=(1, 70))
    weights = np.maximum(owners == owners.T, 0.5)
    for slopes, matrix in (
        (
            LogitSlopes(shares[None], shares[None], utility[None], nests[None], within[None], rho),
            jacobian(shares, nests, rho, utility),
        ),
        (LowRankSlopes(direct[None], left[None], right[None]), np.diag(direct) + left.T @ right),
    ):
        assert_allclose(slopes.matrix[0], matrix, atol=1e-7 * abs(matrix).max())
        matrix = slopes.matrix[0]
        assert_allclose(slopes.own[0], matrix.diagonal())
        assert_allclose(slopes.weighted(values), values @ matrix)
        assert_allclose(slopes.price_changes(values) @ matrix.T, values)
        assert_allclose(slopes.markups(values, Ownership(owners, 0.5)) @ (weights * matrix), -values, rtol=1e-10)


def test_a_cartel_with_no_outside_good_has_no_markups():
    shares = np.random.default_rng(4).dirichlet([3] * 9, 20)
    assert np.isnan(LogitSlopes(shares, shares, -1.0).markups(shares, Ownership(np.zeros((20, 9), int)))).all()


@pytest.fixture(scope="module")
def large():
    return markets(1, 20_000, owners=4_000)


def test_twenty_thousand_products_need_no_array_of_pairs(large):
    """One such array would take 3,200 MB."""
    demand = {"demand": NESTED, "demand_method": "nested-logit"}
    tracemalloc.start()
    try:
        logit, nested = evoind.estimate("logit", large, LOGIT), evoind.estimate("nested-logit", large, NESTED)
        costs = evoind.estimate("costs", large, COST, demand=LOGIT)
        menu = evoind.estimate("menu", large, COST, conducts="bertrand + cournot + 0.5", instruments="x", **demand)
        banks = evoind.estimate("bank-margins", large, LOGIT)
        pressure = evoind.estimate("merger", large, LOGIT, merging="0 + 1", model="guppi", pass_through=1)
        for result in (logit, nested, costs, menu, banks, pressure):
            repr(result)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()

    alpha, owned = -logit.estimates["price"], large.groupby("owner").share.transform("sum")
    assert_allclose(logit.derived.estimate["own_elasticity"], -alpha * (large.price * (1 - large.share)).mean())
    assert_allclose(costs.tables["costs"].markup, 1 / alpha / (1 - owned))
    assert_allclose(banks.tables["margins"].bertrand_margin, 1 / alpha / (1 - owned))
    assert_allclose(banks.tables["margins"].cartel_margin, 1 / alpha / (1 - large.share.sum()))
    slope, rho = nested.estimates[["price", "rho"]]
    within = large.share / large.groupby("nest").share.transform("sum")
    own = slope * large.price * ((1 - rho * within) / (1 - rho) - large.share)
    assert_allclose(nested.derived.estimate["own_elasticity"], own.mean())
    parties = large[large.owner < 2]
    partner = parties.share.sum() - owned[parties.index]
    guppi = partner / (1 - parties.share) / alpha / (1 - partner) / parties.price
    assert_allclose(pressure.estimates["guppi"], np.average(guppi, weights=parties.share))


@pytest.mark.parametrize(
    ("method", "formula", "options", "limit"),
    [
        ("blp", LOGIT, {"random": "x"}, "5,000"),
        ("distance-metric", "share ~ 1 + [price ~ wage]", {"characteristics": "x"}, "5,000"),
        ("pd-gev", NESTED, {"nest": "nest"}, "2,000"),
        ("menu", COST, {"demand": LOGIT, "conducts": "bertrand + cartel", "test": "vuong"}, "2,000"),
        ("merger", LOGIT, {"merging": "0 + 1"}, "2,000"),
        ("merger", LOGIT, {"merging": "0 + 1", "model": "pcaids"}, "2,000"),
    ],
)
def test_methods_that_need_every_pair_refuse_with_the_cause(large, method, formula, options, limit):
    with pytest.raises(evoind.InputError, match=f"has 20,000 products, and the limit is {limit}, since"):
        evoind.estimate(method, large, formula, **options)


def test_a_table_of_pairs_does_not_advise_one_market_when_that_is_too_large(large):
    with pytest.raises(evoind.InputError, match=r"the limit is 500\. The mean own"):
        evoind.estimate("logit", large, LOGIT).elasticities()


def test_a_nested_merger_of_many_products_has_pyblps_prices(monkeypatch):
    import pyblp

    monkeypatch.setattr(pyblp.options, "verbose", False)
    data = markets(3, 70)
    names = {"market": "market_ids", "owner": "firm_ids", "nest": "nesting_ids", "share": "shares", "price": "prices"}
    products = data.rename(columns=names).assign(demand_instruments0=data.wage, demand_instruments1=data.nest)
    peer = pyblp.Problem(pyblp.Formulation("1 + x + prices"), products).solve(rho=0.4, method="1s")
    fit = evoind.estimate("nested-logit", data.assign(z=data.nest), "share ~ 1 + x + [price ~ wage + z]")
    merger = evoind.merger(fit, merging="0 + 1", draws=0)
    assert merger.equilibrium == "maximum"
    expected = peer.compute_prices(firm_ids=data.owner.replace(1, 0), costs=peer.compute_costs()).ravel()
    assert_allclose(merger.by_market.price_after - data.price.to_numpy(), expected - data.price, rtol=1e-5)


def test_a_nested_logit_that_slopes_up_is_still_no_equilibrium():
    data = markets(1, 70)
    prices, shares, nests = (data[name].to_numpy()[None] for name in ("price", "share", "nest"))
    demand, owners = Logit(prices, shares, -2.0, np.array([[0.5]]), nests, 0.4), data.owner.to_numpy()
    assert (simulate(demand, NO_VALUES, owners, owners.clip(1)).before == Verdict.SADDLE).all()
