"""The swept keys as a regression's inputs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.sensitivity.methods import Array
from scenarios.designs import Factor


@dataclass(frozen=True)
class Key:
    factor: Factor
    remaining: NDArray[Any] | None  # its sorted values at the points that are left, if some were dropped

    @property
    def is_category(self) -> bool:
        return self.factor.values.dtype.kind not in "if"

    def at(self, unit: Array) -> NDArray[Any]:
        """The key's quantile function."""
        return (self.factor if self.remaining is None else Factor(self.factor.key, self.remaining)).at(unit)

    def grid(self, size: int) -> NDArray[Any]:
        """About `size` values from end to end, or every category."""
        if self.is_category:
            return np.unique(self.factor.values if self.remaining is None else self.remaining)
        return np.unique(self.at(np.linspace(0, 1, size)))

    def encode(self, values: NDArray[Any]) -> Array:
        """Columns from 0 to 1: a number's place in its range or list, or a dummy for each category."""
        levels = np.unique(self.factor.values)
        if self.factor.is_range:
            scale = np.log if self.factor.log else np.asarray
            low, high = scale(levels.astype(float))
            return np.asarray((scale(values.astype(float)) - low) / (high - low))[:, None]
        if self.is_category and len(levels) > 2:
            return np.asarray(values[:, None] == levels, float)
        return pd.Index(levels).get_indexer(values)[:, None] / (len(levels) - 1)  # type: ignore[no-any-return]


class Space:
    """The keys are independent. Each is spread as in the design, or as in the points that are left of it."""

    def __init__(self, factors: list[Factor], inputs: pd.DataFrame, is_whole: bool) -> None:
        self.keys = {f.key: Key(f, None if is_whole else np.sort(inputs[f.key].to_numpy())) for f in factors}
        widths = [key.encode(key.factor.values).shape[1] for key in self.keys.values()]
        self._owners = np.repeat(list(self.keys), widths)

    def columns(self, *names: str) -> NDArray[np.bool_]:
        return np.isin(self._owners, names)

    def encode(self, inputs: pd.DataFrame) -> Array:
        return np.hstack([key.encode(inputs[name].to_numpy()) for name, key in self.keys.items()])

    def at(self, unit: Array) -> Array:
        """Encoded points, from points of the unit cube."""
        return np.hstack([key.encode(key.at(column)) for key, column in zip(self.keys.values(), unit.T, strict=True)])
