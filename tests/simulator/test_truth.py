"""The recorded truth, against cost functions and finite differences of demand written from the manual."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sim_scenarios import scenario
from textbook import EVOLVING, FROZEN, ONE_GOOD, PRODUCTS, SHOCKS, TASTES, UNEQUAL, elasticity, quarters

FORMS = ("linear", "log_linear")
SHAPES = ("constant", "linear", "merit_order")
CAPACITIES = ("binding", "slack")
MERGER = {"events.deal": {"kind": "merger", "period": 5, "firms": [2, 4], "cost_saving": 0.07}}


def history_of(changes):
    return quarters(scenario(EVOLVING | SHOCKS | {"run.periods": 12} | changes, UNEQUAL))


def assert_costs_are_true(quarter):
    """The engineer's cost is the last unit's. A rent needs a full machine and stops at the next one's cost."""
    firms, market = quarter.firms, quarter.market
    last, following = np.array([cost.marginal(q) for cost, q in zip(quarter.costs, firms.output, strict=True)]).T
    assert_allclose(firms.marginal_cost - firms.scarcity_rent, last, rtol=1e-8)
    assert (firms.scarcity_rent >= 0).all()
    assert (firms.marginal_cost <= following * (1 + 1e-8)).all()
    assert_allclose(firms.unit_cost * firms.output, quarter.cost_of(firms.output), rtol=1e-9)
    assert_allclose(firms.lerner, 1 - firms.marginal_cost / firms.price, atol=1e-12)
    assert_allclose(firms.conduct_index, -market.demand_elasticity * firms.lerner, atol=1e-12)
    assert_allclose(firms.share, firms.orders / firms.orders.sum(), atol=1e-12)
    assert_allclose(market.marginal_cost, firms.share @ firms.marginal_cost, rtol=1e-12)
    assert_allclose(market.scarcity_rent, firms.share @ firms.scarcity_rent, atol=1e-10)
    assert_allclose(market.lerner, 1 - market.marginal_cost / market.price, atol=1e-12)
    assert_allclose(market.conduct_index, -market.demand_elasticity * market.lerner, atol=1e-12)


@pytest.mark.parametrize("capacity", CAPACITIES)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rule", ["competition", "cournot", "cartel", "conduct"])
def test_conduct_and_cost_of_one_good(rule, form, shape, capacity):
    changes = {
        "pricing.rule": rule,
        "pricing.conduct": 0.35,
        "demand.form": form,
        "production.marginal_cost": shape,
        "production.capacity": capacity,
    }
    for quarter in history_of(ONE_GOOD | MERGER | changes):
        assert_costs_are_true(quarter)
        firms = quarter.firms
        owners_share = (firms.owner[:, None] == firms.owner) @ firms.share
        conduct = {"competition": 0.0, "cournot": owners_share, "cartel": 1.0, "conduct": 0.35}[rule]
        conduct = np.broadcast_to(conduct, len(firms))
        assert_allclose(firms.conduct_index[firms.output > 0], conduct[firms.output > 0], atol=1e-9)
        assert_allclose(quarter.market.conduct_index, firms.share @ conduct, atol=1e-9)
        assert_allclose(quarter.market.inverse_hhi, 1 / (firms.share @ owners_share), rtol=1e-12)


@pytest.mark.parametrize("capacity", CAPACITIES)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("rule", ["stackelberg", "corts", "kalecki"])
def test_cost_under_the_other_rules(rule, shape, capacity):
    changes = {"pricing.rule": rule, "production.marginal_cost": shape, "production.capacity": capacity}
    for quarter in history_of((PRODUCTS if rule == "kalecki" else ONE_GOOD) | MERGER | changes):
        assert_costs_are_true(quarter)
        if rule == "kalecki":
            assert not quarter.firms.scarcity_rent.any()


def slopes(quarter):
    """The response of the demand for each product (a column) to each price (a row)."""
    prices = quarter.firms.price
    moved = elasticity(lambda factor: quarter.demand(prices * factor ** np.eye(len(prices))))
    return moved * quarter.demand(prices) / prices[:, None]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("tastes", ["logit", "both"])
@pytest.mark.parametrize(("rule", "rivals"), [("bertrand", 0.0), ("partial_collusion", 0.5), ("cartel", 1.0)])
def test_marginal_cost_of_products_is_what_their_prices_imply(rule, rivals, tastes, shape):
    history = history_of(PRODUCTS | MERGER | TASTES[tastes] | {"pricing.rule": rule, "production.marginal_cost": shape})
    assert any(quarter.market.scarcity_rent > 0 for quarter in history)
    for quarter in history:
        assert_costs_are_true(quarter)
        firms = quarter.firms
        weights = np.where(firms.owner[:, None] == firms.owner, 1.0, rivals)
        margins = -np.linalg.solve(weights * slopes(quarter), firms.orders)
        assert_allclose(firms.marginal_cost, firms.price - margins, rtol=1e-7)
        assert_allclose(quarter.market.price, firms.share @ firms.price, rtol=1e-12)


def assert_elasticities(quarter, kept, market_demand, own_demand):
    """`kept` is the part of orders that repeats. The demands are functions of a factor on the price."""
    market, firms = quarter.market, quarter.firms

    def within_the_quarter(demand, orders):
        return elasticity(lambda factor: orders + (1 - kept) * (demand(factor) - demand(1.0)))

    assert_allclose(market.demand_elasticity, elasticity(market_demand), rtol=1e-7)
    assert_allclose(market.short_run_elasticity, within_the_quarter(market_demand, market.demand), rtol=1e-7)
    assert_allclose(firms.own_elasticity, elasticity(own_demand), rtol=1e-7)
    assert_allclose(firms.short_run_own_elasticity, within_the_quarter(own_demand, firms.orders), rtol=1e-7)


@pytest.mark.parametrize("inertia", [0.0, 0.6])
@pytest.mark.parametrize("form", FORMS)
def test_elasticities_and_inertia_of_one_good(form, inertia):
    changes = {"pricing.rule": "cournot", "demand.form": form, "demand.elasticity": 0.8, "market.inertia": inertia}
    last = None
    for quarter in history_of(ONE_GOOD | FROZEN | changes | {"demand.growth": 0.01}):
        curve, price, firms = quarter.curve, quarter.market.price, quarter.firms
        kept = 0.0 if last is None else inertia
        chosen = firms.orders if last is None else (firms.orders - kept * last) / (1 - kept)
        last = firms.orders
        assert_allclose(chosen.sum(), curve.quantity(price), rtol=1e-9)
        costs = np.array([cost.marginal(0.0)[0] for cost in quarter.costs])
        for members in quarter.owners:
            margin = max(price - costs[members].min(), 0)
            assert_allclose(chosen[members].sum() * curve.fall(chosen.sum()), margin, atol=1e-7)

        selling = chosen > 1e-6
        quarter.firms = firms[selling]
        rivals = (chosen.sum() - chosen)[selling]

        def demand(factor, curve=curve, price=price):
            return curve.quantity(factor * price)

        assert_elasticities(quarter, kept, demand, lambda factor, rivals=rivals, demand=demand: demand(factor) - rivals)


@pytest.mark.parametrize("inertia", [0.0, 0.6])
@pytest.mark.parametrize("tastes", TASTES)
@pytest.mark.parametrize("rule", ["bertrand", "kalecki"])
def test_elasticities_and_inertia_of_products(rule, tastes, inertia):
    last = None
    for quarter in history_of(PRODUCTS | TASTES[tastes] | {"pricing.rule": rule, "market.inertia": inertia}):
        prices, demand = quarter.firms.price, quarter.demand
        kept = 0.0 if last is None else inertia
        assert_allclose(quarter.firms.orders, (kept and kept * last) + (1 - kept) * demand(prices), rtol=1e-8)
        assert_allclose(quarter.market.market_size, quarter.size, rtol=1e-12)
        last = quarter.firms.orders
        assert_elasticities(
            quarter,
            kept,
            lambda factor, prices=prices, demand=demand: demand(factor * prices).sum(),
            lambda factor, prices=prices, demand=demand: np.diag(demand(prices * factor ** np.eye(len(prices)))),
        )


@pytest.mark.parametrize("market", [ONE_GOOD | {"pricing.rule": "cournot"}, PRODUCTS], ids=["one good", "products"])
def test_entry_and_exit_neither_make_nor_lose_captive_customers(market):
    turnover = {"entry.candidates": 2, "entry.technology": 1.1, "market.exit_share": 0.06, "run.periods": 32}
    history = history_of(market | turnover | {"market.inertia": 0.6})
    assert history[-1].market.entries > 0
    assert history[-1].market.exits > 0
    for before, now in pairwise(history):
        chosen = now.demand(now.firms.price).sum() if market is PRODUCTS else now.curve.quantity(now.market.price)
        assert_allclose(now.market.demand, 0.6 * before.market.demand + 0.4 * chosen, rtol=1e-8)


def replicator_orders(before, now, prices):
    """The last axis runs over firms."""
    market, shares = now.parameters.market, before.firms.share
    fitness = np.exp(now.firms.quality_shock) / prices**market.price_weight / before.firms.delay**market.delay_weight
    shares = shares * (1 + market.selection_speed * (fitness / (fitness @ shares)[..., None] - 1))
    return shares * now.curve.quantity(1 / (shares / prices).sum(axis=-1, keepdims=True))


@pytest.mark.parametrize(("speed", "weight"), [(1.0, 1.0), (0.4, 2.5)])
@pytest.mark.parametrize("form", FORMS)
def test_elasticities_of_the_replicator(form, speed, weight):
    changes = {
        "market.kind": "replicator",
        "market.selection_speed": speed,
        "market.price_weight": weight,
        "demand.form": form,
        "quality_shock.firm": 0.05,
    }
    for before, now in pairwise(history_of(ONE_GOOD | changes)):
        prices = now.firms.price

        def orders(prices, before=before, now=now):
            return replicator_orders(before, now, prices)

        assert_allclose(now.firms.orders, orders(prices), rtol=1e-9)
        assert_costs_are_true(now)
        total = elasticity(lambda factor, prices=prices: orders(factor * prices).sum())
        assert_allclose([now.market.demand_elasticity, now.market.short_run_elasticity], total, rtol=1e-7)
        own = elasticity(lambda factor, prices=prices: np.diag(orders(prices * factor ** np.eye(len(prices)))))
        assert_allclose(now.firms.short_run_own_elasticity, own, rtol=1e-7)
        assert np.isnan(now.firms.own_elasticity).all()
