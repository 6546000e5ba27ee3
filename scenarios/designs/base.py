"""What every design offers. A design holds no table: any stretch of its points is computed on demand."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evoind_errors import InputError, listing
from scenarios.definition.schema import Sweep
from scenarios.designs.factors import Factor


class Design(ABC):
    points: int

    def __init__(self, factors: list[Factor], sweep: Sweep, seed: int) -> None:
        self.factors, self.sweep, self.seed = factors, sweep, seed
        self.points = self.count_points()

    @abstractmethod
    def count_points(self) -> int:
        """Also refuses settings that do not suit the design."""

    @abstractmethod
    def values(self, start: int, stop: int) -> dict[str, NDArray[Any]]:
        """Each swept key's values at the points from `start` up to `stop`."""

    @property
    def keys(self) -> list[str]:
        return [factor.key for factor in self.factors]

    def cautions(self) -> list[str]:
        """What is allowed, but may not be what the user meant."""
        return []

    def refuse_repeats(self) -> None:
        for factor in self.factors:
            values, counts = np.unique(factor.values, return_counts=True)
            if counts.max() > 1:
                raise InputError(f"{factor.key} lists {listing(values[counts > 1])} twice. List each value once.")


class SampledDesign(Design):
    """A design laid out in the unit cube, in `samples` blocks of points."""

    block = 1

    @abstractmethod
    def unit_blocks(self, start: int, stop: int) -> NDArray[np.float64]:
        """The points of the blocks from `start` up to `stop`, a row for each."""

    def count_points(self) -> int:
        if self.sweep.samples is None:
            raise InputError(f'The design "{self.sweep.design}" needs sweep.samples, as in samples = 256.')
        self.refuse_repeats()
        for factor in self.factors:
            if factor.distinct < 2:
                raise InputError(f"{factor.key} has only one value. Add another, or set the key outside the sweep.")
        return self.sweep.samples * self.block

    def cautions(self) -> list[str]:
        pairs = {f.key: f.values.tolist() for f in self.factors if not f.is_range and len(f.values) == 2}
        return [
            f"{key} takes only the two values {a} and {b}. For all between them, write {{ low = {a}, high = {b} }}."
            for key, (a, b) in pairs.items()
            if isinstance(a, float) or (isinstance(a, int) and b - a > 1)
        ]

    def unit(self, start: int, stop: int) -> NDArray[np.float64]:
        first = start // self.block
        rows = self.unit_blocks(first, -(-stop // self.block))
        return rows[start - first * self.block : stop - first * self.block]

    def values(self, start: int, stop: int) -> dict[str, NDArray[Any]]:
        unit = self.unit(start, stop)
        return {factor.key: factor.at(unit[:, column]) for column, factor in enumerate(self.factors)}

    def uniforms(self, purpose: int, start: int, stop: int) -> NDArray[np.float64]:
        """Rows `start` to `stop` of an endless table of draws, with a column for each key."""
        columns = len(self.factors)
        # numpy promises the raw bits for good, but not what its distributions make of them.
        bits = np.random.PCG64([purpose, self.seed]).advance(start * columns).random_raw((stop - start, columns))
        return (bits >> np.uint64(11)) * 2.0**-53
