"""The instruments of difference and system GMM, kept period by period, since most are zero in most periods.

A moment z′Δu is also (Δ′z)′u: the instrument counts plus in its own row and minus in the row before. So every moment is
written on the residuals in levels, and the usual first step is two-stage least squares on them.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from analysis.estimation.core.columns import MAX_CELLS, MAX_COLUMNS
from analysis.estimation.core.table import Floats, Indices, Mask
from evoind_errors import InputError


class PanelIndex(NamedTuple):
    """For each row of the sample: its firm, its period, and the firm's row one period before, or −1."""

    firms: Indices
    periods: Indices
    before: Indices
    in_subset: Mask  # the other rows only start a difference, and have no equation in levels

    def differences(self, values: Floats) -> Floats:
        """Zero where there is no row before."""
        return ((values - values[self.before]).T * (self.before >= 0)).T


class History(NamedTuple):
    """A variable whose lags from `first` on are instruments. `values` is firms × periods, NaN where it is not seen."""

    name: str
    first: int
    values: Floats


class Label(NamedTuple):
    source: str  # the variable whose lag it is, or empty for an ordinary instrument
    in_levels: bool
    which: Hashable


class Instruments:
    """The matrix Z, with a row for each of the sample's. `differenced` and `levels` hold the ordinary instruments."""

    def __init__(
        self,
        layout: PanelIndex,
        histories: list[History],
        differenced: Floats,
        levels: Floats | None,
        max_lag: int | None,
        collapse: bool,
    ) -> None:
        self.firms, self.firm_count = layout.firms, int(layout.firms.max()) + 1
        self._places: dict[Label, int] = {}
        self._blocks: list[tuple[Indices, Indices, Floats]] = []
        after = np.full(len(layout.firms) + 1, -1)
        after[layout.before] = np.arange(len(layout.firms))
        for period in np.unique(layout.periods).tolist():
            rows = np.flatnonzero(layout.periods == period)
            firms, block = layout.firms[rows], dict[int, Floats]()
            equations = [
                (period, rows, 1.0 * (layout.before[rows] >= 0)),
                (period + 1, after[rows], -1.0 * (after[rows] >= 0)),
            ]
            for when, own, sign in equations:
                for place, values in enumerate(differenced[own].T):
                    self._add(block, Label("", False, place), sign * values)
                for name, first, grid in histories if sign.any() else ():
                    for lag in range(first, min(when, when if max_lag is None else max_lag) + 1):
                        label = Label(name, False, lag if collapse else (lag, when))
                        self._add(block, label, sign * grid[firms, when - lag])
            if levels is not None:
                used = layout.in_subset[rows]
                for place, values in enumerate(levels[rows].T):
                    self._add(block, Label("", True, place), used * values)
                for name, first, grid in histories:
                    # Earlier changes add nothing to the moments in differences (Arellano and Bover 1995).
                    if (then := period - max(first - 1, 0)) > 0:
                        change = grid[firms, then] - grid[firms, then - 1]
                        self._add(block, Label(name, True, None if collapse else period), used * change)
            if block:
                self._blocks.append((rows, np.array(list(block)), np.array(list(block.values())).T))
        self.labels = list(self._places)

    def _add(self, block: dict[int, Floats], label: Label, values: Floats) -> None:
        values = np.where(np.isnan(values), 0.0, values)
        if not values.any():
            return
        place = self._places.setdefault(label, len(self._places))
        if place >= (limit := min(MAX_COLUMNS, MAX_CELLS // 4 // self.firm_count)):
            raise InputError(f"There would be more than {limit:,} instruments. Give --collapse, --max-lag, or both.")
        block[place] = block[place] + values if place in block else values

    def gram(self) -> Floats:
        total = np.zeros((len(self.labels),) * 2)
        for _, places, values in self._blocks:
            total[np.ix_(places, places)] += values.T @ values
        return total

    def against(self, columns: Floats) -> Floats:
        """Z′ columns."""
        total = np.zeros((len(self.labels), *columns.shape[1:]))
        for rows, places, values in self._blocks:
            total[places] += values.T @ columns[rows]
        return total

    def times(self, weights: Floats) -> Floats:
        """Z weights."""
        total = np.zeros((len(self.firms), *weights.shape[1:]))
        for rows, places, values in self._blocks:
            total[rows] = values @ weights[places]
        return total

    def scores(self, residuals: Floats) -> Floats:
        """Each firm's moments."""
        total = np.zeros((len(self.labels), self.firm_count))
        for rows, places, values in self._blocks:
            total[np.ix_(places, self.firms[rows])] += values.T * residuals[rows]
        return total.T


def whitener(gram: Floats, kept: Mask | None = None) -> Floats:
    """W with W′ gram W = I, and as many columns as the rank. It gives no weight to what is not `kept`."""
    places = np.flatnonzero((gram.diagonal() > 0) & (True if kept is None else kept))
    scale = np.sqrt(gram.diagonal()[places])
    roots, vectors = np.linalg.eigh(gram[np.ix_(places, places)] / scale / scale[:, None])
    real = roots > 1e-13 * roots.max(initial=0)
    white = np.zeros((len(gram), real.sum()))
    white[places] = vectors[:, real] / np.sqrt(roots[real]) / scale[:, None]
    return white
