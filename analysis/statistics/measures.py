"""The built-in measures. Each takes an expression's values in the rows that count, and gives a number for each run."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from analysis.estimation.core.table import Floats, Indices, Mask
from analysis.statistics.panel import Panel
from scenarios.definition.statistics import Statistic

ROUNDING = 1e-12  # of a series' level: it does not vary if it moves by less


class Sample:
    """Sums go in the order of the rows, so a run's result does not depend on the other runs."""

    def __init__(self, panel: Panel, values: Floats, used: Mask) -> None:
        self.panel, self.rows = panel, slice(None) if used.all() else np.flatnonzero(used)
        self.values, self.run = values[self.rows], panel.run[self.rows]
        self.starts: Indices = np.searchsorted(self.run, np.arange(panel.runs + 1))
        self.counts = np.diff(self.starts)

    def total(self, values: Floats) -> Floats:
        totals, filled = np.zeros(self.panel.runs), self.counts > 0
        totals[filled] = np.add.reduceat(values, self.starts[:-1][filled])
        return totals

    @cached_property
    def _series(self) -> tuple[Indices, Indices]:
        series = self.panel.series[self.rows]
        return series, np.maximum(np.bincount(series), 1)

    def within(self, values: Floats) -> Floats:
        """Less the mean of their series."""
        series, lengths = self._series
        return values - (np.bincount(series, values) / lengths)[series]


def mean(sample: Sample, statistic: Statistic) -> Floats:
    return sample.total(sample.values) / sample.counts


def sd(sample: Sample, statistic: Statistic) -> Floats:
    deviations = sample.values - np.repeat(mean(sample, statistic), sample.counts)
    return np.sqrt(sample.total(deviations**2) / np.maximum(sample.counts - 1, 0))


def quantile(sample: Sample, statistic: Statistic) -> Floats:
    """Interpolated between the nearest two values, as in numpy and R."""
    counts, runs = sample.counts, np.arange(sample.panel.runs)
    ordered = np.full((len(runs), counts.max(initial=1)), np.nan)
    ordered[np.arange(ordered.shape[1]) < counts[:, None]] = sample.values
    ordered.sort()
    position = np.maximum(counts - 1, 0) * (statistic.probability or 0.0)
    low, high = (ordered[runs, side(position).astype(int)] for side in (np.floor, np.ceil))
    return low + (high - low) * (position % 1)  # type: ignore[no-any-return]


def autocorrelation(sample: Sample, statistic: Statistic) -> Floats:
    """Each series is taken about its own mean. Their sums of products are pooled, and so are their sums of squares."""
    deviations, placed = sample.within(sample.values), np.full(len(sample.panel.run), np.nan)
    placed[sample.rows] = deviations
    products = deviations * sample.panel.lagged(placed, statistic.lag or 1)[sample.rows]
    paired, squares = ~np.isnan(products), sample.total(deviations**2)
    known = (sample.total(paired * 1.0) > 0) & (squares > ROUNDING**2 * sample.total(sample.values**2))
    return np.where(known, sample.total(np.where(paired, products, 0.0)) / squares, np.nan)


def trend(sample: Sample, statistic: Statistic) -> Floats:
    """The least-squares slope on the quarter, with a constant for each series."""
    time = sample.within(sample.panel.period[sample.rows].astype(np.float64))
    return sample.total(time * sample.values) / sample.total(time**2)


# Each with the reason why a run that has rows may yet have no value.
BUILT_IN: dict[str, tuple[Callable[[Sample, Statistic], Floats], str]] = {
    "mean": (mean, "The values are too large to add."),
    "sd": (sd, "There is only one row, or the values are too large to square."),
    "quantile": (quantile, "The values are too large."),
    "autocorrelation": (autocorrelation, "The values do not vary, or no series has two rows that far apart."),
    "trend": (trend, "No series has two rows."),
}
