"""Selection among firms, demand, sales and exit."""

import math

from simulator import draws
from simulator.compilation import kernel
from simulator.copying import copy_record
from simulator.parameters import Parameters
from simulator.state import BANKRUPT, NO_CAPACITY, SMALL_SHARE, STAYS, Firms, FirmState, IndustryState

MAX_DELAY = 1000.0  # keeps the delay finite for a firm that sold nothing


@kernel
def power(base: float, exponent: float) -> float:
    """The usual exponent is 1, and so is the usual delay. With `**`, LLVM would call pow() even then."""
    return base if exponent == 1.0 or base == 1.0 else math.exp(exponent * math.log(base))


@kernel
def competitiveness(price: float, delay: float, p: Parameters) -> float:
    """[6]"""
    return 1.0 / (power(price, p.market.price_weight) * power(delay, p.market.delay_weight))


@kernel
def select(industry: IndustryState, firms: Firms, p: Parameters) -> None:
    """Shares follow the replicator equation [5], and give the new market price [7]."""
    mean_competitiveness = 0.0
    for firm in firms:
        # Only ratios matter, and relative prices keep large powers in range.
        firm.competitiveness = competitiveness(firm.price / industry.price, firm.delay, p)
        mean_competitiveness += firm.share * firm.competitiveness

    speed = p.market.selection_speed
    goods_per_money = 0.0
    for firm in firms:
        firm.share *= 1.0 - speed + speed * firm.competitiveness / mean_competitiveness
        goods_per_money += firm.share / firm.price
    industry.price = 1.0 / goods_per_money


@kernel
def market_demand(price: float, period: int, shock: float, p: Parameters) -> float:
    """[8]"""
    return p.demand.size * math.exp(p.demand.growth * period + shock) / power(price, p.demand.elasticity)


@kernel
def sell(firm: FirmState, orders: float) -> None:
    """Sell what is ordered and in hand; keep the rest [3]. Unfilled orders lapse, and count as delay [9]."""
    in_hand = firm.inventory + firm.output
    firm.previous_orders = firm.orders
    firm.orders = orders
    firm.sales = min(orders, in_hand)
    firm.inventory = in_hand - firm.sales
    firm.delay = 1.0 if orders <= in_hand else orders / max(in_hand, orders / MAX_DELAY)
    firm.revenue = firm.price * firm.sales
    firm.year_sales += firm.sales


@kernel
def trade(industry: IndustryState, firms: Firms, p: Parameters) -> None:
    """From the firms' prices to their sales. Each gets its share of demand as orders [4]."""
    select(industry, firms, p)
    shock = p.demand.noise * draws.normal(industry.demand_stream, industry.period)
    industry.demand = market_demand(industry.price, industry.period, shock, p)
    for firm in firms:
        sell(firm, firm.share * industry.demand)


@kernel
def is_bare(firms: Firms) -> bool:
    """Whether no firm has a machine, installed or on order, or goods to sell."""
    for firm in firms:
        if firm.installed_capacity > 0.0 or firm.ordered_machines > 0.0 or firm.inventory > 0.0:
            return False
    return True


@kernel
def mark_exits(industry: IndustryState, firms: Firms, p: Parameters) -> None:
    """Firms under the exit share join the bankrupt (footnote 42)."""
    bare = is_bare(firms)  # with no sales nobody invests again, yet shares would still sum to one
    for firm in firms:
        if firm.exit == STAYS and firm.share < p.market.exit_share:
            firm.exit = SMALL_SHARE
        if firm.exit == STAYS and bare:
            firm.exit = NO_CAPACITY
        if firm.exit != STAYS:
            industry.leaving += 1
            industry.exits += 1
            industry.bankruptcies += firm.exit == BANKRUPT


@kernel
def remove_exits(industry: IndustryState, firms: Firms) -> None:
    """Close up the survivors at the front of `firms`, in order, and scale their shares to sum to one."""
    survivors = 0
    total_share = 0.0
    for slot in range(industry.firms):
        if firms[slot].exit == STAYS:
            total_share += firms[slot].share
            copy_record(firms[survivors], firms[slot])
            survivors += 1
    for firm in firms[:survivors]:
        firm.share = firm.share / total_share if total_share > 0.0 else 1.0 / survivors
    industry.firms = survivors
    industry.leaving = 0
