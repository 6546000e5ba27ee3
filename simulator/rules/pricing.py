"""Prices and mark-ups."""

from simulator.codes import FIXED_MARKUP, OPTIMISES, Settings
from simulator.compilation import kernel
from simulator.state import FirmState, IndustryState


@kernel
def optimises(p: Settings) -> bool:
    """Whether firms reach an equilibrium, or price by rule of thumb."""
    return bool(OPTIMISES[p.pricing.rule])  # type: ignore[call-overload]


@kernel
def kalecki_price(unit_cost: float, desired_markup: float, market_price: float, markup_weight: float) -> float:
    """A compromise between the firm's desired price and the market's [11]."""
    return markup_weight * desired_markup * unit_cost + (1.0 - markup_weight) * market_price


@kernel
def quoted_price(firm: FirmState, industry: IndustryState, p: Settings) -> float:
    """The price under the scenario's rule. The market price is still last quarter's."""
    if optimises(p):
        return firm.equilibrium_price
    if p.pricing.rule == FIXED_MARKUP:
        price = p.pricing.initial_markup * firm.unit_cost
    else:
        price = kalecki_price(firm.unit_cost, firm.desired_markup, industry.price, firm.markup_weight)
    price = max(price, firm.agreed_markup * firm.unit_cost)
    return max(price, firm.cartel_markup * firm.unit_cost) if firm.cartel else price


@kernel
def set_price(firm: FirmState, price: float) -> None:
    firm.price = price
    firm.markup = price / firm.unit_cost
    # Were a cartel's mark-up to become the desired one, the cartel would never end.
    firm.year_markups += firm.desired_markup if firm.cartel or firm.agreed_markup else firm.markup


@kernel
def revise_markup(firm: FirmState, p: Settings) -> None:
    """Next year the firm aims at the mean mark-up that it got this year (section 5.1)."""
    if p.pricing.rule != FIXED_MARKUP:
        firm.next_markup = firm.year_markups / p.run.periods_per_year
    firm.year_markups = 0.0
