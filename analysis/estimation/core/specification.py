"""Tests of a linear equation's specification. One that the data cannot give is left out.

Those of the residuals allow for the error of the estimates behind them.
"""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from analysis.estimation.core.columns import Column
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.fit import Diagnostic, chi_squared, wald
from analysis.estimation.core.linear import COLLINEAR, Solution, inverse_variance, solve, triangle
from analysis.estimation.core.table import Floats, Indices
from evoind_errors import InputError

EXACT = 1e-11  # of the outcome's length: residuals below it are rounding
FEWEST_PAIRS = 8
FEWEST_TRIPLES = 30
TOLERATED_BIAS = 0.3  # in standard deviations of a statistic: it turns a size of 5% into 6%
LONG_GROUP = 8  # rows


def specification(solution: Solution) -> list[Diagnostic]:
    tests = [r_squared]
    if np.linalg.norm(solution.residuals) > EXACT * solution.equation.lengths[-1]:
        tests += [overidentification, endogeneity, heteroskedasticity, autocorrelation, reset, reverse_regression]
    results = []
    for test in tests:
        # An auxiliary regression may lack rows, or the calendar be unusable, where the estimate needed neither.
        with np.errstate(all="ignore"), suppress(InputError):
            results.append(test(solution))
    return [test for test in results if test is not None and math.isfinite(test.statistic)]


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


def has_constant(solution: Solution) -> bool:
    """Whether the controls span one, as a full set of dummies does."""
    sums = solution.basis[:, : len(solution.equation.exogenous)].sum(axis=0)
    return solution.equation.effects is not None or bool(sums @ sums > (1 - 1e-10) * len(solution.basis))


def score_test(
    key: str, solution: Solution, sums: Floats, variance: Floats, text: str, degrees: int = 0
) -> Diagnostic | None:
    """The chi-squared test that the sums are zero. Residuals have lost a degree of freedom to each absorbed effect."""
    errors, degrees = solution.equation.sample.errors, degrees or len(sums)
    weight = inverse_variance(variance)
    # The statistic cannot pass the number of clusters, so with few of them it could never reject.
    if weight is None or (errors.options.cluster and errors.cluster_count <= 2 * degrees + 2):
        return None
    left = 1 - solution.equation.absorbed / len(solution.residuals)
    return chi_squared(key, left * float(sums @ weight @ sums), degrees, text)


def _through_estimates(solution: Solution, weights: Floats) -> Floats:
    """Loadings of the amount by which the estimates' error lowers weights.T @ residuals."""
    equation = solution.equation
    return solution.loadings @ (equation.data.T @ weights)[equation.regressor_places()]


def heteroskedasticity(solution: Solution) -> Diagnostic | None:
    """Koenker's (1981) test against the controls, and Pagan and Hall's (1983) against the instruments too."""
    equation, errors, count = solution.equation, solution.equation.sample.errors, len(solution.residuals)
    indicators = solution.basis - solution.basis.mean(axis=0)
    lengths, directions = np.linalg.eigh(indicators.T @ indicators)
    indicators = indicators @ directions[:, lengths > 1e-10]
    width = indicators.shape[1]
    # Residuals that share a dummy are related, which inflates the statistic by about width² / count.
    if not width or width**2 / count > TOLERATED_BIAS * math.sqrt(2 * width):
        return None
    residuals = solution.residuals / abs(solution.residuals).max()
    squares = equation.within(residuals**2 - np.mean(residuals**2))
    if np.linalg.norm(squares) <= 1e-8 * np.linalg.norm(residuals**2):  # as when each effect has two rows
        return None
    parts = [(indicators, squares)]
    if equation.endogenous:
        parts.append((-2 * _through_estimates(solution, indicators * residuals[:, None]), residuals))
    if errors.kind in ("cluster", "hac"):
        variance = errors.meat(np.sum([loadings * values[:, None] for loadings, values in parts], axis=0))
    else:
        variance = np.sum([a.T @ b * (u @ v / count) for a, u in parts for b, v in parts], axis=0)
    text = f"the errors' variance is constant ({'Pagan-Hall' if equation.endogenous else 'Breusch-Pagan'})"
    return score_test("heteroskedasticity", solution, indicators.T @ squares, variance, text)


def autocorrelation(solution: Solution) -> Diagnostic | None:
    """Breusch and Godfrey's test of one lag, which after IV is Cumby and Huizinga's (1992)."""
    sample, residuals = solution.equation.sample, solution.residuals
    calendar, errors = sample.table.calendar, sample.errors
    if calendar is None or (calendar.time is None and errors.kind != "hac"):
        return None
    before = calendar.earlier_among(sample.rows, 1)
    if (before >= 0).sum() < FEWEST_PAIRS:
        return None
    residuals = residuals / abs(residuals).max()
    ways = _dummy_sets(solution)
    biasing = [_biases_lag(codes, before) for codes in ways]
    if any(biased and not _is_seasonal(codes, before) for codes, biased in zip(ways, biasing, strict=True)):
        other_effects = sum(int(codes.max()) for codes, biased in zip(ways, biasing, strict=True) if not biased)
        return _wooldridge(solution, residuals, before, list(compress(ways, biasing)), other_effects)
    name = "Cumby-Huizinga" if solution.equation.endogenous else "Breusch-Godfrey"
    past = np.where(before >= 0, residuals[before], 0.0)
    if any(biasing):
        past, name = past - _lag_bias(solution, before) * residuals, f"{name}, less the dummies' bias"
    past = solution.equation.within(past)
    loadings = past - _through_estimates(solution, past)
    if errors.kind == "classical":
        variance = loadings @ loadings * np.mean(residuals**2)
    elif errors.kind == "cluster":
        variance = errors.meat((loadings * residuals)[:, None]).item()
    else:  # under the null, Newey-West has nothing to add
        variance = loadings**2 @ residuals**2
    text = f"no first-order autocorrelation ({name})"
    return score_test("autocorrelation", solution, np.array([past @ residuals]), np.array([[variance]]), text)


def _dummy_sets(solution: Solution) -> list[Indices]:
    """Each row's group, for every set of effects, whether absorbed or written as dummies."""
    equation = solution.equation
    ways = [way.codes for way in equation.effects.effects.values()] if equation.effects else []
    dummies = {tuple(text for text, _ in column.levels) for column in equation.exogenous if not column.factors}
    for texts in sorted(dummies - {()}):
        cells = np.column_stack([equation.sample.within(equation.sample.levels[text].codes) for text in texts])
        ways.append(np.unique(cells, axis=0, return_inverse=True)[1].ravel())
    return ways


def _shared_weight(codes: Indices, before: Indices) -> Floats:
    """The weight of the previous row in each row's group mean."""
    return ((before >= 0) & (codes == codes[before])) / np.bincount(codes)[codes]


def _biases_lag(codes: Indices, before: Indices) -> bool:
    """Whether removing these effects correlates consecutive residuals, as in Nickell (1981)."""
    return bool(_shared_weight(codes, before).sum() - 1 > TOLERATED_BIAS * math.sqrt((before >= 0).sum()))


def _is_seasonal(codes: Indices, before: Indices) -> bool:
    """Whether series pass through long groups, as seasons or years are. In a panel's effect, a series stays."""
    groups, switches = codes.max() + 1, ((before >= 0) & (codes != codes[before])).sum()
    return bool(switches >= groups - 1 and len(codes) >= LONG_GROUP * groups)


def _lag_bias(solution: Solution, before: Indices) -> Floats:
    """Under the null, the expected product of each residual and its lag, over the residual's variance."""
    equation, count = solution.equation, len(before)
    controls = solution.basis[:, : len(equation.exogenous)]
    hat = np.einsum("ij,ij->i", controls, controls[before])  # the hat matrix, just below its diagonal
    used = controls.shape[1]
    if equation.effects:
        ways = equation.effects.ways
        hat += sum(_shared_weight(codes, before) for codes, _ in ways) - (len(ways) - 1) / count
        used += equation.effects.rank().value
    return -hat * (before >= 0) * count / (count - used)


def _wooldridge(
    solution: Solution, residuals: Floats, before: Indices, panel_effects: list[Indices], other_effects: int
) -> Diagnostic | None:
    """Wooldridge's (2002) test: differences are free of the effects, and under the null have autocorrelation −1/2."""
    errors, count = solution.equation.sample.errors, len(residuals)
    for codes in panel_effects:
        before = np.where(codes[before] == codes, before, -1)
    earlier = np.where(before >= 0, before[before], -1)
    now = np.flatnonzero(earlier >= 0)
    if len(now) < FEWEST_TRIPLES or other_effects >= count / 2 + 1:
        return None
    last, first = before[now], earlier[now]
    step, rest = residuals[last] - residuals[first], residuals[now] - (residuals[last] + residuals[first]) / 2
    slopes, scores = np.zeros(count), np.zeros(count)
    slopes[now] += step
    slopes[last] += rest - step / 2
    slopes[first] -= rest + step / 2
    scores[now] = step * rest
    scores -= _through_estimates(solution, slopes) * residuals
    if errors.kind != "cluster":  # the scores of a series overlap for two periods
        padded = np.append(scores, 0.0)
        variance = scores @ (scores + 2 * padded[before] + 2 * padded[earlier]) * count / (count - other_effects)
    elif any(
        ((way.codes[now] == way.codes[last]) & (way.codes[now] == way.codes[first])).all() for way in errors.clusters
    ):
        variance = errors.meat(scores[:, None]).item() if errors.cluster_count > 4 else 0.0
    else:
        return None
    text = "no first-order autocorrelation (Wooldridge)"
    return chi_squared("autocorrelation", (step @ rest) ** 2 / variance, 1, text) if variance > 0 else None
