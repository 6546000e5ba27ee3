"""A market before its first period. Firms that the table of products lists differ, and each starts at rest."""

import math

from simulator.codes import DIFFERENTIATED, REPLICATOR
from simulator.compilation import kernel, routine
from simulator.equilibrium.plans import make_plans
from simulator.equilibrium.workspace import Workspace
from simulator.rules import demand, logit, start, strategy
from simulator.rules.pricing import optimises
from simulator.rules.production import machine_cost
from simulator.script import InForce, Script
from simulator.state import NO_FAILURE, Firms, IndustryState, Plants

LEAST_SHARE = 1e-6  # a firm that nobody buys from still needs a plant


@kernel
def open_market(
    industry: IndustryState,
    firms: Firms,
    plants: Plants,
    in_force: InForce,
    script: Script,
    workspace: Workspace,
    replicate: int,
    market: int,
) -> None:
    """Set everything that a period reads, so that the same arrays can serve one run after another."""
    start.set_up_industry(industry, in_force, script, replicate, market)
    if len(script.shared.products.rows) > 1:
        _found_listed(industry, firms, plants, in_force, script, workspace)
    else:
        start.found_firms(industry, firms, plants, in_force, script)


@kernel
def _found_listed(
    industry: IndustryState, firms: Firms, plants: Plants, in_force: InForce, script: Script, workspace: Workspace
) -> None:
    _name_firms(industry, firms, in_force, script)
    firms = firms[: industry.firms]
    if optimises(in_force[0]):
        make_plans(industry, firms, plants, in_force, workspace)
    _build_firms(industry, firms, plants, in_force, script)


@routine
def _name_firms(industry: IndustryState, firms: Firms, in_force: InForce, script: Script) -> None:
    """Each at its mark-up, with no limit on its capacity yet."""
    first, end = strategy.listings_of_market(script.shared.products, industry.market)
    group = before = 0
    for listing in range(first, end):
        row, firm = script.shared.products.rows[listing], firms[industry.firms]
        while row.firm > before + script.groups[group].count:
            before += script.groups[group].count
            group += 1
        p = in_force[group]
        start.name_firm(firm, industry, row.firm, group, p, script, listing)
        firm.owner = row.owner or row.firm - (row.firm - before - 1) % p.group.products
        firm.last_productivity = p.technology.initial_productivity
        firm.marginal_cost = machine_cost(firm, firm.last_productivity)
        firm.price = p.pricing.initial_markup * firm.marginal_cost
        firm.share = 1.0 if math.isnan(row.share) else row.share
        if math.isnan(row.share) and not math.isnan(row.capacity):
            firm.share = row.capacity
        firm.unlimited = 1
        industry.has_owners |= firm.owner != firm.firm
        industry.firms += 1


@routine
def _build_firms(industry: IndustryState, firms: Firms, plants: Plants, in_force: InForce, script: Script) -> None:
    """For what they would sell with no shocks: in equilibrium, or at their mark-ups."""
    p, rows = in_force[0], script.shared.products.rows
    solved = optimises(p) and industry.failure == NO_FAILURE
    industry.failure = industry.war_left = industry.collusion = 0
    if solved:
        for firm in firms:
            firm.price = firm.equilibrium_price
    elif p.market.kind == DIFFERENTIATED:
        logit.take_orders(industry, firms, p)

    offered = solved or p.market.kind == DIFFERENTIATED
    sized = not (math.isnan(rows[1].share) and math.isnan(rows[1].capacity))
    industry.demand = 0.0
    for firm in firms:
        industry.demand += firm.offer
        firm.share = firm.offer + 1e-300 if offered and not sized else firm.share
    _scale_shares(firms, 0.0)
    _scale_shares(firms, LEAST_SHARE)

    spending = goods_per_money = 0.0
    for firm in firms:
        spending += firm.share * firm.price
        goods_per_money += firm.share / firm.price
    industry.price = 1.0 / goods_per_money if p.market.kind == REPLICATOR else spending
    if not offered:
        industry.demand = demand.quantity(demand.curve(industry, p), industry.price)
    industry.demand = max(industry.demand, 1e-250)
    for firm in firms:
        own, orders = in_force[firm.group], firm.share * industry.demand
        productivity, capacity = own.technology.initial_productivity, rows[firm.listing].capacity
        start.set_up_firm(
            firm, plants[firm.firm - 1], own, firm.price, orders, capacity, productivity, p.start.age_spread
        )


@kernel
def _scale_shares(firms: Firms, least: float) -> None:
    total = 0.0
    for firm in firms:
        total += max(firm.share, least)
    for firm in firms:
        firm.share = max(firm.share, least) / total
