"""Morris's (1991) screening design: trajectories that move one key at a time."""

import numpy as np
from numpy.typing import NDArray

from scenarios.designs.base import SampledDesign
from scenarios.errors import InputError


class Morris(SampledDesign):
    @property
    def block(self) -> int:  # type: ignore[override]
        return len(self.factors) + 1

    def count_points(self) -> int:
        levels = self.sweep.levels
        if levels % 2:
            raise InputError(f"sweep.levels = {levels} would visit some levels more than others. Make it even.")
        for factor in self.factors:
            if not factor.is_range and len(factor.values) > levels:
                raise InputError(
                    f"{factor.key} lists {len(factor.values)} values, but the design visits only sweep.levels = "
                    f"{levels}. Raise levels, or give a range."
                )
        return super().count_points()

    def unit_blocks(self, start: int, stop: int) -> NDArray[np.float64]:
        levels = self.sweep.levels
        first = np.floor(self.uniforms(0, start, stop) * levels)
        last = (first + levels // 2) % levels
        turn = self.uniforms(1, start, stop).argsort(axis=1).argsort(axis=1)
        moved = turn[:, None, :] < np.arange(self.block)[None, :, None]
        trajectories = np.where(moved, last[:, None, :], first[:, None, :])
        return trajectories.reshape(-1, len(self.factors)) / (levels - 1)
