"""Selection, demand and sales, against hand calculations."""

from math import exp

import numpy as np
import pytest
from pytest import approx
from sim_scenarios import assign, group, opened, run, scenario

from simulator.rules import demand, market, replicator

TWO = {"both": group(2)}


def test_competitiveness():
    p = opened({"market.price_weight": 2.0, "market.delay_weight": 0.5}).p
    assert replicator.competitiveness(5.0, 4.0, p) == approx(1 / (25 * 2))


@pytest.mark.parametrize(("speed", "expected"), [(1.0, 0.4), (0.5, 0.325), (0.0, 0.25)])
def test_replicator_and_the_harmonic_price_on_the_new_shares(speed, expected):
    # Competitiveness is 0.02 and 0.01, with a mean of 0.0125: the cheap firm has 1.6 times the mean.
    w = opened({"market.selection_speed": speed}, TWO)
    assign(w.firms, share=[0.25, 0.75], price=[50, 100])
    replicator.select(w.industry, w.firms, w.p)
    assert w.firms.share.tolist() == approx([expected, 1 - expected])
    assert w.industry.price == approx(1 / (expected / 50 + (1 - expected) / 100))


def test_last_quarters_delay_costs_share():
    w = opened({}, TWO)
    assign(w.firms, delay=[3, 1])
    replicator.select(w.industry, w.firms, w.p)
    assert w.firms.share.tolist() == approx([0.25, 0.75])


@pytest.mark.parametrize(("elasticity", "divisor"), [(1.0, 25), (0.5, 5), (2.0, 625), (0.0, 1)])
def test_demand(elasticity, divisor):
    w = opened({"demand.elasticity": elasticity})
    assign(w.industry, period=30, demand_shock=-0.1)
    assert demand.quantity(demand.curve(w.industry, w.p), 25.0) == approx(60000 * exp(0.3 - 0.1) / divisor)


def test_demand_noise_is_transitory_with_the_stated_spread():
    quarters = 4000
    industry = run(scenario({"run.periods": quarters, "demand.noise": 0.02}), record="industry").industry
    shock = np.log(industry.demand * industry.price / 60000) - 0.01 * industry.period
    error = 4 / np.sqrt(quarters)
    assert len(shock) == quarters
    assert abs(shock.mean()) < 0.02 * error
    assert shock.std() == approx(0.02, rel=error / np.sqrt(2))
    assert abs(np.corrcoef(shock[1:], shock[:-1])[0, 1]) < error


def test_orders_are_a_share_of_demand_at_the_new_price():
    w = opened({"demand.noise": 0.0}, TWO)
    assign(w.firms, share=[0.25, 0.75], price=[50, 100])
    market.trade(w.industry, w.firms, w.p)
    ordered = 60000 * exp(0.01) * (0.4 / 50 + 0.6 / 100)
    assert w.firms.orders.tolist() == approx([0.4 * ordered, 0.6 * ordered])


@pytest.mark.parametrize(
    ("stock", "output", "orders", "sales", "inventory", "delay"),
    [
        pytest.param(10, 70, 60.0, 60, 20, 1, id="goods left over"),
        pytest.param(10, 70, 80.0, 80, 0, 1, id="just enough"),
        pytest.param(10, 70, 100.0, 80, 0, 1.25, id="short"),
        pytest.param(0, 0, 100.0, 0, 0, 1000, id="nothing to sell"),
        pytest.param(0, 0.01, 100.0, 0.01, 0, 1000, id="next to nothing to sell"),
        pytest.param(0, 0, 0.0, 0, 0, 1, id="nothing to sell or to deliver"),
    ],
)
def test_sales_inventory_and_delay(stock, output, orders, sales, inventory, delay):
    firm = opened().firm
    assign(firm, inventory=stock, output=output, price=90)
    market.sell(firm, orders)
    assert (firm.sales, firm.inventory, firm.delay, firm.revenue) == approx((sales, inventory, delay, 90 * sales))
    assert (firm.previous_orders, firm.orders) == (75, orders)


def test_unfilled_orders_lapse():
    firm = opened().firm
    assign(firm, inventory=0, output=50)
    market.sell(firm, 100.0)
    firm.output = 100
    market.sell(firm, 60.0)
    assert (firm.sales, firm.inventory, firm.delay) == (60, 40, 1)
