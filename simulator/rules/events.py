"""Dated events. Whenever one starts or ends, what holds is worked out again from the scenario's base."""

import numpy as np

from simulator import codes
from simulator.codes import PackedEvent, Settings
from simulator.compilation import kernel, routine
from simulator.copying import copy_record, write_word
from simulator.rules import ownership, strategy
from simulator.script import InForce, Script
from simulator.state import Firms, FirmState, IndustryState


@kernel
def _happens_here(event: PackedEvent, industry: IndustryState, script: Script) -> bool:
    markets, market = script.shared.touches_market, industry.market
    here = markets[event.number, 0] or (market < markets.shape[1] and markets[event.number, market])
    return event.happens == codes.HAPPENS and here


@kernel
def _holds(event: PackedEvent, industry: IndustryState, script: Script) -> bool:
    return event.period <= industry.period <= event.until and _happens_here(event, industry, script)


@kernel
def _touches(event: PackedEvent, firm: FirmState, script: Script) -> bool:
    named = script.shared.touches_firm
    by_name = firm.firm < named.shape[1] and named[event.number, firm.firm]
    stays = firm.cartel == event.number + 1  # though the sister firm that the event named may have left
    return by_name or stays or script.shared.touches_group[event.number, firm.group]


@kernel
def any_due(industry: IndustryState, script: Script) -> bool:
    for event in script.events:
        starts_or_ends = industry.period == event.period or industry.period == event.until + 1
        if starts_or_ends and _happens_here(event, industry, script):
            return True
    return False


@routine
def put_in_force(industry: IndustryState, in_force: InForce, script: Script) -> None:
    past = (industry.period - 1) * industry.quarters
    for group in range(len(in_force)):
        p = in_force[group]
        before, carried = _rates(p), p.carried
        earlier = carried.demand, carried.frontier, carried.wage, carried.materials, carried.shifter, carried.rotator
        copy_record(p, script.base)
        copy_record(p.group, script.groups[group])
        for event in script.events:
            if event.kind == codes.CHANGE and _holds(event, industry, script):  # noqa: SIM102
                if script.shared.touches_group[event.number, group]:
                    write_word(in_force, group, event.word, event.bits)
        after = _rates(p)
        carried.demand = earlier[0] + (before[0] - after[0]) * past
        carried.frontier = earlier[1] + (before[1] - after[1]) * past
        carried.wage = earlier[2] + (before[2] - after[2]) * past
        carried.materials = earlier[3] + (before[3] - after[3]) * past
        carried.shifter = earlier[4] + (before[4] - after[4]) * past
        carried.rotator = earlier[5] + (before[5] - after[5]) * past


@kernel
def _rates(p: Settings) -> tuple[float, float, float, float, float, float]:
    growth, frontier = p.demand.growth, p.technology.frontier_growth
    return growth, frontier, p.wage.trend, p.materials.trend, p.shifter.trend, p.rotator.trend


@routine
def touch_firms(industry: IndustryState, firms: Firms, in_force: InForce, script: Script) -> None:
    for event in script.events:
        if event.kind == codes.MERGER and event.period == industry.period and _holds(event, industry, script):
            _merge(event, industry, firms, script)

    for firm in firms:
        p = in_force[firm.group]
        strategy.adopt(firm, p)
        if p.market.kind == codes.DIFFERENTIATED:
            strategy.design_product(firm, industry, p, script.shared.products.rows[firm.listing])
        reprice_inputs(firm, industry, script)
    for event in script.events:
        if event.kind == codes.CARTEL_EVENT and industry.period == event.until + 1:
            _end_cartel(event, firms)
    for event in script.events:
        if event.kind == codes.CARTEL_EVENT and _holds(event, industry, script):
            _form_cartel(event, firms, script)

    industry.collusion = 0
    for firm in firms:
        industry.collusion |= firm.in_cartel


@routine
def _parties(event: PackedEvent, firms: Firms, script: Script) -> tuple[ownership.Labels, int]:
    """1 for each firm whose owner has a firm that the event touches, and the number of those owners."""
    owner, count = ownership.owners(firms)
    touched = np.zeros(count, np.int64)
    parties = 0
    for slot in range(len(firms)):
        if _touches(event, firms[slot], script) and not touched[owner[slot]]:
            touched[owner[slot]] = 1
            parties += 1
    for slot in range(len(firms)):
        owner[slot] = touched[owner[slot]]
    return owner, parties


@routine
def _merge(event: PackedEvent, industry: IndustryState, firms: Firms, script: Script) -> None:
    merging, parties = _parties(event, firms, script)
    if parties < 2:
        return
    buyer = 0
    for slot in range(len(firms)):
        if merging[slot]:
            buyer = buyer or firms[slot].owner
            firms[slot].owner = buyer
            firms[slot].merger_cost *= 1.0 - event.cost_saving
    industry.mergers += 1
    industry.has_owners = 1


@routine
def _form_cartel(event: PackedEvent, firms: Firms, script: Script) -> None:
    member, _ = _parties(event, firms, script)
    for slot in range(len(firms)):
        if member[slot]:
            firms[slot].cartel = event.number + 1
            firms[slot].in_cartel = 1
            firms[slot].cartel_markup = event.markup


@kernel
def _end_cartel(event: PackedEvent, firms: Firms) -> None:
    for firm in firms:
        if firm.cartel == event.number + 1:
            firm.cartel = firm.in_cartel = 0


@kernel
def reprice_inputs(firm: FirmState, industry: IndustryState, script: Script) -> None:
    firm.wage_factor = firm.materials_factor = firm.slope_factor = 1.0
    for event in script.events:
        if event.kind == codes.INPUT_PRICE and _holds(event, industry, script) and _touches(event, firm, script):
            if event.input != codes.MATERIALS_ONLY:
                firm.wage_factor *= 1.0 + event.rise
            if event.input != codes.WAGE_ONLY:
                firm.materials_factor *= 1.0 + event.rise
            if event.input == codes.ALL_INPUTS:
                firm.slope_factor *= 1.0 + event.rise
