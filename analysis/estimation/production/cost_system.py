"""The cost and share equations by iterated seemingly unrelated regressions, which is normal maximum likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from analysis.estimation.core.covariance import Influence
from analysis.estimation.core.fit import Diagnostic, wald
from analysis.estimation.core.linear import Unidentified, inverse_variance, orthonormal, spanning
from analysis.estimation.core.moments import Moments, minimise
from analysis.estimation.core.table import Floats, Indices
from analysis.estimation.production.cost_data import CostData
from evoind_errors import InputError, listing

MAX_ROUNDS = 500
EXACT = 1e-9  # of an outcome's size

Equations = list[tuple[Floats, Floats]]  # each one's residuals, and the derivatives of its fitted values


class Solved(NamedTuple):
    """`values` has a zero for each coefficient that is in no equation, and `influence` is for those at `places`."""

    values: Floats
    places: Indices
    influence: list[Influence]
    converged: bool
    exact: bool


def _outcomes(data: CostData) -> list[Floats]:
    if data.cost is None:
        return list(data.shares.T[:-1])
    deflated = data.cost / data.points.prices[:, -1]
    return [np.log(deflated) if data.form.logs else deflated, *data.shares.T[:-1]]


def _equations(data: CostData, values: Floats) -> Equations:
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then halved
        fitted = data.form.equations(values, data.points, bool(data.shares.size))[data.cost is None :]
    return [(outcome - level, slopes) for outcome, (level, slopes) in zip(_outcomes(data), fitted, strict=True)]


def _step(equations: Equations, rows: Indices, weight: Floats, basis: Floats) -> tuple[Floats, list[Influence]]:
    """Generalised least squares of the residuals on the derivatives, all of which `basis` spans."""

    def linear(residuals: Floats, slopes: Floats) -> Callable[[Floats], tuple[Floats, Floats]]:
        return lambda step: (residuals - slopes @ step, slopes)

    system = [Moments(rows, basis, linear(u, x), int(x.any(axis=0).sum())) for u, x in equations]
    of_moments = np.kron(weight, np.eye(basis.shape[1])).astype(np.float64)
    minimum = minimise(system, np.zeros(equations[0][1].shape[1]), of_moments)
    return minimum.values, minimum.influence


def solve_system(data: CostData) -> Solved:
    form, rows = data.form, data.sample.rows
    values = np.zeros(len(form.names))
    linear = np.arange(len(values) - len(form.qualities))
    if data.cost is None:  # what involves no price is in no share
        linear = np.flatnonzero(np.any([slopes.any(axis=0) for _, slopes in _equations(data, values)], axis=0))
    places = np.append(linear, np.arange(len(values) - len(form.qualities), len(values)))
    if len(rows) <= (needed := len(places) if data.cost is not None else len(form.labels) + data.shares.shape[1]):
        raise InputError(f"{len(rows):,} rows are too few for {needed:,} coefficients. Use fewer terms or more data.")
    # The hedonic index has no effect until output has one, so it joins once the rest is fitted.
    for free in [linear, places][: 1 + bool(form.qualities)]:
        solved = _iterate(data, values, free)
        values = solved.values
    return solved


def _iterate(data: CostData, values: Floats, free: Indices) -> Solved:
    rows, sizes = data.sample.rows, np.array([np.linalg.norm(outcome) for outcome in _outcomes(data)])
    equations = _equations(data, values)
    kept = spanning(np.vstack([slopes[:, free] for _, slopes in equations]))
    if lost := [data.form.names[place] for number, place in enumerate(free) if number not in kept]:
        raise Unidentified(
            f"The model is not identified: {listing(lost[:4])} does not vary apart from the other terms. Join outputs "
            "or inputs that move together, use --form log-linear, or find data in which they move apart.",
            lost[0],
        )
    weight, exact = np.eye(len(equations)), False
    for attempt in range(MAX_ROUNDS):
        residuals = np.array([u for u, _ in equations])
        exact = bool((np.linalg.norm(residuals, axis=1) <= EXACT * sizes).any())
        if attempt and not exact:
            inverse = inverse_variance(residuals @ residuals.T / len(rows))
            weight, exact = weight if inverse is None else (inverse + inverse.T) / 2, inverse is None
        if not attempt or data.form.qualities:
            columns = np.column_stack([slopes[:, free] for _, slopes in equations])
            basis = orthonormal(columns[:, columns.any(axis=0)])
        step, influence = _step([(u, x[:, free]) for u, x in equations], rows, weight, basis)
        moves = np.array([np.linalg.norm(x[:, free] @ step) for _, x in equations])
        if attempt and (moves <= 1e-9 * np.linalg.norm(residuals, axis=1) + 1e-12 * sizes).all():
            return Solved(values, free, influence, True, exact)
        for halvings in range(30):
            tried = values.copy()
            tried[free] += step / 2**halvings
            equations = _equations(data, tried)
            after = np.array([u for u, _ in equations])
            with np.errstate(all="ignore"):
                if np.vdot(after, weight @ after) <= np.vdot(residuals, weight @ residuals) * (1 + 1e-10):
                    break
        else:
            return Solved(values, free, influence, exact, exact)
        values = tried
    return Solved(values, free, influence, False, exact)


def homogeneity(data: CostData, values: Floats) -> Diagnostic:
    """Whether the last price counts once it has divided the rest: in the cost equation alone, or else in the shares.

    Those equations are fitted freely, so that under the forms in logs no choice of the last input matters.
    """
    form, errors = data.form, data.sample.errors
    last = np.log(data.points.prices[:, -1:])
    last = last - last.mean()
    equations = _equations(data, values)[: None if data.cost is None else 1]
    extra = last
    if data.cost is not None and form.pairs:
        extra = last * np.column_stack([np.ones(len(last)), last, form.variables(values, data.points)])
    slopes = equations[0][1]
    design = np.column_stack([slopes[:, slopes.any(axis=0)], extra])
    count, width = extra.shape[1], design.shape[1]
    if len(design) <= width or len(spanning(design)) < width:
        return Diagnostic("homogeneity", np.nan, text="untested: the data cannot identify the form without it")
    basis, upper = np.linalg.qr(design)
    parts, gaps = [], []
    for number, (residuals, _) in enumerate(equations):
        # These coordinates are zero exactly when the extra terms' coefficients are.
        loadings = np.kron(np.eye(len(equations))[number], basis[:, -count:])
        parts.append(Influence(data.sample.rows, loadings, residuals - basis @ (residuals @ basis), len(upper)))
        gaps.append(residuals @ basis[:, -count:])
    text = "cost doubles if all prices do" if data.cost is not None else "only relative prices move the shares"
    return wald("homogeneity", np.concatenate(gaps), errors.covariance(parts), errors.freedom(width), text)
