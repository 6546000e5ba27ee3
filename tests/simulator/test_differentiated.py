"""Equilibria in the differentiated market, against a brute-force search and pyblp."""

import numpy as np
import pyblp
import pytest
from deviations import NO_GAIN, assert_price_equilibrium, corners, price_gain
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sim_scenarios import group, run, run_batch, scenario
from sim_strategies import between, quick
from textbook import EVOLVING, FROZEN, PRODUCTS, SHOCKS, TASTES, UNEQUAL, quarters

from simulator.batch import ENGINES

RULES = ("bertrand", "partial_collusion", "cartel")
SHAPES = ("constant", "linear", "merit_order")
CAPACITIES = ("binding", "slack")
CARTEL = {"events.ring": {"kind": "cartel", "period": 3, "until": 6, "firms": [3, 5]}}
MERGER = {"events.deal": {"kind": "merger", "period": 5, "firms": [2, 4], "cost_saving": 0.07}}


def evolving(rule, tastes="logit", shape="merit_order", capacity="binding", changes=None):
    choices = {
        "pricing.rule": rule,
        "production.marginal_cost": shape,
        "production.capacity": capacity,
        "run.periods": 16,
    }
    return quarters(scenario(PRODUCTS | EVOLVING | SHOCKS | TASTES[tastes] | choices | (changes or {}), UNEQUAL))


def each_corner(history):
    """The last quarter in which a firm stands at each kind of place on its cost curve."""
    return {corner: quarter for quarter in history for corner in corners(quarter)}


@pytest.mark.parametrize("thorough", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("capacity", CAPACITIES)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("tastes", TASTES)
@pytest.mark.parametrize("rule", RULES)
def test_no_deviation_pays(rule, tastes, shape, capacity, thorough):
    history = evolving(rule, tastes, shape, capacity)
    met = each_corner(history)
    for quarter in history if thorough else {id(quarter): quarter for quarter in met.values()}.values():
        assert_price_equilibrium(quarter, rounds=10 if thorough else 2)
    assert "inside" in met
    if capacity == "binding":
        assert "full" in met
    else:
        assert any((quarter.firms.output > quarter.firms.capacity).any() for quarter in history)
    if shape == "merit_order":
        assert "kink" in met


@pytest.mark.parametrize("tastes", TASTES)
@pytest.mark.parametrize("rule", ["bertrand", "partial_collusion"])
def test_no_deviation_pays_with_a_partial_cartel_and_a_merger(rule, tastes):
    history = evolving(rule, tastes, changes=CARTEL | MERGER | {"run.periods": 8})
    assert [len(quarter.deciders) for quarter in history] == [4, 4, 3, 3, 2, 2, 3, 3]
    for quarter in history[2::2]:
        assert_price_equilibrium(quarter)


def test_no_deviation_pays_as_firms_come_and_go():
    turnover = {"entry.candidates": 2, "entry.technology": 1.1, "market.exit_share": 0.05, "run.periods": 24}
    history = evolving("bertrand", "nested", changes=turnover)
    assert history[-1].market.entries > 0
    assert history[-1].market.exits > 0
    for quarter in history[::2]:
        assert_price_equilibrium(quarter)


@pytest.mark.parametrize("factor", [0.999, 1.001])
@pytest.mark.parametrize("capacity", CAPACITIES)
@pytest.mark.parametrize("rule", RULES)
def test_the_search_catches_a_wrong_price(rule, capacity, factor):
    quarter = evolving(rule, "both", capacity=capacity)[-1]
    wrong = quarter.firms.price * np.where(quarter.firms.share == quarter.firms.share.max(), factor, 1)
    assert price_gain(quarter.with_column("price", wrong)) > NO_GAIN


@pytest.mark.parametrize(("rule", "played"), [(a, b) for a in RULES for b in RULES if a != b])
def test_the_search_catches_another_rules_equilibrium(rule, played):
    quarter, other = (evolving(name, "logit", "linear", "slack", {"run.periods": 1})[0] for name in (rule, played))
    assert price_gain(quarter.with_column("price", other.firms.price)) > 1e-4


def solved_by_pyblp(history):
    """Prices and shares, with each quarter as one of pyblp's markets."""
    pyblp.options.verbose = False
    parameters = history[0].parameters
    tastes, pricing = parameters.products, parameters.pricing
    firms = np.concatenate([quarter.firms for quarter in history])
    rotation = np.array([quarter.rotation for quarter in history])
    products = {
        "market_ids": firms["period"],
        "firm_ids": firms["owner"],
        "x1": firms["characteristic_1"],
        "x2": firms["characteristic_2"],
        "r": rotation[firms["period"] - 1],
    }
    rivals = {"bertrand": 0.0, "partial_collusion": pricing.profit_weight, "cartel": 1.0}[pricing.rule]
    products["ownership"] = pyblp.build_ownership(products, lambda one, other: 1.0 if one == other else rivals)
    options = {"xi": np.concatenate([quarter.shift + quarter.firms.quality_shock for quarter in history])}
    if tastes.nesting:
        products["nesting_ids"], options["rho"] = firms["nest"], tastes.nesting

    linear, beta = "1 + x1 + x2", [tastes.utility, tastes.taste_1, tastes.taste_2]
    if not tastes.price_spread:
        linear, beta = f"{linear} + I(r * prices)", [*beta, -tastes.price_coefficient]
    spreads = {"I(-r * prices)": tastes.price_spread, "x1": tastes.taste_1_spread, "x2": tastes.taste_2_spread}
    spreads = {term: spread for term, spread in spreads.items() if spread}
    formulations = [pyblp.Formulation(linear)]
    if spreads:
        formulations.append(pyblp.Formulation(" + ".join(["0", *spreads])))
        rule = pyblp.build_integration(pyblp.Integration("product", tastes.nodes), len(spreads))
        options["sigma"] = np.diag(list(spreads.values()))
        options["agent_data"] = {
            "market_ids": np.repeat(np.arange(len(history)) + 1, len(rule)),
            "weights": np.tile(rule.weights, (len(history), 1)),
            "nodes": np.tile(rule.nodes, (len(history), 1)),
        }
    if tastes.price_spread:
        options["rc_types"] = ["log"] + ["linear"] * (len(spreads) - 1)
        options["agent_formulation"] = pyblp.Formulation("1")
        options["pi"] = np.eye(len(spreads), 1) * np.log(tastes.price_coefficient)

    costs = np.array([cost.marginal(0.0)[0] for quarter in history for cost in quarter.costs])
    simulation = pyblp.Simulation(formulations, products, beta, **options)
    solved = simulation.replace_endogenous(costs, iteration=pyblp.Iteration("simple", {"atol": 1e-13}))
    assert solved.fp_converged.all()
    return solved.product_data.prices.ravel(), solved.product_data.shares.ravel()


ALL_TASTES = TASTES | {
    "characteristics": {"products.taste_1_spread": 2.0, "products.taste_2_spread": 1.0, "products.nodes": 4},
    "all": {"products.price_spread": 0.15, "products.taste_1_spread": 1.0, "products.taste_2_spread": 0.5},
}


@pytest.mark.parametrize("tastes", ALL_TASTES)
@pytest.mark.parametrize("rule", RULES)
def test_prices_match_pyblp(rule, tastes):
    changes = {"pricing.rule": rule, "pricing.profit_weight": 0.3, "run.periods": 6}
    history = quarters(scenario(PRODUCTS | FROZEN | SHOCKS | MERGER | ALL_TASTES[tastes] | changes, UNEQUAL))
    prices, shares = solved_by_pyblp(history)
    assert_allclose(np.concatenate([quarter.firms.price for quarter in history]), prices, rtol=0, atol=1e-8)
    ours = np.concatenate([quarter.firms.orders / quarter.market.market_size for quarter in history])
    assert_allclose(ours, shares, rtol=1e-8)


def sometimes(low, high):
    return st.one_of(st.just(0.0), between(low, high))


random_groups = st.lists(
    st.builds(
        lambda owners, products, cost, nest: (
            group(owners * products, 0.03, 0.03) | {"products": products, "relative_cost": cost, "nest": nest}
        ),
        st.integers(1, 2),
        st.integers(1, 2),
        between(0.6, 1.5),
        st.integers(1, 2),
    ),
    min_size=1,
    max_size=3,
).map(lambda drawn: {f"group_{index}": values for index, values in enumerate(drawn)})
random_changes = st.fixed_dictionaries(
    {
        "run.seed": st.integers(0, 2**63 - 1),
        "pricing.rule": st.sampled_from(RULES),
        "pricing.profit_weight": between(0, 1),
        "demand.size": between(1, 6).map(lambda exponent: 10**exponent),
        "production.marginal_cost": st.sampled_from(SHAPES),
        "production.capacity": st.sampled_from(CAPACITIES),
        "production.cost_slope": between(0, 1),
        "investment.target_utilisation": between(0.3, 1),
        "products.utility": between(0, 12),
        "products.price_coefficient": between(0.01, 0.1),
        "products.variety": between(0, 2),
        "products.nesting": sometimes(0, 0.9),
        "products.price_spread": sometimes(0, 0.8),
        "products.taste_1_spread": sometimes(0, 4),
        "products.nodes": st.integers(2, 4),
    }
)


def assert_equilibrium_or_failed(parameters, **effort):
    result = run(parameters)
    if result.status == ["failed"]:
        assert result.reasons[0]
    else:
        for quarter in quarters(parameters):
            assert_price_equilibrium(quarter, **effort)
    return result.status[0]


def assert_equilibrium_or_excused(changes, groups, periods):
    parameters = scenario(PRODUCTS | EVOLVING | SHOCKS | changes | {"run.periods": periods}, groups)
    status = assert_equilibrium_or_failed(parameters)
    tastes = parameters.products
    if not (tastes.price_spread or tastes.taste_1_spread or tastes.nesting):
        assert status != "failed", "The plain logit always has an equilibrium."


@quick(40)
@given(random_changes, random_groups)
def test_any_run_is_an_equilibrium_or_fails_with_a_reason(changes, groups):
    assert_equilibrium_or_excused(changes, groups, 2)


@pytest.mark.parametrize(
    ("tastes", "costs"),
    [((1.5, 0.01, 0.346, 0.7641, 2.664), (0.6009, 0.9339)), ((1.224, 0.01009, 0.348, 0.7767, 2.428), (0.6045, 0.9303))],
)
def test_a_slightly_higher_peak_nearby_is_not_missed(tastes, costs):
    """In quarter 5 the first firm's profit has two peaks of nearly one height, nearer than a step of the scan."""
    changes = {"run.seed": 0, "pricing.rule": "bertrand", "demand.size": 10.0, "investment.target_utilisation": 0.3}
    changes |= {"production.marginal_cost": "constant", "production.capacity": "binding", "products.nodes": 2}
    keys = ("utility", "price_coefficient", "variety", "nesting", "taste_1_spread")
    changes |= {f"products.{key}": value for key, value in zip(keys, tastes, strict=True)}
    groups = {f"group_{i}": group(1, 0.03, 0.03) | {"relative_cost": cost} for i, cost in enumerate(costs)}
    assert_equilibrium_or_excused(changes, groups, 10)


@pytest.mark.slow
@quick(400)
@given(random_changes, random_groups)
def test_any_longer_run_is_an_equilibrium_or_fails_with_a_reason(changes, groups):
    assert_equilibrium_or_excused(changes, groups, 10)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "extreme",
    [
        {"products.utility": 100.0},
        {"products.utility": -100.0},
        {"products.utility": 100.0, "products.nesting": 0.95},
        {"products.price_coefficient": 1e-9},
        {"products.price_coefficient": 50.0},
        {"products.variety": 30.0},
        {"products.taste_1_spread": 20.0},
        {"products.price_spread": 2.0},
    ],
    ids=str,
)
def test_extreme_tastes_give_an_equilibrium_or_fail(rule, extreme):
    changes = {"pricing.rule": rule, "run.periods": 1} | extreme
    assert_equilibrium_or_failed(scenario(PRODUCTS | FROZEN | changes, UNEQUAL))


def two_kinds_of_buyer(utility, spread, count):
    """A firm can sell cheaply to both kinds, or dearly to the kind that hardly minds the price."""
    changes = {
        "products.utility": utility,
        "products.price_spread": spread,
        "products.nodes": 2,
        "production.wage": 1.0,
        "production.materials_cost": 1.0,
        "run.periods": 1,
    }
    return scenario(PRODUCTS | FROZEN | changes, {"all": group(count)})


def test_two_kinds_of_buyer_give_profit_two_peaks():
    quarter = quarters(two_kinds_of_buyer(10.0, 0.0, 1))[0]
    quarter.parameters = two_kinds_of_buyer(10.0, 0.6, 1)
    prices = np.geomspace(2, 2000, 500)
    slopes = np.sign(np.diff((prices - 2) * quarter.demand(prices[:, None])[:, 0]))
    assert (np.diff(slopes) < 0).sum() == 2


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("spread", [0.3, 0.4, 0.6, 1.0, 2.0])
@pytest.mark.parametrize("utility", [3.0, 10.0, 30.0])
def test_a_lower_peak_of_profit_never_passes_for_an_equilibrium(utility, spread, count):
    assert_equilibrium_or_failed(two_kinds_of_buyer(utility, spread, count))


def test_an_owner_finds_the_peak_that_needs_one_price_up_and_another_down():
    changes = {
        "run.seed": 1748,
        "run.periods": 10,
        "demand.size": 10.232929922807541,
        "pricing.rule": "cartel",
        "production.marginal_cost": "constant",
        "investment.target_utilisation": 0.321,
        "products.utility": 2.172,
        "products.price_coefficient": 0.04312,
        "products.variety": 0.324,
        "products.nesting": 0.9,
        "products.price_spread": 0.6432,
        "products.nodes": 3,
    }
    groups = {"pair": group(2, 0.03, 0.03) | {"products": 2, "relative_cost": 0.6018}}
    assert_equilibrium_or_failed(scenario(PRODUCTS | EVOLVING | SHOCKS | changes, groups))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_run_whose_firms_keep_jumping_between_peaks_fails_and_the_others_go_on(engine):
    parameters, swept = two_kinds_of_buyer(30.0, 1.0, 2), {"products.price_spread": [2.0, 1.0]}
    result = run_batch(parameters, [0, 0], [0, 1], swept, engine=engine)
    assert result.status == ["failed", "ok"]
    assert "quarter 1" in result.reasons[0]
    assert "products.price_spread" in result.reasons[0]
    assert result.industry.run.tolist() == [1]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_run_whose_demand_turns_upward_fails_and_the_others_go_on(engine):
    parameters = scenario(PRODUCTS | FROZEN | {"paths.rotator": [0, 0, 1, 0], "run.periods": 4}, UNEQUAL)
    result = run_batch(parameters, [0, 0, 1], [0, 1, 0], {"rotator.effect": [-0.5, -1.5]}, engine=engine)
    assert result.status == ["ok", "failed", "ok"]
    assert "quarter 3" in result.reasons[1].lower()
    assert result.industry.run.tolist() == [0] * 4 + [1] * 2 + [2] * 4
