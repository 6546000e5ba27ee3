"""The bookkeeping between a firm's decisions, as a period opens and a year closes."""

from simulator.codes import Settings
from simulator.compilation import kernel
from simulator.rules import entry, events, exits, finance, investment, pricing, shocks
from simulator.script import InForce, Script
from simulator.state import Firms, FirmState, IndustryState, Plant, Plants


@kernel
def open_quarter(industry: IndustryState, firms: Firms, plants: Plants, in_force: InForce, script: Script) -> None:
    """Last quarter's changes take effect only now, so that its records describe the firms as they traded."""
    entries, left = industry.entries, industry.leaving
    if industry.leaving:
        exits.remove_exits(industry, firms)
    new_year = is_year_end(industry)
    industry.period += 1

    eventful = events.any_due(industry, script)
    if eventful:
        events.put_in_force(industry, in_force, script)
    if new_year and in_force[0].entry.candidates:
        entry.admit(industry, firms, plants, in_force, script)
    firms = firms[: industry.firms]
    if eventful or (len(script.events) and (left or industry.entries > entries)):
        events.touch_firms(industry, firms, in_force, script)

    for firm in firms:
        firm.age += 1
        if new_year:
            firm.capacity = firm.installed_capacity
            firm.depreciation = firm.installed_depreciation
            firm.desired_markup = firm.next_markup
            firm.tax = firm.dividends = firm.investment = firm.write_off = 0.0
    shocks.draw(industry, firms, in_force, script.shared.paths)


@kernel
def is_year_end(industry: IndustryState) -> bool:
    return industry.period % industry.periods_per_year == 0


@kernel
def prepare_investment(firm: FirmState, plant: Plant, p: Settings) -> None:
    investment.renew_plant(firm, plant, p)
    finance.distribute_profit(firm, p)
    finance.assess_funds(firm, p)


@kernel
def close_year(firm: FirmState, p: Settings) -> None:
    finance.settle(firm)
    finance.check_solvency(firm, p)
    pricing.revise_markup(firm, p)
    firm.last_year_sales = firm.year_sales
    firm.year_sales = 0.0


@kernel
def is_extinct(industry: IndustryState) -> bool:
    return industry.leaving == industry.firms


@kernel
def is_over(industry: IndustryState, p: Settings) -> bool:
    return industry.period >= p.run.periods or is_extinct(industry)
