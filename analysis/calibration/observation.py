"""How the data were observed, and their statistics. Real and simulated rows go through the same code."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from analysis.calibration.usual_statistics import FittedSeries, MarketPeriods, Measured, usual_statistics
from analysis.outcomes.annual import WEIGHTS, by_year
from analysis.outcomes.simulated import PLACE, Columns, SimulatedData
from analysis.statistics.compute import Calculator
from analysis.statistics.panel import Panel, table_of
from scenarios.definition.statistics import Statistic
from scenarios.execution.batch import SimulatedBatch
from scenarios.execution.plugins import UserCode
from scenarios.execution.reducers import Reducer, Tables
from scenarios.storage.tables import recorded_fields
from simulator.state import OK

DRAWN_SERIES = 6


@dataclass(frozen=True)
class Observation:
    """Periods count from the simulation's start, in its own periods or in years."""

    table: Literal["industry", "firms"]
    columns: list[str]
    annual: bool
    first_period: int
    seen: NDArray[np.bool_]  # by market and period
    gaps: Mapping[str, NDArray[np.bool_]]  # an industry's missing values, in the same shape
    groups: list[str]
    variables: list[FittedSeries]
    regressors: list[str]
    own: Mapping[str, Statistic]  # in place of the usual statistics
    code: UserCode
    per_year: int  # of the simulation's periods

    def grid(self, rows: Columns, runs: int) -> MarketPeriods:
        return MarketPeriods(Panel(table_of(rows, self.groups), rows["run"], runs), self.seen, self.first_period)

    def as_observed(self, data: SimulatedData) -> Columns:
        """The simulated rows and values that the data have."""
        rows = {name: data.recorded(self.table, name) for name in self.needs()}
        rows = by_year(rows, self.table, self.per_year) if self.annual else rows
        step = rows["period"] - self.first_period
        kept = (step >= 0) & self.seen[rows["market"] - 1, step.clip(0)]
        rows = {name: rows[name] if kept.all() else rows[name][kept] for name in (*PLACE[self.table], *self.columns)}
        for name, missing in self.gaps.items():
            rows[name] = np.where(missing[rows["market"] - 1, step[kept]], np.nan, rows[name])
        return rows

    def needs(self) -> list[str]:
        needed = [*PLACE[self.table], *self.columns]
        for name in needed if self.annual else ():  # a weight may have a weight of its own
            if (weight := WEIGHTS[self.table].get(name)) and weight not in needed:
                needed.append(weight)
        return needed

    def statistics(self, grid: MarketPeriods) -> list[Measured]:
        with np.errstate(all="ignore"):
            if not self.own:
                return list(usual_statistics(grid, self.variables, self.regressors, self.table == "firms"))
            calculator = Calculator(grid.panel, self.code, self.per_year)
            return [(name, each.in_words(), calculator.outcome(each, {}).values) for name, each in self.own.items()]

    def series(self, grid: MarketPeriods) -> dict[str, NDArray[np.float64]]:
        """To draw: by run and period, with the firms and the markets averaged."""
        drawn = {}
        with np.errstate(all="ignore"):
            for _, expression in self.variables[:DRAWN_SERIES]:
                means = grid.means(grid.values(expression))
                drawn[expression] = np.nansum(means, axis=1) / (~np.isnan(means)).sum(axis=1)
        return drawn


class ObservedStatistics(Reducer[SimulatedBatch]):
    """A run that lacks some market or period of the data has no statistics."""

    def __init__(self, observation: Observation, meanings: Mapping[str, str], with_series: bool = False) -> None:
        self._observation, self._meanings, self._with_series = observation, dict(meanings), with_series
        self.record, self.holds_gil = (
            observation.table,
            any(each.function or each.fact for each in observation.own.values()),
        )
        self.columns = {"industry": set(), observation.table: recorded_fields(observation.table, observation.needs())}

    def meanings(self) -> dict[str, dict[str, str]]:
        drawn = {expression: "Mean over markets" for _, expression in self._observation.variables[:DRAWN_SERIES]}
        series = {"series": {"run": "The run's id", "period": "In the data's periods"} | drawn}
        return {"runs": self._meanings} | (series if self._with_series else {})

    def reduce(self, batch: SimulatedBatch) -> Tables:
        observation, runs = self._observation, batch.identity()["run"]
        grid = observation.grid(observation.as_observed(SimulatedData(batch)), len(runs))
        whole = (batch.recording.status == OK) & ((grid.rows > 0) == observation.seen).all(axis=(1, 2))
        measured = {name: values for name, _, values in observation.statistics(grid)}
        tables = {
            "runs": {
                name: np.where(whole & np.isfinite(measured[name]), measured[name], np.nan) for name in self._meanings
            }
        }
        if self._with_series:
            periods = np.arange(observation.seen.shape[1]) + observation.first_period
            place: dict[str, Any] = {
                "run": np.repeat(runs[whole], len(periods)),
                "period": np.tile(periods, whole.sum()),
            }
            tables["series"] = place | {name: each[whole].ravel() for name, each in observation.series(grid).items()}
        return tables
