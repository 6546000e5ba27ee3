"""The replicator (Possas et al. 2001, eq. 5-6): s(t) / s(t−1) = 1 − μ + μ E / Ē, with ln E = x'b + ξ.

For a growth rate g of the share, ln(1 + g / μ) = x'b + ξ + an effect of the market in that period. As μ grows, that
side and b and ξ all shrink to 0, so a search would run off to a perfect fit. Times μ it does not: it tends to g. The
search is therefore over k = 1 / μ in ln(1 + k g) / k, and what tells k is how g curves in x'b.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from analysis.estimation.core.columns import Column
from analysis.estimation.core.demand import Demand
from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.linear import Solution, Unidentified, solve
from analysis.estimation.core.options import Absorbing
from analysis.estimation.core.slopes import LogitSlopes, Slopes
from analysis.estimation.core.table import Floats, Indices, Mask, Table
from analysis.estimation.demand.inversion import linearised
from analysis.estimation.demand.logit import FOR_PRICE
from analysis.estimation.demand.responses import mean_elasticities
from analysis.estimation.demand.shares import ROUNDING, ProductOptions, Sales, read_sales, varies
from analysis.estimation.demand.utility import PriceTerms, upward, with_utility
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError

SPEED, EFFECT = "selection_speed", "market in a period"
NO_SPEED = (
    "These data do not tell the selection speed from the weights, which takes wide differences in competitiveness. "
    "Give --selection-speed. With 1, the coefficients are near the true speed times the true weights."
)


class ReplicatorOptions(ProductOptions, Absorbing):
    selection_speed: Annotated[float, Field(gt=0, le=1)] | None = Field(None, description="The speed, if it is known")


class ReplicatorDemand(Demand):
    """A part μ of the customers choose anew, as in a logit with no outside good. The others stay."""

    def __init__(self, sales: Sales, among: Mask, before: Floats, terms: PriceTerms, speed: float | None) -> None:
        self.offers, self.terms, self.speed = sales.offers(terms.known, among), terms, speed
        self.before = before[self.offers.rows]

    def _parts(self, block: Indices, prices: Floats, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The quantities kept, the choosers' shares, their number, and the slope of ln E."""
        speed, weights = self.speed or values[-1], values[self.terms.places]
        change, slope = self.terms.moved(self.offers.rows[block], prices)
        total = self.offers.quantities[block].sum(axis=1, keepdims=True)
        kept, gain = (1 - speed) * self.before[block] * total, change @ weights
        chosen = (self.offers.quantities[block] - kept) * np.exp(gain - gain.max(axis=1, keepdims=True))
        return kept, chosen / chosen.sum(axis=1, keepdims=True), speed * total, slope @ weights

    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        kept, chosen, choosers, _ = self._parts(block, prices, values)
        return kept + choosers * chosen

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        _, chosen, choosers, slope = self._parts(block, prices, values)
        return LogitSlopes(choosers * chosen, chosen, slope)


def replicator(table: Table, formula: str, options: ReplicatorOptions) -> Fit:
    sales, speed = read_sales(table, parse_formula(formula).outcome, options), options.selection_speed
    growth, before, unusable = _growth(sales, speed)
    if speed is not None and (faulty := growth <= -speed).any():
        raise InputError(
            f"Shares fall by up to {-growth.min():.1%} in a period ({table.name_rows(faulty)}), which "
            f"a selection speed of {speed:g} does not allow. Give a higher one, or leave it to be estimated."
        )
    parsed, wider = with_utility(parse_formula(formula), table, np.log1p(growth / (speed or 1)))
    absorbing = options.model_copy(update={"absorb": [EFFECT, *table.split_names(options.absorb, "+,")]})
    equation = build(parsed, wider.plus({EFFECT: sales.markets.codes}), absorbing, sales.without | unusable)
    first = solve(equation, FOR_PRICE)
    fit = linear_fit(first, "Replicator demand") if speed else _with_speed(first, growth[equation.sample.rows])

    columns = first.equation.regressors
    terms = PriceTerms(columns, equation.sample, sales, needed=False)
    named = _weights(columns, terms, fit)
    if terms.places:
        among = sales.totals(sales.sold & np.logical_or.reduce(list(unusable.values()))) == 0
        if (among := sales.sold & (among | (speed == 1))).any():
            fit.demand = ReplicatorDemand(sales, among, before, terms, speed)
            offers = fit.demand.offers
            fit.warnings += upward(terms.moved(offers.rows, offers.prices)[1] @ fit.values[terms.places] >= 0)
            fit.notes.append(
                "Elasticities are within the period, at a fixed market total. A lasting price gap goes on moving "
                "shares, so they are no guide to a firm's margin."
            )

    def derive(values: Floats) -> dict[str, float]:
        derived = {name: -values[place] for name, place in named.items()}
        if fit.demand:
            derived["own_elasticity"] = mean_elasticities(fit.demand, values)["own_elasticity"]
        return derived

    fit.derive, fit.warnings = derive, sales.warnings + fit.warnings
    if speed:
        fit.notes.append(f"The selection speed is taken to be {speed:g}.")
    return fit


def _growth(sales: Sales, speed: float | None) -> tuple[Floats, Floats, dict[str, Mask]]:
    """Each share's rate of growth, last period's shares among the survivors, and the rows that cannot be used."""
    calendar, sold = sales.table.calendar, sales.sold
    earlier = sales.table.lagged(sales.amounts, 1)
    if varies(sales, calendar.steps).any():
        raise InputError(f"A market must be one period's. Add {calendar.time} to --market.")
    totals = sales.totals(sales.amounts)
    if totals.max() <= 1 + ROUNDING and (short := sold & (totals < 1 - ROUNDING)).any() and speed != 1:
        sales.warnings.append(
            f"The shares sum to less than 1 in {sales.name_markets(short)}, and are rescaled. If firms are missing, "
            "the speed is biased."
        )
    known = sold & (earlier > 0)
    earlier = np.where(known, earlier, 0.0)
    before = np.divide(earlier, sales.totals(earlier), out=np.zeros(len(sold)), where=known)
    unusable = {"no earlier share": ~known}
    if speed != 1:
        # An entrant's opening share is not seen, so neither is what the others opened with. At speed 1 that cancels.
        unusable["an entrant in the market"] = sales.totals(sold & ~known) > 0
    return np.divide(sales.amounts, totals * before, out=np.ones(len(sold)), where=known) - 1, before, unusable


def _transformed(growth: Floats, k: float) -> tuple[Floats, Floats]:
    """ln(1 + k g) / k, and its derivative with respect to k."""
    value = np.log1p(k * growth) / k
    return value, (growth / (1 + k * growth) - value) / k


def _with_speed(first: Solution, growth: Floats) -> Fit:
    # Competitiveness as the instruments alone predict it, against the market's mean.
    predicted = first.basis @ (first.coordinates[:, first.equation.regressor_places()] @ first.values)
    equation = first.equation.adding(instruments={"the square of predicted competitiveness": predicted**2})

    def near(k: float) -> Solution:
        value, slope = _transformed(growth, k)
        return solve(linearised(equation, value, slope[:, None], [SPEED], np.array([k])), NO_SPEED)

    k, highest, converged = 1.0, -1 / min(growth.min(), -1e-300), False  # no share can fall by more than μ
    for _ in range(200):
        solution = near(k)
        if converged := abs(solution.values[-1] - k) <= 1e-10 * k:
            break
        k = float(np.clip(solution.values[-1], k / 4, min(4 * k, k + 0.9 * (highest - k))))
        if k < 1e-3:
            raise Unidentified(NO_SPEED)
        if highest - k < 1e-14 * k:
            break

    scaled = solution.values[:-1]
    change = np.diag([*[k] * len(scaled), -1 / k**2])
    change[:-1, -1] = scaled
    natural = replace(solution, values=np.r_[k * scaled, 1 / k], loadings=solution.loadings @ change.T)
    fit = linear_fit(natural, linear=False)
    fit.title, fit.converged, fit.equations = "Replicator demand, by GMM", bool(converged), [natural]
    if not converged or fit.std_errors[-1] > 0.25 / k:
        fit.warnings.append(NO_SPEED)
    elif 1 / k - 2 * fit.std_errors[-1] > 1 + 1e-8:
        fit.warnings.append("The selection speed is above 1, which the model does not allow. Check the terms' timing.")
    return fit


def _weights(columns: list[Column], terms: PriceTerms, fit: Fit) -> dict[str, int]:
    """The places of the coefficients that are the paper's two weights, but for their sign."""
    names = [
        column.name.replace(" ", "").replace("np.", "").replace("ln(", "log(").replace(",1)", ")") for column in columns
    ]
    places = {}
    if len(terms.places) == 1 and names[terms.places[0]].casefold() == f"log({terms.price})".casefold():
        places["price_weight"] = terms.places[0]
    delays = [place for place, column in enumerate(columns) if column.uses(terms.sample.table, "delay")]
    if len(delays) == 1 and names[delays[0]] in ("lag(log(delay))", "log(lag(delay))", "log(delay)"):
        places["delay_weight"] = delays[0]
    if "log(delay)" in names:
        fit.warnings.append("This period's delay is an effect of its orders. Customers see lag(log(delay)).")
    return places
