"""Tests of a linear equation's specification. One that the data cannot give is left out."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from analysis.estimation.core.columns import Column
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.fit import Diagnostic, wald
from analysis.estimation.core.linear import COLLINEAR, Solution, solve, triangle
from analysis.estimation.core.residuals import autocorrelation, has_constant, heteroskedasticity, score_test
from analysis.estimation.core.table import Floats
from evoind_errors import InputError

EXACT = 1e-11  # of the outcome's length: residuals below it are rounding


def specification(solution: Solution) -> list[Diagnostic]:
    tests = [r_squared]
    if np.linalg.norm(solution.residuals) > EXACT * solution.equation.lengths[-1]:
        tests += [overidentification, endogeneity, heteroskedasticity, autocorrelation, reset, reverse_regression]
    found = []
    for test in tests:
        # An auxiliary regression may lack rows, or the calendar be unusable, where the estimate needed neither.
        with np.errstate(all="ignore"), suppress(InputError):
            found.append(test(solution))
    return [test for test in found if test is not None and math.isfinite(test.statistic)]


def r_squared(solution: Solution) -> Diagnostic | None:
    equation = solution.equation
    if equation.endogenous:
        return None
    outcome, centred = equation.data[:, -1], has_constant(solution)
    total = np.linalg.norm(outcome - outcome.mean() * centred)
    if total <= EXACT * equation.lengths[-1]:
        return None
    text = "within the fixed effects" if equation.effects else "" if centred else "about zero, with no constant"
    return Diagnostic("r_squared", max(float(1 - (np.linalg.norm(solution.residuals) / total) ** 2), 0.0), text=text)


def overidentification(solution: Solution) -> Diagnostic | None:
    equation, errors = solution.equation, solution.equation.sample.errors
    controls, endogenous = len(equation.exogenous), len(equation.endogenous)
    if not 0 < endogenous < len(equation.instruments):
        return None
    text = f"the instruments agree ({'Sargan' if errors.kind == 'classical' else 'Hansen'})"
    if solution.weight is not None:
        moments = solution.basis.T @ solution.residuals
        objective = np.array([math.sqrt(max(float(moments @ solution.weight @ moments), 0.0))])
        degrees = len(equation.instruments) - endogenous
        return score_test("overidentification", solution, objective, np.eye(1), text, degrees)
    # Only the directions that the estimates leave free count. That gives GMM's minimum without its second step,
    # and without a weight for each control, which few clusters could not supply.
    explained = solution.coordinates[controls:, -1 - endogenous : -1]
    free = solution.basis[:, controls:] @ np.linalg.qr(explained, mode="complete")[0][:, endogenous:]
    residuals = solution.residuals
    if errors.kind == "classical":
        variance = np.eye(free.shape[1]) * (residuals @ residuals / len(residuals))
    else:
        variance = errors.meat(free * residuals[:, None])
    return score_test("overidentification", solution, free.T @ residuals, variance, text)


def endogeneity(solution: Solution) -> Diagnostic | None:
    """Durbin, Wu and Hausman: the first stages' residuals, added to least squares, should explain nothing."""
    equation, known = solution.equation, solution.basis.shape[1]
    if not equation.endogenous:
        return None
    columns = equation.data[:, known:-1]
    unexplained = columns - solution.basis @ solution.coordinates[:, known:-1]
    plain = replace(equation.keeping(equation.regressor_places()), exogenous=equation.regressors, endogenous=[])
    names = " and ".join(column.name for column in equation.endogenous)
    text = f"{names} {'is' if len(equation.endogenous) == 1 else 'are'} exogenous (Durbin-Wu-Hausman)"
    return _added("endogeneity", plain, unexplained, np.linalg.norm(columns, axis=0), text)


def reset(solution: Solution) -> Diagnostic | None:
    """Ramsey's test. After IV the fitted values come from the instruments alone (Pesaran and Taylor 1999)."""
    equation = solution.equation
    fitted = solution.basis @ (solution.coordinates[:, equation.regressor_places()] @ solution.values)
    index = fitted - fitted.mean() * has_constant(solution)
    if np.linalg.norm(index) <= COLLINEAR * np.linalg.norm(fitted):
        return None
    index /= abs(index).max()
    powers = np.column_stack([index * index, index * index * index])
    sizes = np.linalg.norm(powers, axis=0)
    text = f"the functional form is right ({'Pesaran-Taylor' if equation.endogenous else 'Ramsey'})"
    # Powers have rows of great leverage, where their own residuals would make a robust variance far too small.
    residuals = None if equation.sample.errors.kind == "classical" else solution.residuals
    return _added("reset", equation, powers, sizes, text, residuals)


def _added(
    key: str, equation: Equation, columns: Floats, sizes: Floats, text: str, residuals: Floats | None = None
) -> Diagnostic | None:
    """The F test of further exogenous columns. `sizes` are the lengths against which they are judged collinear."""
    first, errors = len(equation.exogenous), equation.sample.errors
    extra = [Column(f"{key} {place}") for place in range(len(sizes))]
    wider = equation.adding(zip((column.name for column in extra), columns.T, strict=True))
    wider.sizes = np.insert(equation.lengths, first, sizes)
    solution = solve(wider)
    places = [place for place, column in enumerate(solution.equation.exogenous) if column in extra]
    freedom = errors.cluster_count - 1 if errors.kind == "cluster" else math.inf
    if not 0 < len(places) < freedom or np.linalg.norm(solution.residuals) <= EXACT * wider.sizes[-1]:
        return None
    spent, residuals = solution.equation.spent, solution.residuals if residuals is None else residuals
    variance = errors.variance(solution.loadings[:, places], residuals, spent)
    return wald(key, solution.values[places], variance, errors.freedom(spent), text)


def reverse_regression(solution: Solution) -> Diagnostic | None:
    """One over the slope of the regressor on the outcome, with the same controls and instruments."""
    equation = solution.equation
    numeric = [column for column in equation.exogenous if column.factors]
    if len(candidates := equation.endogenous or numeric) != 1 or candidates[0].levels:
        return None
    if equation.endogenous:
        regressor, outcome = solution.coordinates[len(equation.exogenous) :, -2:].T
    else:
        own = equation.exogenous.index(candidates[0])
        others = [place for place in range(len(equation.exogenous)) if place != own]
        regressor, outcome = triangle(equation.data[:, [*others, own, -1]])[-2:, -2:].T
    text = f"the slope of {candidates[0].name}, by regressing it on {equation.outcome.name}"
    text += " (the same, with one instrument)" * (len(outcome) == 1)
    return Diagnostic("reverse_regression", float(outcome @ outcome / (outcome @ regressor)), text=text)
