"""The method of simulated moments (McFadden 1989; Lee and Ingram 1991), by Gauss-Newton steps on common draws."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats

from analysis.calibration.fit_test import FitTest, constant_gaps, rank_test, varies
from analysis.calibration.learning import TooFewRuns
from analysis.calibration.prior import Floats, Prior, reflected
from evoind_errors import InputError

REPLICATES = 500
MOST_STEPS = 8
SETTLED = 0.3  # a step's length in standard errors, for each key
DRAWS = 1000
FOLDS = 10

# From a step's name, its points and the replicates of each: the statistics, as [point, replicate, statistic].
Simulate = Callable[[str, pd.DataFrame, int], Floats]


class MomentEstimate(NamedTuple):
    """In the unit cube."""

    estimate: Floats
    errors: Floats
    draws: Floats
    fit: FitTest
    j_test: dict[str, float]
    converged: bool


def simulated_moments(prior: Prior, observed: Floats, start: Floats, simulate: Simulate, seed: int) -> MomentEstimate:
    """`start` has draws near the answer. Their spread sets the differences, as a run is not smooth in its keys."""
    keys = len(prior.keys)
    cells = np.array([1 / factor.distinct for factor in prior.factors])
    point, reach = np.median(start, axis=0), np.clip(2 * start.std(axis=0), cells + 1e-6, 0.5)
    for number in range(1, MOST_STEPS + 1):
        values = prior.values(np.clip(point + np.vstack([np.zeros(keys), np.diag(reach), -np.diag(reach)]), 0, 1))
        unit, runs = prior.unit(values), simulate(f"step-{number}", values, max(REPLICATES, 5 * len(observed)))
        complete = np.isfinite(runs).all(axis=(0, 2))
        if complete.sum() < len(observed) + 50:
            raise TooFewRuns(f"Only {complete.sum():,} replicates gave the statistics at every point of a step.")
        point, runs = unit[0], runs[:, complete]
        centre, moving = runs[0], varies(runs[0])
        means, slopes = runs.mean(axis=1), _slopes(runs, unit)
        whiten = _whitening(centre, moving)
        if whiten.shape[1] < keys:
            raise InputError(f"{keys} keys need as many separate statistics, not {whiten.shape[1]}. Free fewer keys.")
        gradient, gap = whiten.T @ slopes, (observed - means[0]) @ whiten
        bounds = np.maximum(-point, -3 * reach), np.minimum(1 - point, 3 * reach)
        step = optimize.lsq_linear(gradient, gap, bounds, method="bvls").x
        move = prior.unit(prior.values(np.clip(point + step, 0, 1)[None]))[0] - point
        point = point + move
        if converged := bool(((gradient @ move) ** 2).sum() < SETTLED**2 * keys):
            break

    # A key at its bound explains nothing further, and adds a degree of freedom.
    inner = (point > cells / 2 + 1e-9) & (point < 1 - cells / 2 - 1e-9)
    rest = linalg.null_space(gradient[:, inner].T, 1e-6) if inner.any() else np.eye(len(gap))
    count, freedom = len(centre), rest.shape[1]
    left = observed - means[0] - slopes @ move
    j = count / (count + 1) * float(((left @ whiten @ rest) ** 2).sum())
    gaps = np.where(moving, left / np.maximum(centre.std(axis=0), 1e-300), constant_gaps(centre, observed))
    p_value = rank_test(np.vstack([centre - means[0], left]) @ whiten @ rest) if freedom else np.nan
    fit = FitTest(p_value if np.isfinite(gaps).all() else 1 / (count + 1), count, gaps)
    j_test = {"j": j, "degrees_of_freedom": freedom, "p_chi_squared": stats.chi2.sf(j, freedom) if freedom else np.nan}

    information = _information(runs, unit) / (1 + 1 / count)  # the model's means are estimated too
    errors = np.sqrt(np.diag(np.linalg.inv(information + 1e-6 * np.eye(keys))))
    covariance = np.linalg.inv(information + np.eye(keys))  # held to about the cube's width
    draws = np.random.default_rng(seed).multivariate_normal(point, covariance, DRAWS, method="cholesky")
    return MomentEstimate(point, errors, reflected(draws), fit, j_test, converged)


def _slopes(runs: Floats, unit: Floats) -> Floats:
    """Of each statistic's mean on each key. The points are the centre, a step up each key, and a step down each."""
    (up, down), (above, below) = np.split(runs[1:].mean(axis=1), 2), np.split(unit[1:], 2)
    return (up - down).T / np.diag(above - below)  # type: ignore[no-any-return]


def _information(runs: Floats, unit: Floats) -> Floats:
    """The inverse of the sandwich covariance, from replicates that had no part in the weights or the slopes.

    The textbook's formula would take the noise in both for precision.
    """
    scores, jacobians = [], []
    for held_out in np.array_split(np.arange(runs.shape[1]), FOLDS):
        others = np.delete(runs, held_out, axis=1)
        whiten = _whitening(others[0], varies(others[0]))
        weights = whiten @ whiten.T @ _slopes(others, unit)
        scores.append((runs[0, held_out] - others[0].mean(axis=0)) @ weights)
        jacobians.append(weights.T @ _slopes(runs[:, held_out], unit))
    score, jacobian = np.vstack(scores), np.mean(jacobians, axis=0)
    return jacobian.T @ np.linalg.pinv(score.T @ score / len(score), 1e-12, hermitian=True) @ jacobian  # type: ignore[no-any-return]


def _whitening(runs: Floats, moving: np.ndarray) -> Floats:
    """Its columns turn the statistics into ones with unit covariance, less any that the others determine."""
    if not moving.any():
        raise InputError(
            "The statistics have no noise, so simulated moments have no weights. Give the targets errors, or use the "
            "default method."
        )
    spread = runs[:, moving].std(axis=0, ddof=1)
    variances, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(runs[:, moving].T)))
    kept = variances > 1e-8
    whiten = np.zeros((len(moving), kept.sum()))
    whiten[moving] = directions[:, kept] / np.sqrt(variances[kept]) / spread[:, None]
    return whiten
