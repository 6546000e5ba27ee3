"""Logit, the antitrust logit model (Werden and Froeb 1994) and nested logit, through the table's prices and shares.

The price coefficient, the outside share and rho come from the options as far as those go, and then from margins.
"""

import numpy as np

from analysis.estimation.core.table import Floats
from analysis.estimation.mergers import calibration
from analysis.estimation.mergers.calibration import Calibrated, implied_margins, known_margins
from analysis.estimation.mergers.forms import Logit
from analysis.estimation.mergers.options import MergerOptions
from analysis.estimation.mergers.sheet import Sheet
from evoind_errors import InputError

NO_OUTSIDE = (
    "No buyer is taken to leave these products, which overstates price rises. Give --market-elasticity or "
    "--outside-share."
)


class _Problem:
    def __init__(self, model: str, sheet: Sheet, options: MergerOptions) -> None:
        self.sheet, self.options, self.place = sheet, options, calibration.known_product(sheet, options)
        self.nests = sheet.nests if model == "nested-logit" else None
        self.shares = sheet.quantities / sheet.quantities.sum()
        self.sloped = options.price_coefficient is not None or options.own_elasticity is not None
        # The market's elasticity is −alpha × outside share × mean price.
        self.leaving = None if options.market_elasticity is None else -options.market_elasticity / sheet.mean_price
        self.free = []
        if options.outside_share is None and (model == "alm" if self.leaving is None else not self.sloped):
            self.free.append("outside")
        if self.nests is not None and options.rho is None:
            self.free.append("rho")

    def form(self, alpha: float, outside: float, rho: float) -> Logit:
        sheet, outside = self.sheet, min(outside, 1 - 1e-9)
        unsold = np.array([[sheet.quantities.sum() * outside / (1 - outside)]])
        nests = None if self.nests is None else self.nests[None]
        return Logit(sheet.prices[None], sheet.quantities[None], alpha, unsold, nests, rho)

    def parameters(self, free: Floats) -> tuple[float, float, float]:
        sheet, options, leaving = self.sheet, self.options, self.leaving
        guess = dict(zip(self.free, free.tolist(), strict=True))
        outside, rho = guess.get("outside", options.outside_share or 0.0), guess.get("rho", options.rho or 0.0)
        if options.price_coefficient is not None:
            alpha = options.price_coefficient
        elif options.own_elasticity is not None:
            share, slope = self.shares[self.place], -options.own_elasticity / sheet.prices[self.place]
            nest = 1.0 if self.nests is None else self.shares[self.nests == self.nests[self.place]].sum()
            direct = (1 - rho * share / nest) / (1 - rho)
            alpha = max((slope - share * (leaving or 0.0)) / (direct - share * (1 - outside)), 1e-12 * slope)
        elif leaving is not None:
            alpha = leaving / outside
        else:  # margins are in proportion to 1 / alpha
            unit = implied_margins(self.form(1 / sheet.mean_price, outside, rho), sheet, options)
            alpha = float(unit @ unit / (unit @ self.margins())) / sheet.mean_price
        return alpha, outside if leaving is None else leaving / alpha, rho

    def margins(self) -> Floats:
        return known_margins(self.sheet, "--own-elasticity or --price-coefficient")

    def misses(self, free: Floats) -> Floats:
        return implied_margins(self.form(*self.parameters(free)), self.sheet, self.options) - self.margins()

    def fitted(self) -> Floats:
        if not self.free:
            return np.empty(0)
        if self.leaving is not None and "outside" in self.free:
            self.margins()
        unknown = {"outside": "the outside share", "rho": "rho"}
        mends = {"outside": "--own-elasticity" if self.leaving else "--market-elasticity", "rho": "--rho"}
        what = f"{' and '.join(map(unknown.__getitem__, self.free))}. Give {' and '.join(mends[n] for n in self.free)}"
        if np.isnan(self.sheet.margins).all():
            raise InputError(f"Nothing tells {what}, or a column margin.")
        return calibration.fit_margins(self.misses, len(self.free), what)


def _check(model: str, sheet: Sheet, options: MergerOptions) -> None:
    sheet.require_whole()
    if not sheet.priced:
        raise InputError("A logit needs prices. Add a column price; if all prices are alike, 1 will do.")
    if model == "nested-logit" and sheet.nests is None:
        raise InputError("A nested logit needs a column nest, which groups close substitutes.")
    if options.own_elasticity is not None and options.price_coefficient is not None:
        raise InputError("--own-elasticity and --price-coefficient each fix the slope of demand. Give one of them.")
    both = options.market_elasticity is not None and options.outside_share is not None
    if both and (options.own_elasticity or options.price_coefficient or not options.outside_share):
        raise InputError("--market-elasticity and --outside-share each say how many buyers leave. Give one.")


def logit(model: str, sheet: Sheet, options: MergerOptions) -> Calibrated:
    _check(model, sheet, options)
    problem = _Problem(model, sheet, options)
    alpha, outside, rho = problem.parameters(free := problem.fitted())
    if outside >= 1 and (market := options.market_elasticity) is not None:
        if options.own_elasticity is not None:
            product, price = sheet.products[problem.place], sheet.prices[problem.place]
            least = problem.form(-market / sheet.mean_price, 1.0, rho)
            slope = least.slopes(least.block, least.prices, free).own[0, problem.place]
            limit = slope * price / sheet.quantities[problem.place]
            raise calibration.contradiction(product, options.own_elasticity, market, limit)
        raise InputError(
            f"--price-coefficient {alpha:g} contradicts the market elasticity, {market:g}: the outside share would be "
            f"{outside:.3g}. The coefficient must be above {-market / sheet.mean_price:.4g}."
        )
    fitted = Calibrated(problem.form(alpha, outside, rho), {"price_coefficient": alpha, "outside_share": outside})
    if problem.nests is not None:
        fitted.parameters["rho"] = rho
    if options.own_elasticity is not None:
        fitted.notes.append(calibration.source(sheet, options))
    if problem.free or not (problem.sloped or problem.leaving):
        fitted.notes.append("What the options leave open is fitted to the margins by least squares.")
    if outside == 0 and options.outside_share is None:
        fitted.warnings.append(NO_OUTSIDE)
    for name, value in zip(problem.free, free, strict=True):
        if value < 1e-4:
            edge = "rho" if name == "rho" else "the outside share"
            fitted.warnings.append(
                f"The margins put {edge} at 0, the edge of its range, so they may not suit this form."
            )
    return fitted
