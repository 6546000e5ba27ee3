"""What the calibrations share, and that of PCAIDS."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import least_squares

from analysis.estimation.core.slopes import Ownership
from analysis.estimation.core.table import Floats
from analysis.estimation.mergers.forms import NO_VALUES, Form, Pcaids
from analysis.estimation.mergers.options import MergerOptions
from analysis.estimation.mergers.sheet import Sheet
from evoind_errors import InputError

NO_BEST_CHOICE = (
    "There is no equilibrium: with no outside good total sales are fixed, so neither a monopolist nor a firm that sets "
    "quantity has a best choice. Give --market-elasticity."
)
UNIT_ELASTIC = "The market elasticity is taken to be -1, which holds spending fixed. Set it with --market-elasticity."


@dataclass
class Calibrated:
    demand: Form
    parameters: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def implied_margins(demand: Form, sheet: Sheet, options: MergerOptions) -> Floats:
    """Of the products whose margins are known."""
    slopes = demand.slopes(demand.block, demand.prices, NO_VALUES)
    margins = slopes.markups(demand.sold, Ownership(sheet.before[None]), options.sets_quantity)[0] / sheet.prices
    if not np.isfinite(margins).all() or abs(margins).max() > 1e9:
        raise InputError(NO_BEST_CHOICE)
    return margins[np.isfinite(sheet.margins)]


def known_margins(sheet: Sheet, instead: str) -> Floats:
    if not (known := np.isfinite(sheet.margins)).any():
        raise InputError(f"Nothing says how much price matters to buyers. Give {instead}, or a column margin.")
    return sheet.margins[known]


def fit_margins(misses: Callable[[Floats], Floats], count: int, what: str) -> Floats:
    """The fractions, each between 0 and 1, at which margins are missed least. `what` names them, and the mend."""
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-15, "bounds": (1e-6, 1 - 1e-6), "jac": "3-point"}
    best = min((least_squares(misses, np.full(count, x), **tight) for x in (0.5, 0.15, 0.85)), key=lambda fit: fit.cost)
    if np.linalg.matrix_rank(best.jac, tol=1e-6) < count:
        raise InputError(f"The margins are too few or too alike to tell {what}, or margins of more owners.")
    if best.x.max() > 0.999:
        raise InputError(f"The margins are at odds with this form, and cannot tell {what}, or check the margins.")
    return best.x


def known_product(sheet: Sheet, options: MergerOptions) -> int:
    if options.elasticity_of is None:
        return 0
    if options.own_elasticity is None:
        raise InputError("--elasticity-of names the product of --own-elasticity. Give both or neither.")
    return sheet.place(options.elasticity_of, "--elasticity-of")


def contradiction(product: str, own: float, market: float, limit: float) -> InputError:
    return InputError(
        f"The own elasticity of {product}, {own:g}, contradicts the market elasticity, {market:g}. A product loses "
        f"buyers to its rivals too, so its own must be below {limit:.4g}. Check both, and that they are not swapped."
    )


def source(sheet: Sheet, options: MergerOptions) -> str:
    if options.own_elasticity is not None:
        return f"The own elasticity given is that of {sheet.products[known_product(sheet, options)]}."
    return "Demand is fitted to the margins by least squares."


def pcaids(sheet: Sheet, options: MergerOptions) -> Calibrated:
    sheet.require_whole()
    market, own = options.market_elasticity or -1.0, options.own_elasticity
    place, revenues = known_product(sheet, options), sheet.prices * sheet.quantities

    def form(closeness: float) -> Pcaids:
        """`closeness` is a cross elasticity over the share of the product whose price moves."""
        return Pcaids(sheet.prices[None], sheet.quantities[None], closeness - 1 - market, market)

    if own is None:
        margins = known_margins(sheet, "--own-elasticity")
        odds = fit_margins(
            lambda x: implied_margins(form(x[0] / (1 - x[0])), sheet, options) - margins,
            1,
            "how close the products are. Give --own-elasticity",
        )[0]
        if odds < 1e-4:
            raise InputError(
                f"The margins contradict the market elasticity, {market:g}: even a monopolist would have lower ones."
            )
        demand = form(odds / (1 - odds))
    elif own >= market:
        raise contradiction(sheet.products[place], own, market, market)
    else:
        demand = form((market - own) / (1 - revenues[place] / revenues.sum()))
    warnings = [UNIT_ELASTIC] if options.market_elasticity is None else []
    return Calibrated(demand, {"market_elasticity": market}, [source(sheet, options)], warnings)
