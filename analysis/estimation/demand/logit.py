"""Logit and nested logit demand, by Berry's (1994) inversion: ln s − ln s0 = x'b + ρ ln s(j | nest) + ξ."""

from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from analysis.estimation.core.demand import Demand
from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.linear import Solution, Unidentified, efficient, solve
from analysis.estimation.core.options import Absorbing, Names
from analysis.estimation.core.slopes import LogitSlopes, Slopes, nest_log_sums
from analysis.estimation.core.table import Floats, Indices, Table
from analysis.estimation.demand.responses import mean_elasticities
from analysis.estimation.demand.shares import Sales, ShareOptions, Shares, read_nests, read_shares
from analysis.estimation.demand.utility import ChoiceDemand, PriceTerms, made, with_utility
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
ANY_SIZE = "logit and nested-logit take any number."


class LogitOptions(ShareOptions, Absorbing):
    gmm: bool = Field(False, description="Two-step efficient GMM, in place of two-stage least squares")


class NestedOptions(LogitOptions):
    nest: Names = Field("nest", description="The column that groups close substitutes")


class LogitDemand(ChoiceDemand):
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
    """ρ is the last coefficient."""

    nests: Indices
    nest_names: list[str]
    within: Floats
    single_peaked = Demand.single_peaked  # the plain logit's proof does not cover nests

    def _nested_shares(self, block: Indices, change: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Of the market, and within the nest."""
        scale, within = 1 - values[-1], self.within[block]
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
        return LogitSlopes(self.sizes[block] * shares, shares, marginal_utility, self.nests[block], within, values[-1])


def logit(table: Table, formula: str, options: LogitOptions) -> Fit:
    shares = read_shares(table, parse_formula(formula).outcome, options)
    solution = inverted(shares, formula, options, {})
    terms = PriceTerms(solution.equation.regressors, solution.equation.sample, shares.sales)
    demand = LogitDemand(shares.sales, shares.sizes, terms, [])
    return completed(linear_fit(solution, "Logit demand"), demand, shares.sales, solution)


def nested_logit(table: Table, formula: str, options: NestedOptions) -> Fit:
    shares = read_shares(table, parse_formula(formula).outcome, options)
    nests = read_nests(shares.sales, options.nest)
    within = shares.within(nests)
    solution = inverted(shares, formula, options, {"rho": np.log(within)})
    terms = PriceTerms(solution.equation.regressors, solution.equation.sample, shares.sales)
    demand = NestedDemand(shares.sales, shares.sizes, terms, [len(solution.values) - 1])
    demand.nests, demand.within = nests.codes[demand.offers.rows], within[demand.offers.rows]
    demand.nest_names = nests.labels
    fit = completed(linear_fit(solution, "Nested logit demand"), demand, shares.sales, solution)
    fit.warnings += out_of_range("rho", fit.values[-1])
    fit.notes.append("rho is the coefficient of the log share within the nest. At 0 the model is the logit.")
    return fit


def inverted(shares: Shares, formula: str, options: LogitOptions, nested: dict[str, Floats]) -> Solution:
    """The regression of ln s − ln s0, with the log shares within nests as the last endogenous columns."""
    utility = np.log(shares.inside / shares.outside)
    parsed, table = with_utility(parse_formula(formula), shares.sales.table, utility, "rho" if nested else "")
    for name, values in nested.items():
        if name in parsed.factors:
            raise InputError(f"{name} is the name of the nesting parameter, which is added unasked. Rename the column.")
        if not values.any():
            raise Unidentified(
                f"{name} is not identified: no nest has two products in a market. Choose another --nest."
            )
        node = made(name)
        parsed, table = replace(parsed, endogenous=(*parsed.endogenous, (node,))), table.plus({node.value: values})
    solution = solve(build(parsed, table, options, shares.sales.without), FOR_NESTS if nested else FOR_PRICE)
    return efficient(solution, centre=True) if options.gmm else solution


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
