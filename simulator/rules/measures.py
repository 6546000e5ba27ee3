"""The industry's statistics. No firm's behaviour depends on them."""

import math

from simulator.compilation import kernel
from simulator.parameters import Parameters
from simulator.rules.finance import total_capital
from simulator.state import Firms, GroupState, IndustryState


@kernel
def measure(industry: IndustryState, firms: Firms, p: Parameters) -> None:
    quantity = capacity = hhi = markup = productivity = marginal_cost = 0.0
    revenue = profit = debt = capital = 0.0
    for firm in firms:
        firm.total_capital = total_capital(firm)
        quantity += firm.sales
        capacity += firm.capacity
        hhi += firm.share * firm.share
        markup += firm.share * firm.desired_markup
        productivity += firm.share * firm.productivity
        marginal_cost += firm.share * firm.marginal_cost
        revenue += firm.revenue
        profit += firm.net_profit
        debt += firm.debt
        capital += firm.total_capital

    industry.quantity = quantity
    industry.capacity = capacity
    industry.inverse_hhi = 1.0 / hhi
    industry.degree_of_monopoly = markup
    industry.productivity = productivity
    industry.profit_margin = profit / revenue if revenue > 0.0 else math.nan
    industry.debt_ratio = debt / capital if capital > 0.0 else math.nan

    industry.marginal_cost = marginal_cost
    industry.lerner = 1.0 - marginal_cost / industry.price
    industry.demand_elasticity = -p.demand.elasticity
    industry.conduct_index = p.demand.elasticity * industry.lerner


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
