"""Logit and nested logit demand, by Berry's (1994) inversion: ln s − ln s0 = x'b + ρ ln s(j | nest) + ξ."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from pydantic import Field

from analysis.estimation.core import inertia
from analysis.estimation.core.adjustment import Adjustment
from analysis.estimation.core.demand import Demand
from analysis.estimation.core.dynamics import History, simplest
from analysis.estimation.core.equation import Equation, build
from analysis.estimation.core.fit import Finding, Fit
from analysis.estimation.core.formula.terms import Formula, parse_formula
from analysis.estimation.core.linear import Solution, Unidentified, efficient, solve
from analysis.estimation.core.options import Absorbing, Adjusting, Names
from analysis.estimation.core.relation import Relation
from analysis.estimation.core.slopes import LogitSlopes, Slopes, group_sums, nest_log_sums
from analysis.estimation.core.table import Floats, Groups, Indices, Table
from analysis.estimation.demand.responses import mean_elasticities
from analysis.estimation.demand.shares import Sales, ShareOptions, Shares, read_nests, read_shares
from analysis.estimation.demand.utility import UTILITY, ChoiceDemand, PriceTerms, made, with_utility
from analysis.estimation.panels.firms import cells_of
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError

FOR_PRICE = (
    "Price needs an instrument: a cost shifter, its level elsewhere as in others_mean(price, period, firm), or "
    "rivals' characteristics as in rivals_sum(x, owner, market, period)."
)
FOR_NESTS = (
    "The share within the nest needs an instrument besides that of price, such as others_count(market, period, nest) "
    "or others_sum(x, market, period, nest). Put it after the second tilde, or with an exogenous price in [rho ~ ...]."
)
RHO = made("rho")
ANY_SIZE = "logit and nested-logit take any number."


class LogitOptions(ShareOptions, Absorbing):
    gmm: bool = Field(False, description="Two-step efficient GMM, in place of two-stage least squares")


class PlainOptions(LogitOptions, Adjusting):
    pass


class NestedOptions(PlainOptions):
    nest: Names = Field("nest", description="The column that groups close substitutes")


class LogitDemand(ChoiceDemand):
    adjustment: Adjustment | None = None

    def at(self, values: Floats) -> Self:
        if self.adjustment is None:
            return self
        sold = self.adjustment.long_run(values[-1])[self.offers.rows]
        bought = np.bincount(self.offers.markets.codes, sold)[self.offers.markets.codes]
        moved = copy(self)
        moved._sell(np.where((sold > 0) & (bought < self.sizes), sold, np.nan))
        return moved

    def _sell(self, quantities: Floats) -> None:
        self.offers, self.observed_shares = replace(self.offers, quantities=quantities), quantities / self.sizes

    def shares(self, block: Indices, change: Floats, values: Floats) -> Floats:
        observed, top = self.observed_shares[block], change.max(axis=1, keepdims=True).clip(0)
        weights = observed * np.exp(change - top)
        outside = (1 - observed.sum(axis=1, keepdims=True)) * np.exp(-top)
        return weights / (outside + weights.sum(axis=1, keepdims=True))

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        change, marginal_utility = self._utility(block, prices, values)
        shares = self.shares(block, change, values)
        return LogitSlopes(self.sizes[block] * shares, shares, marginal_utility)

    def single_peaked(self, block: Indices, values: Floats) -> bool:
        """If utility falls in a straight line with price, profit is concave in the owner's shares."""
        return self.terms.linear and bool((self.price_slopes(block, values) < 0).all())


class NestedDemand(LogitDemand):
    nests: Indices
    nest_names: list[str]
    within: Floats
    single_peaked = Demand.single_peaked  # the plain logit's proof does not cover nests

    def rho(self, values: Floats) -> float:
        """The last coefficient, but for inertia."""
        return values[-1 if self.adjustment is None else -2]

    def _sell(self, quantities: Floats) -> None:
        super()._sell(quantities)
        self.within = quantities / group_sums(quantities[None], self.offers.markets.codes[None], self.nests[None])[0]

    def _nested_shares(self, block: Indices, change: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Of the market, and within the nest."""
        scale, within = 1 - self.rho(values), self.within[block]
        if not change.any():
            return self.observed_shares[block], within
        inclusive = nest_log_sums(np.log(within) + change / scale, self.nests[block])
        shift = change / scale - inclusive
        return super().shares(block, shift + scale * inclusive, values), within * np.exp(shift)

    def shares(self, block: Indices, change: Floats, values: Floats) -> Floats:
        return self._nested_shares(block, change, values)[0]

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        change, marginal_utility = self._utility(block, prices, values)
        shares, within = self._nested_shares(block, change, values)
        nesting = self.nests[block], within, self.rho(values)
        return LogitSlopes(self.sizes[block] * shares, shares, marginal_utility, *nesting)


def logit(table: Table, formula: str, options: PlainOptions) -> Fit:
    return _fitted(table, formula, options, None)


def nested_logit(table: Table, formula: str, options: NestedOptions) -> Fit:
    return _fitted(table, formula, options, options.nest)


def _fitted(table: Table, formula: str, options: PlainOptions, nest: Names | None) -> Fit:
    given = parse_formula(formula)
    shares = read_shares(table, given.outcome, options)
    nests = None if nest is None else read_nests(shares.sales, nest)
    adjustment = _adjustment(shares, nests, given, options) if options.inertia else None
    if adjustment is not None:
        options = options.clustered_by(adjustment.cells)
    parsed, table = inverted(shares, nests, given)
    needs, without = FOR_PRICE if nests is None else FOR_NESTS, shares.sales.without
    solution = static = solve(build(parsed, table, options, without), needs)
    first = static.equation
    if adjustment is not None:
        inertia.check_static(static.equation, options, adjustment, shares.measures())
        static = solve(
            inertia.with_lagged_instruments(parsed, static.equation, options, without, adjustment.past), needs
        )
        _confine(adjustment, shares.sales, static.equation)
        solution = inertia.solve_adjusted(Relation(static.equation), static.values, adjustment)
        shares = shares.of(adjustment.long_run(solution.values[-1]))
    elif options.gmm:
        solution = efficient(solution, centre=True)

    sales, last = shares.sales, len(static.values) - 1
    terms = PriceTerms(static.equation.regressors, static.equation.sample, sales)
    others = list(range(last + (nests is None), len(solution.values)))  # rho and inertia
    demand = (LogitDemand if nests is None else NestedDemand)(sales, shares.sizes, terms, others)
    demand.adjustment = adjustment
    if nests is not None and isinstance(demand, NestedDemand):
        demand.nests, demand.within = nests.codes[demand.offers.rows], shares.within(nests)[demand.offers.rows]
        demand.nest_names = nests.labels
    title, names = "Logit demand" if nests is None else "Nested logit demand", given.outcome.columns
    fit = linear_fit(solution, title, adjustment is None, names)

    def examine(cost: Equation | None = None) -> list[Finding]:
        price, own = (
            simplest(first.endogenous, table, sales.price),
            frozenset(map(table.resolve, {*names, sales.price})),
        )
        columns = _cells(table, options), first.outcome, price, own
        return History(parsed, first, options, without, *columns, solution, shares.measures()).findings(cost)

    fit.examine = examine
    completed(fit, demand, sales, static)
    if nests is not None:
        fit.warnings += out_of_range("rho", fit.values[last])
        fit.notes.append("rho is the coefficient of the log share within the nest. At 0 the model is the logit.")
    if adjustment is not None:
        inertia.describe(fit, adjustment, table)
        if unadjusted := int(np.isnan(adjustment.past[demand.offers.rows]).sum()):
            fit.notes.append(
                f"In {unadjusted:,} of {len(demand.offers.rows):,} rows the product is new, or its market is not in "
                "the equation. Elasticities and margins take those sales as long-run."
            )
    return fit


def inverted(shares: Shares, nests: Groups | None, given: Formula) -> tuple[Formula, Table]:
    """The regression of ln s − ln s0, with the log share within the nest as the last endogenous column."""
    columns = _made_columns(shares, nests)
    parsed, table = with_utility(given, shares.sales.table, columns[UTILITY.value], "" if nests is None else RHO.text)
    if nests is None:
        return parsed, table
    if RHO.text in parsed.factors:
        raise InputError("rho is the name of the nesting parameter, which is added unasked. Rename the column.")
    if not columns[RHO.value].any():
        raise Unidentified("rho is not identified: no nest has two products in a market. Choose another --nest.")
    return replace(parsed, endogenous=(*parsed.endogenous, (RHO,))), table.plus(columns)


def _made_columns(shares: Shares, nests: Groups | None) -> dict[str, Floats]:
    columns = {UTILITY.value: np.log(shares.inside / shares.outside)}
    return columns if nests is None else columns | {RHO.value: np.log(shares.within(nests))}


def _adjustment(shares: Shares, nests: Groups | None, given: Formula, options: PlainOptions) -> Adjustment:
    sales, outcome = shares.sales, given.outcome
    past = inertia.previous(sales.table, np.where(sales.sold, sales.amounts, np.nan))
    names = frozenset([sales.table.resolve(outcome.value)] if outcome.action == "column" else [])

    def columns(amounts: Floats) -> dict[str, Floats]:
        # One quantity that is not positive spoils its whole market, even if its own row is not in the equation.
        spoilt = sales.totals(sales.sold & (amounts <= 0)) > 0
        return dict.fromkeys(names, amounts) | _made_columns(shares.of(np.where(spoilt, np.nan, amounts)), nests)

    return Adjustment(sales.amounts, np.where(sales.sold, past, np.nan), columns, names, _cells(sales.table, options))


def _cells(table: Table, options: PlainOptions) -> str:
    return cells_of(table.calendar.markets(options.market))


def _confine(adjustment: Adjustment, sales: Sales, equation: Equation) -> None:
    """To the markets that the equation has, since the others' long-run quantities need not be positive."""
    codes = sales.markets.codes
    adjustment.past[~np.isin(codes, codes[equation.sample.rows])] = np.nan


def completed(fit: Fit, demand: ChoiceDemand, sales: Sales, solution: Solution) -> Fit:
    fit.demand, fit.derive = demand, partial(mean_elasticities, demand)
    fit.warnings = [*sales.warnings, *fit.warnings, *demand.warnings(fit.values), *held_fixed(solution, sales.price)]
    fit.notes = [*sales.notes, *fit.notes, *price_notes(solution, sales.price)]
    return fit


def price_notes(solution: Solution, price: str) -> list[str]:
    equation = solution.equation
    if given := [column.name for column in equation.exogenous if column.uses(equation.sample.table, price)]:
        return [f"Taken as unrelated to unobserved quality: {', '.join(given)}."]
    return []


def held_fixed(solution: Solution, price: str) -> list[str]:
    """An instrumented column may have been calculated from price, and would then move with it."""
    table, columns = solution.equation.sample.table, solution.equation.endogenous
    given = [each for each in columns if not any(node == made(node.text) for node in each.factors)]
    if not (apart := [each.name for each in given if not each.uses(table, price)]):
        return []
    return [
        f"Elasticities hold {', '.join(apart)} fixed. If a column was calculated from {price}, write the calculation "
        f"in the formula, as in {price}:income."
    ]


def out_of_range(name: str, rho: float) -> list[str]:
    if -1e-9 <= rho < 1:
        return []
    return [
        f"{name} is {rho:.3g}, outside [0, 1), so this demand is not that of buyers who maximise utility. "
        "Try other nests or instruments."
    ]
