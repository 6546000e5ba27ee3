"""The posterior from a table of simulations: approximate Bayesian computation on learnt summaries.

A neural network learns the keys from the statistics (Fearnhead and Prangle 2012). Of the simulations that it has not
seen, those whose predictions are nearest the data's are kept, and moved to the data by a local regression (Beaumont et
al. 2002). So the draws spread as the network's real errors do there, from noise and from imperfect learning alike.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import PolynomialFeatures
from threadpoolctl import threadpool_limits

from analysis.calibration.fit_test import FitTest, constant_gaps, rank_test, varies
from analysis.calibration.prior import Box, Floats, Prior, reflected
from evoind_errors import InputError

ROUNDS = (0.2, 0.2, 0.2, 0.4)  # shares of the simulations
FEWEST_RUNS = 200  # to learn from
NEAREST = 0.15  # of the unseen simulations
MOST_DRAWS = 2000
OUT_OF_REACH = 0.5  # standard deviations beyond every run
HOPELESS = 0.003  # a p-value at which the ranges stay as they are: narrowing would only feign precision

# From a round's name, its ranges and its number of runs: the keys' values, and the statistics, with NaN where missing.
Simulate = Callable[[str, Box, int], tuple[pd.DataFrame, Floats]]


class Posterior(NamedTuple):
    draws: Floats  # in the unit cube
    fit: FitTest


class TooFewRuns(InputError):
    pass


def learn(prior: Prior, observed: Floats, simulate: Simulate, simulations: int, seed: int) -> Posterior:
    """Each round narrows the ranges. Earlier runs that lie inside them are still draws from the prior, and are kept."""
    box, values, statistics = prior.box(), pd.DataFrame(), np.empty((0, len(observed)))
    for number, share in enumerate(ROUNDS, 1):
        new_values, new_statistics = simulate(f"round-{number}", box, round(share * simulations))
        values, statistics = pd.concat([values, new_values]), np.vstack([statistics, new_statistics])
        # The data have their statistics, so a run without them is no match, however near its keys.
        usable = prior.inside(box, values) & np.isfinite(statistics).all(axis=1)
        values, statistics = values[usable], statistics[usable]
        if len(values) < FEWEST_RUNS * sum(ROUNDS[:number]) - 1e-9:
            raise TooFewRuns(f"Only {len(values):,} runs gave the statistics, and learning takes {FEWEST_RUNS}.")
        if len(values) < FEWEST_RUNS:
            continue
        with threadpool_limits(1):  # so that the cores of a machine change no digit
            posterior = _posterior(prior, prior.unit(values), statistics, observed, [seed, number])
        if posterior.fit.p_value > HOPELESS:
            box = prior.narrowed(box, posterior.draws)
    return posterior


def _posterior(prior: Prior, unit: Floats, statistics: Floats, observed: Floats, seed: list[int]) -> Posterior:
    random, moving = np.random.default_rng(seed), varies(statistics)
    gaps = constant_gaps(statistics, observed)
    if not moving.any():
        raise InputError("No statistic differs among the runs, so the data say nothing of these keys. Free others.")
    scaled = _scaled(np.vstack([statistics, observed])[:, moving])
    seen, unseen = np.array_split(random.permutation(len(unit)), 2)
    listed = [pd.get_dummies(column).to_numpy(float) for column in unit.T[~prior.ranged]]
    ranged = unit[:, prior.ranged]
    targets = np.hstack(
        [(ranged - ranged.mean(axis=0)) / np.maximum(ranged.std(axis=0), 1e-12), *(3 * x for x in listed)]
    )

    # A network says anything outside what it has seen, so a statistic that no run comes near is left to the test.
    low, high = scaled[seen].min(axis=0), scaled[seen].max(axis=0)
    inputs = np.clip(scaled, low, high)
    reached = abs(inputs[-1] - scaled[-1]) < OUT_OF_REACH
    inputs = inputs[:, reached] if reached.any() else inputs
    predicted = _predict(inputs[seen], targets[seen], inputs[[*unseen, -1]], int(random.integers(2**31)))
    offsets = predicted - predicted[-1]
    count = int(np.clip(NEAREST * len(unseen), min(len(unseen), 400), MOST_DRAWS))
    nearest = np.argsort((offsets[:-1] ** 2).sum(axis=1), kind="stable")[:count]
    rows, offsets = unseen[nearest], offsets[[*nearest, -1]]

    draws = unit[rows]
    if prior.ranged.any():
        local = Ridge(1e-6 * count).fit(offsets[:-1], ranged[rows])
        errors = ranged[rows] - local.predict(offsets[:-1]).reshape(count, -1)
        draws[:, prior.ranged] = reflected(np.clip(local.intercept_, ranged.min(axis=0), ranged.max(axis=0)) + errors)

    residuals = _unexplained(scaled[[*rows, -1]], offsets)
    gaps[moving] = _gaps(residuals)
    p_value = rank_test(residuals) if np.isfinite(gaps).all() else 1 / (count + 1)
    return Posterior(random.permutation(draws), FitTest(p_value, count, gaps))


def _scaled(statistics: Floats) -> Floats:
    """Nearly linear in the bulk, and logarithmic in the tails, so that wild runs do not rule the others."""
    low, middle, high = np.quantile(statistics[:-1], [0.16, 0.5, 0.84], axis=0)
    spread = np.where(varies(np.array([low, high])), (high - low) / 2, statistics[:-1].std(axis=0))
    return 3 * np.arcsinh((statistics - middle) / spread / 3)  # type: ignore[no-any-return]


def _predict(inputs: Floats, targets: Floats, asked: Floats, seed: int) -> Floats:
    """A linear fit, which is exact in narrow ranges, and then a network for what it leaves."""
    linear = Ridge(1e-5 * len(inputs)).fit(inputs, targets)
    fitted, predicted = (linear.predict(rows).reshape(len(rows), -1) for rows in (inputs, asked))
    spread = np.maximum((targets - fitted).std(axis=0), 1e-9)
    network = MLPRegressor(
        hidden_layer_sizes=(64, 64),
        alpha=0.01,
        learning_rate_init=0.003,
        max_iter=100,
        early_stopping=True,
        n_iter_no_change=6,
        random_state=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # its errors are measured, whatever they are
        network.fit(
            np.hstack([inputs, fitted]).astype(np.float32), np.squeeze((targets - fitted) / spread).astype(np.float32)
        )
    rest = network.predict(np.hstack([asked, predicted]).astype(np.float32))
    return predicted + spread * rest.reshape(predicted.shape)  # type: ignore[no-any-return]


def _unexplained(statistics: Floats, offsets: Floats) -> Floats:
    """What is left of the statistics given the estimates, which takes the free keys out of the test.

    Each row is predicted from the others, or data that lie far from every run would explain themselves.
    """
    terms = PolynomialFeatures(2 if offsets.shape[1] ** 2 < len(offsets) / 5 else 1).fit_transform(offsets)
    basis = linalg.orth(terms, 1e-8)
    leverage = (basis**2).sum(axis=1, keepdims=True)
    return (statistics - basis @ (basis.T @ statistics)) / np.maximum(1 - leverage, 1e-9)  # type: ignore[no-any-return]


def _gaps(residuals: Floats) -> Floats:
    return (residuals[-1] - residuals[:-1].mean(axis=0)) / np.maximum(residuals[:-1].std(axis=0), 1e-3)  # type: ignore[no-any-return]
