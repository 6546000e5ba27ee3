"""Saltelli's (2002) design for Sobol indices, in the order that SALib reads."""

import warnings

import numpy as np
from numpy.typing import NDArray

from scenarios.designs.base import SampledDesign


class Sobol(SampledDesign):
    """A block is a point A; A with each key in turn from a point B; for second order, the reverse; and B."""

    @property
    def block(self) -> int:  # type: ignore[override]
        return len(self.factors) * (2 if self.sweep.second_order else 1) + 2

    def unit_blocks(self, start: int, stop: int) -> NDArray[np.float64]:
        from scipy.stats import qmc  # slow to import

        keys = len(self.factors)
        sequence = qmc.Sobol(2 * keys, rng=np.random.default_rng(self.seed))
        if start:
            sequence.fast_forward(start)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # a stretch is seldom a power of two
            a, b = np.split(sequence.random(stop - start)[:, None, :], 2, axis=2)
        swap = np.eye(keys, dtype=bool)
        crossed = [np.where(swap, b, a), np.where(swap, a, b)] if self.sweep.second_order else [np.where(swap, b, a)]
        return np.concatenate([a, *crossed, b], axis=1).reshape(-1, keys)
