"""Morris's (1991) screening design: trajectories that move one key at a time."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evoind_errors import InputError
from scenarios.designs.base import SampledDesign
from scenarios.designs.factors import Factor


class Morris(SampledDesign):
    """A key starts at any of its levels and moves by half their number, so each level is visited equally often."""

    @property
    def block(self) -> int:  # type: ignore[override]
        return len(self.factors) + 1

    def count_points(self) -> int:
        if self.sweep.levels % 2:
            raise InputError(f"sweep.levels = {self.sweep.levels} has no half to move by. Make it even.")
        return super().count_points()

    @cached_property
    def _levels(self) -> list[tuple[NDArray[Any], NDArray[np.float64]]]:
        return [_levels_of(factor, self.sweep.levels) for factor in self.factors]

    def unit_blocks(self, start: int, stop: int) -> NDArray[np.float64]:
        counts = np.array([len(values) for values, _ in self._levels])
        first = (self.uniforms(0, start, stop) * counts).astype(np.int64)
        last = (first + counts // 2) % counts
        turn = self.uniforms(1, start, stop).argsort(axis=1).argsort(axis=1)
        moved = turn[:, None, :] < np.arange(self.block)[None, :, None]
        level = np.where(moved, last[:, None, :], first[:, None, :]).reshape(-1, len(self.factors))
        return np.column_stack([places[level[:, column]] for column, (_, places) in enumerate(self._levels)])

    def values(self, start: int, stop: int) -> dict[str, NDArray[Any]]:
        columns = zip(self.keys, self._levels, self.unit(start, stop).T, strict=True)
        return {key: values[np.searchsorted(places, unit)] for key, (values, places), unit in columns}


def _levels_of(factor: Factor, levels: int) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """A key's levels, and where each lies between the key's two ends. A list's levels are its own values."""
    if not factor.is_range:
        return factor.values, np.linspace(0, 1, len(factor.values))
    places = np.linspace(0, 1, levels)
    if factor.values.dtype.kind == "f":
        return factor.at(places), places
    low, high = factor.values.tolist()
    inner = (np.geomspace if factor.log else np.linspace)(float(low), float(high), levels)[1:-1].tolist()
    values = np.unique([low, *(min(max(round(value), low), high) for value in inner), high])
    along = np.log(values / low) if factor.log else values - low
    return values, along / along[-1]
