"""A leader, unit 0, picks a point on the demand that Cournot followers leave to it."""

import math

from simulator.compilation import kernel, routine
from simulator.equilibrium import costs
from simulator.equilibrium.clearing import FOLLOWERS, clearing_price, supplied
from simulator.equilibrium.costs import Curves
from simulator.rules import demand
from simulator.rules.demand import Curve

GRID = 256
GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


@kernel
def residual(curve: Curve, units: Curves, price: float) -> float:
    return max(demand.quantity(curve, price) - supplied(curve, units, FOLLOWERS, 1.0, price), 0.0)


@routine
def _profit(curve: Curve, units: Curves, price: float) -> float:
    """Where the leader cannot serve its residual demand, this rises with the price, so no peak lies there."""
    output = min(residual(curve, units, price), costs.capacity(units, 0))
    return price * output - costs.variable(units, 0, output)


@routine
def leaders_price(curve: Curve, units: Curves) -> float:
    """Followers' capacities put kinks in the leader's profit, so every peak on a fine grid is climbed."""
    low, without_leader = costs.lowest(units, 0), clearing_price(curve, units, FOLLOWERS, 1.0)
    if low >= without_leader:
        return without_leader
    unbounded = math.isnan(without_leader) and not curve.linear
    high = 1e6 * low if math.isnan(without_leader) else without_leader
    if curve.linear:
        high = min(high, demand.price(curve, 0.0))
    if low >= high:
        return low

    step = math.exp(math.log(high / low) / GRID)
    best_price, best = high, _profit(curve, units, high)
    before, here, price = -math.inf, _profit(curve, units, low), low
    for point in range(GRID + 1):
        after = _profit(curve, units, price * step) if point < GRID else -math.inf
        if here > before and here >= after:
            peak = _climb(curve, units, max(price / step, low), min(price * step, high))
            if _profit(curve, units, peak) > best:
                best_price, best = peak, _profit(curve, units, peak)
        before, here, price = here, after, price * step
    return math.nan if unbounded and best_price * step > high else best_price


@routine
def _climb(curve: Curve, units: Curves, low: float, high: float) -> float:
    """Golden-section search. It ends on the high side, which the leader's capacity can serve."""
    left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
    at_left, at_right = _profit(curve, units, left), _profit(curve, units, right)
    for _ in range(64):
        if at_left >= at_right:
            high, right, at_right = right, left, at_left
            left = high - GOLDEN * (high - low)
            at_left = _profit(curve, units, left)
        else:
            low, left, at_left = left, right, at_right
            right = low + GOLDEN * (high - low)
            at_right = _profit(curve, units, right)
    return high


@routine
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
