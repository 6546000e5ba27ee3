"""The one bootstrap. A draw depends only on the seed and its number, and a draw that fails is counted."""

import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from analysis.estimation.core.table import Floats, Indices
from evoind_errors import InputError, log

_SILENT_SECONDS = 10.0


class Draws(NamedTuple):
    values: Floats  # a row for each draw that succeeded
    failures: Counter[str]

    def covariance(self) -> Floats:
        size = self.values.shape[1]
        return np.cov(self.values.T).reshape(size, size) if len(self.values) > 1 else np.full((size, size), np.nan)

    def interval(self, level: float = 0.95) -> Floats:
        """Percentiles: the lower ends, and then the upper."""
        if len(self.values) < 2:
            return np.full((2, self.values.shape[1]), np.nan)
        return np.quantile(self.values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")

    def cautions(self) -> list[str]:
        if not (failed := self.failures.total()):
            return []
        return [
            f"{failed:,} of {failed + len(self.values):,} bootstrap draws failed and are left out, so errors and "
            f"intervals may be too narrow. Most often: {self.failures.most_common(1)[0][0]}"
        ]


def bootstrap(redraw: Callable[[np.random.Generator], Floats], size: int, draws: int, seed: int) -> Draws:
    """`redraw` makes one sample and gives its `size` estimates. It fails by an InputError, or by a NaN."""
    estimates, failures, spoke = [], Counter[str](), time.monotonic()
    for draw in range(draws):
        try:
            values = redraw(np.random.default_rng([seed, draw]))
        except InputError as refusal:
            failures[str(refusal)] += 1
            continue
        if np.isfinite(values).all():
            estimates.append(values)
        else:
            failures["The estimates were not finite."] += 1
        if time.monotonic() - spoke > _SILENT_SECONDS:
            log.info(f"Bootstrap: {draw + 1:,} of {draws:,} draws.")
            spoke = time.monotonic()
    return Draws(np.array(estimates).reshape(len(estimates), size), failures)


def resampled_clusters(codes: Indices, random: np.random.Generator) -> tuple[Indices, Indices]:
    """The rows of clusters drawn with replacement, and new codes under which a cluster drawn twice is two."""
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    drawn = random.integers(len(sizes), size=len(sizes))
    anew = np.repeat(np.arange(len(drawn)), sizes[drawn])
    within = np.arange(len(anew)) - (np.cumsum(sizes[drawn]) - sizes[drawn])[anew]
    return order[(np.cumsum(sizes) - sizes)[drawn][anew] + within], anew
