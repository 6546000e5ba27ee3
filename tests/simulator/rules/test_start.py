"""The industry before its first quarter."""

import pytest
from pytest import approx
from sim_scenarios import group, opened, plant_of, run, scenario


def test_the_standard_start():
    w = opened()
    fixed_capital = 1000 + 900 + 800 + 700 + 600 + 500 + 400 + 300 + 200 + 100
    expected = {
        "share": 1 / 8,
        "orders": 75,
        "previous_orders": 75,
        "inventory": 7.5,
        "delay": 1,
        "price": 100,
        "unit_cost": 80,
        "desired_markup": 1.25,
        "capacity": 100,
        "machine_size": 10,
        "best_technology": 1,
        "depreciation": 250,
        "debt": 0,
        "liquid_assets": 1000,
        "fixed_capital": fixed_capital,
        "capital_on_order": 1000,
        "equity": fixed_capital + 1000 + 1000 + 7.5 * 80,
    }
    for firm in w.firms:
        assert {name: firm[name] for name in expected} == approx(expected)
    assert (w.industry.price, w.industry.demand, w.industry.period) == (100, 600, 1)
    assert plant_of(w, "age") == list(range(10))
    assert plant_of(w, "machines") == plant_of(w, "productivity") == plant_of(w, "unlearned") == [1] * 10


def test_firms_are_numbered_in_the_order_of_their_groups():
    firms = opened().firms
    assert firms.firm.tolist() == [1, 2, 3, 4, 5, 6, 7, 8]
    assert firms.group.tolist() == [0, 0, 1, 1, 2, 2, 2, 2]
    assert firms.innovation_rd.tolist() == [0.06] * 2 + [0.03] * 2 + [0] * 4
    assert firms.imitation_rd.tolist() == [0.03] * 2 + [0.06] * 6
    assert firms.markup_weight.tolist() == [0.7] * 4 + [0.3] * 4


@pytest.mark.parametrize(
    ("firms", "size", "machines"), [(1, 10, 80), (6, 10, 13), (16, 10, 5), (40, 4, 5), (200, 0.8, 5)]
)
def test_auto_machines_are_the_papers_unless_a_firm_would_have_fewer_than_five(firms, size, machines):
    w = opened({"market.exit_share": 0.0}, {"all": group(firms)})
    assert w.firm.machine_size == approx(size)
    assert sum(plant_of(w, "machines")) == machines


def test_rounding_never_leaves_too_few_machines_for_the_first_orders():
    assert opened({"investment.machine_size": 70.0}).firm.capacity == 140  # the nearest, one machine, makes only 70


@pytest.mark.parametrize(("spread", "machines"), [(0.0, [10]), (0.5, [2] * 5)])
def test_younger_plants_have_nothing_on_order(spread, machines):
    w = opened({"start.age_spread": spread})
    assert plant_of(w, "machines") == machines
    assert w.firm.capital_on_order == 0


def test_the_opening_debt_and_liquidity():
    firm = opened({"start.debt_ratio": 0.25, "start.liquid_ratio": 0.29}).firm
    assert (firm.liquid_assets, firm.debt, firm.equity) == approx((2900, 2500, 7500))  # 5500 + 1000 + 2900 + 600


def test_machines_learn_as_fast_with_many_firms_as_with_few():
    few, many = (
        run(scenario({"market.exit_share": 0.0, "run.periods": 2, "demand.noise": 0.0}, {"all": group(count)}))
        for count in (16, 400)
    )
    assert few.industry.productivity[1] > 1.03
    assert many.industry.productivity[1] == approx(few.industry.productivity[1], rel=1e-12)
