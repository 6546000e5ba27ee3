"""The elasticity-adjusted Lerner index, θ = −ε (P − c) / P, where marginal cost is known."""

import numpy as np
from pydantic import Field

from analysis.estimation.conduct.supply import THETA, TwoStepOptions, first_step, join_first_step
from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.linear import solve
from analysis.estimation.core.table import Table
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError


class LernerOptions(TwoStepOptions):
    cost: str = Field(description='Marginal cost: a column or a calculation, as in "0.26 + 1.075 * raw"')


def lerner(table: Table, formula: str, options: LernerOptions) -> Fit:
    parsed = parse_formula(formula)
    if parsed.outcome.text != THETA:
        raise InputError(f'The outcome is {THETA}, as in "theta ~ 1" or "theta ~ 1 + cartel". Give cost with --cost.')
    first = first_step(table, options)
    curve = first.curve
    flexibility = curve.flexibility(first.fit.values)
    with np.errstate(all="ignore"):
        margin = 1 - numbers(options.cost, table) / curve.prices
        theta, passed_on = margin / flexibility, -margin / flexibility**2
    without = first.without | {f"missing {options.cost}": np.isnan(margin)}
    solution = solve(build(parsed, table.plus({THETA: theta}), first.options, without))
    within = solution.equation.sample.within
    slopes = within(curve.flexibility_slopes(first.fit, first.fit.values)) * within(passed_on)[:, None]
    fit = linear_fit(solution)
    join_first_step(fit, first, solution, solution.loadings.T @ slopes, "Elasticity-adjusted Lerner index")
    fit.notes.append(f"The mean Lerner index is {within(margin).mean():.4g}.")
    fit.derive = lambda values: curve.mean_elasticity(values[len(solution.values) :])
    return fit
