"""The indices, from arrays. `outcomes` is always `[point, replicate]`, complete and not constant."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from SALib.analyze import morris as salib_morris
from SALib.analyze import sobol as salib_sobol

from evoind_errors import InputError

Array = NDArray[np.float64]

Z = 1.959964  # 95% intervals
SLICES = 10
PAWN_DRAWS = 100


class PoorFitError(InputError):
    """A metamodel predicts held-out points too badly to stand in for the model."""


@dataclass(frozen=True, eq=False)
class Metamodel:
    learner: str
    error: float  # the lack of fit at held-out points, over their variance without noise
    error_high: float
    noise: float | None  # over their whole variance; None if it cannot be told from lack of fit
    held_out: pd.DataFrame  # each point's simulated and predicted outcome
    surfaces: pd.DataFrame
    warnings: list[str]


@dataclass
class Indices:
    table: pd.DataFrame  # a row for each key, with its noise floor
    pairs: pd.DataFrame | None = None
    carriers: float = np.inf  # how many points the outcome's variance rests on
    metamodel: Metamodel | None = None

    @property
    def floor(self) -> float | None:
        highest = self.table["noise_floor"].max()
        return None if np.isnan(highest) else float(highest)


def is_constant(values: Array, scale: float) -> bool:
    """Up to rounding, in numbers as large as `scale`."""
    return bool(np.ptp(values) <= 1e-10 * scale + 1e-14)


def carriers(values: Array) -> float:
    """The effective number of values that their variance rests on."""
    squares = ((values - values.mean()) / values.std()) ** 2
    return float(squares.sum() ** 2 / (squares**2).sum())


def luck_variance(outcomes: Array) -> float:
    """The variance that reshuffled draws would leave in a point's mean. One replicate cannot show it.

    With common seeds, an inert key changes nothing at all. But a key can also act only by turning a firm's luck, so
    the floor is a dummy key that does just that. What is common to a replicate, or to a point, is taken out first.
    """
    points, replicates = outcomes.shape
    if replicates < 2:
        return np.nan
    residuals = outcomes - outcomes.mean(axis=1, keepdims=True) - outcomes.mean(axis=0) + outcomes.mean()
    return float((residuals**2).sum() / ((points - 1) * (replicates - 1)) / replicates)


def _with_interval(name: str, estimate: Any, half_width: Any, lowest: float = -np.inf) -> dict[str, Any]:
    estimate, half_width = np.asarray(estimate, float), np.asarray(half_width, float)
    return {
        name: estimate,
        f"{name}_low": np.maximum(estimate - half_width, lowest),
        f"{name}_high": estimate + half_width,
    }


def _problem(keys: list[str]) -> dict[str, Any]:
    return {"num_vars": len(keys), "names": keys, "bounds": [[0.0, 1.0]] * len(keys)}


def _resamples(size: int) -> int:
    return int(np.clip(500_000 // size, 100, 1000))


def sobol(outcomes: Array, keys: list[str], second_order: bool, seed: int) -> Indices:
    means = outcomes.mean(axis=1)
    samples = len(means) // (len(keys) * (1 + second_order) + 2)
    # SALib takes a seed of 0 for no seed.
    salib = salib_sobol.analyze(_problem(keys), means, second_order, _resamples(samples), seed=seed + 1)
    columns = _with_interval("first_order", salib["S1"], salib["S1_conf"])
    columns |= _with_interval("total_order", salib["ST"], salib["ST_conf"], 0)
    pairs = None
    if second_order and len(keys) > 1:
        upper = np.triu_indices(len(keys), 1)
        pairs = pd.DataFrame(combinations(keys, 2), columns=["key", "other"])
        pairs = pairs.assign(**_with_interval("second_order", salib["S2"][upper], salib["S2_conf"][upper]))
    columns["noise_floor"] = luck_variance(outcomes) / means.var()
    bases = means.reshape(samples, -1)[:, [0, -1]]
    return Indices(pd.DataFrame(columns, index=keys), pairs, carriers(bases))


def morris(outcomes: Array, keys: list[str], unit: Array, levels: int, seed: int) -> Indices:
    """An effect is in the outcome's units, for a move across a key's whole range."""
    # SALib takes every move for the standard step, but listed and whole-number keys move by their own.
    moves = np.abs(np.diff(unit.reshape(-1, len(keys) + 1, len(keys)), axis=1))
    changes = np.diff(outcomes.mean(axis=1).reshape(len(moves), -1), axis=1)
    at_standard_step = changes / moves.sum(axis=2) * levels / (2 * (levels - 1))
    paths = np.pad(at_standard_step.cumsum(axis=1), ((0, 0), (1, 0))).ravel()
    resamples = _resamples(len(paths))
    salib = salib_morris.analyze(_problem(keys), unit, paths, num_resamples=resamples, num_levels=levels, seed=seed + 1)
    columns = _with_interval("mu_star", salib["mu_star"], salib["mu_star_conf"], 0)
    columns |= {name: np.asarray(salib[name], float) for name in ("mu", "sigma")}
    by_luck = np.sqrt(4 * luck_variance(outcomes) / np.pi)  # the mean size of a normal difference
    columns["noise_floor"] = by_luck * (1 / moves.sum(axis=1)).mean(axis=0)
    return Indices(pd.DataFrame(columns, index=keys))


def pawn(outcomes: Array, inputs: pd.DataFrame, seed: int, is_grid: bool = False) -> Indices:
    """Pianosi and Wagener's (2018) index: the median distance that holding a key moves the outcome's distribution.

    SALib's version slices by quantiles, so it drops a key's highest value and merges tied ones. Listed values are
    the usual case here, so the slices are made here; on continuous keys the two agree.
    """
    random = np.random.default_rng(seed)
    points = len(outcomes)
    # A full grid has no sampling error of its own, so there the sample is the replicates. Elsewhere it is the points.
    layers = outcomes.T if is_grid else outcomes.mean(axis=1)[None]
    ranks = _ranks(layers.ravel())
    count = int(np.clip(len(ranks) // 10, 2, SLICES))
    slices = [np.tile(_slices(inputs[key], count), len(layers)) for key in inputs]
    units = np.arange(len(ranks)).reshape(len(layers) if len(layers) > 1 else points, -1)

    def resampled() -> list[float]:
        rows = units[random.integers(len(units), size=len(units))].ravel()
        return [_distance(ranks[rows], of_key[rows]) for of_key in slices]

    def dummy(of_key: NDArray[np.int64]) -> float:
        """The key itself, shuffled: smaller slices stray further by chance, so each key has its own floor."""
        return _distance(ranks, random.permuted(of_key.reshape(layers.shape), axis=1).ravel())

    estimates = [_distance(ranks, of_key) for of_key in slices]
    spread = np.std([resampled() for _ in range(PAWN_DRAWS)], axis=0, ddof=1)
    floors = [np.quantile([dummy(of_key) for _ in range(PAWN_DRAWS)], 0.95) for of_key in slices]
    table = pd.DataFrame(_with_interval("pawn", estimates, Z * spread, 0), index=inputs.columns).clip(upper=1)
    return Indices(table.assign(noise_floor=floors))


def _ranks(values: Array) -> NDArray[np.int64]:
    """Values equal up to rounding share a rank. More than 2,000 ranks would only cost time."""
    order = np.argsort(values)
    steps = np.diff(values[order], prepend=-np.inf) > 1e-12 * np.abs(values[order])
    below = np.maximum.accumulate(np.where(steps, np.arange(len(values)), 0))
    ranks = np.empty(len(values), np.int64)
    ranks[order] = below * min(len(values), 2000) // len(values)
    return ranks


def _slices(values: pd.Series, most: int) -> NDArray[np.int64]:
    if values.nunique() <= max(most, SLICES) or not pd.api.types.is_numeric_dtype(values):
        return np.asarray(pd.factorize(values)[0])
    return np.asarray((values.rank(method="min") - 1) * most // len(values), np.int64)


def _distance(ranks: NDArray[np.int64], slices: NDArray[np.int64]) -> float:
    """The median, over slices, of the Kolmogorov-Smirnov distance between a slice and the whole."""
    width = ranks.max() + 1
    below = np.bincount(slices * width + ranks, minlength=(slices.max() + 1) * width).reshape(-1, width).cumsum(axis=1)
    below = below[below[:, -1] > 0]
    return float(np.median(np.abs(below / below[:, -1:] - below.sum(axis=0) / len(ranks)).max(axis=1)))
