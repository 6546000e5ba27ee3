"""Profit and its distribution, against hand calculations."""

import pytest
from pytest import approx
from sim_scenarios import assign, opened

from simulator.rules import finance


def test_a_quarters_profit_and_its_entries():
    w = opened()
    f = w.firm
    assign(f, revenue=7000, unit_cost=70, output=80, sales=70, capacity=120, depreciation=300)
    assign(f, liquid_assets=2000, debt=1500, inventory=17.5, inventory_value=600)
    assign(f, equity=9000, fixed_capital=8000, cash_flow=400, year_profit=100)
    finance.book_profit(f, w.p, 420.0, 210.0)

    gross = 7000 - 70 * 80 - 420 - 210 - 2.5 * 120  # all the output is a cost, sold or not
    net = gross + 20 - 18 - 300  # the year's cash of 400 earns nothing
    assert (f.gross_profit, f.net_profit) == approx((gross, net))
    assert (f.year_profit, f.cash_flow, f.fixed_capital) == approx((100 + net, 400 + net + 300, 7700))
    assert (f.inventory_value, f.equity) == approx((1225, 9000 + net + 1225 - 600))


@pytest.mark.parametrize(("profit", "tax", "dividends"), [(2000, 600, 200), (-2000, 0, 0)])
def test_tax_and_dividends_both_fall_on_a_positive_profit_before_tax(profit, tax, dividends):
    w = opened({"finance.tax_rate": 0.3, "finance.payout_ratio": 0.1})
    assign(w.firm, year_profit=profit, cash_flow=profit + 1000, equity=9000)
    finance.distribute_profit(w.firm, w.p)
    assert (w.firm.tax, w.firm.dividends) == approx((tax, dividends))
    assert (w.firm.cash_flow, w.firm.equity) == approx((profit + 1000 - tax - dividends, 9000 - tax - dividends))
    assert w.firm.year_profit == 0  # no loss is carried forward
