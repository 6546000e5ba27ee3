"""Fixed effects, removed without making their dummies."""

import re

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from analysis.estimation.core.options import Names
from analysis.estimation.core.table import Floats, Groups, Indices, Table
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
        self._ways = [(codes, np.bincount(codes)) for codes, _ in effects.values()]

    def __str__(self) -> str:
        return ", ".join(f"{name} ({len(labels):,})" for name, (_, labels) in self.effects.items())

    def count(self, clusters: list[Groups]) -> int:
        """Degrees of freedom used. Effects nested in clusters use none but the constant's, as in Stata's reghdfe.

        Past two sets of effects it can be a little too high, which errs towards larger standard errors.
        """
        ways = [codes for codes, _ in self._ways if not any(_nested(codes, way.codes) for way in clusters)]
        if not ways:
            return 1
        redundant = sum(max(_components(codes, other) for other in ways[:i]) for i, codes in enumerate(ways) if i)
        return sum(int(codes.max()) + 1 for codes in ways) - redundant

    def remove(self, columns: Floats) -> Floats:
        """The residuals from the effects, written over `columns`."""
        for column in columns.T if columns.ndim == 2 else [columns]:
            column -= self._means(column, 0)
            if len(self._ways) > 1:
                self._conjugate_gradients(column)
        return columns

    def _means(self, column: Floats, way: int) -> Floats:
        codes, sizes = self._ways[way]
        return (np.bincount(codes, column) / sizes)[codes]  # type: ignore[no-any-return]

    def _conjugate_gradients(self, column: Floats) -> None:
        """Least squares on all the dummies at once. Sweeping them in turn crawls when groups are barely linked."""
        target = TOLERANCE**2 * (column @ column)
        direction, last = np.zeros_like(column), 1.0
        for _ in range(MAX_ITERATIONS):
            means = sum(self._means(column, way) for way in range(len(self._ways)))
            left = sum(float((np.bincount(codes, column) ** 2 / sizes).sum()) for codes, sizes in self._ways)
            if left <= target:
                return
            direction = means + left / last * direction
            column -= (column @ direction) / (direction @ direction) * direction
            last = left
        raise InputError(
            f"The fixed effects of {self} could not be removed. Put the smaller set in the formula, as C()."
        )


def _nested(codes: Indices, clusters: Indices) -> bool:
    home = np.empty(codes.max() + 1, np.intp)
    home[codes] = clusters
    return bool((home[codes] == clusters).all())


def _components(first: Indices, second: Indices) -> int:
    size = first.max() + second.max() + 2
    links = coo_array((np.ones(len(first), bool), (first, second + first.max() + 1)), shape=(size, size))
    return int(connected_components(links, directed=False)[0])
