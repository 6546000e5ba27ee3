"""The elasticities of linear, log-linear and AIDS demand: the user's own, or those that margins and shares imply."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from analysis.estimation.core.slopes import Ownership
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.mergers.calibration import NO_BEST_CHOICE, Calibrated
from analysis.estimation.mergers.forms import Aids, Elastic, Linear, LogLinear
from analysis.estimation.mergers.logits import NO_OUTSIDE
from analysis.estimation.mergers.options import MergerOptions
from analysis.estimation.mergers.sheet import ROUNDING, Sheet
from evoind_errors import InputError, listing

FORMS: dict[str, type[Elastic]] = {"linear": Linear, "log-linear": LogLinear, "aids": Aids, "frozen-shares": LogLinear}
LAYOUT = "It needs a row for each product's quantity, which starts with its name, and a column for each one's price."


def from_matrix(model: str, sheet: Sheet, options: MergerOptions) -> Calibrated:
    if options.elasticities is None:
        matrix, outside = _proportional(sheet, options)
        notes = ["Own elasticities follow from the margins, and diversion is in proportion to shares."]
        warnings = [NO_OUTSIDE] if options.market_elasticity is None and options.outside_share is None else []
        parameters = {"outside_share": outside}
    else:
        if options.market_elasticity is not None or options.outside_share is not None:
            raise InputError("--elasticities already says how many buyers leave. Leave out the other option that does.")
        matrix, parameters = _given(options.elasticities, sheet), {}
        notes = ["In the matrix given, a row is a quantity and a column is a price."]
        warnings = _warnings(matrix, sheet)
    return Calibrated(FORMS[model](sheet.prices[None], sheet.quantities[None], matrix), parameters, notes, warnings)


def _warnings(matrix: Floats, sheet: Sheet) -> list[str]:
    warnings = []
    if (total := sheet.shares.sum()) < 1 - ROUNDING:
        warnings.append(
            f"The shares add up to {total:.4g}, not to 1. The rest keeps its prices, and is left out of the HHI."
        )
    if (matrix - np.diag(matrix.diagonal()) < 0).any():
        warnings.append("Some cross elasticities are negative: those products are complements, and prices may fall.")
    revenues = sheet.prices * sheet.quantities
    if (gaining := (revenues @ matrix > 0) & (sheet.quantities @ matrix > 0)).any():
        warnings.append(
            f"A rise in the price of {listing(np.array(sheet.products)[gaining])} raises total sales: more than all "
            "that is lost is diverted. Check that the matrix is not transposed: a row is a quantity, a column a price."
        )
    return warnings


def _given(given: object, sheet: Sheet) -> Floats:
    size = len(sheet.products)
    if isinstance(given, pd.DataFrame) and given.shape in ((size, size), (size, size + 1)):
        table = Table.of(given.reset_index(drop=True))
        prices = list(table.columns)[-size:]
        if given.shape[1] > size:
            codes, labels = table.groups(next(iter(table.columns)))
            names = [labels[code] if code >= 0 else "(empty)" for code in codes]
        else:  # rows without names are in the columns' order
            unnamed = given.index.name == "line" or isinstance(given.index, pd.RangeIndex)
            names = prices if unnamed else [str(name) for name in given.index]
        matrix = np.full((size, size), np.nan)
        rows, columns = ([sheet.place(name, "--elasticities") for name in side] for side in (names, prices))
        matrix[np.ix_(rows, columns)] = np.column_stack([table.numbers(name) for name in prices])
    else:
        try:
            matrix = np.array(given, float)
        except (TypeError, ValueError):
            matrix = np.empty((0, 0))
        if matrix.shape != (size, size):
            raise InputError(f"--elasticities is not a matrix of {size} products by {size}. {LAYOUT}")
    for faulty, fault in (
        (~np.isfinite(matrix).all(axis=1), f"lacks a number. {LAYOUT}"),
        (matrix.diagonal() >= 0, "has an own elasticity that is not negative. Demand falls with price: mend the sign."),
    ):
        if faulty.any():
            raise InputError(f"In --elasticities, the row of {listing(np.array(sheet.products)[faulty])} {fault}")
    return matrix


def _proportional(sheet: Sheet, options: MergerOptions) -> tuple[Floats, float]:
    if (unknown := np.isnan(sheet.margins)).any():
        lacking = f" It has none for {listing(np.array(sheet.products)[unknown])}." * (not unknown.all())
        raise InputError(f"This form needs --elasticities, or a margin for every product in the table.{lacking}")
    sheet.require_whole()
    prices, sold, market = sheet.prices, sheet.quantities, options.market_elasticity
    joint, markups = Ownership(sheet.before[None]).weights[0], sheet.margins * prices

    def matrix(outside: float) -> Floats:
        shares = (1 - outside) * sold / sold.sum()
        moves = shares[:, None] / (1 - shares)  # [i, j] is what i gains for each unit that j loses
        np.fill_diagonal(moves, -1.0)
        if options.sets_quantity:
            losses = 1 / np.linalg.solve(-joint * np.linalg.inv(moves).T * sold, markups)
        else:
            losses = -sold / ((joint * moves.T) @ markups)
        return moves * losses * prices / sold[:, None]

    def excess(outside: float) -> float:
        return float(sold @ matrix(outside).sum(axis=1) / sold.sum() - market)

    outside = options.outside_share or 0.0
    if market is not None:
        if options.outside_share is not None:
            raise InputError("--market-elasticity and --outside-share each say how many buyers leave. Give one.")
        if excess(1.0) >= 0 or excess(1e-6) <= 0:
            raise InputError(
                f"The margins contradict the market elasticity, {market:g}. They allow one between "
                f"{excess(1.0) + market:.4g} and {excess(1e-6) + market:.2g}."
            )
        outside = brentq(excess, 1e-6, 1.0, xtol=1e-14)
    if outside == 0 and (options.sets_quantity or joint.all()):
        raise InputError(NO_BEST_CHOICE)
    if (faulty := ~((elasticities := matrix(outside)).diagonal() < 0)).any():
        raise InputError(
            f"The margin of {listing(np.array(sheet.products)[faulty])} is too low beside those of its owner's other "
            "products, if diversion is in proportion to shares. Check it, or give --elasticities."
        )
    return elasticities, outside
