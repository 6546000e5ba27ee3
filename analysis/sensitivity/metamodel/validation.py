"""Fitting the metamodel, and splitting its error on held-out points into noise and lack of fit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from analysis.sensitivity.metamodel.learners import Regression, fit
from analysis.sensitivity.methods import Array

FOLDS = 5
ONE_FOLD_FROM = 2500  # points
MOST_HELD_OUT = 10_000
NEIGHBOURS_FROM = 500  # points; fewer are too far apart to tell noise from lack of fit


@dataclass(frozen=True)
class Fold:
    regression: Regression
    rows: NDArray[np.int64]  # the points that it never saw


@dataclass(frozen=True)
class HeldOut:
    """The held-out points, and variances there. All are in units of the standardised outcome."""

    folds: list[Fold]
    x: Array
    y: Array
    predicted: Array
    noise: float | None  # luck that differs between neighbouring points; None if it cannot be measured
    shared_luck: float  # luck that neighbours share, which a metamodel takes for an effect; NaN if unknown
    lack_of_fit: float
    lack_of_fit_se: float

    @property
    def residuals(self) -> Array:
        return self.y - self.predicted

    @property
    def gains(self) -> Array:
        """How much better than the mean each point is predicted. Their mean is the variance explained."""
        return np.asarray((self.y - self.y.mean()) ** 2 - self.residuals**2)

    def error(self, shift: float = 0.0) -> float:
        """The lack of fit, moved by `shift` standard errors, as a share of the variance that is not noise."""
        missed, explained = max(self.lack_of_fit + shift * self.lack_of_fit_se, 0), float(self.gains.mean())
        return missed / (missed + explained) if explained > 0 else 1.0


def standard_error(values: Array) -> Array:
    """Of the mean over the first axis."""
    return np.asarray(values.std(axis=0, ddof=1) / np.sqrt(len(values)))


def cross_validate(x: Array, outcomes: Array, own_draws: bool, random: np.random.Generator) -> HeldOut:
    """Every choice is made again in each fold, so a held-out point has no say in its own prediction.

    `outcomes` is `[point, replicate]`, with the points in random order. With `own_draws`, each has a seed of its own.
    """
    y, (points, replicates) = outcomes.mean(axis=1), outcomes.shape
    parts = np.array_split(np.arange(points), FOLDS)
    parts = parts if points < ONE_FOLD_FROM else [parts[0][:MOST_HELD_OUT]]
    folds = [Fold(fit(np.delete(x, rows, axis=0), np.delete(y, rows)), rows) for rows in parts]
    predicted = np.concatenate([fold.regression.predict(x[fold.rows]) for fold in folds])
    x, y, outcomes = (array[: len(predicted)] for array in (x, y, outcomes))
    residuals = y - predicted

    noise, shared_luck = None, 0.0 if own_draws else np.nan
    if replicates > 1:
        luck = outcomes - y[:, None] - outcomes.mean(axis=0) + y.mean()
        pairs = replicates * (replicates - 1)
        shared = (luck * luck[_nearest(x, random)]).sum(axis=1) / pairs
        noise, shared_luck = (luck**2).sum(axis=1) / pairs - shared, max(shared.mean(), 0)
    elif own_draws and points >= NEIGHBOURS_FROM:
        # Neighbours share lack of fit but not noise. Across folds, each would have pulled the other's prediction.
        neighbours = np.concatenate([rows[_nearest(x[rows], random)] for rows in parts])
        noise = residuals * (residuals - residuals[neighbours])
    missed = residuals**2 - (0 if noise is None else noise)
    lack_of_fit = float(np.clip(missed.mean(), 0, np.mean(residuals**2)))
    noise_left = None if noise is None else float(np.mean(residuals**2)) - lack_of_fit
    return HeldOut(folds, x, y, predicted, noise_left, shared_luck, lack_of_fit, float(standard_error(missed)))


def _nearest(x: Array, random: np.random.Generator) -> NDArray[np.int64]:
    apart = x + random.normal(0, 1e-6, x.shape)  # listed keys give equal points
    return np.asarray(KDTree(apart).query(apart, k=2)[1][:, 1])
