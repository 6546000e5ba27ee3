"""Ordering, receiving and scrapping machines, against hand calculations."""

import pytest
from pytest import approx
from sim_scenarios import AT_REST, assign, equip, opened, plant_of, run, scenario

from simulator.rules import investment


@pytest.mark.parametrize(
    ("sales", "earlier", "oldest", "expected"),
    [
        # Planned capacity is 1.2 / 0.8 = 1.5 times (sales + 2 × 0.5 × their change); installed capacity is 100.
        pytest.param(90, 80, 8, 5, id="growth: 150"),
        pytest.param(90, 80, 9, 5 + 3, id="growth and wear"),
        pytest.param(82, 82, 8, 2, id="123 rounds down"),
        pytest.param(84, 84, 8, 3, id="126 rounds up"),
        pytest.param(70, 80, 9, 3 - 1, id="decline offsets wear: 90"),
        pytest.param(50, 80, 9, 0, id="never below zero"),
    ],
)
def test_desired_machines(sales, earlier, oldest, expected):
    w = opened(
        {"production.inventory_ratio": 0.2, "production.extrapolation": 0.5, "investment.target_utilisation": 0.8}
    )
    equip(w, (7, 1.0, 0), (3, 1.0, oldest))
    assign(w.firm, year_sales=4 * sales, last_year_sales=4 * earlier)
    assert investment.desired_machines(w.firm, w.plant, w.p) == expected


@pytest.mark.parametrize(
    ("best", "price", "pays"), [(1.25, 159.0, True), (1.25, 161.0, False), (1.0, 1.0, False), (0.5, 1.0, False)]
)
def test_payback_is_per_unit_of_capacity(best, price, pays):
    # From 1 to 1.25, a unit saves 40 × (1 - 0.8) = 8 a quarter: 160 in twenty quarters.
    w = opened()
    w.firm.best_technology = best
    assert investment.pays_back(w.firm, 1.0, price, w.p) == pays


def test_learning_can_keep_a_machine_from_being_replaced():
    w = opened()
    equip(w, (4, 1.0, 2))
    w.firm.best_technology = 1.25
    assert investment.obsolete_machines(w.firm, w.plant, w.industry, w.p) == 4
    w.plant[0].productivity = 1.15  # the saving falls to 56, under the price of 100
    assert investment.obsolete_machines(w.firm, w.plant, w.industry, w.p) == 0


def ageing_firm(funds):
    """At a price of 90, a technology of 1.25 replaces machines under 1.096. The last vintage wears out anyway."""
    w = opened()
    equip(w, (5, 1.2, 0), (3, 1.05, 6), (2, 1.0, 3), (4, 0.9, 9))
    assign(w.firm, best_technology=1.25, funds=funds)
    w.industry.price = 90
    return w


@pytest.mark.parametrize(
    ("funds", "ordered", "retiring"),
    [
        (-500, 0, [0, 0, 0, 0]),
        (3599, 3, [0, 0, 0, 0]),
        (3600, 4, [0, 0, 0, 0]),
        (4500, 5, [0, 0, 1, 0]),
        (6400, 7, [0, 1, 2, 0]),
        (99_000, 9, [0, 3, 2, 0]),
    ],
)
def test_funds_go_to_desired_machines_and_then_replace_the_least_productive(funds, ordered, retiring):
    w = ageing_firm(funds)
    obsolete = investment.obsolete_machines(w.firm, w.plant, w.industry, w.p)
    assert obsolete == 3 + 2
    investment.order_machines(w.firm, w.plant, w.industry, w.p, 4.0, obsolete)
    assert plant_of(w, "retiring") == retiring
    assert w.firm.investment == w.firm.capital_on_order == 900 * ordered


def test_delivery_wear_and_the_write_off_of_replaced_machines():
    w = ageing_firm(6400)
    investment.order_machines(w.firm, w.plant, w.industry, w.p, 4.0, 5.0)
    assign(w.firm, best_technology=3, equity=5000)  # what is found after ordering comes too late
    investment.renew_plant(w.firm, w.plant, w.p)

    assert plant_of(w, "machines") == [7, 5, 2]
    assert plant_of(w, "age") == [0, 1, 7]
    assert plant_of(w, "productivity") == [1.25, 1.2, 1.05]
    assert (w.firm.write_off, w.firm.equity) == approx((300 + 2 * 600, 3500))
    assert w.firm.fixed_capital == approx(7 * 900 + 5 * 900 + 2 * 300)
    assert w.firm.installed_depreciation == approx((7 * 900 + 7 * 1000) / 40)
    assert (w.firm.installed_capacity, w.firm.capital_on_order, w.firm.best_installed) == (140, 0, 1.25)


def test_an_order_is_paid_at_once_and_works_from_the_fifth_quarter_ahead():
    # At rest a firm plans 1.1 × 75 / 0.75 = 110: in quarter 4 it orders one machine more than wears out.
    firms = run(scenario(AT_REST | {"run.periods": 12})).firms
    first = firms[firms.firm == 1]
    assert first.investment.tolist() == approx([0, 0, 0, 2000, 0, 0, 0, 1000, 0, 0, 0, 1000])
    assert first.capacity.tolist() == [100] * 8 + [110] * 4


def test_machines_work_for_their_whole_life_and_depreciate_in_a_straight_line():
    # The firms cannot borrow and hoard their cash, so they replace nothing in time.
    changes = {
        "start.age_spread": 0.0,
        "investment.machine_life_years": 3,
        "finance.debt_limit": 0.0,
        "finance.liquidity_ratio": 10.0,
        "finance.adjustment_speed": 1.0,
        "run.periods": 13,
    }
    firms = run(scenario(AT_REST | changes)).firms
    first = firms[firms.firm == 1]
    assert first.capacity.tolist() == [100] * 12 + [0]
    assert first.fixed_capital[:12].tolist() == approx([10_000 * (1 - t / 12) for t in range(1, 13)])
