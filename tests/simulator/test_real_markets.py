"""The length of a period, habit in logs, the table of products, and paths by market, product and regime."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import fsolve
from sim_scenarios import AT_REST, BERTRAND, COURNOT, TEXTBOOK, assert_same_results, group, run, scenario

from simulator.consistency import problems
from simulator.points import pack

CONSTANT = {"production.marginal_cost": "constant"}
ONE_GOOD = COURNOT | TEXTBOOK | CONSTANT
LOGIT = BERTRAND | TEXTBOOK | CONSTANT
THREE = {"all": group(3)}


def wide(rows, column):
    """Periods down, firms across."""
    return rows[column].reshape(len(np.unique(rows.period)), -1)


def in_periods(per_year, changes, years=5):
    """The same industry in the calendar: a period's demand shrinks with the period."""
    size = changes.get("demand.size", 60000.0) * 4 / per_year
    return changes | {"run.periods_per_year": per_year, "run.periods": years * per_year, "demand.size": size}


@pytest.mark.parametrize("per_year", [1, 12, 52])
def test_an_industry_at_rest_keeps_the_same_books_each_year_whatever_the_period(per_year):
    changes = ONE_GOOD | {"start.debt_ratio": 0.3, "production.overhead": 2.0}
    quarterly, other = (run(scenario(in_periods(n, changes), THREE)).firms for n in (4, per_year))
    for stock in ("debt", "liquid_assets", "fixed_capital", "equity", "investment", "tax"):
        assert_allclose(wide(other, stock)[per_year - 1 :: per_year], wide(quarterly, stock)[3::4], rtol=1e-9)
    assert wide(quarterly, "investment").any()
    assert other.net_profit.sum() == approx(quarterly.net_profit.sum())


@pytest.mark.parametrize("per_year", [1, 12, 52])
def test_growth_and_trends_stay_a_quarters(per_year):
    bend = {"kind": "change", "period": 2 * per_year + 1, "key": "wage.trend", "value": -0.01}
    changes = ONE_GOOD | {"demand.growth": 0.02, "wage.trend": 0.005, "events.bend": bend}
    last = run(scenario(in_periods(per_year, changes), THREE)).industry[-1]
    assert last.wage == approx(40 * np.exp(8 * 0.005 - 12 * 0.01))
    assert last.demand == approx(600 * 4 / per_year * np.exp(20 * 0.02) * (1 - 1.5 * (last.price / 100 - 1)))


def test_a_monthly_season_peaks_in_the_middle_of_its_quarter():
    changes = ONE_GOOD | {"shifter.season": 0.2, "shifter.peak_quarter": 3}
    shifter = run(scenario(in_periods(12, changes, 2), THREE)).industry.shifter
    assert_allclose(shifter, 0.2 * np.cos(2 * np.pi * (np.arange(1, 25) - 8) / 12), atol=1e-12)


def test_search_learning_and_entry_keep_their_pace_in_the_calendar():
    changes = COURNOT | {"entry.candidates": 1, "entry.chance": 1.0, "entry.required_margin": -10.0}
    changes |= {"market.exit_share": 0.0, "demand.noise": 0.0, "technology.innovation_opportunity": 0.0001}
    groups = {"all": group(4, 0.03, 0.03)}
    ends = {n: [run(scenario(in_periods(n, changes, 10), groups), r).final[0] for r in range(30)] for n in (4, 52)}
    assert {end.entries for end in ends[4] + ends[52]} == {9}
    for column in ("innovations", "productivity", "price"):
        quarterly, weekly = (np.array([end[column] for end in ends[n]]) for n in (4, 52))
        assert weekly.mean() == approx(quarterly.mean(), rel=0.1 if column == "innovations" else 0.03)


def test_habit_in_logs_is_a_partial_adjustment_of_log_quantity():
    changes = ONE_GOOD | {"wage.common": 0.2, "wage.firm": 0.4, "market.inertia": 0.6, "market.inertia_form": "logs"}
    result = run(scenario(changes, THREE))
    market = result.industry
    chosen = 600 * (1 - 1.5 * (market.price / 100 - 1))
    assert_allclose(np.log(market.demand[1:]), 0.6 * np.log(market.demand[:-1]) + 0.4 * np.log(chosen[1:]))
    assert_allclose(market.short_run_elasticity[1:], 0.4 * market.demand_elasticity[1:])
    assert_allclose(result.firms.output, result.firms.orders)


def nested_logit(utility, prices, coefficient, nests, nesting):
    each = np.exp((utility - coefficient * prices) / (1 - nesting))
    of_nest = np.array([each[nests == nest].sum() for nest in nests])
    return each / of_nest**nesting / (1 + (each / of_nest**nesting).sum())


TABLE = {
    "product_table.owner": ["Kix", "Kix", "Oat"],
    "product_table.nest": ["soggy", "crisp", "soggy"],
    "product_table.utility": [0.5, -1.0, 1.5],
    "product_table.cost": [0.08, 0.05, 0.11],
    "products.price_coefficient": 30.0,
    "products.nesting": 0.4,
    "run.periods": 8,
}


def shares_at(prices):
    return nested_logit(np.array([0.5, -1.0, 1.5]), prices, 30.0, np.array([1, 2, 1]), 0.4)


def test_habit_in_logs_acts_on_each_product_and_the_truth_follows():
    changes = LOGIT | TABLE | {"wage.firm": 0.3, "market.inertia": 0.6, "market.inertia_form": "logs"}
    result = run(scenario(changes, THREE))
    prices, orders = wide(result.firms, "price"), wide(result.firms, "orders")

    def ordered(scale):
        return orders[-2] ** 0.6 * (1000 * shares_at(prices[-1] * scale)) ** 0.4

    def response(direction):
        return ordered(1 + 1e-6 * direction) - ordered(1 - 1e-6 * direction)

    assert_allclose(orders[-1], ordered(1))
    assert result.industry.short_run_elasticity[-1] == approx(response(1).sum() / 2e-6 / orders[-1].sum(), rel=1e-6)
    own = [response(np.eye(3)[j])[j] / 2e-6 / orders[-1, j] for j in range(3)]
    assert_allclose(wide(result.firms, "short_run_own_elasticity")[-1], own, rtol=1e-6)


def bertrand_prices(owners):
    costs, together = np.array([0.08, 0.05, 0.11]), np.equal.outer(owners, owners)

    def conditions(prices):
        slopes = np.array([shares_at(prices + 1e-20j * step).imag / 1e-20 for step in np.eye(3)])
        return 1 + (together * slopes) @ (prices - costs) / shares_at(prices)

    return fsolve(conditions, costs + 0.03, xtol=1e-13)


def test_listed_products_have_their_own_equilibrium_and_start_at_rest_in_it():
    result = run(scenario(LOGIT | TABLE | {"production.capacity": "binding"}, THREE))
    prices, first = bertrand_prices([1, 1, 2]), result.firms[:3]
    assert_allclose(first.price, prices)
    assert_allclose(first.sales, 1000 * shares_at(prices))
    assert_allclose(first.capacity, first.sales / 0.75, atol=5)  # to the nearest machine
    assert (first.owner.tolist(), first.nest.tolist()) == ([1, 1, 2], [1, 2, 1])


def test_a_merger_joins_the_owners_of_the_table():
    merger = {"kind": "merger", "period": 3, "firms": [2, 3]}
    prices = wide(run(scenario(LOGIT | TABLE | {"events.deal": merger}, THREE)).firms, "price")
    assert_allclose(prices[1:3], [bertrand_prices([1, 1, 2]), bertrand_prices([1, 1, 1])])
    sisters = scenario(LOGIT | TABLE | {"events.deal": merger | {"firms": [1, 2]}}, THREE)
    assert "See product_table.owner" in problems(pack(sisters))[0]


def test_cournot_firms_take_their_costs_and_capacities_from_the_table():
    table = {"product_table.cost": [50.0, 60.0, 70.0], "product_table.capacity": [123.4, 1000.0, 1000.0]}
    first = run(scenario(ONE_GOOD | table | {"production.capacity": "binding"}, THREE)).firms[:3]
    price = (1500 - 123.4 + 9 * 130) / 27  # Q = 1500 − 9 P, and each of the other two sells 9 (P − c)
    assert_allclose(first.capacity, [123.4, 1000, 1000])
    assert_allclose(first.sales, [123.4, 9 * (price - 60), 9 * (price - 70)])


def test_replicator_firms_start_with_the_tables_shares_in_any_unit():
    first = run(scenario(AT_REST | {"product_table.share": [50.0, 30.0, 20.0]}, THREE)).firms[:3]
    assert_allclose(first.share, [0.5, 0.3, 0.2])
    assert_allclose(first.capacity, np.array([0.5, 0.3, 0.2]) * 600 / 0.75, rtol=0.02)


BY_MARKET = {
    "market.count": 2,
    "product_table.product": ["a", "b", "c", "c", "a"],
    "product_table.market": ["north", "north", "north", "south", "south"],
    "product_table.cost": [60.0, 70.0, 80.0, 50.0, 40.0],
}


def test_a_market_has_only_the_products_that_are_listed_for_it():
    firms = run(scenario(LOGIT | BY_MARKET | {"run.periods": 1}, THREE)).firms
    assert list(zip(firms.market, firms.firm, strict=True)) == [(1, 1), (1, 2), (1, 3), (2, 1), (2, 3)]
    assert_allclose(firms.marginal_cost, [60, 70, 80, 40, 50])


def test_an_entrant_takes_after_a_product_of_its_market():
    entry = {"entry.candidates": 8, "entry.chance": 1.0, "entry.required_margin": -10.0, "run.periods": 5}
    entry |= {"entry.technology": 1.0, "entry.technology_spread": 0.0}
    firms = run(scenario(LOGIT | BY_MARKET | entry, THREE)).firms
    costs = [set(firms.marginal_cost[(firms.firm > 3) & (firms.market == market)].round(9)) for market in (1, 2)]
    assert costs == [{60, 70, 80}, {40, 50}]


def test_paths_reach_their_own_market_and_product():
    wages = np.random.default_rng(0).uniform(30, 50, (2, 3, 6))
    paths = {"paths.wage": wages.tolist(), "paths.quality_shock": [(wages[0] / 100).tolist()], "run.periods": 6}
    paths |= {"paths.size": [[1000.0] * 6, [10.0, 20.0, 30.0] * 2], "market.count": 2}
    paths |= {"entry.candidates": 1, "entry.chance": 1.0, "entry.required_margin": -10.0}
    result = run(scenario(LOGIT | paths, THREE))
    old, new = result.firms[result.firms.firm <= 3], result.firms[result.firms.firm > 3]
    assert_allclose(old.wage, wages[old.market - 1, old.firm - 1, old.period - 1])
    assert_allclose(old.quality_shock, wages[0, old.firm - 1, old.period - 1] / 100)
    assert_allclose(new.wage, wages.mean(axis=1)[:, 4:].ravel())
    assert result.industry.market_size.tolist() == [1000] * 6 + [10, 20, 30] * 2


REGIME = [0, 1, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("rule", "apart", "together"),
    [("cournot", 1 / 3, 1), ("competition", 0, 1), ("porter", 0.1, 0.6), ("conduct", 0.1, 0.6), ("cartel", 0.1, 1)],
)
def test_conduct_follows_the_path_of_the_regime(rule, apart, together):
    changes = {"pricing.rule": rule, "pricing.conduct": 0.6, "pricing.war_conduct": 0.1, "demand.noise": 0.05}
    changes |= {"paths.collusion": REGIME, "run.periods": 6, "pricing.war_trigger": -10.0}
    market = run(scenario(ONE_GOOD | changes, THREE)).industry
    assert market.collusion.tolist() == REGIME
    assert_allclose(market.conduct_index, np.where(REGIME, together, apart), atol=1e-9)


@pytest.mark.parametrize("rule", ["bertrand", "cartel"])
def test_products_are_priced_together_only_where_the_regime_says(rule):
    changes = {"pricing.rule": rule, "paths.collusion": REGIME, "run.periods": 6}
    result = run(scenario(LOGIT | TABLE | changes, THREE))
    assert result.industry.collusion.tolist() == REGIME
    assert_allclose(wide(result.firms, "price"), [bertrand_prices([1, 1, 2 - regime]) for regime in REGIME])


def test_rule_of_thumb_firms_charge_the_cartels_markup_and_then_forget_it():
    changes = {"paths.collusion": REGIME * 2, "run.periods": 12, "pricing.cartel_markup": 1.7}
    result = run(scenario(AT_REST | changes, {"all": group(3, markup_weight=1.0)}))
    assert_allclose(wide(result.firms, "markup")[:, 0], np.where(REGIME * 2, 1.7, 1.25))


@pytest.mark.parametrize("rule", ["bertrand", "kalecki"])
def test_both_drivers_give_the_same_bits(rule):
    changes = BERTRAND | BY_MARKET | {"pricing.rule": rule, "run.periods_per_year": 6, "run.periods": 18}
    changes |= {"market.inertia": 0.4, "market.inertia_form": "logs", "entry.candidates": 1, "wage.season": 0.1}
    changes |= {"paths.collusion": [REGIME * 3, [0] * 18], "paths.cost_shock": [[[0.1] * 18, [0.0] * 18, [0.2] * 18]]}
    parameters = scenario(changes, {"all": group(3, 0.02, 0.02)})
    assert_same_results(run(parameters), run(parameters, engine="mesa"))
