"""Nonlinear instrumental variables and GMM, for one equation or a system, by Gauss-Newton."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from analysis.estimation.core.covariance import Errors, Influence
from analysis.estimation.core.linear import gmm_solver, inverse_variance
from analysis.estimation.core.table import Floats, Indices
from evoind_errors import InputError

MAX_STEPS = 200


class Moments(NamedTuple):
    """One equation, whose residuals are uncorrelated with its instruments.

    `basis` is an orthonormal one of the instruments, as in `Solution.basis`. `residuals` maps all the system's
    coefficients to the residuals and to *minus* their derivatives (rows × coefficients), which in a linear equation
    are the regressors. Outside the model's domain the residuals are NaN.
    """

    rows: Indices
    basis: Floats
    residuals: Callable[[Floats], tuple[Floats, Floats]]
    spent: int


class Minimum(NamedTuple):
    values: Floats
    converged: bool
    influence: list[Influence]
    objective: float  # under the efficient weight it is Hansen's J


def minimise(system: Sequence[Moments], start: Floats, weight: Floats | None = None) -> Minimum:
    """Without a weight it is two-stage least squares, with the equations' squares added up."""
    root = np.eye(sum(each.basis.shape[1] for each in system)) if weight is None else np.linalg.cholesky(weight)

    def at(values: Floats) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        with np.errstate(all="ignore"):
            parts = [each.residuals(values) for each in system]
            return np.concatenate([u @ each.basis for each, (u, _) in zip(system, parts, strict=True)]) @ root, parts

    values, converged = np.array(start, np.float64), False
    gaps, parts = at(values)
    if not np.isfinite(gaps).all():
        raise InputError("The model has no value at its starting point. Check the data, or give other starting values.")
    for attempt in range(MAX_STEPS + 1):
        slopes = root.T @ np.vstack([each.basis.T @ x for each, (_, x) in zip(system, parts, strict=True)])
        solver = gmm_solver(slopes)
        step = gaps @ solver
        noise = np.sqrt(sum(u @ u / len(u) for u, _ in parts)) if weight is None else 1.0
        size = np.linalg.norm(slopes @ step)
        if size <= 1e-9 * noise + 1e-13 * np.linalg.norm(abs(slopes) @ abs(values)) or attempt == MAX_STEPS:
            converged = attempt < MAX_STEPS
            break
        for halvings in range(40):
            tried = at(values + step / 2**halvings)
            if tried[0] @ tried[0] < gaps @ gaps:
                values, (gaps, parts) = values + step / 2**halvings, tried
                break
        else:
            converged = bool(size <= 1e-5 * noise)  # so small a gain is lost in the objective's rounding
            break
    shares = np.split(root @ solver, np.cumsum([each.basis.shape[1] for each in system])[:-1])
    influence = [
        Influence(each.rows, each.basis @ share, u, each.spent)
        for each, share, (u, _) in zip(system, shares, parts, strict=True)
    ]
    return Minimum(values, converged, influence, float(gaps @ gaps))


def efficient_weight(system: Sequence[Moments], values: Floats, errors: Errors) -> Floats:
    """The inverse of the moments' variance at first estimates. Under classical errors it gives three-stage least
    squares. `errors` must cover the rows of every equation."""
    places = block_diag(*(np.eye(each.basis.shape[1]) for each in system))
    shares = np.split(places, np.cumsum([each.basis.shape[1] for each in system])[:-1])
    parts = [
        Influence(each.rows, each.basis @ share, each.residuals(values)[0], 0)
        for each, share in zip(system, shares, strict=True)
    ]
    if (weight := inverse_variance(errors.covariance(parts))) is None:
        raise InputError(
            "The moments cannot be weighted, because their variance is singular: there are too few rows or clusters, "
            "a dummy marks a single row, or an equation fits exactly. Estimate the equations one at a time."
        )
    return (weight + weight.T) / 2
