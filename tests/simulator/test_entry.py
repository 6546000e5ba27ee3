"""Who enters, with what, and under which id."""

import numpy as np
import pytest
from pytest import approx
from sim_accounts import assert_accounts_hold
from sim_scenarios import AT_REST, BANKRUPTCIES, BERTRAND, COURNOT, TEXTBOOK, group, run, run_batch, scenario

from simulator.agents import Firm
from simulator.model import IndustryModel

FOUR = {"all": group(4)}
CERTAIN = {"entry.candidates": 1, "entry.chance": 1.0, "entry.technology_spread": 0.0, "entry.technology": 1.0}


def entrants(result):
    return result.firms[(result.firms.age == 1) & (result.firms.period > 1)]


def test_an_entrant_by_hand():
    result = run(scenario(AT_REST | CERTAIN | {"run.periods": 5, "start.debt_ratio": 0.2}, FOUR))
    (new,) = entrants(result)
    # Half the mean firm's 150 orders takes 100 of capacity, bought new at 100 a unit, with 10% in cash and in stock.
    assert (new.firm, new.owner, new.period, new.capacity) == (5, 5, 5, 100)
    assert (new.fixed_capital, new.liquid_assets, new.debt) == approx((10_000 - 250, 1000, 0.2 * (11_000 + 7.5 * 80)))
    assert result.firms.share[result.firms.period == 5] == approx([2 / 9] * 4 + [1 / 9])
    assert result.industry.entries.tolist() == [0, 0, 0, 0, 1]


@pytest.mark.parametrize(("margin", "entries"), [(0.133, 1), (0.134, 0)])
def test_a_candidate_needs_its_margin_over_full_cost(margin, entries):
    # Full cost is 80 + (2.5 overhead + 2.5 depreciation) / 0.75 = 86.67, at a price of 100.
    changes = AT_REST | CERTAIN | {"run.periods": 5, "entry.required_margin": margin}
    assert run(scenario(changes, FOUR)).final.entries[0] == entries


DEARER = {
    "cost shock": {"paths.cost_shock": [0, 0, 0, np.log(1.1), 0]},
    "paths": {"paths.wage": [40, 40, 40, 48, 40]},
    "input price": {"events.it": {"kind": "input_price", "period": 2, "groups": ["new"], "rise": 0.1}},
    "change": {"events.it": {"kind": "change", "period": 2, "groups": ["new"], "key": "production.wage", "value": 48}},
}


@pytest.mark.parametrize("cause", DEARER)
@pytest.mark.parametrize(("slack", "entries"), [(-1e-6, 1), (1e-6, 0)])
def test_a_candidate_counts_the_costs_that_it_would_bear(cause, slack, entries):
    groups = {"old": group(4) | {"entry_weight": 0.0}, "new": group(0) | {"entry_weight": 1.0}}
    changes = AT_REST | CERTAIN | DEARER[cause] | {"run.periods": 5}
    price = run(scenario(changes, groups)).industry.price[3]
    margin = 1 - (88 + (2.5 + price / 40) / 0.75) / price
    assert run(scenario(changes | {"entry.required_margin": margin + slack}, groups)).final.entries[0] == entries


def test_chance_group_and_technology_have_their_distributions():
    groups = {"few": group(1), "many": group(3), "new": group(0) | {"entry_weight": 4.0}, "dropped": group(0)}
    changes = {"run.periods": 5, "entry.candidates": 10, "entry.chance": 0.3, "entry.required_margin": -1.0}
    new = entrants(run_batch(scenario(AT_REST | changes, groups), range(400)))
    error = 4 / np.sqrt(len(new))
    assert len(new) == approx(1200, abs=4 * np.sqrt(4000 * 0.3 * 0.7))
    assert np.bincount(new.group) / len(new) == approx([1 / 8, 3 / 8, 4 / 8], abs=error / 2)
    luck = np.log(new.best_technology / 0.95) / 0.05
    assert (luck.mean(), luck.std()) == approx((0, 1), abs=error)


def test_a_candidate_has_the_same_id_and_luck_whoever_else_enters():
    changes = AT_REST | {"entry.candidates": 3, "entry.required_margin": -1.0, "entry.technology": 0.5}
    few, many = (entrants(run(scenario(changes | {"entry.chance": chance}, FOUR))) for chance in (0.2, 0.6))
    assert set(few.firm) < set(many.firm)
    assert ((many.firm - 5) // 3 == (many.period - 5) // 4).all()
    assert few.best_technology[:3].tolist() == many.best_technology[np.isin(many.firm, few.firm)][:3].tolist()


def test_entry_renews_an_industry_that_would_otherwise_shrink():
    changes = BANKRUPTCIES | {"run.periods": 200}
    closed, open_ = (run_batch(scenario(changes | {"entry.candidates": n}), range(20)).final for n in (0, 2))
    assert open_.firms.mean() > closed.firms.mean() + 1
    result = run(scenario(changes | {"entry.candidates": 2}))
    assert result.final.entries[0] > 0 and result.final.exits[0] > 0
    assert_accounts_hold(result)


def test_a_cournot_entrant_takes_the_price_down_and_joins_a_cartel_of_all():
    changes = COURNOT | TEXTBOOK | CERTAIN | {"run.periods": 13, "events.cartel": {"kind": "cartel", "period": 10}}
    prices = run(scenario(changes, FOUR)).industry.price
    assert prices == approx([80 + 260 / 3 / (firms + 1) for firms in [4] * 4 + [5] * 4 + [6] + [1] * 4])


def test_an_entrant_is_an_agent_of_its_groups_class_with_its_own_id():
    class Marked(Firm):
        pass

    changes = BERTRAND | {"entry.candidates": 2, "run.periods": 30}
    model = IndustryModel(scenario(changes, FOUR), firm_classes={"all": Marked})
    while model.running:
        model.step()
    firms = run(scenario(changes, FOUR)).firms
    assert [agent.unique_id for agent in model.agents] == firms.firm[firms.period == 30].tolist()
    assert model.entries > 0 and all(isinstance(agent, Marked) for agent in model.agents)
    entries = model.entries
    for _ in range(12):
        model.step()
    assert model.entries == entries
