"""A study, checked and cut into batches for the runner that sweeps use."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from analysis.counterfactuals.experiment import for_every_quarter
from analysis.validation.definition.schema import MAX_ESTIMATES, Observe
from analysis.validation.definition.study import Rung, Study
from analysis.validation.designed.designs import rows_of
from analysis.validation.reducer import Piece, StudyTask, estimators_digest, functions_of, sampling_digest
from analysis.validation.sampling.observing import check_observation
from analysis.validation.sampling.truths import check_estimand, needs_firms
from analysis.validation.scoring import tables
from analysis.validation.scoring.answers import Answerer, Function
from evoind_errors import InputError
from scenarios.execution.backends.base import Backend
from scenarios.execution.backends.local import InPlace, local_cores
from scenarios.execution.job import Job
from scenarios.execution.plugins import Plugin, firms_in
from scenarios.execution.runner import Placement, announce_compilation, processes, run_plan
from scenarios.storage.manifest import (
    FORMAT,
    FORMAT_VERSION,
    Manifest,
    code_identity,
    differences,
    package_versions,
    stamp,
)
from scenarios.storage.results import Results, read_results
from scenarios.storage.tables import STUDY
from simulator.batch import Engine

BATCH_ROWS = 400_000  # that the simulation may record
BATCH_RUNS = 500
FEWEST_BATCHES = 16
TRIAL_REPLICATES = 3

Location = str | PathLike[str]


def estimates_in(study: Study, rung: Rung, runs: int) -> int:
    """One for each run, estimator and aim. A run with no estimator counts as one."""
    estimators = study.estimators_on(rung).values()
    return max(sum(min(each.replicates or runs, runs) * (len(each.aims or ()) or 1) for each in estimators), runs)


class StudyJob:
    """The runs of each rung follow those of the last. A rung whose scenario has a sweep has a run for each point."""

    def __init__(
        self, study: Study, plugins: Iterable[Location] = (), functions: Mapping[str, Function] | None = None
    ) -> None:
        self.study, self.functions = study, dict(functions or {})
        paths = [plugins] if isinstance(plugins, str | PathLike) else list(plugins)
        read = {Plugin.read(Path(path)): path for path in paths}
        self.plugins, self._plugin_paths = tuple(read), paths
        self._check_estimators()
        self.runs = 0
        self._rungs: list[tuple[Piece, Job | None]] = []
        for rung in study.rungs.values():
            try:
                job, experiments = self._simulation(rung, read) if rung.scenario else (None, {})
            except InputError as error:
                why = for_every_quarter(str(error).removeprefix(f"{rung.name}: "))
                raise InputError(f"{study.name}, rung {rung.name}: {why}") from None
            runs = range(job.runs if job else study.replicates)
            self._rungs.append((Piece(rung, self.runs, runs, None, experiments), job))
            self.runs += len(runs)
        if (count := sum(estimates_in(study, piece.rung, len(piece.runs)) for piece, _ in self._rungs)) > MAX_ESTIMATES:
            raise InputError(
                f"{study.name} would make {count:,} estimates, past the limit of {MAX_ESTIMATES:,}. "
                "Use fewer replicates, or run it in parts with --rung or --estimator."
            )
        self.jobs = [job for _, job in self._rungs if job]
        self.engine: Engine = "mesa" if any(job.engine == "mesa" for job in self.jobs) else "compiled"

    def of(self, study: Study) -> "StudyJob":
        """Another study, with the same plugins and functions."""
        return StudyJob(study, self._plugin_paths, self.functions)

    def _check_estimators(self) -> None:
        functions = functions_of(self.plugins) | self.functions
        for name, function in self.functions.items():
            if not callable(function):
                raise InputError(f"functions[{name!r}] must be a function from a DataFrame to estimates.")
        for name, spec in self.study.estimators.items():
            try:
                Answerer(spec, functions)
            except InputError as error:
                raise InputError(f"{self.study.name}, estimators.{name}: {error}") from None

    def _simulation(self, rung: Rung, plugins: dict[Plugin, Location]) -> tuple[Job, dict[str, Any]]:
        assert rung.scenario is not None
        views = self._views(rung)
        for observe in views:
            check_observation(observe, rung.scenario)
        experiments = {}
        for name, estimand in self.study.estimands.items():
            try:
                if experiment := check_estimand(estimand, rung.scenario):
                    experiments[name] = experiment
            except InputError as error:
                raise InputError(f"estimands.{name}: {error}") from None
        by_firm = any(view.table == "firms" for view in views) or any(map(needs_firms, self.study.estimands.values()))
        classes = {group.firm_class for group in rung.scenario.firms.values()} - {"Firm"}
        of_firms = [path for plugin, path in plugins.items() if classes and classes & firms_in(plugin).keys()]
        return Job(rung.scenario, "firms" if by_firm else "industry", plugins=of_firms), experiments

    def batch_size(self, wanted: int | None = None, shards: int = 1) -> int:
        """It depends on nothing about the machine, so that shards agree on it."""
        rows = [job.rows if job else rows_of(str(p.rung.data), p.rung.settings) for p, job in self._rungs]
        fits_in_memory = max(BATCH_ROWS // max(rows), 1)
        if wanted is not None:
            return min(int(wanted), 5 * fits_in_memory)
        size = min(BATCH_RUNS, -(-self.runs // max(FEWEST_BATCHES, 4 * shards)), fits_in_memory)
        # An estimator that is kept to a few replicates is a slow one, and should not hold up one worker alone.
        few = [each.replicates for each in self.study.estimators.values() if each.replicates]
        return min(size, max(min(few, default=size), size // 10, 1))

    def task(self, runs: range) -> StudyTask:
        bare = replace(self.study, rungs={}, feedback=None)
        whole = [piece for piece, _ in self._rungs]
        task = StudyTask(runs, bare, whole, self.plugins, self.functions, code_identity(), estimators_digest()).part(
            runs
        )
        jobs = {piece.rung.name: job for piece, job in self._rungs}
        pieces = [replace(p, simulation=job.task(p.runs)) if (job := jobs[p.rung.name]) else p for p in task.pieces]
        return replace(task, pieces=pieces)

    def manifest(self, batch_size: int, shards: int) -> Manifest:
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "name": self.study.name,
            "seed": self.study.seed,
            "runs": self.runs,
            "points": self.runs // self.study.replicates,
            "record": STUDY,
            "engine": self.engine,
            "batch_size": batch_size,
            "shards": shards,
            "plugins": {plugin.digest: plugin.name for plugin in self.plugins},
            "python_classes": list(self.functions),
            "code": f"{code_identity()}, estimators {estimators_digest()}",
            "sampling": sampling_digest(),
            "design_digest": "".join(job.manifest(1, 1)["design_digest"] for job in self.jobs if job.scenario.sweep),
            "versions": package_versions(),
            "scenario": self.jobs[0].scenario.as_tree() if self.jobs else {},
            "study": self.study.tree,
            "columns": tables.meanings(self.study),
        }
        return {"stamp": stamp(manifest)} | manifest

    def is_done(self, out: Location | None) -> bool:
        """Whether the folder has every run of this very study."""
        try:
            results = read_results(out) if out else None
        except InputError:
            return False
        return results is not None and not differences(results.manifest, self.manifest(1, 1))

    def try_out(self, functions: bool = False) -> None:
        """Refuse a formula or an aim that is wrong in every run, before thousands of runs have shown it.

        The user's `functions` are tried only if asked, since one may crash this process.
        """
        if self.jobs:
            announce_compilation(self.engine)
        estimators = self.study.estimators.items()
        untried = {name: each for name, each in estimators if (each.method or functions) and not each.replicates}
        for whole, job in self._rungs:
            if job is None:  # which truths and columns designed data have shows only in a draw
                self._try_designed(replace(whole, runs=range(1)))
            if tried := {name: untried.pop(name) for name in self.study.estimators_on(whole.rung) if name in untried}:
                task = self.task(range(whole.first_run, whole.first_run + min(TRIAL_REPLICATES, len(whole.runs))))
                task = replace(task, study=replace(task.study, estimators=tried))
                rows = task.rows(task.pieces[0], task.pieces[0].draw(task.study))
                for aim in dict.fromkeys((row.estimator, row.estimand) for row in rows):
                    answers = [row.answer for row in rows if (row.estimator, row.estimand) == aim]
                    if all(answer.failure in ("refused", "no estimate", "error") for answer in answers):
                        raise InputError(
                            f"{self.study.name}, estimators.{aim[0]}, rung {whole.rung.name}: {answers[0].reason}"
                        )

    def _try_designed(self, piece: Piece) -> None:
        try:
            drawn = piece.draw(self.study)
            for observe in self._views(piece.rung):
                drawn.samples(observe)
            for name in self.study.estimands:
                drawn.truth(name, piece.rung.observe)
        except InputError as error:
            raise InputError(f"{self.study.name}, rung {piece.rung.name}: {error}") from None

    def _views(self, rung: Rung) -> list[Observe]:
        return [rung.observe, *(Study.seen_by(each, rung) for each in self.study.estimators_on(rung).values())]

    def run(self, out: Location | None, placement: Placement, overwrite: bool = False) -> Results:
        def local(batches: int) -> Backend:
            count = min(int(placement.workers or local_cores()), batches)
            # Estimators hold the GIL, and a process takes a second or two to start. A plugin may crash its own.
            alone = count == 1 or (not placement.workers and (self.functions or self._is_small()))
            if alone and (self.functions or not self.plugins):
                return InPlace()
            return processes(count, self.engine)

        return run_plan(self, out, placement, overwrite, local)

    def _is_small(self) -> bool:
        return self.runs <= 100 and all(each.method and not each.replicates for each in self.study.estimators.values())
