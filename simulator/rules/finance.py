"""Profit, the balance sheet and the financial constraint."""

from simulator.codes import Settings
from simulator.compilation import kernel
from simulator.rules.demand import quarters
from simulator.state import BANKRUPT, FirmState


@kernel
def book_profit(firm: FirmState, p: Settings, innovation_spending: float, imitation_spending: float) -> None:
    """The quarter's gross [22] and net [23] profit. Its cash waits for the year's end."""
    firm.innovation_spending = innovation_spending
    firm.imitation_spending = imitation_spending
    fixed_cost = innovation_spending + imitation_spending + p.production.overhead * firm.capacity
    firm.gross_profit = firm.revenue - firm.unit_cost * firm.output - fixed_cost
    net_interest = p.finance.liquid_return * firm.liquid_assets - p.finance.interest_rate * firm.debt
    firm.net_profit = firm.gross_profit + net_interest * quarters(p) - firm.depreciation

    firm.year_profit += firm.net_profit
    firm.cash_flow += firm.net_profit + firm.depreciation
    firm.fixed_capital -= firm.depreciation

    # [22] expenses goods when they are made, so the value of those unsold returns to equity.
    inventory_value = firm.inventory * firm.unit_cost
    firm.equity += firm.net_profit + inventory_value - firm.inventory_value
    firm.inventory_value = inventory_value


@kernel
def total_capital(firm: FirmState) -> float:
    return firm.fixed_capital + firm.capital_on_order + firm.liquid_assets + firm.inventory_value


@kernel
def distribute_profit(firm: FirmState, p: Settings) -> None:
    """After tax and dividends, the cash flow is retained profit plus depreciation [24]."""
    profit = max(firm.year_profit, 0.0)
    firm.tax = p.finance.tax_rate * profit
    firm.dividends = p.finance.payout_ratio * profit
    firm.cash_flow -= firm.tax + firm.dividends
    firm.equity -= firm.tax + firm.dividends
    firm.year_profit = 0.0


@kernel
def assess_funds(firm: FirmState, p: Settings) -> None:
    """What the firm can invest [27]. Excess debt [25] and missing liquidity [26] are mended gradually."""
    debt_workspace = p.finance.debt_limit * total_capital(firm) - firm.debt
    credit = max(debt_workspace, 0.0)
    firm.repayment = p.finance.adjustment_speed * max(-debt_workspace, 0.0)

    missing_liquidity = p.finance.liquidity_ratio * firm.fixed_capital - firm.liquid_assets
    set_aside = p.finance.adjustment_speed * missing_liquidity if missing_liquidity > 0.0 else missing_liquidity

    firm.own_funds = firm.cash_flow - firm.repayment - set_aside
    firm.funds = firm.own_funds + credit


@kernel
def settle(firm: FirmState) -> None:
    """Own funds go first, and the firm borrows only what it needs. A deficit takes liquid assets, then becomes debt."""
    borrowing = max(firm.investment - firm.own_funds, 0.0) if firm.funds >= 0.0 else 0.0
    liquid_assets = firm.liquid_assets + firm.cash_flow + borrowing - firm.repayment - firm.investment
    overdraft = max(-liquid_assets, 0.0)
    firm.liquid_assets = liquid_assets + overdraft
    firm.debt += borrowing - firm.repayment + overdraft
    firm.cash_flow = 0.0


@kernel
def check_solvency(firm: FirmState, p: Settings) -> None:
    if firm.debt > p.finance.bankruptcy_debt_ratio * total_capital(firm):
        firm.exit = BANKRUPT
