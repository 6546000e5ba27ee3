"""Each branch of the financial constraint.

The firm has fixed capital of 10,000, so it wants liquid assets of 1000. Its total capital is 12,000, so it borrows up
to 3960. A machine costs 1000.
"""

import pytest
from pytest import approx
from sim_scenarios import assign, opened

from simulator.rules import finance, investment
from simulator.state import BANKRUPT, STAYS


def year_end(cash, wanted, liquid=1000, debt=0):
    w = opened()
    assign(w.firm, fixed_capital=10_000, capital_on_order=0, liquid_assets=liquid, inventory_value=2000 - liquid)
    assign(w.firm, cash_flow=cash, debt=debt)
    finance.assess_funds(w.firm, w.p)
    investment.order_machines(w.firm, w.plant, w.industry, w.p, float(wanted), 0.0)
    finance.settle(w.firm)
    finance.check_solvency(w.firm, w.p)
    assert w.firm.cash_flow == 0
    return w.firm


def outcome(firm):
    return {"funds": firm.funds, "spent": firm.investment, "debt": firm.debt, "liquid": firm.liquid_assets}


def test_own_funds_suffice_and_debt_under_the_limit_stays():
    firm = year_end(cash=2500, wanted=2, debt=700)
    assert outcome(firm) == approx({"funds": 2500 + 3260, "spent": 2000, "debt": 700, "liquid": 1500})


def test_the_firm_borrows_only_what_it_needs():
    firm = year_end(cash=2500, wanted=4)
    assert outcome(firm) == approx({"funds": 6460, "spent": 4000, "debt": 1500, "liquid": 1000})


def test_credit_limits_investment_to_whole_machines():
    firm = year_end(cash=2500, wanted=20, debt=1000)
    assert outcome(firm) == approx({"funds": 5460, "spent": 5000, "debt": 3500, "liquid": 1000})


def test_a_quarter_of_excess_debt_is_repaid_before_investing():
    firm = year_end(cash=2300, wanted=20, debt=3960 + 2000)
    assert outcome(firm) == approx({"funds": 1800, "spent": 1000, "debt": 5460, "liquid": 1800})


def test_a_quarter_of_missing_liquidity_is_set_aside():
    firm = year_end(cash=2500, wanted=3, liquid=200)
    assert outcome(firm) == approx({"funds": 2300 + 3960, "spent": 3000, "debt": 700, "liquid": 400})


def test_all_excess_liquidity_is_spent_before_borrowing():
    firm = year_end(cash=2500, wanted=4, liquid=1800)
    assert outcome(firm) == approx({"funds": 3300 + 3960, "spent": 4000, "debt": 700, "liquid": 1000})


def test_a_loss_within_the_credit_line_is_borrowed():
    firm = year_end(cash=-600, wanted=1)
    assert outcome(firm) == approx({"funds": 3360, "spent": 1000, "debt": 1600, "liquid": 1000})


def test_a_deficit_takes_liquid_assets_first():
    firm = year_end(cash=-600, wanted=5, debt=3860)
    assert outcome(firm) == approx({"funds": -500, "spent": 0, "debt": 3860, "liquid": 400})


def test_the_rest_of_a_deficit_becomes_debt():
    firm = year_end(cash=-1700, wanted=5, debt=3960)
    assert outcome(firm) == approx({"funds": -1700, "spent": 0, "debt": 4660, "liquid": 0})


@pytest.mark.parametrize(("cash", "debt", "liquid"), [(100, 5460, 600), (-800, 5760, 0)])
def test_in_deficit_liquid_assets_repay_excess_debt_as_far_as_they_go(cash, debt, liquid):
    firm = year_end(cash=cash, wanted=5, debt=5960)
    assert outcome(firm) == approx({"funds": cash - 500, "spent": 0, "debt": debt, "liquid": liquid})


@pytest.mark.parametrize(("cash", "verdict"), [(-1890, STAYS), (-1910, BANKRUPT)])
def test_bankruptcy_is_judged_after_the_deficit_is_settled(cash, verdict):
    # With its liquid assets gone the firm has 11,000, and 90% of that is 9900.
    firm = year_end(cash=cash, wanted=0, debt=9000)
    assert (firm.debt, firm.exit) == (approx(8000 - cash), verdict)


@pytest.mark.parametrize(("on_order", "verdict"), [(0, BANKRUPT), (1000, STAYS)])
def test_machines_on_order_count_against_bankruptcy(on_order, verdict):
    w = opened()
    assign(w.firm, fixed_capital=8000, liquid_assets=1000, inventory_value=1000, debt=9500, capital_on_order=on_order)
    finance.check_solvency(w.firm, w.p)
    assert w.firm.exit == verdict
