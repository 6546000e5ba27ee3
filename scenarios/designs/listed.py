"""Designs whose values the user lists."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evoind_errors import InputError
from scenarios.designs.base import Design


class Listed(Design):
    """The first value of every list is the first point, and so on."""

    def count_points(self) -> int:
        _refuse_sampling(self, "List its values")
        lengths = {factor.key: len(factor.values) for factor in self.factors}
        if len(set(lengths.values())) > 1:
            counts = ", ".join(f"{key} has {length}" for key, length in lengths.items())
            raise InputError(f'In the design "points", every key needs one value for each point, but {counts}.')
        return max(lengths.values())

    def values(self, start: int, stop: int) -> dict[str, NDArray[Any]]:
        return {factor.key: factor.values[start:stop] for factor in self.factors}


class Grid(Design):
    """Every combination, with the last key changing fastest."""

    def count_points(self) -> int:
        _refuse_sampling(self, "Add steps = N to it, list its values, or choose a sampled design such as lhs")
        self.refuse_repeats()
        return math.prod(len(factor.values) for factor in self.factors)

    def values(self, start: int, stop: int) -> dict[str, NDArray[Any]]:
        rest, columns = np.arange(start, stop), {}
        for factor in reversed(self.factors):
            rest, index = np.divmod(rest, len(factor.values))
            columns[factor.key] = factor.values[index]
        return dict(reversed(columns.items()))


def _refuse_sampling(design: Design, mend: str) -> None:
    name = design.sweep.design
    if design.sweep.samples is not None:
        raise InputError(f'The design "{name}" takes no samples. Remove it, or choose random, lhs, morris or sobol.')
    for factor in design.factors:
        if factor.is_range:
            raise InputError(f'{factor.key} is a range, which the design "{name}" cannot use. {mend}.')
