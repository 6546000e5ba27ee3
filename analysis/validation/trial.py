"""A few runs of a rung, to see before the study whether its industry lives and its columns still vary."""

from dataclasses import replace

import pandas as pd

from analysis.validation.definition.schema import Observe
from analysis.validation.reducer import RungEstimates
from analysis.validation.scoring.rung_faults import RungFault, fault_of
from scenarios.execution.batch import SimulatedBatch
from scenarios.execution.job import Block
from scenarios.execution.task import ROWS_AT_ONCE

RUNS = {"compiled": 10, "mesa": 2}


def trial_fault(block: Block, reducer: RungEstimates, views: list[Observe]) -> RungFault:
    assert block.simulation is not None
    count = min(RUNS[block.simulation.engine], block.runs, max(ROWS_AT_ONCE // block.rows, 1))
    batch = block.batch(range(count))
    assert isinstance(batch, SimulatedBatch)
    runs, varying = _tried(batch, reducer, views)
    constant = []
    if reducer.rung.origin and (runs["status"] == "ok").any():
        _, before = _tried(replace(batch, base=reducer.rung.origin.scenario.parameters()), reducer, views)
        constant = sorted(before - varying)
    return fault_of(runs, constant)


def _tried(batch: SimulatedBatch, reducer: RungEstimates, views: list[Observe]) -> tuple[pd.DataFrame, set[str]]:
    """How each run ended, and the columns that vary within some sample."""
    draws = reducer.draw(batch)
    reasons = [draws.reasons.get(place, "") for place in range(len(batch.runs))]
    columns = (column for view in views for sample in draws.samples(view) for column in sample.items())
    varying = {name for name, values in columns if pd.Series(values).nunique() > 1}
    return pd.DataFrame({"status": draws.statuses, "reason": reasons}), varying
