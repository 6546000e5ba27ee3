"""The statistics of an audit: regressions on the user's exogenous columns, which are the same in every twin."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from analysis.estimation.core.absorb import FixedEffects
from analysis.estimation.core.table import Floats, Indices

Variables = dict[str, Floats]  # each with runs down, and the rows of the data across
FEWEST_PAIRS = 10
_LOST = 1e-3  # a regressor with less of its length left by the others tells nothing of its own


class Outcomes(Protocol):
    """From the columns that a twin simulates to the variables that are regressed. It travels to the workers."""

    @property
    def observed(self) -> Variables:
        """The data's values of those columns, as one run, under the results' names. Price and quantity come first."""

    def __call__(self, columns: Variables) -> Variables: ...


class Controls:
    """Columns, and any fixed effects, that are partialled out."""

    def __init__(self, columns: list[Floats], effects: FixedEffects | None = None) -> None:
        self.columns, self.effects = columns, effects
        whole = np.column_stack(columns)
        scaled = self._within(whole) / np.maximum(np.linalg.norm(whole, axis=0), 1e-300)
        vectors, lengths, _ = linalg.svd(scaled, full_matrices=False)
        self.basis = vectors[:, lengths > 1e-9]

    def _within(self, columns: Floats) -> Floats:
        return columns if self.effects is None else self.effects.remove(np.array(columns, float, order="F"))

    def plus(self, *columns: Floats) -> "Controls":
        return Controls([*self.columns, *columns], self.effects)

    def residual(self, values: Floats) -> Floats:
        """Of one column, or of each of several in rows."""
        within = self._within(np.atleast_2d(values).T)
        return (within - self.basis @ (self.basis.T @ within)).T.reshape(np.shape(values))

    def fitted(self, values: Floats) -> Floats:
        return values - self.residual(values)

    def part_of(self, values: Floats, columns: list[Floats]) -> Floats:
        """What the further `columns` add to the fit, as their own weighted sum around its mean."""
        if not columns:
            return np.zeros(len(values))
        more = np.array([column - column.mean() for column in columns])
        more /= np.maximum(np.linalg.norm(more, axis=1, keepdims=True), 1e-300)
        return linalg.lstsq(self.residual(more).T, self.residual(values), cond=1e-8)[0] @ more  # type: ignore[no-any-return]

    def weights(self, regressors: Mapping[str, Floats]) -> dict[str, Floats]:
        """For each regressor that adds something, what its coefficient in a joint regression weighs each row by."""
        kept: dict[str, Floats] = {}
        for name, column in regressors.items():
            left = self.plus(*kept.values()).residual(column)
            if np.linalg.norm(left) > _LOST * np.linalg.norm(column - column.mean()) > 1e-12:
                kept[name] = column
        if not kept:
            return {}
        return dict(zip(kept, linalg.pinv(self.residual(np.array(list(kept.values()))).T), strict=True))


class Statistic(NamedTuple):
    """One that is not `tested` has no bearing on the estimator's error. It is not fitted, and a misfit is a note."""

    meaning: str
    tested: bool
    kind: str  # "weighted", "spread", "correlation" or "kurtosis"
    variable: str
    other: str = ""
    lag: int = 0
    weights: Floats | None = None


@dataclass
class ReducedForms:
    """`rows` are those of the layout that the regressions use. Spreads and correlations are of residuals."""

    outcomes: Outcomes
    rows: Indices
    controls: Controls
    earlier: dict[int, Indices]  # for each lag, each used row's predecessor among them, or −1
    statistics: list[Statistic] = field(default_factory=list)

    def add_weighted(self, meaning: str, variable: str, weights: Floats | None, tested: bool = True) -> None:
        if weights is not None:
            self.statistics.append(Statistic(meaning, tested, "weighted", variable, weights=weights))

    def add(self, meaning: str, kind: str, variable: str, other: str = "", lag: int = 0, tested: bool = True) -> None:
        if not lag or (self.earlier[lag] >= 0).sum() >= FEWEST_PAIRS:
            self.statistics.append(Statistic(meaning, tested, kind, variable, other or variable, lag))

    @property
    def tested(self) -> np.ndarray:
        return np.array([each.tested for each in self.statistics])

    def observed(self) -> Floats:
        return self.of(self.outcomes.observed)[0]  # type: ignore[no-any-return]

    def of(self, columns: Variables) -> Floats:
        """Runs down and statistics across. A run that lacks a row has none."""
        with np.errstate(all="ignore"):
            variables = {name: values[:, self.rows] for name, values in self.outcomes(columns).items()}
            whole = np.logical_and.reduce([np.isfinite(values).all(axis=1) for values in variables.values()])
            table = np.full((len(whole), len(self.statistics)), np.nan)
            if whole.any():
                variables = {name: values[whole] for name, values in variables.items()}
                residuals = {name: self.controls.residual(values) for name, values in variables.items()}
                table[whole] = np.column_stack([self._one(each, variables, residuals) for each in self.statistics])
        return np.where(np.isfinite(table).all(axis=1, keepdims=True), table, np.nan)

    def _one(self, statistic: Statistic, variables: Variables, residuals: Variables) -> Floats:
        if statistic.weights is not None:
            return variables[statistic.variable] @ statistic.weights
        own, other = residuals[statistic.variable], residuals[statistic.other]
        variance = np.mean(own * own, axis=1)
        if statistic.kind == "spread":
            return np.log(variance) / 2  # type: ignore[no-any-return]
        if statistic.kind == "kurtosis":
            return np.log(np.mean(np.square(own * own), axis=1) / variance**2)  # type: ignore[no-any-return]
        scale = np.sqrt(variance * np.mean(other * other, axis=1))
        if statistic.lag:
            earlier = self.earlier[statistic.lag]
            own, other = own[:, earlier >= 0], other[:, earlier[earlier >= 0]]
        return np.mean(own * other, axis=1) / scale  # type: ignore[no-any-return]


def among(earlier: Indices, rows: Indices) -> Indices:
    """Predecessors among all rows, as places among these."""
    places = np.full(len(earlier) + 1, -1)
    places[rows] = np.arange(len(rows))
    return places[earlier[rows]]
