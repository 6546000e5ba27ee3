"""Porter's price wars, and the collusion that Corts's incentive constraint allows."""

from dataclasses import replace

import numpy as np
import pytest
from deviations import assert_quantity_equilibrium
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import norm
from sim_scenarios import group, run, scenario
from textbook import EVOLVING, FROZEN, ONE_GOOD, SHOCKS, UNEQUAL, quarters


@pytest.mark.parametrize(("trigger", "length"), [(1.25, 4), (0.5, 1), (0.0, 7), (-0.5, 2)])
@pytest.mark.parametrize(
    ("shocks", "deviation"),
    [
        ({"demand.noise": 0.05}, 0.05),
        (
            {
                "demand.noise": 0.02,
                "demand_shock.common": 0.03,
                "demand_shock.local": 0.06,
                "demand_shock.persistence": 0.6,
                "shifter.common": 0.1,
            },
            0.07,
        ),
    ],
)
def test_a_fall_of_demand_in_peace_starts_a_war(shocks, deviation, trigger, length):
    changes = {
        "pricing.rule": "porter",
        "pricing.conduct": 0.8,
        "pricing.war_conduct": 0.1,
        "pricing.war_trigger": trigger,
        "pricing.war_length": length,
        "market.count": 2,
        "run.periods": 300,
    }
    industry = run(scenario(ONE_GOOD | FROZEN | shocks | changes, {"all": group(3)})).industry
    for market in (1, 2):
        rows = industry[industry.market == market]
        peace = np.ones(300, bool)
        for quarter, shock in enumerate(rows.demand_shock):
            if peace[quarter] and shock < -trigger * deviation:
                peace[quarter + 1 : quarter + 1 + length] = False
        assert 10 < peace.sum() < 290
        assert rows.collusion.tolist() == peace.tolist()
        assert_allclose(rows.conduct_index, np.where(peace, 0.8, 0.1), atol=1e-9)


@pytest.mark.parametrize("form", ["linear", "log_linear"])
def test_war_and_peace_are_equilibria(form):
    changes = {"pricing.rule": "porter", "pricing.war_trigger": 0.5, "demand.form": form, "run.periods": 24}
    history = quarters(scenario(ONE_GOOD | EVOLVING | SHOCKS | changes, UNEQUAL))
    assert {quarter.market.collusion for quarter in history} == {0, 1}
    for quarter in history:
        assert_quantity_equilibrium(quarter)


def corts(discount, changes=None, groups=None):
    choices = {"pricing.rule": "corts", "pricing.discount_factor": discount, "demand.noise": 0.15}
    return scenario(ONE_GOOD | FROZEN | choices | (changes or {}), groups or {"all": group(2)})


DRAWS = np.linspace(-6, 6, 241)
CHANCES = norm.pdf(DRAWS) / norm.pdf(DRAWS).sum()


@pytest.mark.parametrize(("count", "discount"), [(2, 0.51), (2, 0.53), (2, 0.56), (3, 0.68), (4, 0.77)])
def test_the_closed_form_for_equal_firms_with_constant_cost(count, discount):
    """Cheats would gain count − 1 times the cartel's profit, so that profit has a ceiling."""
    rows = run(corts(discount, groups={"all": group(count)})).industry

    def widest_margin(shock):
        return 100 * (1 + (1 + shock) / 1.6) - 80

    monopoly = 9.6 * widest_margin(0.15 * DRAWS) ** 2 / 4
    patience = discount / (1 - discount) / (count - 1)
    ceiling = brentq(lambda most: patience * CHANCES @ np.minimum(monopoly, most) - most, 1, 1e9)
    half = widest_margin(rows.demand_shock) / 2
    limited = 9.6 * half**2 > ceiling
    assert 0 < limited.sum() < len(rows)
    assert_allclose((rows.price - 80) * rows.quantity, np.minimum(9.6 * half**2, ceiling), rtol=1e-3)
    assert_allclose(rows.price[~limited], 80 + half[~limited], rtol=1e-3)
    assert (rows.price <= 80 + half + 1e-7).all()


def temptations(quarter, curve):
    """From the competitive price up to the monopoly's: prices, the cartel's profit, and the cheats' gains."""
    cost = quarter.joint_cost(np.ones(len(quarter.firms)))
    most = min(cost.capacity, curve.quantity(cost.levels[0]))

    def output_at(conduct):
        def excess(q):
            return curve.price(q) - conduct * q * curve.fall(q) - cost.marginal(q)[0]

        return most if excess(most) >= 0 else brentq(excess, 1e-6, most)

    totals = np.linspace(output_at(0), output_at(1), 400)
    prices = curve.price(totals)
    profits = prices * totals - cost(totals)
    gains = -profits
    for members in quarter.owners:
        own = quarter.joint_cost(members)
        sold = np.minimum(own.supply(prices, np.full_like(prices, 1e-9)), totals)
        gains = gains + prices * sold - own(sold)
    return prices, profits - profits[0], np.minimum.accumulate(gains[::-1])[::-1]


def sustainable_price(quarter, deviation):
    """The largest K that sustains itself, found by lowering it from that of the unlimited cartel."""
    discount = quarter.parameters.pricing.discount_factor
    futures = [temptations(quarter, replace(quarter.curve, shift=deviation * draw)) for draw in DRAWS[40:-40:2]]
    chances = CHANCES[40:-40:2] / CHANCES[40:-40:2].sum()

    def value(limit):
        return discount / (1 - discount) * chances @ [np.interp(limit, gains, profits) for _, profits, gains in futures]

    high = value(np.inf)
    low = next(limit for limit in high * 0.9 ** np.arange(1, 400) if value(limit) > limit)
    limit = brentq(lambda limit: value(limit) - limit, low, high * 1.001)
    prices, _, gains = temptations(quarter, quarter.curve)
    return np.interp(limit, gains, prices), prices[-1]


@pytest.mark.parametrize("form", ["linear", "log_linear"])
@pytest.mark.parametrize(
    ("shape", "capacity", "discount"),
    [("linear", "slack", 0.5), ("linear", "binding", 0.3), ("constant", "binding", 0.4), ("constant", "slack", 0.7)],
)
def test_the_price_is_the_highest_that_unequal_owners_can_sustain(form, shape, capacity, discount):
    changes = {
        "demand.form": form,
        "demand.noise": 0.09,
        "shifter.common": 0.06,
        "shifter.effect": 2.0,
        "rotator.common": 0.05,
        "wage.firm": 0.03,
        "production.marginal_cost": shape,
        "production.capacity": capacity,
        "investment.target_utilisation": 0.4,
        "run.periods": 2,
    }
    for quarter in quarters(corts(discount, changes, UNEQUAL)):
        price, monopoly = sustainable_price(quarter, 0.15)
        assert price < 0.99 * monopoly
        assert_allclose(quarter.market.price, price, rtol=1e-3)
        outputs = quarter.firms.output
        assert_allclose(quarter.cost_of(outputs).sum(), quarter.joint_cost(outputs >= 0)(outputs.sum()), rtol=1e-9)


@pytest.mark.parametrize(("shape", "groups"), [("constant", None), ("linear", None), ("linear", UNEQUAL)])
@pytest.mark.parametrize(("discount", "rule"), [(0.0, "competition"), (1e-9, "competition"), (0.999, "cartel")])
def test_the_limits_of_patience(discount, rule, shape, groups):
    changes = {"production.marginal_cost": shape, "run.periods": 12}
    limit = run(corts(discount, changes | {"pricing.rule": rule}, groups)).industry
    assert_allclose(run(corts(discount, changes, groups)).industry.price, limit.price, rtol=1e-6)


@pytest.mark.parametrize("discount", [0.0, 1e-9])
def test_the_cheapest_owner_needs_no_patience_to_price_up_to_its_rivals_cost(discount):
    assert_allclose(run(corts(discount, {"run.periods": 12}, UNEQUAL)).industry.price, 80, rtol=1e-6)


def test_two_equal_firms_cannot_collude_below_a_discount_factor_of_a_half():
    assert_allclose(run(corts(0.49)).industry.price, 80, rtol=1e-7)


def test_the_estimate_of_conduct_misses_limited_collusion():
    """With constant cost, the estimate is the response of price to demand over that of quantity, times the slope."""
    truths, estimates = [], []
    for discount in (0.51, 0.55, 0.9):
        rows = run(corts(discount, {"demand.noise": 0.0, "shifter.common": 0.15, "run.periods": 400})).industry
        truths.append(rows.conduct_index.mean())
        estimates.append(9.6 * np.cov(rows.shifter, rows.price)[0, 1] / np.cov(rows.shifter, rows.quantity)[0, 1])
    assert estimates[0] < 0 < 0.3 < truths[0] < truths[1] < 1
    assert estimates[1] < truths[1] - 0.3
    assert_allclose([truths[2], estimates[2]], 1, rtol=1e-7)
