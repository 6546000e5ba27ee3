"""The industry before its first quarter: equal firms, at rest. Entrants are founded in the same way."""

import math

import numpy as np

from simulator import draws, paths
from simulator.codes import AUTO, DIFFERENTIATED, Settings
from simulator.compilation import kernel, routine
from simulator.copying import clear_record, copy_record
from simulator.rules import demand, shocks, strategy
from simulator.rules.demand import quarters
from simulator.rules.finance import total_capital
from simulator.rules.investment import install, place_order, total_plant, wears_out
from simulator.rules.pricing import optimises
from simulator.rules.production import machine_cost
from simulator.script import InForce, Script
from simulator.state import Firms, FirmState, IndustryState, Plant, Plants

FEWEST_MACHINES = 5.0  # with fewer, rounding to whole machines would decide who invests


@kernel
def set_up_industry(industry: IndustryState, in_force: InForce, script: Script, replicate: int, market: int) -> None:
    clear_record(industry)
    for index in range(len(script.groups)):
        copy_record(in_force[index], script.base)
        copy_record(in_force[index].group, script.groups[index])
        industry.founders += script.groups[index].count
    p = in_force[0]
    industry.market = market
    industry.periods_per_year, industry.quarters = p.run.periods_per_year, quarters(p)
    industry.stream = draws.replicate_stream(p.run.seed, replicate)
    industry.local_stream = draws.market_stream(industry.stream, market)
    industry.demand_stream = draws.purpose_stream(industry.local_stream, draws.DEMAND, draws.WHOLE_INDUSTRY)
    industry.varies = len(script.events) > 0 or script.shared.paths.values.size > 0 or shocks.any_variation(p)
    shocks.forget_market(industry)
    industry.given_size = shocks.given(script.shared.paths, paths.SIZE, market, 0, 1, 0.0)
    industry.mean_competitiveness = 1.0
    industry.market_size = industry.demand_elasticity = industry.short_run_elasticity = math.nan


@kernel
def found_firms(industry: IndustryState, firms: Firms, plants: Plants, in_force: InForce, script: Script) -> None:
    p = in_force[0]
    _open_market(industry, p, script)
    for index in range(len(script.groups)):
        own = in_force[index]
        for place in range(own.group.count):
            firm = firms[industry.firms]
            industry.firms += 1
            name_firm(firm, industry, industry.firms, index, own, script, 0)
            firm.owner -= place % own.group.products
            firm.share = 1.0 / industry.founders
            orders, productivity = industry.demand / industry.founders, p.technology.initial_productivity
            plant = plants[firm.firm - 1]
            set_up_firm(firm, plant, own, industry.price, orders, math.nan, productivity, p.start.age_spread)
            industry.has_owners |= firm.owner != firm.firm


@kernel
def _first_input_prices(script: Script, market: int, firm: int) -> tuple[float, float]:
    given, levels = script.shared.paths, script.base.production
    wage = shocks.given(given, paths.WAGE, market, firm, 1, levels.wage)
    return wage, shocks.given(given, paths.MATERIALS, market, firm, 1, levels.materials_cost)


@kernel
def _open_market(industry: IndustryState, p: Settings, script: Script) -> None:
    wage, materials = _first_input_prices(script, industry.market, 0)
    industry.price = p.pricing.initial_markup * (materials + wage / p.technology.initial_productivity)
    if p.market.kind == DIFFERENTIATED:  # as if the products were alike, and in one nest
        utility = p.products.utility - p.products.price_coefficient * industry.price
        variety = (1.0 - p.products.nesting) * math.log(industry.founders)
        industry.demand = demand.size(industry, p) / (1.0 + math.exp(-utility - variety))
    else:
        industry.demand = demand.quantity(demand.curve(industry, p), industry.price)


@routine
def name_firm(
    firm: FirmState, industry: IndustryState, number: int, group: int, p: Settings, script: Script, listing: int
) -> None:
    """A blank record with the firm's identity, its streams of draws, and its costs before any shock."""
    clear_record(firm)
    firm.firm = firm.owner = number
    firm.group = group
    firm.market = industry.market
    firm.innovation_stream = draws.purpose_stream(industry.local_stream, draws.INNOVATION, number)
    firm.imitation_stream = draws.purpose_stream(industry.local_stream, draws.IMITATION, number)
    firm.discovery_stream = draws.purpose_stream(industry.local_stream, draws.DISCOVERY, number)
    firm.merger_cost = firm.wage_factor = firm.materials_factor = firm.slope_factor = 1.0
    row = script.shared.products.rows[listing]
    firm.wage, firm.materials_price = _first_input_prices(script, industry.market, row.firm or number)
    usual_cost = firm.materials_price + firm.wage / script.base.technology.initial_productivity
    firm.listing, firm.utility = listing, row.utility
    firm.cost_factor = 1.0 if math.isnan(row.cost) else row.cost / usual_cost
    shocks.forget_firm(firm)
    strategy.set_input_use(firm, p)
    if p.market.kind == DIFFERENTIATED:
        strategy.design_product(firm, industry, p, row)


@routine
def set_up_firm(
    firm: FirmState,
    plant: Plant,
    p: Settings,
    price: float,
    orders: float,
    capacity: float,
    productivity: float,
    age_spread: float,
) -> None:
    """With a `capacity` of NaN, it builds for its orders."""
    firm.orders = firm.previous_orders = firm.output = firm.sales = orders
    firm.inventory = 0.0 if optimises(p) else p.production.inventory_ratio * orders
    firm.delay = firm.competitiveness = 1.0
    firm.price = price
    firm.revenue = firm.price * firm.sales
    firm.markup = firm.desired_markup = firm.next_markup = p.pricing.initial_markup
    firm.last_productivity = firm.best_technology = productivity
    firm.productivity = productivity / firm.input_use
    firm.unit_cost = firm.marginal_cost = machine_cost(firm, productivity)
    firm.last_year_sales = p.run.periods_per_year * firm.sales
    _build_plant(firm, plant, p, capacity, age_spread)
    _open_books(firm, p)
    strategy.adopt(firm, p)


@kernel
def _build_plant(firm: FirmState, plant: Plant, p: Settings, given: float, age_spread: float) -> None:
    """Whole machines, spread evenly over their ages, with the oldest ones' replacement on order."""
    capacity = firm.orders / p.investment.target_utilisation if math.isnan(given) else given
    size: float = p.investment.machine_size  # type: ignore[assignment]
    firm.machine_size = min(strategy.paper_machine_size(p), capacity / FEWEST_MACHINES) if size == AUTO else size
    fewest = np.ceil(firm.orders / firm.machine_size * (1.0 - 1e-12)) if math.isnan(given) else 1.0
    machines = max(np.floor(capacity / firm.machine_size + 0.5), fewest)
    if not math.isnan(given):
        firm.machine_size = given / machines

    cost = firm.price * firm.machine_size / quarters(p)
    ages = max(int(age_spread * p.investment.machine_life_years + 0.5), 1)
    installed = worn = 0.0
    for age in range(ages):
        count = np.ceil(machines * (age + 1) / ages) - installed
        if count > 0.0:
            install(firm, plant, count, firm.best_technology, cost, age)
            installed += count
            if wears_out(plant[firm.vintages - 1], p):
                worn = count
    place_order(firm, worn, cost)
    total_plant(firm, plant, p)
    firm.capacity = firm.installed_capacity


@kernel
def _open_books(firm: FirmState, p: Settings) -> None:
    firm.liquid_assets = p.start.liquid_ratio * firm.price * firm.capacity / quarters(p)
    firm.inventory_value = firm.inventory * firm.unit_cost
    firm.debt = p.start.debt_ratio * total_capital(firm)
    firm.equity = total_capital(firm) - firm.debt
