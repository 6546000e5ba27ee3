"""The price at which what units supply, each by P + θ q P′ = MC, meets the demand for a homogeneous good."""

import math
from typing import cast

import numpy as np

from simulator.compilation import kernel, subroutine
from simulator.equilibrium import costs, roots
from simulator.equilibrium.costs import Curves
from simulator.rules import demand
from simulator.rules.demand import Curve

# The first unit that supplies. numba would compile a function again for each plain integer constant.
EVERYONE, FOLLOWERS = cast(tuple[int, int], np.arange(2))
DEAREST = 1e12  # times the lowest cost. Units that still hold back there would raise the price for ever.
MOST_SECANTS = 10  # enough unless supply jumps at the price


@kernel
def supplied(curve: Curve, units: Curves, first: int, conduct: float, price: float) -> float:
    """By the units from `first` on."""
    fall = conduct * demand.price_fall(curve, price, demand.quantity(curve, price))
    total = 0.0
    for u in range(first, len(units.spans)):
        total += costs.supply(units, u, price, fall)
    return total


@kernel
def _glut(curve: Curve, units: Curves, first: int, conduct: float, price: float) -> tuple[float, float]:
    """Excess supply, in goods and on a scale from −1 to 1. It changes sign once as the price rises."""
    supply, wanted = supplied(curve, units, first, conduct, price), demand.quantity(curve, price)
    return supply - wanted, 1.0 if supply == math.inf or wanted == 0.0 else (supply - wanted) / (supply + wanted)


@subroutine
def clearing_price(curve: Curve, units: Curves, first: int, conduct: float) -> float:
    """The lowest cost if nobody buys even at that, and NaN if no price clears the market."""
    low = math.inf
    for u in range(first, len(units.spans)):
        low = min(low, costs.lowest(units, u))
    if low == math.inf:
        return math.nan
    wanted = demand.quantity(curve, low)
    if wanted == 0.0:
        return low if curve.linear else math.nan

    high, at_low, excess = low, -1.0, -wanted
    at_high, earlier_excess = at_low, excess
    ceiling = DEAREST * low
    while at_high < 0.0:
        if high > ceiling:
            return math.nan
        low, at_low, earlier_excess = high, at_high, excess
        high = demand.price(curve, 0.0) * (1.0 + 1e-9) if curve.linear else 2.0 * high
        excess, at_high = _glut(curve, units, first, conduct, high)
    if math.isnan(at_high):
        return math.nan

    # In goods, excess supply is straight or smooth between kinks, so secants land in a few steps.
    bracket = roots.Bracket(low, high, at_low, at_high, 0.0)
    earlier, latest, steps = low, high, 0
    while roots.is_open(bracket):
        price = roots.secant(earlier, earlier_excess, latest, excess)
        if steps >= MOST_SECANTS or not bracket.low < price < bracket.high:
            price = roots.guess(bracket)
        earlier, earlier_excess, latest, steps = latest, excess, price, steps + 1
        excess, glut = _glut(curve, units, first, conduct, price)
        bracket = roots.narrow(bracket, price, glut)
    return bracket.high
