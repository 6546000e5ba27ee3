"""The one maximiser of likelihoods, with their three covariances.

Models are searched on orthonormal regressors, so the data's units and origins do not count: see `preconditioner`.
"""

import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from analysis.estimation.core.covariance import Errors, Influence
from analysis.estimation.core.fit import Diagnostic, Fit
from analysis.estimation.core.linear import inverse_variance, triangle
from analysis.estimation.core.options import Options
from analysis.estimation.core.table import Floats
from evoind_errors import InputError

MAX_STEPS = 200
FLAT = "It is flat or curves up in some direction there."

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


def preconditioner(regressors: Floats) -> Floats:
    """The upper triangular B for which the columns of regressors @ B are orthogonal, with mean squares of 1.

    The Hessian in a year and its square is singular to rounding. That in these columns is not, and B times their
    coefficients gives the regressors'. A constant in the first column stays as it is.
    """
    upper = triangle(regressors) / math.sqrt(len(regressors))
    return np.linalg.inv(upper * np.sign(upper.diagonal())[:, None])  # type: ignore[return-value]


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
    trouble = f"It was still rising after {MAX_STEPS} steps."
    for _ in range(MAX_STEPS):
        scale = np.sqrt((scores * scores).sum(axis=0)) + 1e-150
        information = information_at(model, values, scores, hessian)
        if not np.isfinite(information).all():
            return Maximum(values, terms, scores, information, "Its curvature could not be computed.")
        roots, vectors = np.linalg.eigh(information / scale / scale[:, None])
        gradient = scores.sum(axis=0)
        # Where the likelihood curves up, the absolute roots still point uphill.
        step = vectors @ (gradient / scale @ vectors / np.maximum(abs(roots), 1e-10 * abs(roots).max())) / scale
        gain = gradient @ step
        flat = "" if roots[0] > 1e-10 * roots[-1] else FLAT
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


def information_at(model: Model, values: Floats, scores: Floats, hessian: Callable[[Floats], Floats] | None) -> Floats:
    if hessian:
        return -hessian(values)
    steps = np.minimum(1e-4 / (np.sqrt((scores * scores).sum(axis=0)) + 1e-150), 0.1 + 1e-5 * abs(values))
    rows = [(model(values - move)[1] - model(values + move)[1]).sum(axis=0) for move in np.diag(steps)]
    information = np.array(rows) / (2 * steps[:, None])
    return (information + information.T) / 2


def likelihood_fit(
    title: str, names: list[str], top: Maximum, basis: Floats, errors: Errors, dropped: dict[str, int]
) -> Fit:
    """`basis` maps the coefficients that were searched over to those of `names`. `errors` has a row for each term."""
    count, size = top.scores.shape
    outer = errors.kind == "outer-product"
    bread = inverse_variance(top.scores.T @ top.scores if outer else top.information)
    bread = np.full((size, size), np.nan) if bread is None or top.trouble else bread
    influence = Influence(errors.rows, top.scores @ bread, np.ones(count), 1)
    if errors.kind in ("classical", "outer-product"):
        covariance, words = bread, "outer product of the scores" if outer else "observed information"
    else:
        covariance, words = errors.covariance([influence]), str(errors)
    fit = Fit(title, names, basis @ top.values, basis @ covariance @ basis.T, count, words, dropped=dropped)
    fit.influence, fit.converged, fit.warnings = [influence.through(basis)], not top.trouble, errors.cautions()
    if top.trouble:
        fit.warnings.append(f"The search did not end at a maximum. {top.trouble}")
    fit.diagnose = lambda: information_criteria(float(top.terms.sum()), size, count)
    return fit


def information_criteria(log_likelihood: float, size: int, count: int) -> list[Diagnostic]:
    return [
        Diagnostic("log_likelihood", log_likelihood),
        Diagnostic("aic", 2 * size - 2 * log_likelihood),
        Diagnostic("bic", size * math.log(count) - 2 * log_likelihood),
    ]
