"""Tests between two linear equations of which neither contains the other."""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from analysis.estimation.conduct.systems import joined
from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Diagnostic, Fit, t_test
from analysis.estimation.core.formula.expressions import evaluate, mentions, slope
from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.linear import Solution, solve
from analysis.estimation.core.options import Absorbing
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError

NOTE = (
    "A positive Vuong statistic favours the first equation. It takes normal likelihoods, and needs the two equations "
    "to differ in the population. The list of those not rejected is from the plain Vuong test at 5%."
)


class NonNestedOptions(Absorbing):
    rival: str = Field(description='The other equation, as in "log(q) ~ 1 + log(p)"')


def non_nested(table: Table, formula: str, options: NonNestedOptions) -> Fit:
    first, rival = _on_common_rows(table, formula, options)
    outcomes = _outcome(first), _outcome(rival)
    same = outcomes[0].text == outcomes[1].text
    variable = None if same else _shared_variable(table, *outcomes)
    if variable is None or _proportional(first, rival, variable):
        _refuse_nested(first, rival)
    errors = first.equation.sample.errors
    fit = joined(
        "Two rival equations, by least squares", {"first": linear_fit(first), "rival": linear_fit(rival)}, errors
    )

    ratios = _log_likelihoods(first, variable) - _log_likelihoods(rival, variable)
    spread = math.sqrt(errors.meat((ratios - ratios.mean())[:, None])[0, 0] * errors.correction(0))
    extra = len(first.values) - len(rival.values)
    freedom = errors.freedom(0) if errors.kind == "cluster" else math.inf
    tests = [
        t_test(key, (ratios.sum() - penalty) / spread, freedom, f"both are equally near the truth{how}")
        for key, penalty, how in (
            ("vuong", 0.0, ""),
            ("vuong_aic", extra, ", by Akaike's criterion"),
            ("vuong_bic", extra * math.log(len(ratios)) / 2, ", by Schwarz's criterion"),
        )
    ]
    for name, null, other in (("first", first, rival), ("rival", rival, first)):
        gap = _fitted(other) - _fitted_as(null, _outcome(other), variable)
        text = f"the {name} equation is true"
        if not np.isfinite(gap).all():
            fit.warnings.append(
                f"The {name} equation has no P test: some of its fitted values have no {_outcome(other).text}."
            )
            continue
        if same:
            tests.append(_added(f"j:{name}", null, _fitted(other), text))
        tests.append(_added(f"p:{name}", null, gap, text if same else f"{text} (extended P test)"))

    ranked = ["first", "rival"] if tests[0].statistic >= 0 else ["rival", "first"]
    fit.selected = ranked[:1] if tests[0].p_value < 0.05 else ranked
    fit.diagnose = lambda: tests
    fit.notes.append(NOTE)
    if variable is not None:
        fit.notes.append(f"Both likelihoods are of {variable}, by the Jacobians. The J test needs one outcome.")
    return fit


def _on_common_rows(table: Table, formula: str, options: NonNestedOptions) -> list[Solution]:
    formulas = parse_formula(formula), parse_formula(options.rival)
    if any(parsed.endogenous for parsed in formulas):
        raise InputError("non-nested compares least squares fits, and takes no instruments. For conduct, use menu.")
    first, rival = (build(parsed, table, options) for parsed in formulas)
    dropped = dict(first.sample.dropped)
    while not np.array_equal(first.sample.rows, rival.sample.rows):  # a lost row can leave another alone in its effect
        outside = np.ones(len(table), bool)
        outside[np.intersect1d(first.sample.rows, rival.sample.rows)] = False
        first, rival = (build(parsed, table, options, {"unfit for one equation": outside}) for parsed in formulas)
    if more := len(table) - len(first.sample.rows) - sum(dropped.values()):
        dropped["unfit for the rival equation"] = more
    solutions = [solve(replace(each, sample=replace(each.sample, dropped=dropped))) for each in (first, rival)]
    for solution in solutions:
        if np.linalg.norm(solution.residuals) <= 1e-12 * np.linalg.norm(solution.equation.data[:, -1]):
            raise InputError(f"The equation of {_outcome(solution).text} fits exactly, so there is nothing to test.")
    return solutions


def _outcome(solution: Solution) -> Node:
    return solution.equation.outcome.factors[0]


def _fitted(solution: Solution) -> Floats:
    """With the fixed effects."""
    sample = solution.equation.sample
    return sample.within(sample.values[_outcome(solution).text]) - solution.residuals


def _shared_variable(table: Table, first: Node, rival: Node) -> str:
    shared = sorted({table.resolve(name) for name in first.columns if mentions(rival, table, table.resolve(name))})
    if len(shared) != 1:
        raise InputError(
            f"The outcomes {first.text} and {rival.text} must be functions of one column that they share, as q and "
            "log(q) are. Write both in terms of it."
        )
    return shared[0]


def _jacobian(solution: Solution, variable: str) -> Floats:
    sample, outcome = solution.equation.sample, _outcome(solution)
    slopes = np.broadcast_to(sample.within(slope(outcome, sample.table, variable)), len(sample.rows))
    if not ((slopes > 0).all() or (slopes < 0).all()):
        raise InputError(f"{outcome.text} must rise with {variable} in every row, or fall with it in every row.")
    return abs(slopes)


def _proportional(first: Solution, rival: Solution, variable: str) -> bool:
    ratio = _jacobian(first, variable) / _jacobian(rival, variable)
    gap = first.equation.data[:, -1] - ratio[0] * rival.equation.data[:, -1]
    return bool(np.ptp(ratio) <= 1e-12 * ratio[0] and np.ptp(gap) <= 1e-9 * first.residuals.std())


def _refuse_nested(first: Solution, rival: Solution) -> None:
    for small, large in ((first, rival), (rival, first)):
        if abs(small.basis - large.basis @ (large.basis.T @ small.basis)).max() < 1e-9:
            raise InputError(
                "One equation contains the other, and these tests then do not hold. Fit the larger by ols, and test "
                "that its extra coefficients are 0."
            )


def _log_likelihoods(solution: Solution, variable: str | None) -> Floats:
    variance = (solution.residuals**2).mean()
    logs = -(np.log(2 * np.pi * variance) + solution.residuals**2 / variance) / 2
    return logs if variable is None else logs + np.log(_jacobian(solution, variable))


def _fitted_as(solution: Solution, other: Node, variable: str | None) -> Floats:
    """The fitted values on the other outcome's scale. Newton's method undoes this one's; NaN where it cannot."""
    if variable is None:
        return _fitted(solution)
    sample, outcome = solution.equation.sample, _outcome(solution)
    table, target, level = sample.table, _fitted(solution), sample.table.numbers(variable).copy()
    with np.errstate(all="ignore"):
        for _ in range(100):
            miss = target - sample.within(evaluate(outcome, table, {variable: level}))
            if (reached := abs(miss) <= 1e-12 * abs(target).max()).all():
                break
            step, before = miss / sample.within(slope(outcome, table, variable, {variable: level})), level[sample.rows]
            for _ in range(30):
                level[sample.rows] = before + step
                if (inside := np.isfinite(sample.within(evaluate(outcome, table, {variable: level})))).all():
                    break
                step = np.where(inside, step, step / 2)
    return np.where(reached, sample.within(evaluate(other, table, {variable: level})), np.nan)


def _added(key: str, null: Solution, regressor: Floats, text: str) -> Diagnostic:
    """The t test of one more regressor (Davidson and MacKinnon 1981)."""
    equation, errors = null.equation, null.equation.sample.errors
    regressor = equation.within(regressor)
    left = regressor - null.basis @ (null.basis.T @ regressor)
    if np.linalg.norm(left) <= 1e-10 * np.linalg.norm(regressor):
        return Diagnostic(key, math.nan, text=f"{text}: the other's fit adds nothing to test")
    loadings = left / (left @ left)
    coefficient = float(loadings @ null.residuals)
    variance = errors.variance(loadings[:, None], null.residuals - coefficient * left, equation.spent + 1)[0, 0]
    return t_test(key, coefficient / math.sqrt(variance), errors.freedom(equation.spent + 1), text)
