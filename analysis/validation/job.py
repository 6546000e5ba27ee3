"""A study as a job, with a block for each rung."""

from dataclasses import replace

import pandas as pd

from analysis.outcomes.simulated import PLACE
from analysis.validation.definition.begun import as_begun
from analysis.validation.definition.schema import MAX_ESTIMATES
from analysis.validation.definition.study import FEEDBACK, STUDY, Rung, Study
from analysis.validation.designed.designs import rows_of
from analysis.validation.reducer import RungEstimates
from analysis.validation.sampling.draws import SALES
from analysis.validation.sampling.observing import check_observation, read_by_sample
from analysis.validation.sampling.truths import check_estimand, needs_firms, read_by_truth
from analysis.validation.scoring.answers import Answerer
from analysis.validation.scoring.rung_faults import CONSTANT
from analysis.validation.trial import trial_fault
from evoind_errors import InputError, log, prefixed
from scenarios.execution.job import Block, Job
from scenarios.execution.plugins import Location, UserCode
from scenarios.execution.runner import announce_compilation
from scenarios.execution.simulation import Simulation
from scenarios.execution.task import ROWS_AT_ONCE
from scenarios.storage.manifest import differences
from scenarios.storage.results import read_results
from scenarios.storage.tables import recorded_fields
from scenarios.storage.versions import RESULT_VERSIONS

BATCH_RUNS = 500
FEWEST_BATCHES = 16
TRIAL_REPLICATES = 3
LADDER = "ladder_version"


def estimates_in(study: Study, rung: Rung, runs: int) -> int:
    """One for each run, estimator and aim. A run with no estimator counts as one."""
    estimators = study.estimators_on(rung).values()
    return max(sum(min(each.replicates or runs, runs) * (len(each.aims or ()) or 1) for each in estimators), runs)


class StudyJob(Job):
    """A rung whose scenario has a sweep has its replicates at each point."""

    def __init__(self, study: Study, code: UserCode) -> None:
        _check_estimators(study, code)
        blocks = [_block(study, rung, code) for rung in study.rungs.values()]
        rungs = zip(study.rungs.values(), blocks, strict=True)
        if (count := sum(estimates_in(study, rung, block.runs) for rung, block in rungs)) > MAX_ESTIMATES:
            raise InputError(
                f"{study.name} would make {count:,} estimates, past the limit of {MAX_ESTIMATES:,}. "
                "Use fewer replicates, or run it in parts with --rung or --estimator."
            )
        simulations = [block.simulation for block in blocks if block.simulation]
        self._constant: dict[str, list[str]] = {}  # filled in by `try_out`
        about = {
            "name": study.name,
            "seed": study.seed,
            "points": sum(block.runs for block in blocks) // study.replicates,
            "sampling": str(RESULT_VERSIONS["simulation"]),
            "design_digest": "".join(each.design_digest() for each in simulations if each.scenario.sweep),
            "stages": [FEEDBACK],
            LADDER: 2,  # before this was stored, the steps were fixed amounts
            "scenario": simulations[0].scenario.as_tree() if simulations else {},
            STUDY: study.tree,
            CONSTANT: self._constant,
        }
        super().__init__(STUDY, blocks, code, about)
        self.study = study
        self.quick = self.runs <= 100 and all(each.method and not each.replicates for each in study.estimators.values())

    def usual_batch_size(self) -> int:
        at_once = max(ROWS_AT_ONCE // max(block.rows for block in self.blocks), 1)
        size = min(BATCH_RUNS, -(-self.runs // FEWEST_BATCHES), at_once)
        # An estimator that is kept to a few replicates is a slow one, and should not hold up one worker alone.
        few = [each.replicates for each in self.study.estimators.values() if each.replicates]
        return min(size, max(min(few, default=size), size // 10, 1))

    def is_done(self, out: Location | None) -> bool:
        """Whether the folder has every run of this very study."""
        try:
            return bool(out) and not differences(read_results(out or "").manifest, self.manifest())
        except InputError:
            return False

    def as_begun(self, out: Location) -> "StudyJob":
        """This job; or, if the folder has runs from when the ladder's steps were fixed amounts, the job with those."""
        try:
            results = read_results(out, partial=True)
            if LADDER in results.manifest or not any(results.path.glob("runs/part-*")):
                return self
            begun = as_begun(self.study, Study.from_tree(self.study.name, results.manifest[STUDY]))
        except (InputError, KeyError, TypeError, AttributeError, ValueError):
            return self  # claiming the folder says what is wrong with it
        if begun == self.study:
            return self
        log.warning(
            f"{out} was begun when the ladder's steps were fixed amounts, and keeps those industries and "
            "its estimators. For today's study, with steps that are scaled to this industry, add "
            "--overwrite or choose another --out."
        )
        return StudyJob(begun, self.code)

    def try_out(self, functions: bool = False) -> list[str]:
        """Refuse a formula or an aim that is wrong in every run, before thousands of runs have shown it.

        The user's `functions` are tried only if asked, since one may crash this process. Returns what is wrong with
        the rungs themselves; no estimator is refused for that.
        """
        if self.simulations:
            announce_compilation(self.engine)
        estimators, warnings = self.study.estimators.items(), list[str]()
        untried = {name: each for name, each in estimators if (each.method or functions) and not each.replicates}
        for block, reducer in zip(self.blocks, self.reducers, strict=True):
            assert isinstance(reducer, RungEstimates)
            rung, fair = reducer.rung, self.study.estimators_on(reducer.rung)
            if block.simulation is None:
                _try_designed(block, reducer)
            else:
                with prefixed(f"{self.study.name}, rung {rung.name}: "):
                    fault = trial_fault(block, reducer, list(self.study.views(rung).values()))
                self._constant |= {rung.name: fault.constant} if fault.constant else {}
                fair = {name: each for name, each in fair.items() if not fault.spoils(each)}
                used = any(map(fault.spoils, self.study.estimators_on(rung).values())) or not self.study.estimators
                warnings += fault.sentences(rung, "trial runs") if used else []
            if tried := {name: untried.pop(name) for name in fair if name in untried}:
                _try_estimators(block, replace(reducer, study=replace(reducer.study, estimators=tried)))
        return warnings


def _check_estimators(study: Study, code: UserCode) -> None:
    for name, function in code.given_functions.items():
        if not callable(function):
            raise InputError(f"functions[{name!r}] must be a function from a DataFrame to estimates.")
    for name, spec in study.estimators.items():
        with prefixed(f"{study.name}, estimators.{name}: "):
            Answerer(spec, code)


def _block(study: Study, rung: Rung, code: UserCode) -> Block:
    reducer = RungEstimates(replace(study, rungs={}, feedback=None), rung, code, {})
    if rung.scenario is None:
        return Block((reducer,), study.replicates, rows_of(str(rung.data), rung.settings))
    views, groups, read = study.views(rung).values(), list(rung.scenario.firms), {SALES}
    try:
        for observe in views:
            check_observation(observe, rung.scenario)
            read |= read_by_sample(observe, groups)
        for name, estimand in study.estimands.items():
            with prefixed(f"estimands.{name}: "):
                if experiment := check_estimand(estimand, rung.scenario):
                    reducer.experiments[name] = experiment
            read |= read_by_truth(estimand, experiment, groups)
        columns = {table: recorded_fields(table, (name for at, name in read if at == table)) for table in PLACE}
        reducer = replace(reducer, columns=columns)
        if any(view.table == "firms" for view in views) or any(map(needs_firms, study.estimands.values())):
            reducer = replace(reducer, record="firms")
        return Block.simulated(Simulation(rung.scenario, code=code), reducer)
    except InputError as error:
        raise InputError(f"{study.name}, rung {rung.name}: {str(error).removeprefix(f'{rung.name}: ')}") from None


def _try_designed(block: Block, reducer: RungEstimates) -> None:
    """The columns and truths of designed data are known only once a sample is drawn."""
    study, rung = reducer.study, reducer.rung
    with prefixed(f"{study.name}, rung {rung.name}: "):
        draws = reducer.draw(block.batch(range(1)))
        for observe in study.views(rung).values():
            draws.samples(observe)
        for name in study.estimands:
            draws.truth(name, rung.observe)


def _try_estimators(block: Block, reducer: RungEstimates) -> None:
    runs, at_once = range(min(TRIAL_REPLICATES, block.runs)), max(ROWS_AT_ONCE // block.rows, 1)
    batches = (block.batch(runs[start : start + at_once]) for start in runs[::at_once])
    tried, study = pd.concat(reducer.fits(batch, reducer.draw(batch)) for batch in batches), reducer.study
    for (name, _), fits in tried.groupby(["estimator", "estimand"], sort=False):
        if fits["failure"].isin(["refused", "no estimate", "error"]).all():
            raise InputError(f"{study.name}, estimators.{name}, rung {reducer.rung.name}: {fits['reason'].iloc[0]}")
