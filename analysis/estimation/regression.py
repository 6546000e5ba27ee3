"""Least squares, instrumental variables and GMM, and the result that other linear estimators start from."""

from collections.abc import Iterable

from pydantic import Field

from analysis.estimation.core.dynamics import plain_lag
from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Diagnostic, Fit
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.linear import Solution, efficient, solve
from analysis.estimation.core.margins import Margins, Span, linear_mean
from analysis.estimation.core.options import Absorbing
from analysis.estimation.core.specification import specification
from analysis.estimation.core.table import Table
from analysis.estimation.core.weak import strength, weakness
from evoind_errors import InputError


class GmmOptions(Absorbing):
    centre: bool = Field(False, description="Centre the moments when finding their weights")


def ols(table: Table, formula: str, options: Absorbing) -> Fit:
    parsed = parse_formula(formula)
    if parsed.endogenous:
        raise InputError("ols takes no [endogenous ~ instruments]. Use the method iv, or remove the brackets.")
    return with_margins(solve(build(parsed, table, options)))


def iv(table: Table, formula: str, options: Absorbing) -> Fit:
    return with_margins(_instrumented(table, formula, options))


def gmm(table: Table, formula: str, options: GmmOptions) -> Fit:
    return with_margins(efficient(_instrumented(table, formula, options), options.centre))


def _instrumented(table: Table, formula: str, options: Absorbing) -> Solution:
    parsed = parse_formula(formula)
    if not parsed.endogenous:
        raise InputError(
            'The formula has no instruments. Write them as in "q ~ 1 + [p ~ wage]", or use the method ols.'
        )
    equation = build(parsed, table, options)
    equation.cautions += parsed.circular
    return solve(equation)


def with_margins(solution: Solution, model: str = "") -> Fit:
    fit, equation = linear_fit(solution, model), solution.equation
    no_levels = "absorbed effects are not estimated. Write them as C(...) in the formula" if equation.effects else ""
    fit.margins = Margins(equation.sample, equation.regressors, linear_mean, no_levels, [Span.of(equation)])
    return fit


def estimator_name(solution: Solution) -> str:
    if solution.weight is not None:
        return "two-step GMM"
    return "two-stage least squares" if solution.equation.endogenous else "least squares"


def linear_fit(solution: Solution, model: str = "", linear: bool = True, sales: Iterable[str] = ()) -> Fit:
    """`model` is what the equation stands for, as in "Logit demand". One that is only linearised gets fewer tests.

    `sales` are a demand's columns of quantity, whose lags count as the outcome's.
    """
    equation, sample = solution.equation, solution.equation.sample
    by, outcomes = (
        estimator_name(solution),
        [*sales, *(name for node in equation.outcome.factors for name in node.columns)],
    )

    def diagnose() -> list[Diagnostic]:
        tests = [test for test in specification(solution) if linear or test.key == "overidentification"]
        return (strength(solution, linear) if equation.endogenous else []) + tests

    return Fit(
        title=f"{model}, by {by}" if model else by[0].upper() + by[1:],
        names=solution.names,
        values=solution.values,
        covariance=solution.covariance(),
        observations=len(sample.rows),
        errors=str(sample.errors),
        freedom=sample.errors.freedom(equation.spent),
        dropped=sample.dropped,
        warnings=equation.cautions + weakness(solution, linear) + plain_lag(solution, outcomes),
        notes=[f"Absorbed fixed effects: {equation.effects}."] if equation.effects else [],
        diagnose=diagnose,
        influence=[solution.influence],
        equations=[solution] if linear else (),
    )
