"""Dated events: when they hold, whom they touch, and that nothing moves before them."""

import numpy as np
import pytest
from hypothesis import given
from pytest import approx
from sim_accounts import assert_accounts_hold
from sim_scenarios import (
    AT_REST,
    BERTRAND,
    COURNOT,
    TEXTBOOK,
    assert_same_bits,
    assert_same_results,
    group,
    run,
    run_batch,
    scenario,
)
from sim_strategies import extended_scenarios, quick

from simulator.consistency import problems
from simulator.events import can_change
from simulator.parameters import SECTIONS, Group
from simulator.points import pack

FOUR = {"left": group(2), "right": group(2)}
# P = 500/3 − Q/9 and marginal cost is 80, so N Cournot firms charge 80 + (260/3) / (N + 1).
LINEAR = COURNOT | TEXTBOOK | {"run.periods": 12}


def cournot_price(firms):
    return 80 + 260 / 3 / (firms + 1)


def change(period, key, value, **more):
    return {"kind": "change", "period": period, "key": key, "value": value} | more


def at(rows, period):
    return rows[rows.period == period]


@quick(150)
@given(extended_scenarios())
def test_the_accounts_hold_through_entry_mergers_and_every_rule(parameters):
    assert_accounts_hold(run(parameters), capacity_binds=parameters.production.capacity == "binding")


@quick(40)
@given(extended_scenarios())
def test_nothing_differs_before_an_event_or_where_it_does_not_happen(parameters):
    date = parameters.events["merger"].period
    both = run_batch(parameters, [0, 0], [0, 1], {"events.merger.happens": ["yes", "no"]}).firms
    untouched = both[(both.period < date) | (both.market == 2)]
    assert_same_bits(untouched[untouched.run == 0], untouched[untouched.run == 1], ignore=["run"])


def test_an_event_that_does_not_happen_leaves_the_standard_numbers():
    idle = {"events.merger": {"kind": "merger", "period": 5, "firms": [1, 2], "happens": "no"}}
    assert_same_bits(run(scenario(idle)).firms, run(scenario()).firms)


def test_a_cournot_merger_leaves_one_owner_fewer():
    result = run(scenario(LINEAR | {"events.merger": {"kind": "merger", "period": 6, "firms": [2, 4]}}, FOUR))
    assert result.industry.price == approx([cournot_price(4)] * 5 + [cournot_price(3)] * 7)
    assert result.industry.inverse_hhi == approx([4] * 5 + [3] * 7)
    assert result.industry.mergers.tolist() == [0] * 5 + [1] * 7
    assert at(result.firms, 6).owner.tolist() == [1, 2, 3, 2]
    assert at(result.firms, 6).share == approx([1 / 3, 1 / 6, 1 / 3, 1 / 6])


def test_savings_reach_every_firm_of_both_owners_and_add_up_over_mergers():
    first = {"kind": "merger", "period": 3, "firms": [2, 3], "cost_saving": 0.1}
    second = {"kind": "merger", "period": 5, "firms": [1, 4], "cost_saving": 0.5}
    changes = {"firms.left.products": 2, "events.second": second, "events.first": first}
    firms = run(scenario(BERTRAND | TEXTBOOK | changes, FOUR)).firms
    assert [at(firms, t).owner.tolist() for t in (2, 3, 5)] == [[1, 1, 3, 4], [1, 1, 1, 4], [1, 1, 1, 1]]
    assert at(firms, 3).marginal_cost == approx([72, 72, 72, 80])
    assert at(firms, 100).marginal_cost == approx([36, 36, 36, 40])


def test_a_merger_of_firms_that_have_merged_already_is_none():
    first = {"kind": "merger", "period": 2, "firms": [1, 2]}
    again = {"kind": "merger", "period": 3, "groups": ["left"], "cost_saving": 0.5}
    result = run(scenario(LINEAR | {"events.first": first, "events.again": again}, FOUR))
    assert result.final.mergers[0] == 1
    assert result.firms.marginal_cost == approx(80)


@pytest.mark.parametrize("spillover", [0.0, 1.0])
def test_merged_firms_share_what_they_know(spillover):
    merger = {"kind": "merger", "period": 30, "firms": [1, 8]}
    firms = run(scenario({"events.merger": merger, "technology.owner_spillover": spillover})).firms
    if spillover:
        innovator, imitator = (firms.best_technology[firms.firm == firm] for firm in (1, 8))
        assert (innovator[29:] == imitator[29:]).all() and (innovator[:29] != imitator[:29]).any()
    else:
        assert_same_bits(firms, run(scenario()).firms, ignore=["owner"])


@pytest.mark.parametrize(("rule", "outside"), [("cournot", cournot_price(4)), ("competition", 80)])
def test_a_cartel_starts_and_ends(rule, outside):
    cartel = {"kind": "cartel", "period": 3, "until": 6}
    industry = run(scenario(LINEAR | {"pricing.rule": rule, "events.cartel": cartel}, FOUR)).industry
    assert industry.price == approx([outside] * 2 + [cournot_price(1)] * 4 + [outside] * 6)
    assert industry.collusion.tolist() == [0] * 2 + [1] * 4 + [0] * 6


def test_a_partial_cartel_takes_in_its_members_sister_firms():
    cartel = {"kind": "cartel", "period": 3, "firms": [2, 3]}
    result = run(scenario(LINEAR | {"firms.left.products": 2, "events.cartel": cartel}, FOUR))
    assert at(result.firms, 3).in_cartel.tolist() == [1, 1, 1, 0]
    assert result.industry.price[1:3] == approx([cournot_price(3), cournot_price(2)])


def test_an_owner_stays_in_a_cartel_when_the_firm_that_was_named_has_left():
    events = {"events.cartel": {"kind": "cartel", "period": 2, "until": 9, "firms": [1, 3]}}
    events["events.dear"] = {"kind": "input_price", "period": 3, "firms": [1]}
    events["events.other"] = change(7, "finance.tax_rate", 0.1)
    firms = run(scenario(LINEAR | events | {"firms.left.products": 2, "market.exit_share": 0.01}, FOUR)).firms
    assert firms.period[firms.firm == 1].max() == 3
    assert firms.in_cartel[firms.firm == 2].tolist() == [0] + [1] * 8 + [0] * 3


def test_a_cartel_under_a_rule_of_thumb_keeps_to_its_markup():
    cartel = {"kind": "cartel", "period": 3, "until": 4, "groups": ["left"], "markup": 1.4}
    firms = run(scenario(AT_REST | {"events.cartel": cartel}, FOUR)).firms
    assert at(firms, 3).price == approx([112, 112, 100, 100])
    assert (at(firms, 5).price < 112).all()
    assert at(firms, 5).desired_markup[:2] == approx([1.25, 1.25])


def test_such_a_cartel_never_cuts_a_price_and_its_overcharge_mostly_ends_with_it():
    def prices(markup):
        cartel = {"kind": "cartel", "period": 5, "until": 12, "markup": markup}
        return run(scenario(AT_REST | {"events.cartel": cartel}, FOUR)).industry.price

    assert prices(1.1) == approx(100)
    # The gap of 20 halves each quarter, and the year's mean gap becomes part of the desired price.
    assert prices(1.5)[11:17] == approx([120, 110, 105, 102.5, 101.25, (104.6875 + 101.25) / 2])


def test_an_input_price_rises_for_some_firms_for_a_while():
    events = {
        "events.wage": {"kind": "input_price", "period": 2, "until": 3, "firms": [1], "input": "wage", "rise": 0.5},
        "events.all": {"kind": "input_price", "period": 3, "groups": ["left"], "rise": 0.1},
    }
    firms = run(scenario(LINEAR | events | {"production.marginal_cost": "linear"}, FOUR)).firms
    assert firms.wage[firms.firm == 1][:4] == approx([40, 60, 66, 44])
    f = at(firms, 4)
    assert f.materials_price == approx([44, 44, 40, 40])
    assert f.marginal_cost == approx(np.array([1.1, 1.1, 1, 1]) * (80 + 0.2 * f.output))


def test_the_later_change_holds_and_the_earlier_returns_when_it_ends():
    events = {
        "events.late": change(4, "production.wage", 70, until=5, groups=["right"]),
        "events.early": change(2, "production.wage", 50, until=7),
    }
    firms = run(scenario(AT_REST | events, FOUR)).firms
    assert firms.wage[firms.firm == 1][:8].tolist() == [40, 50, 50, 50, 50, 50, 50, 40]
    assert firms.wage[firms.firm == 4][:8].tolist() == [40, 50, 50, 70, 70, 50, 50, 40]


def test_a_groups_own_key_changes_for_that_group():
    firms = run(scenario({"events.effort": change(9, "firms.imitator.innovation_rd", 0.02)})).firms
    parts = firms.innovation_spending / firms.revenue
    assert parts[firms.period == 8] == approx([0.06] * 2 + [0.03] * 2 + [0] * 4)
    assert parts[firms.period == 9] == approx([0.06] * 2 + [0.03] * 2 + [0.02] * 4)


def test_interest_rises_for_one_group():
    changes = {"start.debt_ratio": 0.2, "events.credit": change(2, "finance.interest_rate", 0.05, groups=["right"])}
    f = at(run(scenario(changes, FOUR)).firms, 2)
    interest = f.gross_profit + 0.01 * f.liquid_assets - f.depreciation - f.net_profit
    assert interest / f.debt == approx([0.012, 0.012, 0.05, 0.05])


def test_the_rule_itself_can_change():
    industry = run(scenario(LINEAR | {"events.peace": change(7, "pricing.rule", "cartel")}, FOUR)).industry
    assert industry.conduct_index == approx([0.25] * 6 + [1] * 6)


def test_a_new_rate_of_growth_bends_the_trend_without_a_jump():
    events = {"events.boom": change(5, "demand.growth", 0.05, until=8), "events.wages": change(3, "wage.trend", 0.02)}
    i = run(scenario({"demand.noise": 0.0, "run.periods": 12} | events)).industry
    assert np.diff(np.log(i.demand * i.price)) == approx([0.01] * 3 + [0.05] * 4 + [0.01] * 4)
    assert np.log(i.wage / 40) == approx(0.02 * np.maximum(i.period - 2, 0))


def test_the_frontier_stops_where_it_was():
    changes = {"technology.innovation_spread": 0.0, "events.stall": change(41, "technology.frontier_growth", 0.0)}
    assert run(scenario(changes)).firms.best_technology.max() == approx(np.exp(0.4))


NUMERIC = [
    f"{table}.{key}"
    for table, section in (SECTIONS | {"firms.*": Group}).items()
    for key, field in section.model_fields.items()
    if field.annotation in (int, float) and can_change(f"{table}.{key}")
]
# These also set the starting state, which a change in the first quarter comes too late for.
AT_THE_START = {"demand.size", "demand.elasticity", "demand.reference_price", "pricing.initial_markup"}
AT_THE_START |= {"production.inventory_ratio", "production.materials_cost", "production.wage", "firms.*.relative_cost"}
AT_THE_START |= {"technology.initial_productivity", "investment.target_utilisation"}
AT_THE_START |= {"products.utility", "products.price_coefficient", "products.nesting"}


@pytest.mark.parametrize("market", [{}, COURNOT | {"pricing.rule": "porter"}, BERTRAND], ids=["paper", "one", "many"])
def test_changing_any_number_in_the_first_quarter_is_setting_it(market):
    busy = market | {"run.periods": 24, "entry.candidates": 1, "start.debt_ratio": 0.5, "demand.noise": 0.05}
    for key in sorted(set(NUMERIC) - AT_THE_START - (set() if market else {"market.inertia"})):
        table, *_, name = key.split(".")
        base = scenario(busy, {"all": group(4, 0.05, 0.05)})
        old = getattr(base.firms["all"] if table == "firms" else getattr(base, table), name)
        value = old + 1 if isinstance(old, int) else old * 0.9 or 0.01
        set_at_once = run(scenario(busy | {key.replace("*", "all"): value}, {"all": group(4, 0.05, 0.05)}))
        changed = run(scenario(busy | {"events.it": change(1, key, value)}, {"all": group(4, 0.05, 0.05)}))
        assert changed.status == set_at_once.status != ["failed"], key
        for column in ("price", "equity", "best_technology"):
            assert changed.firms[column] == approx(set_at_once.firms[column], rel=1e-9), key


def test_events_keys_can_be_swept_on_both_drivers():
    events = {"events.merger": {"kind": "merger", "period": 6, "firms": [1, 2]}}
    events |= {"events.wage": change(4, "production.wage", 40.0), "events.also": change(5, "production.wage", 30.0)}
    swept = {"events.merger.period": [2, 9], "events.wage.value": [50.0, 60.0], "events.wage.period": [4, 6]}
    compiled, mesa = (
        run_batch(scenario(LINEAR | events, FOUR), [0, 0], [0, 1], swept, engine=engine)
        for engine in ("compiled", "mesa")
    )
    assert_same_results(compiled, mesa)
    assert compiled.industry.mergers.reshape(2, 12).sum(axis=1).tolist() == [11, 4]
    assert compiled.industry.wage.reshape(2, 12)[:, 3:6].tolist() == [[50, 30, 30], [40, 30, 60]]


@pytest.mark.parametrize(
    ("changes", "phrases"),
    [
        ({"pricing.rule": "cournot"}, ['"cournot" does not fit', '"homogeneous"', '"kalecki"']),
        (COURNOT | {"pricing.rule": "bertrand"}, ['"differentiated"']),
        ({"market.inertia": 0.5}, ["selection_speed"]),
        (COURNOT | {"demand.elasticity": 0.0}, ["demand.elasticity = 0"]),
        ({"demand.form": "linear"}, ["Nobody buys", "demand.reference_price"]),
        (BERTRAND | {"products.price_coefficient": 50.0}, ["Nobody buys", "products.price_coefficient"]),
        ({"paths.wage": [40] * 99}, ["paths.wage has 99", "run.periods = 100"]),
        ({"paths.wage": [40] * 100, "events.x": change(5, "production.wage", 1)}, ["path", "input_price"]),
        ({"entry.candidates": 5000}, ["entry.candidates", "120,004"]),
        ({"entry.candidates": 1, "firms.left.entry_weight": 0.0, "firms.right.entry_weight": 0.0}, ["entry_weight"]),
        ({"events.x": {"kind": "cartel", "period": 101}}, ["events.x.period = 101", "run.periods = 100"]),
        ({"events.x": {"kind": "cartel", "period": 9, "until": 8}}, ["events.x.until = 8"]),
        ({"events.x": {"kind": "cartel", "period": 9, "markets": [2]}}, ["market.count = 1"]),
        ({"events.x": {"kind": "merger", "period": 9, "firms": [1, 5]}}, ["names 5", "1 to 4"]),
        (
            COURNOT | {"pricing.rule": "competition", "events.x": {"kind": "cartel", "period": 9, "firms": [1, 2]}},
            ["quarter 9", "every firm"],
        ),
        ({"firms.right.products": 2, "events.x": {"kind": "merger", "period": 9, "firms": [3, 4]}}, ["two owners"]),
        (
            BERTRAND | {"firms.left.products": 2, "events.x": {"kind": "cartel", "period": 9, "groups": ["left"]}},
            ["two owners"],
        ),
        ({"events.x": change(7, "pricing.rule", "cartel")}, ["quarter 7", "does not fit"]),
        ({"events.x": change(7, "finance.tax_rate", 0.9, groups=["right"])}, ["quarter 7", "1.15"]),
        ({"firms.right.imitation_rd": 0.5, "events.x": change(7, "firms.right.innovation_rd", 0.9)}, ["1.4"]),
        (
            {"events.x": change(7, "finance.tax_rate", 0.9), "events.y": change(2, "finance.payout_ratio", 0, until=9)},
            ["quarter 10", "1.15"],
        ),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_cause_and_mend(changes, phrases):
    (problem,) = problems(pack(scenario(changes, FOUR))).values()
    assert all(phrase in problem for phrase in phrases), problem


def test_changes_that_would_clash_may_happen_in_different_markets_or_groups():
    tax, payout = change(7, "finance.tax_rate", 0.7), change(7, "finance.payout_ratio", 0.7)
    for one, other in [({"markets": [1]}, {"markets": [2]}), ({"groups": ["left"]}, {"groups": ["right"]})]:
        assert not problems(
            pack(scenario({"market.count": 2, "events.x": tax | one, "events.y": payout | other}, FOUR))
        )
        assert problems(pack(scenario({"market.count": 2, "events.x": tax | one, "events.y": payout}, FOUR)))
