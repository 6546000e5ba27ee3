"""A regression that needs no tuning: a Gaussian process or, if they predict better, gradient-boosted trees."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import RidgeCV
from sklearn.metrics.pairwise import rbf_kernel

from analysis.sensitivity.methods import Array

TREES_FROM = 400  # points; with fewer, none can be spared to choose between the learners
INDUCING_POINTS = 400
MOST_PROCESS_POINTS = 10_000


@dataclass(frozen=True)
class Regression:
    learner: str
    predict: Callable[[Array], Array]


def fit(x: Array, y: Array) -> Regression:
    """`y` is standardised, and the rows are in random order."""
    if len(y) < TREES_FROM:
        return _gaussian_process(x, y)
    spared = len(y) // 8
    candidates = [learn(x[spared:], y[spared:]) for learn in (_gaussian_process, _boosted_trees)]
    return min(candidates, key=lambda candidate: np.mean((y[:spared] - candidate.predict(x[:spared])) ** 2))


def _gaussian_process(x: Array, y: Array) -> Regression:
    """An exact process costs the cube of its points. So a subsample gives the length scales, and the mean is then
    fitted to more points by Nyström's approximation."""
    subsample = int(np.clip(len(y) // 4, 200, 400))
    scales = _length_scales(x[:subsample], y[:subsample])
    x, y = x[:MOST_PROCESS_POINTS] / scales, y[:MOST_PROCESS_POINTS]
    basis = Nystroem(gamma=0.5, n_components=min(len(y), INDUCING_POINTS), random_state=0)
    ridge = RidgeCV(np.logspace(-8, 3, 23)).fit(basis.fit_transform(x), y)
    weights = basis.normalization_.T @ ridge.coef_  # multiplied out once, which makes predictions far cheaper

    def predict(points: Array) -> Array:
        parts = np.array_split(points / scales, len(points) // 1000 + 1)
        sums = [rbf_kernel(part, basis.components_, gamma=0.5) @ weights for part in parts]
        return np.concatenate(sums) + float(ridge.intercept_)

    return Regression("Gaussian process", predict)


def _length_scales(x: Array, y: Array) -> Array:
    """By maximum likelihood. From a smooth start alone, the search can end by calling a wavy outcome noise."""
    processes = []
    for length, noise in ((0.25, 0.1), (0.12, 0.01)):
        lengths = RBF(np.full(x.shape[1], length * np.sqrt(x.shape[1])), (0.02, 100))
        kernel = ConstantKernel(1, (0.01, 1000)) * lengths + WhiteKernel(noise, (1e-6, 2))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # an inert key's length scale ends at its bound
            processes.append(GaussianProcessRegressor(kernel).fit(x, y))
    best = max(processes, key=lambda process: process.log_marginal_likelihood_value_)
    return np.asarray(best.kernel_.k1.k2.length_scale)


def _boosted_trees(x: Array, y: Array) -> Regression:
    trees = HistGradientBoostingRegressor(learning_rate=0.15, max_iter=150, early_stopping=True, random_state=0)
    return Regression("gradient boosting", trees.fit(x, y).predict)
