"""The routine acts between a firm's decisions, as a quarter opens and a year closes."""

from simulator.compilation import kernel
from simulator.parameters import Parameters
from simulator.rules import finance, investment, market, pricing
from simulator.state import QUARTERS, Firms, FirmState, IndustryState, Plant


@kernel
def open_quarter(industry: IndustryState, firms: Firms) -> None:
    """Last quarter's changes take effect only now, so that its records describe the firms as they traded."""
    if industry.leaving:
        market.remove_exits(industry, firms)
    if industry.period % QUARTERS == 0:
        for firm in firms[: industry.firms]:
            firm.capacity = firm.installed_capacity
            firm.depreciation = firm.installed_depreciation
            firm.desired_markup = firm.next_markup
            firm.tax = firm.dividends = firm.investment = firm.write_off = 0.0
    industry.period += 1


@kernel
def is_year_end(industry: IndustryState) -> bool:
    return industry.period % QUARTERS == 0


@kernel
def prepare_investment(firm: FirmState, plant: Plant, p: Parameters) -> None:
    investment.renew_plant(firm, plant, p)
    finance.distribute_profit(firm, p)
    finance.assess_funds(firm, p)


@kernel
def close_year(firm: FirmState, p: Parameters) -> None:
    finance.settle(firm)
    finance.check_solvency(firm, p)
    pricing.revise_markup(firm, p)
    firm.last_year_sales = firm.year_sales
    firm.year_sales = 0.0


@kernel
def is_extinct(industry: IndustryState) -> bool:
    return industry.leaving == industry.firms


@kernel
def is_over(industry: IndustryState, p: Parameters) -> bool:
    return industry.period >= p.run.periods or is_extinct(industry)
