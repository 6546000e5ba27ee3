"""Running the paper's experiments from their shipped scenarios."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from evoind_errors import RunError
from scenarios.definition.schema import Scenario
from scenarios.execution.job import recording_job
from scenarios.execution.runner import Placement, run_job
from scenarios.execution.simulation import Simulation
from scenarios.execution.task import perform
from scenarios.loading import load_scenario
from scenarios.shipped import shipped_files
from scenarios.storage.results import Results, tally

STRATEGIES = ("standard", "θ = 0.3 for all", "θ = 0.5 for all", "θ = 0.7 for all", "inverted")

# Each shipped scenario, with a name for each of its points.
CASES = {
    "standard": ("standard",),
    "paper-frontier": ("0.5%", "1%", "2%"),
    "paper-learning": ("learning", "no learning"),
    "paper-interest": ("low", "high"),
    "paper-price-strategy": STRATEGIES,
    "paper-price-strategy-stagnant": STRATEGIES,
    "paper-markup": ("adaptive", "fixed"),
}


@dataclass(frozen=True)
class Bench:
    """Where the experiments are stored, and with what draws."""

    out: Path
    replicates: int
    seed: int
    workers: int | None
    overwrite: bool

    def scenario(self, name: str, changes: Mapping[str, Any] | None = None) -> Scenario:
        common = {"run.replicates": self.replicates, "run.seed": self.seed}
        return load_scenario(shipped_files()[name], common | dict(changes or {}))

    def store(self, scenario: Scenario, folder: str) -> Results:
        results = run_job(
            recording_job(Simulation(scenario), "summary"), self.out / folder, Placement(self.workers), self.overwrite
        )
        for reason in tally(results)[1]:
            raise RunError(f"Runs of {results.path} failed, so its claims cannot be tested: {reason}")
        return results


def by_case(results: Results, cases: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    """Each point's final outcomes, indexed by replicate so that differences are paired."""
    return {cases[point]: runs.set_index("replicate") for point, runs in results.runs.groupby("point")}


def quarterly(
    scenario: Scenario, point: int, replicates: int, columns: Mapping[str, list[str]]
) -> Iterator[dict[str, pd.DataFrame]]:
    """The first replicates of one point again, in detail and in batches. These are too bulky to be worth storing."""
    job = recording_job(Simulation(scenario), "firms" if "firms" in columns else "industry")
    runs = range(job.runs)[point * scenario.run.replicates :][: min(replicates, scenario.run.replicates)]
    for start in range(0, len(runs), 200):
        parts = perform(job.task(runs[start : start + 200]))
        yield {
            name: pq.ParquetFile(pa.BufferReader(parts[name])).read(wanted).to_pandas()
            for name, wanted in columns.items()
        }
