"""Ordering, receiving and scrapping machines."""

import numpy as np

from simulator.codes import Settings
from simulator.compilation import kernel
from simulator.copying import copy_record
from simulator.rules.production import rank_vintages
from simulator.state import FirmState, IndustryState, Plant, Vintage


@kernel
def install(firm: FirmState, plant: Plant, machines: float, productivity: float, cost: float, age: int) -> None:
    vintage = plant[firm.vintages]
    vintage.machines = machines
    vintage.productivity = productivity
    vintage.base_productivity = productivity
    vintage.unlearned = 1.0
    vintage.cost = cost
    vintage.age = age
    vintage.retiring = 0.0
    firm.vintages += 1


@kernel
def book_value(vintage: Vintage, p: Settings) -> float:
    """One machine's historical cost, less straight-line depreciation."""
    life = p.investment.machine_life_years
    return vintage.cost * (life - vintage.age) / life


@kernel
def total_plant(firm: FirmState, plant: Plant, p: Settings) -> None:
    """Totals over the plant, which change only when its machines do."""
    machines = purchase_cost = fixed_capital = best = 0.0
    for vintage in plant[: firm.vintages]:
        machines += vintage.machines
        purchase_cost += vintage.machines * vintage.cost
        fixed_capital += vintage.machines * book_value(vintage, p)
        best = max(best, vintage.base_productivity)
    firm.installed_capacity = machines * firm.machine_size
    firm.installed_depreciation = purchase_cost / (p.investment.machine_life_years * p.run.periods_per_year)
    firm.fixed_capital = fixed_capital
    firm.best_installed = best


@kernel
def renew_plant(firm: FirmState, plant: Plant, p: Settings) -> None:
    """Worn-out and replaced machines go, and last year's order arrives."""
    kept = 0
    for slot in range(firm.vintages):
        vintage = plant[slot]
        vintage.age += 1
        if vintage.retiring > 0.0:
            firm.write_off += vintage.retiring * book_value(vintage, p)
            vintage.machines -= vintage.retiring
            vintage.retiring = 0.0
        if vintage.machines > 0.0 and vintage.age < p.investment.machine_life_years:
            if kept < slot:  # copying a record that was just written stalls the processor
                copy_record(plant[kept], vintage)
            kept += 1
    firm.vintages = kept
    firm.equity -= firm.write_off

    if firm.ordered_machines > 0.0:
        install(firm, plant, firm.ordered_machines, firm.ordered_productivity, firm.ordered_cost, 0)
        rank_vintages(firm, plant)
    firm.ordered_machines = 0.0
    firm.capital_on_order = 0.0
    total_plant(firm, plant, p)


@kernel
def wears_out(vintage: Vintage, p: Settings) -> bool:
    """Whether the vintage will be gone when an order placed now arrives."""
    return vintage.age + 1 >= p.investment.machine_life_years


@kernel
def desired_machines(firm: FirmState, plant: Plant, p: Settings) -> float:
    """The planned change in capacity [16-20], plus the machines that will wear out [21], to the nearest machine."""
    sales, earlier_sales = firm.year_sales / p.run.periods_per_year, firm.last_year_sales / p.run.periods_per_year
    expected_sales = sales + 2.0 * p.production.extrapolation * (sales - earlier_sales)
    planned_capacity = (1.0 + p.production.inventory_ratio) / p.investment.target_utilisation * expected_sales
    machines = (planned_capacity - firm.installed_capacity) / firm.machine_size
    for vintage in plant[: firm.vintages]:
        if wears_out(vintage, p):
            machines += vintage.machines
    return max(np.floor(machines + 0.5), 0.0)


@kernel
def pays_back(firm: FirmState, productivity: float, capacity_price: float, p: Settings) -> bool:
    """Whether the wages saved repay a unit of new capacity within the payback period [28]."""
    saving = firm.input_use * firm.wage * (1.0 / productivity - 1.0 / firm.best_technology)
    return capacity_price <= p.investment.payback_periods * saving


@kernel
def obsolete_machines(firm: FirmState, plant: Plant, industry: IndustryState, p: Settings) -> float:
    """Machines worth replacing before they wear out."""
    machines = 0.0
    for slot in range(firm.vintages - 1, -1, -1):
        vintage = plant[slot]
        if not pays_back(firm, vintage.productivity, industry.price, p):
            break
        if not wears_out(vintage, p):
            machines += vintage.machines
    return machines


@kernel
def order_machines(
    firm: FirmState, plant: Plant, industry: IndustryState, p: Settings, desired: float, obsolete: float
) -> None:
    """Buy the desired machines that the funds allow. With the rest, replace obsolete ones, least productive first."""
    cost = industry.price * firm.machine_size / industry.quarters  # a quarter's output (footnote 25)
    affordable = np.floor(max(firm.funds, 0.0) / cost)
    machines = min(desired, affordable)

    to_replace = min(obsolete, affordable - machines)
    for slot in range(firm.vintages - 1, -1, -1):
        if to_replace <= 0.0:
            break
        vintage = plant[slot]
        if not wears_out(vintage, p):
            vintage.retiring = min(vintage.machines, to_replace)
            to_replace -= vintage.retiring
            machines += vintage.retiring

    place_order(firm, machines, cost)
    firm.investment = firm.capital_on_order


@kernel
def place_order(firm: FirmState, machines: float, cost: float) -> None:
    """New machines carry the best technology that the firm knows today [35]."""
    firm.ordered_machines = machines
    firm.ordered_productivity = firm.best_technology
    firm.ordered_cost = cost
    firm.capital_on_order = machines * cost
