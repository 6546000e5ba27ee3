"""Collusion that is limited by the incentive to cheat (after Corts 1999)."""

import math
from typing import NamedTuple

import numpy as np

from simulator.compilation import kernel, routine, subroutine
from simulator.equilibrium import costs, roots
from simulator.equilibrium.clearing import EVERYONE, clearing_price
from simulator.equilibrium.costs import Curves
from simulator.rules import demand
from simulator.rules.demand import Curve
from simulator.rules.logit import Numbers

# A standard normal on an even grid. Profit has a kink where the limit starts to bind, which suits no Gaussian rule.
SHOCKS = np.linspace(-4.0, 4.0, 81)
CHANCES = np.exp(-(SHOCKS**2) / 2.0) / np.exp(-(SHOCKS**2) / 2.0).sum()


class Cartel(NamedTuple):
    market: Curves  # one curve
    owners: Curves


@kernel
def _profit(cartel: Cartel, curve: Curve, price: float) -> float:
    sold = demand.quantity(curve, price)
    return price * sold - costs.variable(cartel.market, 0, sold)


@subroutine
def _temptation(cartel: Cartel, curve: Curve, price: float) -> float:
    """What the owners would each gain by undercutting, added up."""
    sold, cheating = demand.quantity(curve, price), 0.0
    for owner in range(len(cartel.owners.spans)):
        taken = min(costs.supply(cartel.owners, owner, price, 0.0), sold)
        cheating += price * taken - costs.variable(cartel.owners, owner, taken)
    return cheating - _profit(cartel, curve, price)


@subroutine
def limited_price(cartel: Cartel, curve: Curve, competitive: float, monopoly: float, deterrent: float) -> float:
    """With no deterrent at all, an owner with the lowest cost can still charge up to its rival's."""
    limit = max(deterrent, 1e-14 * monopoly * demand.quantity(curve, monopoly))  # above rounding
    too_tempting = _temptation(cartel, curve, monopoly) - limit
    if too_tempting <= 0.0:
        return monopoly
    bracket = roots.Bracket(competitive, monopoly, -limit, too_tempting, 0.0)
    while roots.is_open(bracket):
        price = roots.guess(bracket)
        bracket = roots.narrow(bracket, price, _temptation(cartel, curve, price) - limit)
    return competitive if limit > deterrent and bracket.high < competitive * (1.0 + 1e-5) else bracket.high


@routine
def deterrent_of(cartel: Cartel, curve: Curve, shifts: Numbers, chances: Numbers, discount_factor: float) -> float:
    """The most that a cheat can stand to lose: the highest K that the profits which K allows would justify."""
    competitive, monopoly = np.zeros(len(shifts)), np.zeros(len(shifts))
    for state in range(len(shifts)):
        future = demand.shifted_to(curve, shifts[state])
        competitive[state] = clearing_price(future, cartel.market, EVERYONE, 0.0)
        monopoly[state] = clearing_price(future, cartel.market, EVERYONE, 1.0)
    futures = shifts, chances, competitive, monopoly
    patience = discount_factor / (1.0 - discount_factor)

    high = patience * _rents(cartel, curve, futures, math.inf)
    if not high > 0.0:
        return high if math.isnan(high) else 0.0
    low = 1e-9 * high
    at_low = 1.0 - patience * _rents(cartel, curve, futures, low) / low
    if at_low >= 0.0:
        return 0.0
    bracket = roots.Bracket(low, high, at_low, 1.0 - patience * _rents(cartel, curve, futures, high) / high, 0.0)
    while roots.is_open(bracket) and bracket.high - bracket.low > 1e-12 * bracket.high:
        deterrent = roots.guess(bracket)
        if abs(bracket.at_low) > 10.0:  # the curve is steep near 0, where only the order of magnitude is worth finding
            deterrent = math.sqrt(bracket.low * bracket.high)
        excess = 1.0 - patience * _rents(cartel, curve, futures, deterrent) / deterrent
        bracket = roots.narrow(bracket, deterrent, excess)
    return bracket.high


@subroutine
def _rents(cartel: Cartel, curve: Curve, futures: tuple[Numbers, Numbers, Numbers, Numbers], deterrent: float) -> float:
    """A quarter's expected profit under the cartel, over that under competition."""
    shifts, chances, competitive, monopoly = futures
    rents = 0.0
    for state in range(len(shifts)):
        future = demand.shifted_to(curve, shifts[state])
        price = limited_price(cartel, future, competitive[state], monopoly[state], deterrent)
        rents += chances[state] * (_profit(cartel, future, price) - _profit(cartel, future, competitive[state]))
    return rents if not math.isnan(monopoly[0]) else math.nan


@routine
def outcome(cartel: Cartel, curve: Curve, mean: float, spread: float, discount_factor: float) -> tuple[float, float]:
    """Today's price and shadow cost, when demand's future shifts are normal with this mean and spread."""
    competitive = clearing_price(curve, cartel.market, EVERYONE, 0.0)
    monopoly = clearing_price(curve, cartel.market, EVERYONE, 1.0)
    if math.isnan(monopoly):
        return math.nan, math.nan
    states = len(SHOCKS) if spread > 0.0 else 1
    shifts, chances = np.zeros(states), np.zeros(states)
    for state in range(states):
        shifts[state] = mean + spread * SHOCKS[state]
        chances[state] = CHANCES[state] if spread > 0.0 else 1.0
    deterrent = deterrent_of(cartel, curve, shifts, chances, discount_factor)
    if math.isnan(deterrent):
        return math.nan, math.nan
    price = limited_price(cartel, curve, competitive, monopoly, deterrent)
    sold = demand.quantity(curve, price)
    if price == monopoly:
        return price, price - sold * demand.price_fall(curve, price, sold)
    return price, price if price == competitive else costs.marginal(cartel.market, 0, sold)
