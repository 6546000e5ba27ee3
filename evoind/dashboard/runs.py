"""A folder of runs or of a sweep, read a sample or a point at a time."""

from functools import cached_property
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from analysis.outcomes.markets import industry_paths
from analysis.outcomes.summaries import sample_runs
from analysis.presentation.plots.responses import heat_map, histogram, response_curves
from analysis.presentation.words import cell
from analysis.reports import subject
from analysis.reports.run_sections import bands_figure, run_paths
from evoind.dashboard.setup import Setup
from evoind_errors import InputError
from scenarios.definition.schema import Scenario
from scenarios.designs import design_of
from scenarios.storage.manifest import same_version
from scenarios.storage.results import Results, stream, tally
from scenarios.storage.tables import NOT_OUTCOMES
from simulator.points import at_point

MOST_ROWS = 200_000
MOST_LISTED_POINTS = 200


class Runs:
    def __init__(self, results: Results) -> None:
        self.results, self.scenario = results, results.scenario
        self._design = design_of(self.scenario)
        self.keys = self._design.keys
        self.count: int = results.manifest["runs"]
        first = next(stream(results, "runs", runs=range(1))).to_pandas()
        numbers = [name for name in first.select_dtypes("number") if name not in (*NOT_OUTCOMES, *self.keys)]
        self.outcomes = list(dict.fromkeys([*self.scenario.statistics, *subject.headlines(self.scenario), *numbers]))
        self._sampled: dict[str, pd.DataFrame] = {}

    @cached_property
    def summary(self) -> str:
        statuses, replicates = tally(self.results)[0], self.scenario.run.replicates
        design = f": {self._design.points:,} points with {replicates:,} replicates each" if self.keys else ""
        words = [f"{self.count:,} runs{design}."]
        if statuses["failed"]:
            words.append(f"{statuses['failed']:,} failed, and are left out.")
        if statuses["extinct"]:
            words.append(f"The industry died out in {statuses['extinct']:,}.")
        return " ".join([*words, *subject.market_words(self.scenario)])

    @cached_property
    def points(self) -> dict[int, str]:
        """The swept values at each point, unless the points are too many for a list."""
        if not self.keys or self._design.points > MOST_LISTED_POINTS:
            return {}
        rows = zip(*(column.tolist() for column in self._design.values(0, self._design.points).values()), strict=True)
        return {point: f"{point}: {', '.join(map(cell, values))}" for point, values in enumerate(rows)}

    def sample(self, outcome: str) -> pd.DataFrame:
        """The swept keys and the outcome in every run, or in a random sample if they are many."""
        if outcome not in self._sampled:
            self._sampled[outcome] = sample_runs(self.results, [*self.keys, outcome])
        return self._sampled[outcome]

    def response(self, outcome: str, key: str, second_key: str | None = None) -> Figure:
        runs = self._with_values(outcome)
        if second_key is None:
            return response_curves(runs[[key]], runs[outcome], subject.label(self.scenario, outcome))
        return heat_map(runs[key], runs[second_key], runs[outcome], subject.label(self.scenario, outcome))

    def distribution(self, outcome: str) -> Figure:
        return histogram(self._with_values(outcome)[outcome], subject.label(self.scenario, outcome))

    def _with_values(self, outcome: str) -> pd.DataFrame:
        runs = self.sample(outcome)
        if runs[outcome].isna().all():
            raise InputError(f"No run has a value of {outcome}.")
        return runs

    def paths(self, outcome: str, run: int) -> tuple[Figure, int]:
        """That run beside the first replicates of its point, and how many of those there are."""
        if outcome in self.scenario.statistics:
            raise InputError(f"{outcome} is one number for a whole run, so it has no path over time.")
        if self.results.manifest["record"] == "summary":
            raise InputError("This folder has only final outcomes. --record industry adds the paths over time.")
        if outcome == "last_period":
            raise InputError("A run's last period has no path over time.")
        scenario = self.scenario_of(run)
        settings, first = scenario.run, run - run % self.scenario.run.replicates
        rows = -(-settings.periods // settings.record_every) * scenario.market.count
        count = min(self.scenario.run.replicates, max(MOST_ROWS // rows, 1))
        lines = {}
        for label, runs in (("Mean", range(first, first + count)), (f"Run {run}", range(run, run + 1))):
            table = industry_paths(self.results, [outcome], runs)
            if len(table):
                lines[label] = run_paths(table, settings.record_every, settings.periods)[outcome]
        label = subject.label(self.scenario, outcome)
        return bands_figure(lines, label, settings.period_name, None, subject.event_dates(scenario)), count

    def row(self, run: Any) -> dict[str, Any]:
        if type(run) is not int or not 0 <= run < self.count:
            raise InputError(f"The run must be a whole number from 0 to {self.count - 1:,}.")
        return self.results.table("runs", runs=range(run, run + 1)).to_dict("records")[0]  # type: ignore[no-any-return]

    def scenario_of(self, run: int) -> Scenario:
        point = run // self.scenario.run.replicates
        values = at_point(self.scenario.parameters(), self._design.values(point, point + 1), 0)
        return self.scenario.model_copy(update=dict(values) | {"sweep": None})

    def setup_of(self, run: int) -> Setup:
        return Setup.of(self.scenario_of(run), run % self.scenario.run.replicates)

    def caution(self, plugins: set[str]) -> str:
        """Why a run that is simulated again, with plugins of these digests, may not be the stored one."""
        manifest = self.results.manifest
        if manifest.get("python_classes") or not plugins >= set(manifest.get("plugins", ())):
            return "The folder was made with other custom firms, so its numbers may differ."
        if not same_version(manifest, "simulation"):
            return "The folder was made by another version of the simulator, so its numbers may differ."
        return ""
