"""The industry's statistics. No firm's behaviour depends on them."""

import math

from simulator.codes import REPLICATOR, Settings
from simulator.compilation import kernel
from simulator.rules import ownership, replicator
from simulator.rules.finance import total_capital
from simulator.state import Firms, GroupState, IndustryState

# What `measure_totals` writes on the industry. A recording that keeps none of them skips it.
TOTALLED = {
    "quantity",
    "capacity",
    "inverse_hhi",
    "degree_of_monopoly",
    "productivity",
    "profit_margin",
    "debt_ratio",
    "wage",
    "materials_price",
}


@kernel
def measure(industry: IndustryState, firms: Firms, p: Settings) -> None:
    measure_totals(industry, firms)
    measure_truth(industry, firms, p)


@kernel
def measure_totals(industry: IndustryState, firms: Firms) -> None:
    quantity = capacity = hhi = markup = productivity = 0.0
    revenue = profit = debt = capital = wages = materials_prices = 0.0
    for firm in firms:
        firm.total_capital = total_capital(firm)
        quantity += firm.sales
        capacity += firm.capacity
        hhi += firm.share * firm.share
        markup += firm.share * firm.desired_markup
        productivity += firm.share * firm.productivity
        revenue += firm.revenue
        profit += firm.net_profit
        debt += firm.debt
        capital += firm.total_capital
        wages += firm.wage
        materials_prices += firm.materials_price

    industry.quantity = quantity
    industry.capacity = capacity
    industry.inverse_hhi = 1.0 / (ownership.owners_hhi(firms) if industry.has_owners else hhi)
    industry.degree_of_monopoly = markup
    industry.productivity = productivity
    industry.profit_margin = profit / revenue if revenue > 0.0 else math.nan
    industry.debt_ratio = debt / capital if capital > 0.0 else math.nan
    # Unweighted: shares as weights would make these endogenous, and no use as instruments.
    industry.wage = wages / len(firms)
    industry.materials_price = materials_prices / len(firms)


@kernel
def measure_truth(industry: IndustryState, firms: Firms, p: Settings) -> None:
    if p.market.kind == REPLICATOR:
        replicator.measure_elasticities(industry, firms, p)
    marginal_cost = rent = 0.0
    for firm in firms:
        firm.lerner = 1.0 - firm.marginal_cost / firm.price
        firm.conduct_index = -industry.demand_elasticity * firm.lerner
        marginal_cost += firm.share * firm.marginal_cost
        rent += firm.share * firm.scarcity_rent
    industry.marginal_cost = marginal_cost
    industry.scarcity_rent = rent
    industry.lerner = 1.0 - marginal_cost / industry.price
    industry.conduct_index = -industry.demand_elasticity * industry.lerner


@kernel
def measure_groups(groups: list[GroupState], firms: Firms) -> None:
    for firm in firms:
        groups[firm.group].share += firm.share
        groups[firm.group].firms += 1


@kernel
def is_finite(industry: IndustryState, firms: Firms) -> bool:
    """False once a number has left the floating-point range. Any such number reaches equity, and stays there."""
    total = industry.price + industry.demand
    for firm in firms:
        total += firm.equity + firm.debt + firm.best_technology
    return math.isfinite(total)
