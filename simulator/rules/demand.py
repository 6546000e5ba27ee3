"""The demand curve of the replicator and homogeneous markets, and customers' inertia."""

import math
from typing import NamedTuple

from simulator.codes import HABIT_IN_LOGS, HOMOGENEOUS, LINEAR_DEMAND, Settings
from simulator.compilation import kernel
from simulator.state import QUARTERS, Firms, FirmState, IndustryState


class Curve(NamedTuple):
    """One quarter's demand."""

    linear: bool
    size: float
    trend: float
    shift: float
    response: float  # the elasticity at the reference price, without its sign
    reference_price: float
    growth: float  # what multiplies `size`, kept because a solver asks for many points on one curve


@kernel
def power(base: float, exponent: float) -> float:
    """The usual exponent is 1, and so is the usual delay. With `**`, LLVM would call pow() even then."""
    return base if exponent == 1.0 or base == 1.0 else math.exp(exponent * math.log(base))


@kernel
def quarters(p: Settings) -> float:
    """The length of a period. Rates of growth and interest are a quarter's."""
    return QUARTERS / p.run.periods_per_year


@kernel
def size(industry: IndustryState, p: Settings) -> float:
    return industry.given_size or p.demand.size


@kernel
def trend(industry: IndustryState, p: Settings) -> float:
    return p.carried.demand + p.demand.growth * (industry.period * industry.quarters)


@kernel
def shift(industry: IndustryState, p: Settings) -> float:
    return p.shifter.effect * industry.shifter + industry.demand_shock


@kernel
def rotation(industry: IndustryState, p: Settings) -> float:
    return 1.0 + p.rotator.effect * industry.rotator


@kernel
def curve(industry: IndustryState, p: Settings) -> Curve:
    linear, response = p.demand.form == LINEAR_DEMAND, p.demand.elasticity * rotation(industry, p)
    level = size(industry, p)
    return _curve(linear, level, trend(industry, p), shift(industry, p), response, p.demand.reference_price)


@kernel
def shifted_to(c: Curve, shift: float) -> Curve:
    return _curve(c.linear, c.size, c.trend, shift, c.response, c.reference_price)


@kernel
def _curve(linear: bool, size: float, trend: float, shift: float, response: float, reference_price: float) -> Curve:
    return Curve(linear, size, trend, shift, response, reference_price, math.exp(trend if linear else trend + shift))


@kernel
def quantity(c: Curve, price: float) -> float:
    """[8], or its tangent at the reference price."""
    relative_price = price / c.reference_price
    if c.linear:
        return c.size * c.growth * max(1.0 + c.shift - c.response * (relative_price - 1.0), 0.0)
    return c.size * c.growth / power(relative_price, c.response)


@kernel
def price(c: Curve, quantity: float) -> float:
    if c.linear:
        return c.reference_price * (1.0 + (1.0 + c.shift - quantity / (c.size * c.growth)) / c.response)
    return c.reference_price * power(c.size * c.growth / quantity, 1.0 / c.response)


@kernel
def price_fall(c: Curve, price: float, quantity: float) -> float:
    """−P′(Q): what one more unit takes off the price."""
    if c.linear:
        return c.reference_price / (c.response * c.size * c.growth)
    return price / (c.response * quantity)


@kernel
def elasticity(c: Curve, price: float) -> float:
    if not c.linear:
        return -c.response
    demanded = quantity(c, price)
    return -price / (demanded * price_fall(c, price, demanded)) if demanded > 0.0 else math.nan


@kernel
def inertia(industry: IndustryState, p: Settings) -> float:
    """None in the first quarter: the starting orders are no equilibrium, and would linger."""
    return p.market.inertia if industry.period > 1 else 0.0


@kernel
def habit_in_logs(industry: IndustryState, p: Settings) -> bool:
    return p.market.inertia_form == HABIT_IN_LOGS and inertia(industry, p) > 0.0


@kernel
def _habit_factor(before: float, offer: float, habit: float) -> float:
    """The geometric mean over the arithmetic. With no past orders the first would be 0 for ever, so it gives way."""
    return before**habit * offer ** (1.0 - habit) / (habit * before + (1.0 - habit) * offer) if before > 0.0 else 1.0


@kernel
def note_offers(industry: IndustryState, firms: Firms, p: Settings) -> None:
    """For one good, habit in logs belongs to the market, since a firm's own offer may well be 0."""
    if habit_in_logs(industry, p):
        offered = 0.0
        for firm in firms:
            offered += firm.offer
        industry.habit_factor = _habit_factor(industry.demand, offered, p.market.inertia)


@kernel
def orders(firm: FirmState, industry: IndustryState, p: Settings) -> float:
    """The habitual customers' and the choosers'. The firm's share and total demand are still last quarter's."""
    habit = inertia(industry, p)
    in_levels = habit * firm.share * industry.demand + (1.0 - habit) * firm.offer
    if not habit_in_logs(industry, p):
        return in_levels
    if p.market.kind == HOMOGENEOUS:
        return in_levels * industry.habit_factor
    return in_levels * _habit_factor(firm.share * industry.demand, firm.offer, habit)
