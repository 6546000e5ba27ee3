"""The industry before its first quarter: equal firms, at rest."""

import numpy as np

from simulator import draws
from simulator.compilation import kernel
from simulator.parameters import Group, Parameters
from simulator.points import AUTO
from simulator.rules.finance import total_capital
from simulator.rules.investment import install, place_order, take_stock, wears_out
from simulator.rules.market import market_demand
from simulator.rules.production import learning_decay, unit_cost
from simulator.state import QUARTERS, STAYS, Firms, FirmState, IndustryState, Plant, Plants

PAPER_MACHINE_SIZE = 10.0
FEWEST_MACHINES = 5.0  # with fewer, rounding to whole machines would decide who invests


@kernel
def found_industry(
    industry: IndustryState, firms: Firms, plants: Plants, p: Parameters, groups: list[Group], replicate: int
) -> None:
    """Set everything that a quarter reads, so that the same arrays can serve one run after another."""
    industry.period = industry.leaving = industry.firms = 0
    industry.innovations = industry.imitations = industry.bankruptcies = industry.exits = 0
    industry.stream = draws.replicate_stream(p.run.seed, replicate)
    industry.demand_stream = draws.purpose_stream(industry.stream, draws.DEMAND, draws.WHOLE_INDUSTRY)
    industry.price = p.pricing.initial_markup * unit_cost(p.technology.initial_productivity, p)
    industry.demand = market_demand(industry.price, 0, 0.0, p)
    for group in groups:
        industry.firms += group.count

    slot = 0
    for index in range(len(groups)):
        for _ in range(groups[index].count):
            firm = firms[slot]
            firm.firm = slot + 1
            firm.group = index
            _adopt_strategy(firm, industry, groups[index])
            _enter_market(firm, industry, p)
            _build_plant(firm, plants[slot], p)
            _open_books(firm, p)
            slot += 1


@kernel
def _adopt_strategy(firm: FirmState, industry: IndustryState, group: Group) -> None:
    firm.innovation_rd = group.innovation_rd
    firm.imitation_rd = group.imitation_rd
    firm.markup_weight = group.markup_weight
    firm.innovation_stream = draws.purpose_stream(industry.stream, draws.INNOVATION, firm.firm)
    firm.imitation_stream = draws.purpose_stream(industry.stream, draws.IMITATION, firm.firm)
    firm.discovery_stream = draws.purpose_stream(industry.stream, draws.DISCOVERY, firm.firm)


@kernel
def _enter_market(firm: FirmState, industry: IndustryState, p: Parameters) -> None:
    firm.exit = STAYS
    firm.share = 1.0 / industry.firms
    firm.orders = firm.previous_orders = firm.output = firm.sales = industry.demand / industry.firms
    firm.inventory = p.production.inventory_ratio * firm.orders
    firm.delay = 1.0
    firm.price = industry.price
    firm.revenue = firm.price * firm.sales
    firm.markup = firm.desired_markup = firm.next_markup = p.pricing.initial_markup
    firm.productivity = firm.best_technology = p.technology.initial_productivity
    firm.unit_cost = firm.marginal_cost = unit_cost(firm.productivity, p)
    firm.last_year_sales = QUARTERS * firm.sales
    firm.year_sales = firm.year_markups = 0.0


@kernel
def _build_plant(firm: FirmState, plant: Plant, p: Parameters) -> None:
    """Whole machines, spread evenly over their ages, with the oldest ones' replacement on order."""
    capacity = firm.orders / p.investment.target_utilisation
    size: float = p.investment.machine_size  # type: ignore[assignment]
    firm.machine_size = min(PAPER_MACHINE_SIZE, capacity / FEWEST_MACHINES) if size == AUTO else size
    # A machine that "auto" has shrunk learns as fast as the paper's, or more firms would mean slower learning.
    firm.learning_speed = p.technology.learning_speed * (PAPER_MACHINE_SIZE / firm.machine_size if size == AUTO else 1)
    firm.full_use_decay = learning_decay(firm.machine_size, firm)
    enough_for_orders = np.ceil(firm.orders / firm.machine_size * (1.0 - 1e-12))
    machines = max(np.floor(capacity / firm.machine_size + 0.5), enough_for_orders)

    cost = firm.price * firm.machine_size
    ages = max(int(p.start.age_spread * p.investment.machine_life_years + 0.5), 1)
    installed = worn = 0.0
    firm.vintages = 0
    for age in range(ages):
        count = np.ceil(machines * (age + 1) / ages) - installed
        if count > 0.0:
            install(firm, plant, count, firm.productivity, cost, age)
            installed += count
            if wears_out(plant[firm.vintages - 1], p):
                worn = count
    place_order(firm, worn, cost)
    take_stock(firm, plant, p)
    firm.capacity = firm.installed_capacity


@kernel
def _open_books(firm: FirmState, p: Parameters) -> None:
    firm.liquid_assets = p.start.liquid_ratio * firm.price * firm.capacity
    firm.inventory_value = firm.inventory * firm.unit_cost
    firm.cash_flow = firm.year_profit = firm.funds = firm.own_funds = firm.repayment = 0.0
    firm.debt = p.start.debt_ratio * total_capital(firm)
    firm.equity = total_capital(firm) - firm.debt
