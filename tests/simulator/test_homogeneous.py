"""Equilibria in the market for one good, against a brute-force search and the textbook's closed forms."""

import numpy as np
import pytest
from deviations import NO_GAIN, assert_quantity_equilibrium, corners, quantity_gain
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sim_scenarios import COURNOT, TEXTBOOK, group, run, run_batch, scenario
from sim_strategies import between, quick
from textbook import EVOLVING, FROZEN, ONE_GOOD, SHOCKS, UNEQUAL, quarters

from simulator.batch import ENGINES

RULES = ("competition", "cournot", "stackelberg", "cartel", "conduct")
FORMS = ("linear", "log_linear")
SHAPES = ("constant", "linear", "merit_order")
CAPACITIES = ("binding", "slack")
# The start sets capacity, which should be near what the rule will need if it is to bind only at times.
STARTING_MARKUPS = {("competition", "linear"): 1.0, ("competition", "log_linear"): 1.0, ("cartel", "log_linear"): 1.7}
CARTEL = {"events.ring": {"kind": "cartel", "period": 3, "until": 14, "firms": [3, 5]}}
MERGER = {"events.deal": {"kind": "merger", "period": 5, "firms": [2, 4], "cost_saving": 0.07}}


def evolving(rule, form="linear", shape="merit_order", capacity="binding", changes=None):
    choices = {
        "pricing.rule": rule,
        "pricing.conduct": 0.4,
        "pricing.initial_markup": STARTING_MARKUPS.get((rule, form), 1.25),
        "demand.form": form,
        "demand.growth": 0.02,
        "production.marginal_cost": shape,
        "production.capacity": capacity,
        "run.periods": 16,
    }
    return quarters(scenario(ONE_GOOD | EVOLVING | SHOCKS | choices | (changes or {}), UNEQUAL))


@pytest.mark.parametrize("capacity", CAPACITIES)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rule", RULES)
def test_no_deviation_pays(rule, form, shape, capacity):
    history = evolving(rule, form, shape, capacity)
    for quarter in history:
        assert_quantity_equilibrium(quarter)
    met = set().union(*map(corners, history))
    assert "inside" in met
    if capacity == "binding":
        assert "full" in met
    else:
        assert any((quarter.firms.output > quarter.firms.capacity).any() for quarter in history)
    if shape == "merit_order":
        assert "kink" in met


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rule", ["cournot", "stackelberg"])
def test_no_deviation_pays_with_a_partial_cartel_and_a_merger(rule, form, shape):
    history = evolving(rule, form, shape, changes=CARTEL | MERGER)
    assert [len(quarter.deciders) for quarter in history] == [4] * 2 + [3] * 2 + [2] * 10 + [3] * 2
    for quarter in history:
        assert_quantity_equilibrium(quarter)


@pytest.mark.parametrize("rule", RULES)
def test_no_deviation_pays_as_firms_come_and_go(rule):
    turnover = {"entry.candidates": 2, "entry.technology": 1.1, "market.exit_share": 0.05, "run.periods": 32}
    history = evolving(rule, changes=turnover)
    assert history[-1].market.entries > 0
    assert history[-1].market.exits > 0
    for quarter in history:
        assert_quantity_equilibrium(quarter)


def test_the_leader_finds_the_higher_of_two_close_peaks():
    changes = {
        "run.seed": 2**63 - 1,
        "run.periods": 20,
        "pricing.rule": "stackelberg",
        "demand.form": "log_linear",
        "demand.size": 1.9769696401118606,
        "demand.growth": 0.0062,
        "demand.noise": 0.064,
        "demand.elasticity": 2.2823,
        "investment.target_utilisation": 0.3476,
        "cost_shock.firm_local": 0.159,
    }
    two = group(2, 0.03, 0.03)
    groups = {
        "leader": two | {"products": 2, "relative_cost": 0.78},
        "dear": two | {"relative_cost": 1.1679},
        "cheap": two | {"relative_cost": 0.78},
    }
    for quarter in quarters(scenario(ONE_GOOD | EVOLVING | SHOCKS | changes, groups)):
        assert_quantity_equilibrium(quarter)


@pytest.mark.parametrize("factor", [0.999, 1.001])
@pytest.mark.parametrize("rule", RULES)
def test_the_search_catches_a_wrong_quantity(rule, factor):
    quarter = evolving(rule, shape="linear", capacity="slack")[-1]
    outputs = quarter.firms.output
    wrong = np.where(outputs == outputs.max(), factor * outputs, outputs)
    assert quantity_gain(quarter.with_column("output", wrong)) > NO_GAIN


@pytest.mark.parametrize(("rule", "played"), [(a, b) for a in RULES for b in RULES if a != b])
def test_the_search_catches_another_rules_equilibrium(rule, played):
    quarter, other = (evolving(name, "linear", "linear", "slack", {"run.periods": 1})[0] for name in (rule, played))
    assert quantity_gain(quarter.with_column("output", other.firms.output)) > 1e-4


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("rule", RULES)
def test_closed_forms_with_linear_demand_and_equal_costs(rule, count):
    changes = {"pricing.rule": rule, "pricing.conduct": 0.4, "demand.noise": 0.0, "run.periods": 2}
    result = run(scenario(ONE_GOOD | FROZEN | changes, {"all": group(count)}))
    intercept, slope = 100 * (1 + 1 / 1.6), 100 / 1.6 / 600
    parts = {
        "competition": [1 / count] * count,
        "cournot": [1 / (count + 1)] * count,
        "stackelberg": [1 / 2] + [1 / (2 * count)] * (count - 1),
        "cartel": [1 / (2 * count)] * count,
        "conduct": [1 / (1.4 * count)] * count,
    }[rule]
    outputs = (intercept - 80) / slope * np.array(parts)
    # The leader's profit is flat at its peak.
    tolerance = 1e-7 if rule == "stackelberg" else 1e-10
    assert_allclose(result.firms.output, np.tile(outputs, 2), rtol=tolerance)
    assert_allclose(result.industry.price, intercept - slope * outputs.sum(), rtol=tolerance)


def test_closed_forms_of_cournot_with_unequal_costs():
    groups = {f"at_{cost}": group(1) | {"relative_cost": cost / 80} for cost in (70, 80, 90, 160)}
    changes = ONE_GOOD | FROZEN | {"pricing.rule": "cournot", "demand.noise": 0.0, "run.periods": 1}
    linear = run(scenario(changes, groups))
    price = (162.5 + 70 + 80 + 90) / 4
    assert_allclose(linear.industry.price, price, rtol=1e-10)
    assert_allclose(linear.firms.output, [9.6 * (price - cost) for cost in (70, 80, 90)] + [0], rtol=1e-10)
    log_linear = run(scenario(changes | {"demand.form": "log_linear"}, groups))
    assert_allclose(log_linear.industry.price, (70 + 80 + 90) / (3 - 1 / 1.6), rtol=1e-10)


@pytest.mark.parametrize("conduct", [0.0, 0.5, 1.0])
def test_the_linear_model_of_matsumura_and_otani(conduct):
    """P = α0 − (α1 + α2 Z) Q + α3 Y + ε and MC = γ0 + γ1 Q + γ2 W + γ3 R, here with demand written for Q."""
    changes = {
        "pricing.rule": "conduct",
        "pricing.conduct": conduct,
        "production.marginal_cost": "linear",
        "wage.firm": 0.0,
        "wage.common": 0.1,
        "cost_shock.firm_local": 0.0,
    }
    rows = run(scenario(ONE_GOOD | FROZEN | SHOCKS | changes, {"all": group(4)})).industry
    elasticity = 1.6 * (1 - 0.5 * rows.rotator)
    intercept = 100 * (1 + (1 + 0.7 * rows.shifter + rows.demand_shock) / elasticity)
    slope = 100 / elasticity / 600
    quantity = (intercept - rows.wage - rows.materials_price) / ((1 + conduct) * slope + 0.2 / 4)
    assert_allclose(rows.quantity, quantity, rtol=1e-10)
    assert_allclose(rows.price, intercept - slope * quantity, rtol=1e-10)


def test_equally_cheap_machines_share_output_by_capacity():
    changes = {
        "pricing.rule": "cartel",
        "production.capacity": "binding",
        "investment.target_utilisation": 0.3,
        "entry.candidates": 1,
        "entry.chance": 1.0,
        "entry.technology": 1.0,
        "entry.technology_spread": 0.0,
        "run.periods": 5,
    }
    firms = quarters(scenario(ONE_GOOD | FROZEN | changes, {"all": group(3)}))[-1].firms
    assert np.ptp(firms.capacity) > 0
    assert firms.output.sum() < firms.capacity.sum()
    assert_allclose(firms.share, firms.capacity / firms.capacity.sum(), rtol=1e-10)


random_groups = st.lists(
    st.builds(
        lambda owners, plants, cost: group(owners * plants, 0.03, 0.03) | {"products": plants, "relative_cost": cost},
        st.integers(1, 2),
        st.integers(1, 2),
        between(0.6, 1.5),
    ),
    min_size=1,
    max_size=3,
).map(lambda drawn: {f"group_{index}": values for index, values in enumerate(drawn)})
random_changes = st.fixed_dictionaries(
    {
        "run.seed": st.integers(0, 2**63 - 1),
        "pricing.rule": st.sampled_from(RULES),
        "pricing.conduct": between(0, 1),
        "demand.form": st.sampled_from(FORMS),
        "demand.size": between(0, 8).map(lambda exponent: 10**exponent),
        "demand.elasticity": between(0.2, 3.5),
        "demand.growth": between(-0.05, 0.05),
        "demand.noise": between(0, 0.4),
        "production.marginal_cost": st.sampled_from(SHAPES),
        "production.capacity": st.sampled_from(CAPACITIES),
        "production.cost_slope": between(0, 1),
        "investment.target_utilisation": between(0.3, 1),
        "cost_shock.firm_local": between(0, 0.3),
    }
)


def assert_equilibrium_or_excused(changes, groups, periods):
    parameters = scenario(ONE_GOOD | EVOLVING | SHOCKS | changes | {"run.periods": periods}, groups)
    result = run(parameters)
    if result.status == ["failed"]:
        assert result.reasons[0]
        # With elastic or linear demand an equilibrium always exists. The rotator moves η by a quarter at most.
        assert changes["demand.form"] == "log_linear", result.reasons
        assert changes["demand.elasticity"] * 0.75 < 1, result.reasons
    else:
        for quarter in quarters(parameters):
            assert_quantity_equilibrium(quarter)


@quick(60)
@given(random_changes, random_groups)
def test_any_run_is_an_equilibrium_or_fails_with_a_reason(changes, groups):
    assert_equilibrium_or_excused(changes, groups, 6)


@pytest.mark.slow
@quick(1000)
@given(random_changes, random_groups)
def test_any_longer_run_is_an_equilibrium_or_fails_with_a_reason(changes, groups):
    assert_equilibrium_or_excused(changes, groups, 24)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("changes", "key", "good", "bad"),
    [
        ({"pricing.rule": "cartel"}, "demand.elasticity", 1.5, 0.8),
        ({"pricing.rule": "cartel"}, "demand.elasticity", 1.5, 1.0),
        ({"pricing.rule": "cartel", "production.capacity": "binding"}, "demand.elasticity", 1.5, 0.8),
        ({"pricing.rule": "conduct", "pricing.conduct": 0.5}, "demand.elasticity", 0.6, 0.5),
        ({"pricing.rule": "cournot"}, "demand.elasticity", 0.3, 0.25),
        ({"pricing.rule": "cournot"}, "demand.elasticity", 0.3, 0.2),
        ({"pricing.rule": "cournot", "demand.form": "linear"}, "demand.elasticity", 0.3, 0.0),
        ({"pricing.rule": "stackelberg"}, "demand.elasticity", 1.5, 0.2),
        ({"pricing.rule": "cournot", "paths.rotator": [0, 0, 1, 0]}, "rotator.effect", -0.5, -1.0),
        ({"pricing.rule": "competition", "paths.rotator": [0, 0, 1, 0]}, "rotator.effect", -0.5, -2.0),
    ],
)
def test_a_run_without_an_equilibrium_fails_and_the_others_go_on(changes, key, good, bad, engine):
    base = ONE_GOOD | FROZEN | {"demand.form": "log_linear", "run.periods": 4} | changes
    groups = {"all": group(4)}
    result = run_batch(scenario(base, groups), [0, 0, 1], [0, 1, 0], {key: [good, bad]}, engine=engine)
    assert result.status == ["ok", "failed", "ok"]
    assert list(result.reasons) == [1]
    assert key in result.reasons[1]
    quarter = 3 if key == "rotator.effect" else 1
    assert bad == 0 or f"quarter {quarter}" in result.reasons[1]
    assert result.industry.run.tolist() == [0] * 4 + [1] * (quarter - 1) + [2] * 4
    assert_allclose(result.industry.price[-4:], run(scenario(base | {key: good}, groups), 1).industry.price, rtol=0)


LEADER = COURNOT | TEXTBOOK | {"pricing.rule": "stackelberg", "shifter.common": 0.1, "run.periods": 50}


def test_the_leaders_price_is_precise_enough_for_a_small_nudge():
    # With three followers the price is a cost of 80 plus an eighth of the gap to the choke price.
    industry = run(scenario(LEADER, {"all": group(4)})).industry
    choke = 100 * (1 + (1 + industry.shifter) / 1.5)
    assert industry.price == pytest.approx(80 + (choke - 80) / 8, rel=1e-11)


def test_a_follower_that_a_limit_price_shuts_out_makes_nothing():
    firms = run(scenario(LEADER, {"leader": group(1), "rest": group(2) | {"relative_cost": 1.3}})).firms
    shut_out = firms[(firms.group == 1) & (np.abs(firms.price - 104) < 1e-6)]
    assert len(shut_out) > 0
    assert (shut_out.output == 0).all() and np.isnan(shut_out.own_elasticity).all()
