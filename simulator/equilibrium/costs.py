"""Marginal cost curves of firms, and of units that spread output over their firms at least cost."""

import math
from typing import NamedTuple

import numpy as np

from simulator.codes import MERIT_ORDER
from simulator.compilation import kernel, routine
from simulator.rules.logit import Numbers
from simulator.rules.ownership import Labels
from simulator.rules.production import machine_cost, mean_productivity
from simulator.script import InForce
from simulator.state import Firms, IndustryState, Plants

TIE = 1e-12  # costs this close are equal but for rounding


class Curves(NamedTuple):
    """Curve k is the steps from first[k] up to last[k]. On a step, cost rises by `slope` for `width` units."""

    cost: Numbers
    slope: Numbers
    width: Numbers
    first: Labels
    last: Labels


@routine
def _blank(steps: int, curves: int) -> Curves:
    return Curves(
        np.zeros(steps), np.zeros(steps), np.zeros(steps), np.zeros(curves, np.int64), np.zeros(curves, np.int64)
    )


@kernel
def _add_step(c: Curves, k: int, cost: float, slope: float, width: float) -> None:
    step = c.last[k]
    c.cost[step], c.slope[step], c.width[step] = cost, slope, width
    c.last[k] += 1


@routine
def of_firms(industry: IndustryState, firms: Firms, plants: Plants, in_force: InForce) -> Curves:
    room = 0
    for firm in firms:
        room += max(firm.vintages, 1)
    c = _blank(room, len(firms))
    for j in range(len(firms)):
        firm = firms[j]
        plant = plants[firm.firm - 1]
        c.first[j] = c.last[j] = c.last[j - 1] if j else 0
        if in_force[firm.group].production.marginal_cost == MERIT_ORDER and firm.vintages:
            for vintage in plant[: firm.vintages]:
                _add_step(c, j, machine_cost(firm, vintage.productivity), 0.0, vintage.machines * firm.machine_size)
        else:
            cost = machine_cost(firm, mean_productivity(firm, plant))
            lost_in_rounding = firm.cost_slope * industry.demand < 1e-9 * cost and industry.demand > 0.0
            _add_step(c, j, cost, 0.0 if lost_in_rounding else firm.cost_slope, firm.capacity)
        if firm.unlimited:
            c.width[c.last[j] - 1] = math.inf
    return c


@routine
def of_units(firm: Curves, unit: Labels, units: int) -> Curves:
    """The horizontal sum of each unit's curves, built by sweeping over the costs at which a step opens or fills."""
    steps = firm.last[-1]
    c = _blank(2 * steps, units)
    level, unit_of_step = np.zeros(2 * steps), np.zeros(steps, np.int64)
    for j in range(len(unit)):
        for step in range(firm.first[j], firm.last[j]):
            level[step] = level[steps + step] = firm.cost[step]
            if firm.slope[step] > 0.0:
                level[steps + step] += firm.slope[step] * firm.width[step]
            unit_of_step[step] = unit[j]
            c.last[unit[j]] += 2
    room = 0
    for u in range(units):
        c.first[u] = room
        room += c.last[u]
        c.last[u] = c.first[u]

    reached, per_cost, rising = np.zeros(units), np.zeros(units), np.zeros(units, np.int64)
    for point in _order(level):
        step, opens = point % steps, point < steps
        u = unit_of_step[step]
        if firm.width[step] == 0.0 or not (opens or firm.slope[step] > 0.0):
            continue
        if rising[u] and level[point] > reached[u]:
            _add_step(c, u, reached[u], 1.0 / per_cost[u], (level[point] - reached[u]) * per_cost[u])
        reached[u] = level[point]
        if firm.slope[step] == 0.0:
            _add_step(c, u, level[point], 0.0, firm.width[step])
        else:
            rising[u] += 1 if opens else -1
            per_cost[u] = per_cost[u] + (1.0 if opens else -1.0) / firm.slope[step] if rising[u] else 0.0
    return c


@routine
def _order(values: Numbers) -> Labels:
    """A stable merge sort of positions. numpy's would add seconds to the first compilation."""
    count = len(values)
    order, merged = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for place in range(count):
        order[place] = place
    length = 1
    while length < count:
        for start in range(0, count, 2 * length):
            left, right = start, min(start + length, count)
            middle, end = right, min(start + 2 * length, count)
            for place in range(start, end):
                if right >= end or (left < middle and values[order[left]] <= values[order[right]]):
                    merged[place] = order[left]
                    left += 1
                else:
                    merged[place] = order[right]
                    right += 1
        order, merged = merged, order
        length *= 2
    return order


@kernel
def capacity(c: Curves, k: int) -> float:
    total = 0.0
    for step in range(c.first[k], c.last[k]):
        total += c.width[step]
    return total


@kernel
def lowest(c: Curves, k: int) -> float:
    return c.cost[c.first[k]] if c.last[k] > c.first[k] else math.inf


@kernel
def marginal(c: Curves, k: int, output: float) -> float:
    """The cost of the last unit. An output that rounding has carried past a step's end still counts as on it."""
    cost, left = lowest(c, k), output
    for step in range(c.first[k], c.last[k]):
        cost = c.cost[step] + c.slope[step] * min(left, c.width[step])
        left -= c.width[step]
        if left <= 1e-9 * output:
            break
    return cost


@kernel
def variable(c: Curves, k: int, output: float) -> float:
    total, left = 0.0, output
    for step in range(c.first[k], c.last[k]):
        made = min(left, c.width[step])
        total += made * (c.cost[step] + c.slope[step] * made / 2.0)
        left -= made
    return total


@kernel
def supply(c: Curves, k: int, price: float, price_fall: float) -> float:
    """The output q at which price − price_fall × q meets marginal cost."""
    output = 0.0
    for step in range(c.first[k], c.last[k]):
        margin = price - price_fall * output - c.cost[step]
        if not margin > 0.0:
            break
        more = margin / (price_fall + c.slope[step])
        if more <= c.width[step]:
            return output + more
        output += c.width[step]
    return output


@routine
def allocate(firms: Firms, firm: Curves, pooled: Curves, unit: Labels, output: Numbers) -> None:
    """Give each firm its part of its unit's output: all that is cheaper than the last unit, and a share of the ties."""
    units = len(output)
    level, placed, tied, unbounded = np.zeros(units), np.zeros(units), np.zeros(units), np.zeros(units)
    for u in range(units):
        level[u] = marginal(pooled, u, output[u])
    tied_width = np.zeros(len(firms))
    for j in range(len(firms)):
        u, offer = unit[j], 0.0
        for step in range(firm.first[j], firm.last[j] if output[u] > 0.0 else 0):
            gap = level[u] - firm.cost[step]
            if firm.slope[step] > 0.0:
                offer += min(max(gap, 0.0) / firm.slope[step], firm.width[step])
            elif abs(gap) <= TIE * level[u]:
                tied_width[j] += firm.width[step]
            elif gap > 0.0:
                offer += firm.width[step]
        firms[j].offer = offer
        placed[u] += offer
        tied[u] += tied_width[j]
        unbounded[u] += tied_width[j] == math.inf

    for j in range(len(firms)):
        u = unit[j]
        if tied[u] > 0.0 and output[u] > placed[u]:
            part = (tied_width[j] == math.inf) / unbounded[u] if unbounded[u] else tied_width[j] / tied[u]
            firms[j].offer += part * (output[u] - placed[u])
        elif placed[u] > 0.0:
            firms[j].offer *= output[u] / placed[u]  # which mends rounding only
