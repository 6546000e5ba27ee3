"""From prices and output to orders and sales, in each kind of market."""

import math

from simulator.codes import HOMOGENEOUS, REPLICATOR, Settings
from simulator.compilation import kernel, subroutine
from simulator.rules import demand, logit, pricing, replicator
from simulator.state import NO_PRICE, Firms, FirmState, IndustryState

MAX_DELAY = 1000.0  # keeps the delay finite for a firm that sold nothing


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
def trade(industry: IndustryState, firms: Firms, p: Settings) -> None:
    """In the paper's market, each firm gets its share of demand as orders [4]."""
    if p.market.kind == REPLICATOR:
        replicator.select(industry, firms, p)
        industry.demand = demand.quantity(demand.curve(industry, p), industry.price)
        for firm in firms:
            sell(firm, firm.share * industry.demand)
    else:
        _trade_by_choice(industry, firms, p)


@subroutine
def _trade_by_choice(industry: IndustryState, firms: Firms, p: Settings) -> None:
    if p.market.kind == HOMOGENEOUS:
        _clear(industry, firms, p)
    else:
        logit.take_orders(industry, firms, p)

    demand.note_offers(industry, firms, p)
    choosing = 1.0 - demand.inertia(industry, p)
    ordered = offered = spending = 0.0
    for firm in firms:
        sell(firm, demand.orders(firm, industry, p))
        firm.short_run_own_elasticity = firm.own_elasticity * choosing * firm.offer / firm.orders
        ordered += firm.orders
        offered += firm.offer
        if pricing.optimises(p):
            _note_equilibrium(firm)
        else:
            firm.scarcity_rent = 0.0
    for firm in firms:
        if ordered > 0.0:  # when nobody buys, the shares stay as they were
            firm.share = firm.orders / ordered
        spending += firm.share * firm.price
    industry.price = firms[0].price if p.market.kind == HOMOGENEOUS else spending
    industry.demand = ordered
    industry.short_run_elasticity = industry.demand_elasticity * choosing * offered / ordered
    if demand.habit_in_logs(industry, p):
        _short_run_in_logs(industry, firms, p, offered)


@kernel
def _short_run_in_logs(industry: IndustryState, firms: Firms, p: Settings, offered: float) -> None:
    choosing = 1.0 - p.market.inertia
    if p.market.kind == HOMOGENEOUS:
        industry.short_run_elasticity = choosing * industry.demand_elasticity
        for firm in firms:
            firm.short_run_own_elasticity *= industry.demand / offered
    else:
        industry.short_run_elasticity = 0.0
        for firm in firms:
            firm.short_run_own_elasticity = choosing * firm.own_elasticity
            if firm.share > 0.0:
                industry.short_run_elasticity += choosing * firm.share * firm.market_response


@kernel
def _note_equilibrium(firm: FirmState) -> None:
    firm.desired_markup = firm.markup
    if firm.output == firm.equilibrium_output:
        firm.marginal_cost = firm.equilibrium_cost
    else:
        firm.scarcity_rent = 0.0


@kernel
def _clear(industry: IndustryState, firms: Firms, p: Settings) -> None:
    """The price of a homogeneous good is the equilibrium's, unless a custom rule has made another quantity."""
    curve = demand.curve(industry, p)
    price, offered, strayed = firms[0].equilibrium_price, 0.0, False
    for firm in firms:
        if firm.output != firm.equilibrium_output:
            surplus = (firm.output - firm.equilibrium_output) / (1.0 - demand.inertia(industry, p))
            firm.offer = max(firm.offer + surplus, 0.0)
            strayed = True
        offered += firm.offer
    if strayed:
        price = demand.price(curve, offered)
        if not 0.0 < price < math.inf:
            industry.failure = NO_PRICE
        for firm in firms:
            firm.price, firm.markup = price, price / firm.unit_cost
    industry.demand_elasticity = demand.elasticity(curve, price) if offered > 0.0 else math.nan
    for firm in firms:
        firm.own_elasticity = industry.demand_elasticity * offered / firm.offer if firm.offer > 0.0 else math.nan
