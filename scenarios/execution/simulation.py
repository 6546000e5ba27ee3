"""A scenario, checked and ready to simulate: its design, its engine and its custom firms."""

import hashlib

import numpy as np

from evoind_errors import InputError, listing, log, suggest
from scenarios.definition.schema import Scenario
from scenarios.designs import design_of
from scenarios.execution.batch import SimulatedBatch
from scenarios.execution.plugins import UserCode, named_classes
from simulator.batch import ENGINES, Engine
from simulator.consistency import problems
from simulator.points import Points, pack
from simulator.recording import recorded_size, row_weight

CHECKED_POINTS = 20_000


class Simulation:
    """Run `point × replicates + replicate` is that replicate of that point."""

    def __init__(self, scenario: Scenario, engine: Engine | None = None, code: UserCode | None = None) -> None:
        if (engine or "mesa") not in ENGINES:
            raise InputError(f"engine cannot be {engine!r}. {suggest(str(engine), ENGINES)}")
        self.scenario, self.code = scenario, code or UserCode()
        self.base, self.design = scenario.parameters(), design_of(scenario)
        self.runs = self.design.points * scenario.run.replicates
        self._sample = self._sample_points()
        self._check_points()

        custom = named_classes(scenario)
        self._firms = self.code.only_classes(custom, scenario.name)
        if custom and engine == "compiled":
            raise InputError(f"The compiled engine cannot run {listing(sorted(custom))}. Use --engine mesa.")
        self.engine: Engine = engine or ("mesa" if custom else "compiled")

        largest = self._largest_point()
        self._quarters, self._most_firms = (int(size[0]) for size in recorded_size(largest))  # every candidate counts
        self._founders = int(largest.groups["count"].sum())
        markets = int(largest.parameters.market["count"][0])
        self._all_quarters = int(largest.parameters.run.periods[0]) * markets
        self.firm_quarters = self._all_quarters * max(self._most_firms, 1)

    def rows(self, record: str, every_quarter: bool = False, entrants: bool = True) -> int:
        """The most that one run can record."""
        group_rows = row_weight(len(self.scenario.firms))
        if record == "summary":
            return group_rows
        quarters = self._all_quarters if every_quarter else self._quarters
        firms = self._most_firms if entrants else self._founders
        return quarters * (group_rows + (firms if record == "firms" else 0))

    def batch(self, runs: range) -> SimulatedBatch:
        first, last = (run // self.base.run.replicates for run in (runs[0], runs[-1]))
        swept = self.design.values(first, last + 1)
        return SimulatedBatch(
            runs=runs, base=self.base, first_point=first, swept=swept, engine=self.engine, code=self._firms
        )

    def design_digest(self) -> str:
        """Of rounded values, since machines may differ in the last digit of a power."""
        values = [value for column in self._sample.values() for value in column[:: len(column) // 100 + 1].tolist()]
        sample = " ".join(f"{value:.6g}" if isinstance(value, float) else str(value) for value in values)
        return hashlib.sha256(sample.encode()).hexdigest()[:16]

    def _sample_points(self) -> dict[str, np.ndarray]:
        """All the points, or stretches from all over a large design."""
        points, length = self.design.points, CHECKED_POINTS // 10
        if points <= CHECKED_POINTS:
            return self.design.values(0, points)
        stretches = [
            self.design.values(start, start + length)
            for start in np.linspace(0, points - length, 10, dtype=int).tolist()
        ]
        return {key: np.concatenate([stretch[key] for stretch in stretches]) for key in self.design.keys}

    def _check_points(self) -> None:
        for caution in self.design.cautions():
            log.warning(caution)
        checked = min(self.design.points, CHECKED_POINTS)
        invalid = problems(pack(self.base, self._sample))
        if invalid:
            first = min(invalid)
            where = ", ".join(f"{key} = {values[first]}" for key, values in self._sample.items())
            if len(invalid) == checked:
                raise InputError(f"{self.scenario.name}: {f'at {where}: ' if where else ''}{invalid[first]}")
            log.warning(
                f"{len(invalid):,} of {checked:,} points checked cannot be simulated, and their runs count as failed. "
                f"At {where}: {invalid[first]}"
            )

    def _largest_point(self) -> Points:
        ends = {
            factor.key: np.array([factor.values.min() if factor.key == "run.record_every" else factor.values.max()])
            for factor in self.design.factors
            if factor.values.dtype.kind == "i" and not factor.key.startswith("events.")
        }
        return pack(self.base, ends)
