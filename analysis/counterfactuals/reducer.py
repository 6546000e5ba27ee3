"""Each replicate's effects, measured in the worker that simulates it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from analysis.counterfactuals.experiment import Experiment
from analysis.counterfactuals.pairing import PATHS, Paired, RunTables, columns_for, paired_effects
from analysis.outcomes.simulated import SimulatedData
from scenarios.execution.batch import SimulatedBatch
from scenarios.execution.reducers import Reducer, Tables
from simulator.events import Event

_RUN = {"run": "The run with the event, whose id is also its replicate"}
_MEANINGS = {
    "effects": _RUN
    | {
        "measure": "What is measured",
        "horizon": "Quarters since the event began, from 1",
        "numerator": "Summed over the markets that count",
        "denominator": "The effect is the ratio of their means over replicates",
    },
    "paths": _RUN
    | {"period": "The quarter"}
    | dict.fromkeys(PATHS, "Mean over the markets that the event touches")
    | {f"{name}_without": "The same without the event" for name in PATHS},
    "gaps": _RUN | {"gap": '"died", "untouched", "unchanged", or a measure that some quarter lacks'},
}
_TYPES = {"run": pa.int64(), "horizon": pa.int64(), "period": pa.int64(), "measure": pa.string(), "gap": pa.string()}


@dataclass(frozen=True)
class PairedEffects(Reducer[SimulatedBatch]):
    """A run with the event is paired with its twin, which is simulated again here: it is stored by another batch."""

    experiment: Experiment
    record = "firms"

    @property
    def columns(self) -> dict[str, list[str]]:  # type: ignore[override]
        return columns_for(self.experiment.event)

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
    return batch


def pair(actual: SimulatedData, without: SimulatedData, event: Event, first: int, one_price: bool) -> Paired | None:
    """From quarter `first`, in the runs that failed in neither path; `replicate` is a run's place in the batch."""
    sound = np.array([a != "failed" != b for a, b in zip(actual.statuses, without.statuses, strict=True)])
    wanted = columns_for(event)

    def frame(data: SimulatedData, level: str) -> pd.DataFrame:
        rows = pd.DataFrame(data.columns(level, wanted[level], first)).rename(columns={"run": "replicate"})
        return rows[sound[rows["replicate"]]]

    with_event, without_event = (RunTables(frame(data, "industry"), frame(data, "firms")) for data in (actual, without))
    if with_event.markets.empty:
        return None
    return paired_effects(with_event, without_event, event, actual.batch.base.run.periods, one_price)


def _columns(frame: pd.DataFrame | None, names: dict[str, str], first_run: int) -> dict[str, Any]:
    if frame is not None:
        frame = frame.assign(run=frame["replicate"] + first_run).sort_values("run", kind="stable")
    return {
        name: pa.array(
            [] if frame is None else frame[name].to_numpy(), _TYPES.get(name, pa.float64()), from_pandas=True
        )
        for name in names
    }
