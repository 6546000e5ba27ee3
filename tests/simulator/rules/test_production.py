"""Output, labour, cost and learning, against hand calculations."""

from math import exp

import pytest
from pytest import approx
from sim_scenarios import assign, equip, opened, plant_of

from simulator.rules import production

NO_LEARNING = {"technology.learning_gain": 0.0}


@pytest.mark.parametrize(
    ("before", "last", "inventory", "expected"),
    [
        pytest.param(60, 70, 5, (70 + 0.5 * 10) * 1.2 - 5, id="rising orders"),
        pytest.param(70, 60, 5, (60 - 0.5 * 10) * 1.2 - 5, id="falling orders"),
        pytest.param(80, 100, 5, 100, id="capacity binds"),
        pytest.param(50, 50, 70, 0, id="inventory suffices"),
        pytest.param(90, 10, 0, 0, id="negative expectation"),
    ],
)
def test_planned_output(before, last, inventory, expected):
    w = opened({"production.extrapolation": 0.5, "production.inventory_ratio": 0.2})
    assign(w.firm, previous_orders=before, orders=last, inventory=inventory, sales=1)
    assert production.planned_output(w.firm, w.p) == approx(expected)


@pytest.mark.parametrize(
    ("output", "labour", "marginal_productivity"),
    [(15.0, 15 / 2, 2), (20.0, 20 / 2, 2), (35.0, 20 / 2 + 15 / 1.25, 1.25), (100.0, 20 / 2 + 30 / 1.25 + 50, 1)],
)
def test_the_best_machines_work_first_and_the_last_one_gives_marginal_cost(output, labour, marginal_productivity):
    w = opened({"production.materials_cost": 30.0, "production.wage": 50.0})
    equip(w, (2, 2.0, 0), (3, 1.25, 1), (5, 1.0, 2))
    production.produce(w.firm, w.plant, w.p, output)
    assert w.firm.labour == approx(labour)
    assert w.firm.productivity == approx(output / labour)
    assert w.firm.unit_cost == approx(30 + 50 * labour / output)
    assert w.firm.marginal_cost == approx(30 + 50 / marginal_productivity)


def test_rounding_does_not_bring_a_worse_machine_into_use():
    w = opened(NO_LEARNING | {"investment.machine_size": 0.1})
    equip(w, (1, 4.0, 0), (2, 2.0, 1), (5, 1.0, 2))
    production.produce(w.firm, w.plant, w.p, 0.1 + 0.2)  # a hair above what the first three machines make
    assert w.firm.marginal_cost == approx(40 + 40 / 2)


def test_an_idle_firm_keeps_its_productivity_and_would_start_with_its_best_machine():
    w = opened()
    equip(w, (2, 2.0, 0), (5, 1.0, 2))
    w.firm.productivity = 1.6
    production.produce(w.firm, w.plant, w.p, 0.0)
    assert (w.firm.labour, w.firm.productivity) == (0, 1.6)
    assert (w.firm.unit_cost, w.firm.marginal_cost) == approx((40 + 25, 40 + 20))
    assert plant_of(w, "productivity") == [2, 1]


def test_a_firm_without_machines_keeps_its_costs():
    w = opened()
    equip(w)
    w.firm.productivity = w.firm.last_productivity = 1.6
    production.produce(w.firm, w.plant, w.p, 0.0)
    assert (w.firm.unit_cost, w.firm.marginal_cost) == approx((65, 65))


def test_learning_counts_each_machines_own_output_and_follows_production():
    w = opened()
    equip(w, (2, 2.0, 0), (3, 1.25, 1), (5, 1.0, 2))
    for quarters in (1, 2):
        production.produce(w.firm, w.plant, w.p, 35.0)  # 10 on each of two machines, and 5 on each of three
        first, second = (1 + 0.15 * (1 - exp(-0.04 * made * quarters)) for made in (10, 5))
        assert plant_of(w, "productivity") == approx([2 * first, 1.25 * second, 1])
    assert w.firm.labour == approx(20 / (2 * (1.15 - 0.15 * exp(-0.4))) + 15 / (1.25 * (1.15 - 0.15 * exp(-0.2))))
    assert plant_of(w, "base_productivity") == [2, 1.25, 1]


def test_learning_stops_at_its_gain():
    w = opened()
    equip(w, (1, 2.0, 0))
    for _ in range(200):
        production.produce(w.firm, w.plant, w.p, 10.0)
    assert plant_of(w, "productivity") == approx([2.3])


def test_a_machine_that_learns_can_overtake_another():
    w = opened()
    equip(w, (1, 1.0, 5), (1, 1.1, 0))
    assign(w.plant[0], productivity=1.15, unlearned=0.0)
    production.produce(w.firm, w.plant, w.p, 20.0)
    assert plant_of(w, "age") == [0, 5]  # 1.1 × (1 + 0.15 × 0.33) = 1.154


def test_ties_go_to_the_newest():
    w = opened()
    equip(w, (1, 1.0, 7), (2, 1.0, 2), (3, 1.5, 9), (4, 1.0, 4))
    production.rank_vintages(w.firm, w.plant)
    assert plant_of(w, "age") == [9, 2, 4, 7]
    assert plant_of(w, "machines") == [3, 2, 4, 1]
