"""Random and Latin hypercube samples."""

import numpy as np
from numpy.typing import NDArray

from scenarios.designs.base import SampledDesign


class Random(SampledDesign):
    def unit_blocks(self, start: int, stop: int) -> NDArray[np.float64]:
        return self.uniforms(0, start, stop)


class LatinHypercube(SampledDesign):
    """Each key's range is cut into as many strata as there are points, and each stratum gets one point."""

    def unit_blocks(self, start: int, stop: int) -> NDArray[np.float64]:
        keys = np.random.PCG64([1, self.seed]).random_raw((len(self.factors), 8))
        strata = [_permute(np.arange(start, stop, dtype=np.uint64), self.points, key) for key in keys]
        return (np.column_stack(strata) + self.uniforms(0, start, stop)) / self.points


def _permute(indices: NDArray[np.uint64], count: int, round_keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Where a random permutation of range(count) sends `indices`, without holding the permutation.

    A Feistel network permutes a power of four. Applying it again to whatever lands outside permutes the range.
    """
    half = np.uint64(max((count.bit_length() + 1) // 2, 3))
    mask = np.uint64(2 ** int(half) - 1)
    outside = np.ones(len(indices), bool)
    while outside.any():
        left, right = indices[outside] >> half, indices[outside] & mask
        for key in round_keys:
            mixed = (right ^ key) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
            left, right = right, left ^ (mixed >> (np.uint64(64) - half))
        indices[outside] = (left << half) | right
        outside = indices >= count
    return indices
