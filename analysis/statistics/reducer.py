"""The reducer that adds a scenario's statistics to `runs`, and the check of them before any run."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.estimation.core.formula.expressions import evaluate
from analysis.estimation.core.formula.syntax import parse_expression
from analysis.estimation.core.table import Table
from analysis.facts.census import SIMULATED_INPUTS
from analysis.facts.describe import check_fact_name
from analysis.outcomes.simulated import PLACE, SimulatedData, joined, sources
from analysis.statistics.compute import Calculator, Reasons
from analysis.statistics.measures import BUILT_IN
from analysis.statistics.panel import Panel, table_of
from evoind_errors import InputError
from scenarios.definition.schema import Scenario
from scenarios.definition.statistics import Statistic
from scenarios.definition.values import starting_values
from scenarios.execution.batch import SimulatedBatch
from scenarios.execution.plugins import UserCode
from scenarios.execution.reducers import Reducer, Tables
from scenarios.storage.parquet import labels
from scenarios.storage.tables import column_meanings, recorded_fields

MOST_VALUES = 40_000_000  # of one run: its rows times the columns that are read


class Statistics(Reducer[SimulatedBatch]):
    every_quarter = True
    mend = "Statistics need all of a run at once: use fewer periods, markets or firms, or those of the industry."

    def __init__(self, scenario: Scenario, code: UserCode) -> None:
        self._statistics, self._groups = scenario.statistics, list(scenario.firms)
        self._code = replace(code, given_classes={})
        self._inputs: dict[str, set[str]] = {}  # the names that each table has to offer
        self._named: set[str] = set()
        for name, statistic in self._statistics.items():
            try:
                _check_window(statistic, max(starting_values(scenario, "run.periods")))
                self._named |= (needs := self._needs(statistic))
                self._inputs.setdefault(statistic.level, set(PLACE[statistic.level])).update(needs)
            except InputError as error:
                raise InputError(f"{scenario.name}: statistics.{name}: {error}") from None
        self._check_names(scenario.name)

        places = [place for table in self._inputs for place in self._sources(table).values()]
        self.record = "firms" if "firms" in self._inputs else "industry"
        self.columns = {table: recorded_fields(table, (own for at, own in places if at == table)) for table in PLACE}
        self.most_rows = min(self.most_rows, MOST_VALUES // max(map(len, self._inputs.values())))
        self.holds_gil = any(statistic.measure not in BUILT_IN for statistic in self._statistics.values())

    def meanings(self) -> dict[str, dict[str, str]]:
        meanings = dict[str, str]()
        for name, statistic in self._statistics.items():
            meanings |= {name: statistic.in_words(), f"{name}_reason": f"Why {name} is missing"}
        return {"runs": meanings}

    def reduce(self, batch: SimulatedBatch) -> Tables:
        data, columns = SimulatedData(batch.every_quarter()), dict[str, Any]()
        per_year = batch.base.run.periods_per_year
        calculators = {table: Calculator(self._panel(data, table), self._code, per_year) for table in self._inputs}
        for name, statistic in self._statistics.items():
            values, reasons = calculators[statistic.level].outcome(statistic, _cut_short(data, statistic))
            codes = np.zeros(data.count, np.int64)
            codes[list(reasons)] = np.arange(len(reasons)) + 1
            columns |= {name: values, f"{name}_reason": labels(["", *reasons.values()], codes)}
        return {"runs": columns}

    def _sources(self, table: str) -> dict[str, tuple[str, str]]:
        return {name: place for name, place in sources(self._groups, table).items() if name in self._inputs[table]}

    def _panel(self, data: SimulatedData, table: str) -> Panel:
        wanted = self._sources(table)
        columns = {name: data.recorded(table, name) for name, (level, _) in wanted.items() if level == table}
        if beside := {name: own for name, (level, own) in wanted.items() if level != table}:
            industry = {name: data.recorded("industry", name) for name in (*PLACE["industry"], *beside.values())}
            columns = joined(columns, industry, beside)
        ids = {"run": data.identity["run"][columns["run"]]} if "run" in self._named else {}
        return Panel(table_of(columns | ids, self._groups), columns["run"], data.count)

    def _needs(self, statistic: Statistic) -> set[str]:
        """The columns that it reads. Its expressions are tried on one blank row, which brings out any fault in them."""
        offered = sources(self._groups, statistic.level)
        place = dict.fromkeys(PLACE[statistic.level], np.zeros(1, int))
        values = {name: np.zeros(1, int) if name in ("group", "exit") else np.full(1, np.nan) for name in offered}
        blank = table_of(values, self._groups)
        blank.calendar = Panel(Table(place, 1), place["run"], 1)
        needs: set[str] = set()
        for expression in (statistic.argument if statistic.measure in BUILT_IN else None, statistic.where):
            if expression is not None:
                node = parse_expression(expression)
                _suggest_firms(sorted(name for name in node.columns if not blank.find(name)), self._groups)
                evaluate(node, blank)
                needs.update(map(blank.resolve, node.columns))
        if statistic.fact is not None:
            check_fact_name(statistic.fact)
            needs.update(SIMULATED_INPUTS)
        if statistic.function is not None:
            self._code.function(statistic.function)
            needs.update(offered)
        return needs

    def _check_names(self, scenario: str) -> None:
        """Stata, and most databases, would not tell two columns apart by their letter case."""
        taken = {
            name.casefold(): name for name in (*column_meanings(self._groups)["runs"], "extinct", "period", "market")
        }
        for name in self._statistics:
            for column in (name, f"{name}_reason"):
                if column.casefold() in taken:
                    raise InputError(
                        f"{scenario}: statistics.{name}: the results already use the name {taken[column.casefold()]}. "
                        f"Rename the statistic, as in my_{name}."
                    )
                taken[column.casefold()] = column


def _suggest_firms(unknown: Iterable[str], groups: list[str]) -> None:
    for name in unknown:
        if name in sources(groups, "firms"):
            raise InputError(f'{name} is a column of the firms, and not of the industry. Add table = "firms".')


def _check_window(statistic: Statistic, horizon: int) -> None:
    for key in ("first", "last"):
        if (period := getattr(statistic, key) or 1) > horizon:
            raise InputError(
                f"{key} = {period} is past the end of the runs. Lower it, or raise run.periods from {horizon}."
            )


def _cut_short(data: SimulatedData, statistic: Statistic) -> Reasons:
    """Runs that end before the window does. A value from part of it would not be comparable with the others."""
    ended = data.batch.recording.final["period"]
    needed = statistic.last or np.maximum(data.parameter("run.periods"), statistic.first or 1)
    reasons = {
        run: f"The {'industry died out' if data.statuses[run] == 'extinct' else 'run ends'} in period {ended[run]}, "
        "before the end of the window."
        for run in np.flatnonzero(ended < needed).tolist()
    }
    return reasons | dict.fromkeys(data.reasons, "The run failed.")
