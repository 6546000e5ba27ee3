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


@subroutine
def supplied(curve: Curve, units: Curves, first: int, conduct: float, price: float) -> float:
    """By the units from `first` on."""
    fall = conduct * demand.price_fall(curve, price, demand.quantity(curve, price))
    total = 0.0
    for u in range(first, len(units.spans)):
        total += costs.supply(units, u, price, fall)
    return total


@kernel
def _glut(curve: Curve, units: Curves, first: int, conduct: float, price: float) -> float:
    """Excess supply, on a scale from −1 to 1. It changes sign once as the price rises."""
    supply, wanted = supplied(curve, units, first, conduct, price), demand.quantity(curve, price)
    return 1.0 if supply == math.inf or wanted == 0.0 else (supply - wanted) / (supply + wanted)


@subroutine
def clearing_price(curve: Curve, units: Curves, first: int, conduct: float) -> float:
    """The lowest cost if nobody buys even at that, and NaN if no price clears the market."""
    low = math.inf
    for u in range(first, len(units.spans)):
        low = min(low, costs.lowest(units, u))
    if low == math.inf:
        return math.nan
    if demand.quantity(curve, low) == 0.0:
        return low if curve.linear else math.nan

    high, at_low = low, -1.0
    at_high = at_low
    ceiling = DEAREST * low
    while at_high < 0.0:
        if high > ceiling:
            return math.nan
        low, at_low = high, at_high
        high = demand.price(curve, 0.0) * (1.0 + 1e-9) if curve.linear else 2.0 * high
        at_high = _glut(curve, units, first, conduct, high)
    if math.isnan(at_high):
        return math.nan
    bracket = roots.Bracket(low, high, at_low, at_high, 0.0)
    while roots.is_open(bracket):
        price = roots.guess(bracket)
        bracket = roots.narrow(bracket, price, _glut(curve, units, first, conduct, price))
    return bracket.high
