"""A scenario with the choices of how to simulate and record it, checked and cut into batches."""

import hashlib
from collections.abc import Iterable, Mapping
from os import PathLike

import numpy as np

from evoind_errors import InputError, listing, log, suggest
from scenarios.definition.schema import Scenario
from scenarios.designs import design_of
from scenarios.execution.plugins import CustomFirms, firms_in, unused_methods
from scenarios.execution.task import Task
from scenarios.storage.manifest import FORMAT, FORMAT_VERSION, Manifest, code_identity, package_versions, stamp
from scenarios.storage.tables import TABLES, column_meanings
from simulator.batch import ENGINES, Engine
from simulator.consistency import problems
from simulator.points import Points, pack
from simulator.recording import RECORD_LEVELS, Record, recorded_size

MAX_ROWS_PER_RUN = 5_000_000
BATCH_ROWS = 100_000
# About half a second of work: little is lost to an interruption, and the files stay few.
BATCH_FIRM_QUARTERS = {"compiled": 2_000_000, "mesa": 4_000}
USUAL_MOST_BATCHES = 20_000
CHECKED_POINTS = 20_000


class Job:
    """Run `point × replicates + replicate` is that replicate of that point."""

    def __init__(
        self,
        scenario: Scenario,
        record: Record,
        engine: Engine | None = None,
        plugins: Iterable[str | PathLike[str]] = (),
        firm_classes: Mapping[str, type] | None = None,
    ) -> None:
        for option, value, known in (("record", record, RECORD_LEVELS), ("engine", engine or "mesa", ENGINES)):
            if value not in known:
                raise InputError(f"{option} cannot be {value!r}. {suggest(str(value), known)}")
        self.scenario, given = _name_classes(scenario, firm_classes or {})
        self.base = self.scenario.parameters()
        self.design = design_of(self.scenario)
        self.runs = self.design.points * scenario.run.replicates
        self.record = record
        self.custom = CustomFirms.gather([plugins] if isinstance(plugins, str | PathLike) else plugins, given)
        self._sample = self._sample_points()
        self._check_points()
        self.engine = self._choose_engine(engine)

        largest = self._largest_point()
        industry_rows, firms = (int(size[0]) for size in recorded_size(largest))  # every candidate counts as a firm
        markets = int(largest.parameters.market["count"][0])
        self.firm_quarters = int(largest.parameters.run.periods[0]) * markets * max(firms, 1)
        group_rows = 1 + len(scenario.firms) // 25  # 25 groups' columns weigh about as much as a firm's row
        self.rows = (1 if record == "summary" else industry_rows) * group_rows
        self.rows += industry_rows * firms if record == "firms" else 0
        if self.rows > MAX_ROWS_PER_RUN:
            raise InputError(
                f"One run could record {self.rows:,} rows, past the limit of {MAX_ROWS_PER_RUN:,}. "
                "Raise run.record_every, or record less with --record industry or --record summary."
            )

    def batch_size(self, wanted: int | None = None, shards: int = 1) -> int:
        """It depends on nothing about the machine, so that shards agree on it."""
        fits_in_memory = max(BATCH_ROWS // self.rows, 1)
        if wanted is not None:
            return min(int(wanted), 20 * fits_in_memory if self.rows < BATCH_ROWS else 1)
        size = max(BATCH_FIRM_QUARTERS[self.engine] // self.firm_quarters, self.runs // USUAL_MOST_BATCHES, 1)
        if shards > 1:
            size = min(size, -(-self.runs // (4 * shards)))
        return min(size, fits_in_memory)

    def task(self, runs: range) -> Task:
        first, last = (run // self.base.run.replicates for run in (runs[0], runs[-1]))
        swept = self.design.values(first, last + 1)
        return Task(runs, self.base, first, swept, self.record, self.engine, self.custom, code_identity())

    def manifest(self, batch_size: int, shards: int) -> Manifest:
        # Rounded, since machines may differ in the last digit of a power.
        values = [value for column in self._sample.values() for value in column[:: len(column) // 100 + 1].tolist()]
        sample = " ".join(f"{value:.6g}" if isinstance(value, float) else str(value) for value in values)
        meanings = column_meanings(self.scenario.firms)
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "name": self.scenario.name,
            "seed": self.scenario.run.seed,
            "runs": self.runs,
            "points": self.design.points,
            "record": self.record,
            "engine": self.engine,
            "batch_size": batch_size,
            "shards": shards,
            "plugins": {plugin.digest: plugin.name for plugin in self.custom.plugins},
            "python_classes": list(self.custom.given),
            "code": code_identity(),
            "design_digest": hashlib.sha256(sample.encode()).hexdigest()[:16],
            "versions": package_versions(),
            "scenario": self.scenario.as_tree(),
            "columns": {table: meanings[table] for table in reversed(TABLES[self.record])},
        }
        return {"stamp": stamp(manifest)} | manifest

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
        found = problems(pack(self.base, self._sample))
        if found:
            first = min(found)
            where = ", ".join(f"{key} = {values[first]}" for key, values in self._sample.items())
            if len(found) == checked:
                raise InputError(f"{self.scenario.name}: {f'at {where}: ' if where else ''}{found[first]}")
            log.warning(
                f"{len(found):,} of {checked:,} points checked cannot be simulated, and their runs count as failed. "
                f"At {where}: {found[first]}"
            )

    def _largest_point(self) -> Points:
        ends = {
            factor.key: np.array([factor.values.min() if factor.key == "run.record_every" else factor.values.max()])
            for factor in self.design.factors
            if factor.values.dtype.kind == "i" and not factor.key.startswith("events.")
        }
        return pack(self.base, ends)

    def _choose_engine(self, engine: Engine | None) -> Engine:
        swept = {f.key: f.values.tolist() for f in self.design.factors if f.key.endswith(".firm_class")}
        named: set[str] = set()
        for name, group in self.scenario.firms.items():
            named.update(swept.get(f"firms.{name}.firm_class") or swept.get("firms.*.firm_class") or [group.firm_class])
        named.discard("Firm")
        available = self.custom.by_name()
        for name in sorted(named - available.keys()):
            mend = suggest(name, available) if available else "Give the file that defines it with --plugin FILE."
            raise InputError(f"{self.scenario.name}: firm_class = {name!r} names a class that is not loaded. {mend}")
        # An unused class would leave the user reading standard results as custom ones.
        for plugin in self.custom.plugins:
            if not (offered := firms_in(plugin)):
                raise InputError(f"The plugin {plugin.name} defines no subclass of evoind.Firm. Add one.")
            if not named & offered.keys():
                raise InputError(
                    f"No group uses a class of {plugin.name} ({listing(offered)}). Name one, as in "
                    f"--set firms.{list(self.scenario.firms)[-1]}.firm_class={next(iter(offered))}"
                )
        for name in self.custom.given.keys() - named:
            raise InputError(f"firm_classes gives {name} to a group whose firm_class is swept. Drop one of the two.")
        for name in sorted(named):
            if methods := unused_methods(available[name]):
                log.warning(
                    f"{name} overrides no decide_ method, so it acts as a standard firm. Nothing calls {methods}."
                )
        if named and engine == "compiled":
            raise InputError(f"The compiled engine cannot run {listing(sorted(named))}. Use --engine mesa.")
        return engine or ("mesa" if named else "compiled")


def _name_classes(scenario: Scenario, firm_classes: Mapping[str, type]) -> tuple[Scenario, dict[str, type]]:
    """Write classes given in Python into the scenario, so that the manifest shows them."""
    if not firm_classes:
        return scenario, {}
    from simulator.agents import Firm  # Mesa is slow to import

    groups = dict(scenario.firms)
    by_name: dict[str, type] = {}
    for group, firm in firm_classes.items():
        if group not in groups:
            raise InputError(f"firm_classes names {group!r}, which is no group. {suggest(str(group), groups)}")
        if not (isinstance(firm, type) and issubclass(firm, Firm)):
            raise InputError(f"firm_classes[{group!r}] must be a subclass of evoind.Firm, not {firm!r}.")
        name = firm.__name__
        if name == "Firm" or by_name.get(name, firm) is not firm:
            name = f"{name} of {group}"
        by_name[name] = firm
        groups[group] = groups[group].model_copy(update={"firm_class": name})
    return scenario.model_copy(update={"firms": groups}), by_name
