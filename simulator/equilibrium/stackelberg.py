"""A leader, unit 0, picks a point on the demand that Cournot followers leave to it."""

import math

import numpy as np

from simulator.compilation import kernel, routine, subroutine
from simulator.equilibrium import costs
from simulator.equilibrium.clearing import FOLLOWERS, clearing_price, supplied
from simulator.equilibrium.costs import Curves
from simulator.rules import demand
from simulator.rules.demand import Curve
from simulator.rules.logit import Numbers

GRIDS = (256, 96, 48)  # points in each scan; the next covers six cells of the last
GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


@kernel
def residual(curve: Curve, units: Curves, price: float) -> float:
    return max(demand.quantity(curve, price) - supplied(curve, units, FOLLOWERS, 1.0, price), 0.0)


@subroutine
def _profit(curve: Curve, units: Curves, price: float) -> float:
    """Where the leader cannot serve its residual demand, this rises with the price, so no peak lies there."""
    output = min(residual(curve, units, price), costs.capacity(units, 0))
    return price * output - costs.variable(units, 0, output)


@routine
def leaders_price(curve: Curve, units: Curves) -> float:
    """Followers' capacities put kinks in the leader's profit, so every peak is scanned more closely, then climbed."""
    low, without_leader = costs.lowest(units, 0), clearing_price(curve, units, FOLLOWERS, 1.0)
    if low >= without_leader:
        return without_leader
    unbounded = math.isnan(without_leader) and not curve.linear
    high = 1e6 * low if math.isnan(without_leader) else without_leader
    if curve.linear:
        high = min(high, demand.price(curve, 0.0))
    if low >= high:
        return low

    best_price, best = high, _profit(curve, units, high)
    brackets = np.zeros((sum(GRIDS) + 1, 3))  # a stack of (low, high, depth)
    brackets[0, 0], brackets[0, 1], waiting = low, high, 1
    while waiting:
        waiting -= 1
        start, end, depth = brackets[waiting, 0], brackets[waiting, 1], int(brackets[waiting, 2])
        if depth < len(GRIDS):
            waiting = _bracket_peaks(curve, units, start, end, depth, brackets, waiting)
            continue
        peak = _climb(curve, units, start, end)
        profit = _profit(curve, units, peak)
        if profit > best:
            best_price, best = peak, profit
    return math.nan if unbounded and best_price > 0.9 * high else _polish(curve, units, best_price)


@kernel
def _bracket_peaks(
    curve: Curve, units: Curves, low: float, high: float, depth: int, brackets: Numbers, waiting: int
) -> int:
    """Stack the surroundings of each peak on a grid, with room for a twin that the grid is too coarse to show."""
    points = GRIDS[depth]
    step = math.exp(math.log(high / low) / points)
    reach = step**3 if depth + 1 < len(GRIDS) else step
    before, here, price = -math.inf, _profit(curve, units, low), low
    for point in range(points + 1):
        after = _profit(curve, units, price * step) if point < points else -math.inf
        if here > before and here >= after:
            brackets[waiting, 0], brackets[waiting, 1] = max(price / reach, low), min(price * reach, high)
            brackets[waiting, 2] = depth + 1
            waiting += 1
        before, here, price = here, after, price * step
    return waiting


@subroutine
def _climb(curve: Curve, units: Curves, low: float, high: float) -> float:
    """Golden-section search. It ends on the high side, which the leader's capacity can serve."""
    left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
    at_left, at_right = _profit(curve, units, left), _profit(curve, units, right)
    for _ in range(52):
        if at_left >= at_right:
            high, right, at_right = right, left, at_left
            left = high - GOLDEN * (high - low)
            at_left = _profit(curve, units, left)
        else:
            low, left, at_left = left, right, at_right
            right = low + GOLDEN * (high - low)
            at_right = _profit(curve, units, right)
    return high


@kernel
def _polish(curve: Curve, units: Curves, price: float) -> float:
    """Comparing profits finds a smooth peak to half the digits. A Newton step on the slope finds most of the rest."""
    step, here = 1e-4 * price, _profit(curve, units, price)
    above, below = _profit(curve, units, price + step), _profit(curve, units, price - step)
    far_above, far_below = _profit(curve, units, price + 2.0 * step), _profit(curve, units, price - 2.0 * step)
    bend, far_bend = above + below - 2.0 * here, far_above + far_below - 2.0 * here
    move = -step * (8.0 * (above - below) - (far_above - far_below)) / (12.0 * bend)
    smooth = bend < 0.0 and abs(far_bend / bend - 4.0) < 1e-4 and abs(move) < 1e-6 * price
    return price + move if smooth else price


@subroutine
def shadow_cost(curve: Curve, units: Curves, price: float, output: float) -> float:
    """The leader's marginal revenue, where it lies between the costs of its last unit and its next."""
    last = costs.marginal(units, 0, output)
    more = output * (1.0 + 1e-6)
    following = math.inf if more > costs.capacity(units, 0) else costs.marginal(units, 0, more)
    if following - last <= 1e-5 * last:
        return last
    step = 1e-6 * price
    slope = (residual(curve, units, price + step) - residual(curve, units, price - step)) / (2.0 * step)
    return min(max(price + output / slope, last), following) if slope < 0.0 else last
