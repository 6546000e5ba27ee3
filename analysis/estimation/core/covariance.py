"""Covariances, from influence functions: an estimate's error is a sum over rows of loadings times residuals."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from analysis.estimation.core.options import Options
from analysis.estimation.core.table import Floats, Groups, Indices, Mask, Table, compact, crossed, nested_in
from evoind_errors import InputError

FEW_CLUSTERS = 20
FEW_PERIODS = 25


class Influence(NamedTuple):
    """One equation's influence function. Its part in the error of k estimates is loadings.T @ residuals.

    Two-step standard errors allow for the first step by adding its influence function, times the derivative of the
    second step's estimates with respect to the first's.
    """

    rows: Indices  # of the table, ascending
    loadings: Floats  # rows × k
    residuals: Floats
    spent: int  # degrees of freedom that the equation used

    def through(self, jacobian: Floats) -> "Influence":
        return Influence(self.rows, jacobian.dot(self.loadings.T).T, self.residuals, self.spent)


def stack_influence(groups: Sequence[Sequence[Influence]]) -> list[Influence]:
    """The parts of several estimates, as parts in the error of all their coefficients in a row."""
    ends = np.cumsum([parts[0].loadings.shape[1] for parts in groups])
    places = np.split(np.eye(ends[-1]), ends[:-1], axis=1)
    return [part.through(own) for parts, own in zip(groups, places, strict=True) for part in parts]


def cluster_groups(table: Table, options: Options) -> list[Groups]:
    ways = [table.groups(*table.split_names(way)) for way in table.split_names(options.cluster, "+,")]
    if not 1 <= len(ways) <= 2:
        raise InputError('--cluster takes one column, or two as in "firm + year".')
    return ways


def unplaced(table: Table, options: Options) -> dict[str, Mask]:
    """The rows that the chosen errors cannot use."""
    if options.covariance == "cluster":
        return {"missing cluster": np.logical_or.reduce([way.codes < 0 for way in cluster_groups(table, options)])}
    return {"missing time or unit": ~table.calendar.dated} if options.covariance == "hac" else {}


class Errors:
    """How the residuals of these rows may be correlated."""

    def __init__(self, table: Table, options: Options, rows: Indices) -> None:
        self.table, self.options, self.rows = table, options, rows
        self.kind = options.covariance
        self.clusters: list[Groups] = []
        if self.kind == "cluster":
            self.clusters = [compact(way, rows) for way in cluster_groups(table, options)]
            self.cluster_count = min(len(way.labels) for way in self.clusters)
            if self.cluster_count < 2:
                raise InputError(f"There is only one cluster of {options.cluster}. Choose another column or --cov.")
        elif self.kind == "hac":
            periods = len(np.unique(table.calendar.steps[rows]))
            self.bandwidth = int(4 * (periods / 100) ** (2 / 9)) if options.bandwidth is None else options.bandwidth
            if self.bandwidth > table.calendar.steps.max():
                raise InputError(f"--bandwidth {self.bandwidth} is longer than the series. Choose fewer lags.")
            self._lag_pairs: list[tuple[Indices, Indices]] = []
            table.calendar.earlier(1)  # refuses repeated periods, even with no lags
            for lag in range(1, self.bandwidth + 1):
                before = table.calendar.earlier_among(rows, lag)
                self._lag_pairs.append((np.flatnonzero(before >= 0), before[before >= 0]))

    def __str__(self) -> str:
        if self.kind == "cluster":
            counts = " and ".join(f"{len(way.labels):,}" for way in self.clusters)
            by = " and ".join(self.table.split_names(self.options.cluster, "+,"))
            return f"clustered by {by} ({counts} clusters)"
        if self.kind == "hac":
            calendar = self.table.calendar
            within = f" within {', '.join(calendar.unit)}" if calendar.unit else ""
            return f"Newey-West, {self.bandwidth} lags of {calendar.time or 'the rows in their order'}{within}"
        return "robust to heteroskedasticity" if self.kind == "robust" else "classical"

    def cautions(self) -> list[str]:
        if self.kind == "cluster" and self.cluster_count < FEW_CLUSTERS:
            return [f"There are only {self.cluster_count} clusters, so standard errors may be far too small."]
        if self.kind == "hac" and self.table.calendar.time is None and self._has_several_products():
            return [
                "Newey-West errors follow the order of the rows, which mixes the products' series. Give --time the "
                "column of periods, and --unit that of products."
            ]
        if self.kind == "hac" and self._lag_pairs and len(self._lag_pairs[0][0]) < len(self.rows) / 4:
            return [
                f"Only {len(self._lag_pairs[0][0]):,} rows have one for the previous period, so Newey-West errors "
                "allow for little autocorrelation. Give --time a column that counts periods, and check --unit."
            ]
        return []

    def _has_several_products(self) -> bool:
        table = self.table
        products = {table.find(name) for name in table.split_names(getattr(self.options, "product", None))}
        codes = table.groups(*filter(None, products - set(map(table.find, table.calendar.unit)))).codes
        return len(np.unique(codes[self.rows])) > 1

    def freedom(self, spent: int) -> float:
        """Degrees of freedom of t and F statistics."""
        if not self.options.small_sample:
            return math.inf
        return self.cluster_count - 1 if self.kind == "cluster" else len(self.rows) - spent

    def correction(self, spent: int, count: int | None = None) -> float:
        """Stata's small-sample factor for a variance."""
        if not self.options.small_sample:
            return 1.0
        count = count or len(self.rows)
        if count <= spent:
            return math.nan
        if self.kind == "cluster":
            return (count - 1) / (count - spent) * self.cluster_count / (self.cluster_count - 1)
        return count / (count - spent)

    def meat(self, scores: Floats) -> Floats:
        """The variance of the scores' sum, uncorrected. Classical errors, which are not about scores, get White's."""
        if self.kind == "cluster":
            signed = [(way, 1) for way in self.clusters] + [(crossed(*self.clusters), -1) for _ in self.clusters[1:]]
            total = np.zeros((scores.shape[1],) * 2)
            for way, sign in signed:
                sums = np.array([np.bincount(way.codes, column) for column in scores.T])
                total += sign * sums @ sums.T
            return total if len(signed) == 1 else _without_negative_variance(total)
        total = scores.T.dot(scores)
        if self.kind == "hac":
            for lag, (now, before) in enumerate(self._lag_pairs, 1):
                product = scores[now].T @ scores[before]
                total += (1 - lag / (self.bandwidth + 1)) * (product + product.T)
        return total

    def variance(self, loadings: Floats, residuals: Floats, spent: int = 0) -> Floats:
        """For one equation on these very rows."""
        if self.kind == "classical":
            return loadings.T @ loadings * (residuals @ residuals / len(residuals) * self.correction(spent))
        return self.meat((loadings.T * residuals).T) * self.correction(spent)

    def covariance(self, parts: Sequence[Influence]) -> Floats:
        """For several equations, each on some of these rows."""
        spread = [self._spread(part) for part in parts]
        if self.kind != "classical":
            return self.meat(reduce(np.add, [loadings.T * residuals for loadings, residuals in spread]).T)
        return sum(  # type: ignore[return-value]
            (a.T @ b) * (_shared_product(u, v) / math.sqrt(len(first.rows) * len(second.rows)))
            for first, (a, u) in zip(parts, spread, strict=True)
            for second, (b, v) in zip(parts, spread, strict=True)
        )

    def _spread(self, part: Influence) -> tuple[Floats, Floats]:
        scaled = part.residuals * math.sqrt(self.correction(part.spent, len(part.rows)))
        if len(part.rows) == len(self.rows):
            return part.loadings, scaled
        places = np.searchsorted(self.rows, part.rows)
        loadings, residuals = np.zeros((len(self.rows), part.loadings.shape[1])), np.zeros(len(self.rows))
        loadings[places], residuals[places] = part.loadings, scaled
        return loadings, residuals

    def covering(self, parts: Sequence[Influence]) -> "Errors":
        """The same kind of errors, over the rows of all these equations."""
        if len(self.rows) == len(self.table):
            return self
        rows = np.unique(np.concatenate([self.rows, *(part.rows for part in parts)]))
        return self if len(rows) == len(self.rows) else errors_for(self.table, self.options, rows)


class SeriesErrors(Errors):
    """Clusters that each lie within one period, and are correlated over time (Driscoll and Kraay 1998).

    Clusters that share a unit form a series. The bandwidth is long, as Lazarus, Lewis, Stock and Watson (2018) advise:
    2 √T, since with their 1.3 √T intervals covered under 92% when shocks persisted. A scaled Student's t stands for
    Kiefer and Vogelsang's (2005) distribution. Series that are shorter than the bandwidth are clusters themselves.
    """

    def __init__(self, plain: Errors) -> None:
        self.table, self.options, self.rows, self.plain = plain.table, plain.options, plain.rows, plain
        calendar, cells = self.table.calendar, plain.clusters[0].codes
        units, steps, size = calendar.units[self.rows], calendar.steps[self.rows], plain.cluster_count
        links = coo_array((np.ones(len(cells), bool), (cells, units + size)), shape=(size + units.max() + 1,) * 2)
        series = np.unique(connected_components(links, directed=False)[1][cells], return_inverse=True)[1]
        self.cluster_count, span = int(series.max()) + 1, int(np.ptp(steps)) + 1
        count = len(np.unique(series * span + steps))
        self.bandwidth = min(int(2 * math.sqrt(count)), count - 1)
        if self.cluster_count > 1 and self.bandwidth >= count / self.cluster_count:
            self.kind, self.clusters = "cluster", [Groups(series, [""] * self.cluster_count)]
            return
        self.kind, self.clusters, self._fraction = "hac", [], self.bandwidth / count
        self.cluster_count = int(1.5 / self._fraction) + 1  # as many as would give so noisy a variance
        # All series on one line of time, with room between them for a window.
        self._places = series * (span + self.bandwidth) + steps - steps.min() + self.bandwidth
        self.bandwidth -= 1

    def __str__(self) -> str:
        if self.kind == "cluster":
            return f"clustered by whole series of markets ({self.cluster_count:,} clusters)"
        by = self.table.split_names(self.options.cluster, "+,")[0].replace("`", "")
        return f"Newey-West, {self.bandwidth} lags of the sums by {by}, with fixed-b degrees of freedom"

    def cautions(self) -> list[str]:
        if self.kind == "hac" and self.plain.cluster_count < FEW_PERIODS:
            return ["There are so few periods that errors which allow for autocorrelation may be far too small."]
        return super().cautions() if self.kind == "cluster" else []

    def freedom(self, spent: int) -> float:
        return self.cluster_count - 1 if self.options.small_sample else math.inf

    def correction(self, spent: int, count: int | None = None) -> float:
        usual = super().correction(spent, count)
        return usual / (1 - self._fraction) if self.kind == "hac" and self.options.small_sample else usual

    def meat(self, scores: Floats) -> Floats:
        if self.kind == "cluster":
            return super().meat(scores)
        # Bartlett's weights are the overlaps of moving sums.
        width = self.bandwidth + 1
        length = int(self._places.max()) + width
        totals = np.array([np.bincount(self._places, column, length) for column in scores.T]).cumsum(axis=1)
        windows = totals[:, width:] - totals[:, :-width]
        return windows @ windows.T / width


def errors_for(table: Table, options: Options, rows: Indices) -> Errors:
    """Under --inertia, clusters that lie within a period are linked over time."""
    errors = Errors(table, options, rows)
    if len(errors.clusters) != 1 or not options.__dict__.get("inertia"):
        return errors
    calendar = table.calendar
    if calendar.time is None or not calendar.dated[rows].all():
        return errors
    return SeriesErrors(errors) if nested_in(errors.clusters[0].codes, calendar.steps[rows]) else errors


def _shared_product(first: Floats, second: Floats) -> float:
    """The cross product of two equations' residuals, with their correlation taken from the rows that they share."""
    if (both := (first != 0) & (second != 0)).all() or not both.any():
        return float(first @ second)
    a, b = first[both], second[both]
    return float(a @ b * math.sqrt((first @ first) / (a @ a) * (second @ second) / (b @ b)))


def square_root(covariance: Floats) -> Floats:
    """The R with R R' = covariance, which may be singular. Negative eigenvalues count as zero."""
    if not np.isfinite(covariance).all():
        return np.full_like(covariance, np.nan)
    scale = np.sqrt(np.where(covariance.diagonal(), abs(covariance.diagonal()), 1.0))
    roots, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return scale[:, None] * (vectors * np.sqrt(roots.clip(0))) @ vectors.T


def _without_negative_variance(matrix: Floats) -> Floats:
    """Two-way clustering subtracts, and can leave negative eigenvalues (Cameron, Gelbach and Miller 2011)."""
    scale = np.sqrt(abs(matrix.diagonal())) + 1e-300
    roots, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    return matrix if roots[0] >= 0 else (vectors * roots.clip(0)) @ vectors.T * scale * scale[:, None]
