"""Fixed effects, removed without making their dummies."""

import re
from collections.abc import Sequence

import numpy as np

from analysis.estimation.core.options import Names
from analysis.estimation.core.rank import Rank, dummy_rank
from analysis.estimation.core.table import Floats, Groups, Indices, Table, nested_in
from evoind_errors import InputError

TOLERANCE = 1e-13
MAX_ITERATIONS = 10_000


def effect_groups(table: Table, absorb: Names | None) -> dict[str, Groups]:
    ways = [re.sub(r"\bC\(([^()]*)\)", r"\1", way) for way in table.split_names(absorb, "+,")]
    return {way: table.groups(*table.split_names(way)) for way in ways}


def singletons(effects: list[Indices], kept: np.ndarray) -> np.ndarray:
    """Rows alone in a group. They are fitted exactly, and would only make the sample look larger."""
    left = kept.copy()
    while True:
        before = left.sum()
        for codes in effects:
            left &= np.bincount(codes[left], minlength=codes.max() + 2)[codes] > 1
        if left.sum() == before:
            return kept & ~left


class FixedEffects:
    def __init__(self, effects: dict[str, Groups]) -> None:
        self.effects = effects
        self.ways = [(codes, np.bincount(codes)) for codes in finest([way.codes for way in effects.values()])]

    def __str__(self) -> str:
        return ", ".join(f"{name} ({len(labels):,})" for name, (_, labels) in self.effects.items())

    def rank(self, clusters: Sequence[Groups] = ()) -> Rank:
        """Degrees of freedom used. Effects nested in clusters use none but the constant's, as in Stata's reghdfe."""
        ways = [codes for codes, _ in self.ways if not any(nested_in(codes, way.codes) for way in clusters)]
        return dummy_rank(ways) if ways else Rank(1)

    def remove(self, columns: Floats) -> Floats:
        """The residuals from the effects, written over `columns`."""
        for column in columns.T if columns.ndim == 2 else [columns]:
            column -= self._means(column, 0)
            if len(self.ways) > 1:
                self._conjugate_gradients(column)
        return columns

    def _means(self, column: Floats, way: int) -> Floats:
        codes, sizes = self.ways[way]
        return (np.bincount(codes, column) / sizes)[codes]

    def _conjugate_gradients(self, column: Floats) -> None:
        """Least squares on all the dummies at once. Sweeping them in turn crawls when groups are barely linked."""
        target = TOLERANCE**2 * (column @ column)
        direction, last = np.zeros_like(column), 1.0
        for _ in range(MAX_ITERATIONS):
            means = sum(self._means(column, way) for way in range(len(self.ways)))
            left = sum(float((np.bincount(codes, column) ** 2 / sizes).sum()) for codes, sizes in self.ways)
            if left <= target:
                return
            direction = means + left / last * direction
            column -= (column @ direction) / (direction @ direction) * direction
            last = left
        raise InputError(
            f"The fixed effects of {self} could not be removed. Put the smaller set in the formula, as C()."
        )


def finest(ways: list[Indices]) -> list[Indices]:
    """Without the ways whose dummies are sums of another's, as those of year are of state:year's."""
    kept: list[Indices] = []
    for codes in sorted(ways, key=lambda codes: -codes.max()):
        if not any(nested_in(finer, codes) for finer in kept):
            kept.append(codes)
    return kept
