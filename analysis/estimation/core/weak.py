"""How strong the instruments are, and confidence sets that hold when they are weak."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import linalg, special

from analysis.estimation.core.fit import Diagnostic, wald
from analysis.estimation.core.linear import Solution, inverse_variance, triangle
from analysis.estimation.core.table import Floats

WEAK = 10.0  # the usual rule of thumb, here for the effective F
WEAK_INSTRUMENTS = "Weak instruments"

Intervals = list[tuple[float, float]]


def _reduced_form(solution: Solution, outcome: bool = False) -> tuple[Floats, Floats, Floats, int]:
    """The excluded instruments' basis; the endogenous columns' coordinates in it and their residuals, with the
    outcome's last if asked; and the degrees of freedom spent."""
    equation = solution.equation
    controls, known = len(equation.exogenous), solution.basis.shape[1]
    columns = slice(known, None if outcome else -1)
    residuals = equation.data[:, columns] - solution.coordinates[:, columns].T.dot(solution.basis.T).T
    return solution.basis[:, controls:], solution.coordinates[controls:, columns], residuals, known + equation.absorbed


def effective_f(solution: Solution) -> list[float]:
    """Montiel Olea and Pflueger's (2013) F, for each endogenous column.

    With several, each is first cleared of what the instruments explain of the others (Sanderson and Windmeijer 2016).
    """
    errors = solution.equation.sample.errors
    basis, explained, residuals, spent = _reduced_form(solution)
    instruments, endogenous = explained.shape
    if endogenous > 1:
        half = linalg.lapack.dtrtri(triangle(explained))[0]
        apart = half.dot(half.T)
        explained, residuals = explained.dot(apart), apart.dot(residuals.T).T
    if errors.kind == "robust":
        noise = np.add.reduce(np.square(basis).T.dot(np.square(residuals))) * errors.correction(spent)
    else:
        noise = np.array([errors.variance(basis, column, spent).trace() for column in residuals.T])
    scale = instruments / (instruments - endogenous + 1)
    signal = explained.T.dot(explained).diagonal()
    return [scale * a / b if b > 0 else math.inf for a, b in zip(signal.tolist(), noise.tolist(), strict=True)]


def weakness(solution: Solution, sets: bool = True) -> list[str]:
    """A warning for each endogenous column whose instruments are weak. `sets` is false where they would not hold."""
    warnings = []
    for place, strength in enumerate(effective_f(solution) if solution.equation.endogenous else ()):
        if strength < WEAK:
            name = solution.equation.endogenous[place].name
            warnings.append(
                f"{WEAK_INSTRUMENTS} for {name}: the effective F is {strength:.2f}, below {WEAK:.0f}. Its estimate may "
                "be biased and its interval too narrow."
            )
            if sets:
                bounds = anderson_rubin(solution, place)
                warnings[-1] += f" Use the 95% Anderson-Rubin set: {_described(solution, bounds)}."
    return warnings


def strength(solution: Solution, sets: bool = True) -> list[Diagnostic]:
    equation, errors = solution.equation, solution.equation.sample.errors
    basis, explained, residuals, spent = _reduced_form(solution)
    tests, several = [], len(equation.endogenous) > 1
    for place, (column, effective) in enumerate(zip(equation.endogenous, effective_f(solution), strict=True)):
        of = f":{column.name}" if several else ""
        variance = errors.variance(basis, residuals[:, place], spent)
        text = f"the instruments do not move {column.name}"
        tests.append(wald(f"first_stage_f{of}", explained[:, place], variance, errors.freedom(spent), text))
        tests.append(Diagnostic(f"effective_f{of}", effective, text=f"weak below {WEAK:.0f}"))
        if sets:
            bounds = anderson_rubin(solution, place)
            text = f"95% set for {column.name}: {_described(solution, bounds)}"
            tests.append(Diagnostic(f"anderson_rubin{of}", math.nan, text=text, bounds=bounds))
    return tests


def _described(solution: Solution, bounds: Intervals) -> str:
    differs = len(solution.equation.endogenous) > 1 and solution.equation.sample.errors.kind != "classical"
    return set_text(bounds) + " (classical errors)" * differs


def anderson_rubin(solution: Solution, place: int = 0, level: float = 0.95) -> Intervals:
    """The values of one endogenous coefficient that the Anderson-Rubin test does not reject. They need no grid.

    With one endogenous column the test has the equation's own errors. With several it is the subset test, whose size
    is known under classical errors only.
    """
    errors = solution.equation.sample.errors
    basis, explained, residuals, spent = _reduced_form(solution, outcome=True)
    instruments, endogenous = len(explained), explained.shape[1] - 1
    # The search is in standard errors from the estimate, where every problem has the same scale.
    own = len(solution.equation.exogenous) + place
    centre, unit = solution.values[own], np.linalg.norm(solution.loadings[:, own]) * solution.residuals.std()
    if not unit > 0:
        return [(float(centre), float(centre))]
    change = np.eye(endogenous + 1)
    change[place, place], change[place, -1] = unit, -centre
    explained, residuals = explained @ change, residuals @ change

    if endogenous == 1:
        if errors.kind == "classical":
            cutoff = _cutoff(instruments, errors.freedom(spent), level)
            joint = np.kron(residuals.T @ residuals / len(basis), np.eye(instruments)) * errors.correction(spent)
        else:
            # Residuals under the null (Stock and Wright 2000). With the reduced form's, a 95% set from 50 clusters
            # covers 90% of the time.
            cutoff, null = _cutoff(instruments, math.inf, level), residuals + basis @ explained
            joint = errors.meat(np.hstack([basis * null[:, [0]], basis * null[:, [1]]]))
            joint /= 1 - solution.equation.absorbed / len(basis)
        intervals = _where_accepted(explained[:, 1], explained[:, 0], joint, cutoff)
    else:
        # Classical errors count every absorbed effect, also those that clustered errors do not.
        effects = solution.equation.effects
        freedom = max(len(basis) - solution.basis.shape[1] - (effects.rank().value if effects else 0), 1)
        cutoff = _cutoff(instruments - endogenous + 1, freedom if errors.options.small_sample else math.inf, level)
        intervals = _projection(explained.T @ explained - cutoff / freedom * residuals.T @ residuals, place)
    return [(float(centre + unit * low), float(centre + unit * high)) for low, high in intervals]


def _cutoff(degrees: int, freedom: float, level: float) -> float:
    if freedom == math.inf:
        return float(special.chdtri(degrees, 1 - level))
    return degrees * float(special.fdtri(degrees, freedom, level))


def _where_accepted(outcome: Floats, regressor: Floats, joint: Floats, cutoff: float) -> Intervals:
    """Where g' V⁻¹ g ≤ cutoff, for g = outcome − b regressor. The ends solve det(cutoff V − g g') = 0."""
    size = len(outcome)
    mixed = joint[:size, size:] + joint[size:, :size]
    variance = joint[size:, size:], -mixed, joint[:size, :size]  # the terms in 1, b and b²
    cross = np.outer(outcome, regressor)
    squares = np.outer(outcome, outcome), -cross - cross.T, np.outer(regressor, regressor)
    constant, linear, square = ((cutoff * v - g) / joint.trace() for v, g in zip(variance, squares, strict=True))
    zero, one = np.zeros((size, size)), np.eye(size)
    roots = linalg.eigvals(np.block([[zero, one], [-constant, -linear]]), np.block([[one, zero], [zero, square]]))

    def accepted(b: float) -> bool:
        weight = inverse_variance(variance[0] + b * variance[1] + b * b * variance[2])
        gap = outcome - b * regressor
        return weight is None or bool(gap @ weight @ gap <= cutoff)

    roots = roots[np.isfinite(roots)]
    return _intervals(roots.real[abs(roots.imag) <= 1e-9 * (1 + abs(roots.real))].tolist(), accepted)


def _projection(form: Floats, place: int) -> Intervals:
    """The values of one coefficient for which some values of the others make (−b, 1)' form (−b, 1) ≤ 0."""
    kept = [place, len(form) - 1]
    others = [other for other in range(len(form)) if other not in kept]
    if np.linalg.eigvalsh(inner := form[np.ix_(others, others)])[0] <= 0:
        return [(-math.inf, math.inf)]
    side = form[np.ix_(others, kept)]
    (square, mixed), (_, constant) = form[np.ix_(kept, kept)] - side.T @ np.linalg.solve(inner, side)
    roots = np.roots([square, -2 * mixed, constant])
    return _intervals(roots.real[roots.imag == 0].tolist(), lambda b: square * b * b - 2 * mixed * b + constant <= 0)


def _intervals(ends: list[float], accepted: Callable[[float], bool]) -> Intervals:
    intervals: Intervals = []
    for low, high in pairwise([-math.inf, *sorted(ends), math.inf]):
        if math.isfinite(low):
            inside = (low + high) / 2 if math.isfinite(high) else low + 1 + abs(low)
        else:
            inside = high - 1 - abs(high) if math.isfinite(high) else 0.0
        if accepted(inside):
            intervals.append((intervals.pop()[0] if intervals and intervals[-1][1] == low else low, high))
    return intervals


def set_text(intervals: Intervals) -> str:
    if not intervals:
        return "empty, which speaks against the instruments or the model"
    if intervals == [(-math.inf, math.inf)]:
        return "every number"
    return " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in intervals)
