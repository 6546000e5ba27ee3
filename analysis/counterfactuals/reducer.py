"""Each replicate's effects, measured in the worker that simulates it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from analysis.counterfactuals.experiment import Experiment
from analysis.counterfactuals.pairing import PATHS, Paired, RunTables, columns_for, pooled_effects
from analysis.outcomes.simulated import PLACE, SimulatedData
from scenarios.execution.batch import SimulatedBatch
from scenarios.execution.reducers import Reducer, Tables
from simulator.events import Event
from simulator.fields import MAX_MARKETS

STRETCH_ROWS = 100_000  # of a run's firms that are paired at once, unless one market has more

_RUN = {"run": "The run with the event, whose id is also its replicate"}
_MEANINGS = {
    "effects": _RUN
    | {
        "measure": "What is measured",
        "horizon": "Periods since the event began, from 1",
        "numerator": "Summed over the markets that count",
        "denominator": "The effect is the ratio of their means over replicates",
    },
    "paths": _RUN
    | {"period": "The period"}
    | dict.fromkeys(PATHS, "Mean over the markets that the event touches")
    | {f"{name}_without": "The same without the event" for name in PATHS},
    "gaps": _RUN | {"gap": '"died", "untouched", "unchanged", or a measure that some period lacks'},
}
_TYPES = {"run": pa.int64(), "horizon": pa.int64(), "period": pa.int64(), "measure": pa.string(), "gap": pa.string()}


@dataclass(frozen=True)
class PairedEffects(Reducer[SimulatedBatch]):
    """A run with the event is paired with its twin, which is simulated again here: it is stored by another batch."""

    experiment: Experiment
    record = "firms"

    @property
    def columns(self) -> dict[str, list[str]]:  # type: ignore[override]
        return columns_for(self.experiment.event, without=False)

    def meanings(self) -> dict[str, dict[str, str]]:
        return _MEANINGS

    def reduce(self, batch: SimulatedBatch) -> Tables:
        experiment, frames = self.experiment, dict[str, pd.DataFrame]()
        treated = batch.within(range(experiment.scenario.run.replicates))
        if treated.runs and not batch.failure:
            actual = SimulatedData(batch if treated.runs == batch.runs else treated)
            without = SimulatedData(left_out(treated, experiment))
            if paired := pair(actual, without, experiment.event, 1, experiment.one_price):
                gaps = [(replicate, gap) for gap, replicates in paired.gaps.items() for replicate in replicates]
                frames = {"effects": paired.effects, "paths": paired.paths.reset_index()}
                frames["gaps"] = pd.DataFrame(gaps, columns=["replicate", "gap"])
        return {table: _columns(frames.get(table), names, batch.runs.start) for table, names in _MEANINGS.items()}


def left_out(batch: SimulatedBatch, experiment: Experiment) -> SimulatedBatch:
    """The same draws without the experiment's events."""
    for name in experiment.events:
        batch = batch.setting(f"events.{name}.happens", "no")
    return replace(batch, columns=columns_for(experiment.event))


def pair(actual: SimulatedData, without: SimulatedData, event: Event, first: int, one_price: bool) -> Paired | None:
    """From period `first`, in the runs that failed in neither path; `replicate` is a run's place in the batch."""
    sound = np.array([a != "failed" != b for a, b in zip(actual.statuses, without.statuses, strict=True)])

    def frames(data: SimulatedData, level: str) -> Iterator[pd.DataFrame]:
        names = (*PLACE[level], *columns_for(event, without=data is without)[level])
        ends = np.searchsorted(_market_numbers(data, level), cuts).tolist()
        for rows in map(slice, [0, *ends], [*ends, None]):
            table = pd.DataFrame({name: data.labelled(level, name, rows) for name in names})
            yield table[sound[table["run"]] & (table["period"] >= first)].rename(columns={"run": "replicate"})

    cuts = _cuts(actual)
    paths = (map(RunTables, frames(data, "industry"), frames(data, "firms")) for data in (actual, without))
    stretches = (both for both in zip(*paths, strict=True) if not both[0].markets.empty)
    if not (opening := next(stretches, None)):
        return None
    return pooled_effects(chain([opening], stretches), event, actual.batch.base.run.periods, one_price)


def _cuts(data: SimulatedData) -> list[int]:
    """The markets that open a new stretch. Each run is cut by its own rows, so no other run changes its rounding."""
    markets = _market_numbers(data, "firms")
    runs = pairwise(np.searchsorted(data.recorded("firms", "run"), np.arange(data.count + 1)).tolist())
    return sorted({cut for start, end in runs for cut in markets[start + STRETCH_ROWS : end : STRETCH_ROWS].tolist()})


def _market_numbers(data: SimulatedData, level: str) -> Any:
    """Of each row's market, rising through all the runs."""
    return data.recorded(level, "run") * MAX_MARKETS + data.recorded(level, "market")


def _columns(frame: pd.DataFrame | None, names: dict[str, str], first_run: int) -> dict[str, Any]:
    if frame is not None:
        frame = frame.assign(run=frame["replicate"] + first_run).sort_values("run", kind="stable")
    return {
        name: pa.array(
            [] if frame is None else frame[name].to_numpy(), _TYPES.get(name, pa.float64()), from_pandas=True
        )
        for name in names
    }
