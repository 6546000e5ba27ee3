"""The free keys and their ranges. The methods work in the unit cube, where the prior is uniform."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scenarios.designs.factors import Factor

Floats = NDArray[np.float64]
Box = dict[str, Any]  # a range or a list for each key, as under [sweep.parameters]

TAIL = 0.001  # of the draws, on each side of a narrowed range
MARGIN = 0.5  # of its width, added on each side: an edge near the draws would shorten their tails


@dataclass(frozen=True)
class Prior:
    factors: list[Factor]

    @property
    def keys(self) -> list[str]:
        return [factor.key for factor in self.factors]

    @property
    def ranged(self) -> NDArray[np.bool_]:
        return np.array([factor.is_range for factor in self.factors])

    def box(self) -> Box:
        return {f.key: _range(f, *f.values.tolist()) if f.is_range else f.values.tolist() for f in self.factors}

    def values(self, unit: Floats) -> pd.DataFrame:
        return pd.DataFrame({factor.key: factor.at(unit[:, i]) for i, factor in enumerate(self.factors)})

    def unit(self, values: pd.DataFrame, within: float | Floats = 0.5) -> Floats:
        """A whole number or a listed value has a stretch of its own. `within` says where in it, from 0 to 1."""
        places = np.broadcast_to(within, (len(values), len(self.factors)))
        return np.column_stack([_unit(f, values[f.key].to_numpy(), places[:, i]) for i, f in enumerate(self.factors)])

    def inside(self, box: Box, values: pd.DataFrame) -> NDArray[np.bool_]:
        tests = [
            values[key].between(side["low"], side["high"]) if isinstance(side, dict) else values[key].isin(side)
            for key, side in box.items()
        ]
        return np.logical_and.reduce(tests)  # type: ignore[no-any-return]

    def narrowed(self, box: Box, draws: Floats) -> Box:
        """The part of the box that holds the draws, with room to spare. Each key keeps two values at least."""
        narrow, values = Box(), self.values(draws)
        low, high = np.quantile(draws, [TAIL, 1 - TAIL], axis=0)
        room = MARGIN * np.maximum(high - low, 1e-6)
        ends = self.values(np.clip([low - room, high + room], 0, 1))
        for factor in self.factors:
            key, side = factor.key, box[factor.key]
            if not factor.is_range:
                counts = (
                    values[key].value_counts().reindex(side, fill_value=0).sort_values(ascending=False, kind="stable")
                )
                narrow[key] = [value for value in side if counts[value] or value in counts.index[:2]]
                continue
            start, stop = ends[key].tolist()
            # Round numbers, so that machines which differ in their last digits go on to the same next round.
            step = 1 if isinstance(start, int) else 10.0 ** math.floor(math.log10(_room(factor, start, stop) / 20))
            start, stop = (math.ceil(start / step) - 1) * step, (math.floor(stop / step) + 1) * step
            if isinstance(start, float):
                start, stop = float(f"{start:.14g}"), float(f"{stop:.14g}")
            start, stop = max(start, side["low"]), min(stop, side["high"])
            narrow[key] = _range(factor, start, stop) if start < stop else side
        return narrow


def _room(factor: Factor, start: float, stop: float) -> float:
    return min(stop - start, start) if factor.log else stop - start


def _range(factor: Factor, low: float, high: float) -> dict[str, Any]:
    return {"low": low, "high": high} | ({"log": True} if factor.log else {})


def _unit(factor: Factor, values: NDArray[Any], within: Floats) -> Floats:
    if not factor.is_range:
        return (pd.Index(factor.values).get_indexer(values) + within) / len(factor.values)  # type: ignore[no-any-return]
    low, high = factor.values.tolist()
    if isinstance(low, int):
        values, high = values + within, high + 1
    scale = np.log if factor.log else np.asarray
    return (scale(values) - scale(low)) / (scale(high) - scale(low))  # type: ignore[no-any-return]


def reflected(values: Floats, low: Floats | float = 0.0, high: Floats | float = 1.0) -> Floats:
    """What passes an end comes back by as much."""
    width = high - low
    return high - abs((values - low) % (2 * width) - width)  # type: ignore[no-any-return]
