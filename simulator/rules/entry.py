"""New firms."""

import math

from simulator import draws
from simulator.codes import AUTO, Settings
from simulator.compilation import kernel, routine
from simulator.rules import events, search, shocks, start, strategy
from simulator.rules.production import machine_cost
from simulator.script import InForce, Script
from simulator.state import QUARTERS, Firms, FirmState, IndustryState, Plants


@routine
def admit(industry: IndustryState, firms: Firms, plants: Plants, in_force: InForce, script: Script) -> None:
    """The year's candidates decide apart, each on what the market showed in the last quarter."""
    p, incumbents = in_force[0], industry.firms
    year = (industry.period - 1) // industry.periods_per_year
    if year == 0 or industry.period > p.run.periods or not industry.demand > 0.0:
        return
    orders = p.entry.size * industry.demand / incumbents
    best_practice = search.best_installed(firms[:incumbents])

    first = industry.founders + (year - 1) * p.entry.candidates + 1
    for number in range(first, first + p.entry.candidates):
        finance = draws.uniform(draws.purpose_stream(industry.local_stream, draws.CANDIDATE_FINANCE, number), 0)
        if finance >= p.entry.chance:
            continue
        group = _group(in_force, draws.uniform(draws.purpose_stream(industry.stream, draws.CANDIDATE_GROUP, number), 0))
        own, firm = in_force[group], firms[industry.firms]
        start.name_firm(firm, industry, number, group, own, script, _model(industry, number, script))
        events.reprice_inputs(firm, industry, script)
        shocks.set_costs(firm, industry, own, script.shared.paths, industry.period - 1)
        luck = draws.normal(draws.purpose_stream(industry.stream, draws.CANDIDATE_TECHNOLOGY, number), 0)
        productivity = best_practice if best_practice > 0.0 else own.technology.initial_productivity
        productivity *= p.entry.technology * math.exp(p.entry.technology_spread * luck)
        if (
            1.0 - _full_cost(firm, productivity, orders, industry.price, own) / industry.price
            >= p.entry.required_margin
        ):
            start.set_up_firm(firm, plants[number - 1], own, industry.price, orders, math.nan, productivity, 0.0)
            firm.share = p.entry.size / incumbents
            industry.firms += 1
            industry.entries += 1

    total_share = 1.0 + (industry.firms - incumbents) * p.entry.size / incumbents
    for firm in firms[: industry.firms]:
        firm.share /= total_share


@kernel
def _model(industry: IndustryState, number: int, script: Script) -> int:
    """The row of the table of products that a candidate takes after: any of its market's, at random."""
    if len(script.shared.products.rows) == 1:
        return 0
    first, end = strategy.listings_of_market(script.shared.products, industry.market)
    draw = draws.uniform(draws.purpose_stream(industry.stream, draws.CANDIDATE_GROUP, number), 1)
    return min(first + int(draw * (end - first)), end - 1)


@kernel
def _full_cost(firm: FirmState, productivity: float, orders: float, capacity_price: float, p: Settings) -> float:
    depreciation = capacity_price / (p.investment.machine_life_years * QUARTERS)
    fixed_cost = (p.production.overhead + depreciation) / p.investment.target_utilisation
    return machine_cost(firm, productivity) + firm.cost_slope * orders / 2.0 + fixed_cost


@kernel
def _weight(p: Settings) -> float:
    return p.group.count if p.group.entry_weight == AUTO else p.group.entry_weight  # type: ignore[return-value]


@kernel
def _group(in_force: InForce, draw: float) -> int:
    total = 0.0
    for p in in_force:
        total += _weight(p)
    chosen, passed = 0, 0.0
    for group in range(len(in_force)):
        if _weight(in_force[group]) > 0.0 and passed <= draw * total:
            chosen = group
        passed += _weight(in_force[group])
    return chosen
