"""The one maximiser of likelihoods, with their three covariances."""

import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from analysis.estimation.core.covariance import Errors, Influence
from analysis.estimation.core.fit import Diagnostic, Fit
from analysis.estimation.core.linear import inverse_variance
from analysis.estimation.core.options import Options
from analysis.estimation.core.table import Floats
from evoind_errors import InputError

MAX_STEPS = 200
CENTRE = "If a variable is far from zero against its spread, as a year is, subtract its mean."
FLAT = f"It is flat or curves up in some direction there. {CENTRE}"

# From the coefficients to each observation's log likelihood, and its gradient (observations × coefficients).
Model = Callable[[Floats], tuple[Floats, Floats]]


class LikelihoodOptions(Options):
    cov: Literal["classical", "outer-product", "robust", "cluster", "hac"] | None = Field(  # type: ignore[assignment]
        None, description="Standard errors: from the observed information, unless --cluster or --bandwidth is given"
    )
    small_sample: bool = Field(True, description="Scale a sandwich by n / (n − 1), or G / (G − 1) for G clusters")

    @property
    def covariance(self) -> str:
        return self.cov or ("cluster" if self.cluster else "classical" if self.bandwidth is None else "hac")


class Maximum(NamedTuple):
    """`trouble` says why it is no maximum, and is empty if it is one."""

    values: Floats
    terms: Floats  # of the log likelihood
    scores: Floats
    information: Floats  # minus the Hessian
    trouble: str


def maximise(model: Model, starts: Iterable[Floats], hessian: Callable[[Floats], Floats] | None = None) -> Maximum:
    """Newton's method from each start, and the highest end. Without `hessian`, the gradient is differenced."""
    with np.errstate(all="ignore"):
        ends = [end for start in starts if (end := _climb(model, np.array(start, np.float64), hessian))]
    if not ends:
        raise InputError("The likelihood is zero at every starting point. Look for extreme values in the data.")
    return max(ends, key=lambda end: end.terms.sum() + 1e-6 * (not end.trouble))


def _climb(model: Model, values: Floats, hessian: Callable[[Floats], Floats] | None) -> Maximum | None:
    terms, scores = model(values)
    if not np.isfinite(terms.sum() + scores.sum()):
        return None
    trouble = f"It was still rising after {MAX_STEPS} steps. {CENTRE}"
    for _ in range(MAX_STEPS):
        scale = np.sqrt((scores * scores).sum(axis=0)) + 1e-150  # makes the search blind to the data's units
        information = information_at(model, values, scores, hessian)
        if not np.isfinite(information).all():
            return Maximum(values, terms, scores, information, "Its curvature could not be computed.")
        roots, vectors = np.linalg.eigh(information / scale / scale[:, None])
        gradient = scores.sum(axis=0)
        # Where the likelihood curves up, the absolute roots still point uphill.
        floor = 1e-13 if roots[0] < 1e-10 * roots[-1] and _narrow_axes(scores) is not None else 1e-10
        step = vectors @ (gradient / scale @ vectors / np.maximum(abs(roots), floor * abs(roots).max())) / scale
        gain = gradient @ step
        flat = "" if roots[0] > max(floor, 1e-12) * roots[-1] else FLAT
        if gain < 1e-16:
            return Maximum(values, terms, scores, information, flat)
        for halvings in range(50):
            tried = model(values + step / 2**halvings)
            # Close to the top, the gain is smaller than the sum's rounding.
            if np.isfinite(tried[1].sum()) and tried[0].sum() > terms.sum() - (1e-8 if gain < 1e-8 else 0):
                break
        else:
            return Maximum(values, terms, scores, information, flat if gain < 1e-8 else "No step raises it further.")
        values, (terms, scores) = values + step / 2**halvings, tried
        if gain < 1e-12:
            trouble = flat
            break
    return Maximum(values, terms, scores, information, trouble)


def positive(information: Floats) -> bool:
    scale = np.sqrt(abs(information.diagonal())) + 1e-150
    return bool(np.linalg.eigvalsh(information / scale / scale[:, None])[0] > 1e-8)


def _narrow_axes(scores: Floats) -> Floats | None:
    """Columns along which the scores are orthonormal, if they are nearly collinear, as for a year and its square."""
    outer = scores.T @ scores
    scale = np.sqrt(outer.diagonal()) + 1e-150
    roots, vectors = np.linalg.eigh(outer / scale / scale[:, None])
    return vectors / np.sqrt(roots) / scale[:, None] if 1e-12 < roots[0] / (roots[-1] or 1.0) < 1e-6 else None


def information_at(model: Model, values: Floats, scores: Floats, hessian: Callable[[Floats], Floats] | None) -> Floats:
    if hessian:
        return -hessian(values)
    if (axes := _narrow_axes(scores)) is not None:  # one coefficient at a time would lose the narrow direction
        rows = [((model(values - move)[1] - model(values + move)[1]) @ axes).sum(axis=0) for move in 1e-4 * axes.T]
        back = np.linalg.inv(axes)
        found = back.T @ np.array(rows) @ back / 2e-4
    else:
        steps = np.minimum(1e-4 / (np.sqrt((scores * scores).sum(axis=0)) + 1e-150), 0.1 + 1e-5 * abs(values))
        rows = [(model(values - move)[1] - model(values + move)[1]).sum(axis=0) for move in np.diag(steps)]
        found = np.array(rows) / (2 * steps[:, None])
    return (found + found.T) / 2  # type: ignore[no-any-return]


def likelihood_fit(
    title: str,
    names: list[str],
    found: Maximum,
    errors: Errors,
    dropped: dict[str, int],
    report: Callable[[Floats], Floats] | None = None,
) -> Fit:
    """`errors` has a row for each term of the likelihood. `report` maps the coefficients that were searched over,
    such as log σ, to those of `names`."""
    count, size = found.scores.shape
    outer = errors.kind == "outer-product"
    bread = inverse_variance(found.scores.T @ found.scores if outer else found.information)
    bread = np.full((size, size), np.nan) if bread is None or found.trouble else bread
    influence = Influence(errors.rows, found.scores @ bread, np.ones(count), 1)
    sandwich = errors.kind not in ("classical", "outer-product")
    covariance = errors.covariance([influence]) if sandwich else bread
    words = str(errors) if sandwich else "outer product of the scores" if outer else "observed information"
    fit = Fit(title, names, found.values, covariance, count, words, dropped=dropped, influence=[influence])
    if report is not None:
        slopes = fit.jacobian(report)
        fit = Fit(title, names, report(found.values), slopes @ covariance @ slopes.T, count, words, dropped=dropped)
        fit.influence = [influence.through(slopes)]
    fit.converged = not found.trouble
    fit.warnings = errors.cautions() + [f"The search did not end at a maximum. {found.trouble}"] * bool(found.trouble)
    total = float(found.terms.sum())
    measures = {"log_likelihood": total, "aic": 2 * size - 2 * total, "bic": size * math.log(count) - 2 * total}
    fit.diagnose = lambda: [Diagnostic(key, value) for key, value in measures.items()]
    return fit
