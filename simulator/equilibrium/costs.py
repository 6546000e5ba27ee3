"""Marginal cost curves of firms, and of units that spread output over their firms at least cost."""

import math
from typing import NamedTuple

from simulator.codes import MERIT_ORDER
from simulator.compilation import kernel, subroutine
from simulator.copying import copy_record
from simulator.equilibrium.workspace import Edge, Plan, Span, Step
from simulator.rules.logit import Numbers
from simulator.rules.ownership import Labels
from simulator.rules.production import machine_cost, mean_productivity
from simulator.script import InForce
from simulator.state import Firms, IndustryState, Plants

TIE = 1e-12  # costs this close are equal but for rounding


class Curves(NamedTuple):
    steps: list[Step]
    spans: list[Span]  # one for each curve


@kernel
def _begin(c: Curves, k: int) -> None:
    c.spans[k].first = c.spans[k].last = c.spans[k - 1].last if k else 0


@kernel
def _add_step(c: Curves, k: int, cost: float, slope: float, width: float) -> None:
    step = c.steps[c.spans[k].last]
    step.cost, step.slope, step.width = cost, slope, width
    c.spans[k].last += 1


@kernel
def of_firms(c: Curves, industry: IndustryState, firms: Firms, plants: Plants, in_force: InForce) -> None:
    """Fill `c` with each firm's curve."""
    for j in range(len(firms)):
        firm = firms[j]
        plant = plants[firm.firm - 1]
        _begin(c, j)
        if in_force[firm.group].production.marginal_cost == MERIT_ORDER and firm.vintages:
            for vintage in plant[: firm.vintages]:
                _add_step(c, j, machine_cost(firm, vintage.productivity), 0.0, vintage.machines * firm.machine_size)
        else:
            cost = machine_cost(firm, mean_productivity(firm, plant))
            lost_in_rounding = firm.cost_slope * industry.demand < 1e-9 * cost and industry.demand > 0.0
            _add_step(c, j, cost, 0.0 if lost_in_rounding else firm.cost_slope, firm.capacity)
        if firm.unlimited:
            c.steps[c.spans[j].last - 1].width = math.inf


@subroutine
def of_units(c: Curves, firm: Curves, unit: Labels, edges: list[Edge]) -> None:
    """Fill `c` with the horizontal sum of each unit's curves, by sweeping over their edges in order of cost."""
    count = _list_edges(edges, firm, unit)
    _sort(edges, count)
    place = 0
    for u in range(len(c.spans)):
        _begin(c, u)
        reached, per_cost, rising = 0.0, 0.0, 0
        while place < count and edges[place].unit == u:
            edge = edges[place]
            step = firm.steps[edge.step]
            if rising and edge.level > reached:
                _add_step(c, u, reached, 1.0 / per_cost, (edge.level - reached) * per_cost)
            reached = edge.level
            if step.slope == 0.0:
                _add_step(c, u, edge.level, 0.0, step.width)
            else:
                rising += -1 if edge.fills else 1
                per_cost = per_cost + (-1.0 if edge.fills else 1.0) / step.slope if rising else 0.0
            place += 1


@kernel
def _list_edges(edges: list[Edge], firm: Curves, unit: Labels) -> int:
    """A flat step has one edge, and an empty step none."""
    count = 0
    for j in range(len(unit)):
        for s in range(firm.spans[j].first, firm.spans[j].last):
            step = firm.steps[s]
            for fills in range(0 if step.width == 0.0 else 2 if step.slope > 0.0 else 1):
                edge = edges[count]
                edge.unit, edge.fills, edge.step = unit[j], fills, s
                edge.level = step.cost + step.slope * step.width if fills else step.cost
                count += 1
    return count


@kernel
def _comes_before(one: Edge, other: Edge) -> bool:
    if one.unit != other.unit:
        return one.unit < other.unit
    if one.level != other.level:
        return one.level < other.level
    return one.step < other.step if one.fills == other.fills else one.fills < other.fills


@kernel
def _sort(edges: list[Edge], count: int) -> None:
    """Shell sort, which works in place, and is quick when edges are few or in order already."""
    spare, gap = edges[len(edges) - 1], 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for start in range(gap, count):
            if _comes_before(edges[start], edges[start - gap]):
                copy_record(spare, edges[start])
                place = start
                while place >= gap and _comes_before(spare, edges[place - gap]):
                    copy_record(edges[place], edges[place - gap])
                    place -= gap
                copy_record(edges[place], spare)
        gap //= 3


@kernel
def capacity(c: Curves, k: int) -> float:
    total = 0.0
    for s in range(c.spans[k].first, c.spans[k].last):
        step = c.steps[s]
        total += step.width
    return total


@kernel
def lowest(c: Curves, k: int) -> float:
    return c.steps[c.spans[k].first].cost if c.spans[k].last > c.spans[k].first else math.inf


@kernel
def marginal(c: Curves, k: int, output: float) -> float:
    """The cost of the last unit. An output that rounding has carried past a step's end still counts as on it."""
    cost, left = lowest(c, k), output
    for s in range(c.spans[k].first, c.spans[k].last):
        step = c.steps[s]
        cost = step.cost + step.slope * min(left, step.width)
        left -= step.width
        if left <= 1e-9 * output:
            break
    return cost


@kernel
def variable(c: Curves, k: int, output: float) -> float:
    total, left = 0.0, output
    for s in range(c.spans[k].first, c.spans[k].last):
        step = c.steps[s]
        made = min(left, step.width)
        total += made * (step.cost + step.slope * made / 2.0)
        left -= made
    return total


@kernel
def supply(c: Curves, k: int, price: float, price_fall: float) -> float:
    """The output q at which price − price_fall × q meets marginal cost."""
    output = 0.0
    for s in range(c.spans[k].first, c.spans[k].last):
        step = c.steps[s]
        margin = price - price_fall * output - step.cost
        if not margin > 0.0:
            break
        more = margin / (price_fall + step.slope)
        if more <= step.width:
            return output + more
        output += step.width
    return output


@kernel
def allocate(firms: Firms, firm: Curves, pooled: Curves, unit: Labels, plans: list[Plan], tied_width: Numbers) -> None:
    """Give each firm its part of its unit's output: all that is cheaper than the last unit, and a share of the ties."""
    for u in range(len(plans)):
        plan = plans[u]
        plan.level = marginal(pooled, u, plan.output)
        plan.placed, plan.tied, plan.unbounded = 0.0, 0.0, 0
    for j in range(len(firms)):
        plan, offer, tied = plans[unit[j]], 0.0, 0.0
        for s in range(firm.spans[j].first, firm.spans[j].last if plan.output > 0.0 else 0):
            step = firm.steps[s]
            gap = plan.level - step.cost
            if step.slope > 0.0:
                offer += min(max(gap, 0.0) / step.slope, step.width)
            elif abs(gap) <= TIE * plan.level:
                tied += step.width
            elif gap > 0.0:
                offer += step.width
        firms[j].offer, tied_width[j] = offer, tied
        plan.placed += offer
        plan.tied += tied
        plan.unbounded += tied == math.inf

    for j in range(len(firms)):
        plan = plans[unit[j]]
        if plan.tied > 0.0 and plan.output > plan.placed:
            part = (tied_width[j] == math.inf) / plan.unbounded if plan.unbounded else tied_width[j] / plan.tied
            firms[j].offer += part * (plan.output - plan.placed)
        elif plan.placed > 0.0:
            firms[j].offer *= plan.output / plan.placed  # corrects rounding only
