"""`evoind.validate`, for scripts and for the command line alike."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from analysis.validation.definition.loading import Source, load_study
from analysis.validation.job import StudyJob
from analysis.validation.result import StudyScores
from analysis.validation.scoring.gaps import gaps
from evoind.api import as_changes
from evoind.validation import Validation
from evoind_errors import InputError, log
from scenarios.execution.plugins import Location, UserCode
from scenarios.execution.runner import Placement, run_job
from scenarios.storage.results import Results, tally


def validate(
    study: Source,
    out: Location | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    rungs: Iterable[str] | None = None,
    estimators: Iterable[str] | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    plugins: Iterable[Location] = (),
    feedback: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Location | None = None,
    batch_size: int | None = None,
    wait: float | None = None,
    overwrite: bool = False,
) -> Validation:
    """Score a study's estimators against the truth, on every rung.

    Parameters
    ----------
    study : str, path or dict
        A shipped name, a TOML file, or a dictionary of tables.
    out : path, optional
        A folder for the estimates, the scores and the report. A second call finishes only what is missing there.
    changes : dict, optional
        Dotted keys and their values: the study's own, such as "observe.last", or its scenarios'.
    replicates, seed : int, optional
        In place of the study's.
    rungs, estimators : list of str, optional
        Only these.
    functions : dict, optional
        Your own estimators by name, each from a DataFrame to estimates. One that the study does not name joins it,
        and aims at every estimand.
    plugins : list of paths
        Python files with the estimators and firms that the study names.
    feedback : bool
        Also find which parameters drive the error, and where the estimator can be trusted.
    workers, scheduler, cluster, batch_size, wait, overwrite
        As for `sweep`.

    Returns
    -------
    Validation
        Its `scores` has a row for each rung, estimator and estimand, and its `summary` says them in sentences.
    """
    job = plan_study(study, changes, replicates, seed, rungs, estimators, functions, plugins)
    placement = Placement(workers, scheduler, cluster, None, batch_size, wait)
    validation = conclude(carry_out(job, out, placement, feedback, overwrite))
    if out is not None and len(validation.scores):
        validation.write_report()
    return validation


def plan_study(
    source: Source,
    changes: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    rungs: Iterable[str] | None = None,
    estimators: Iterable[str] | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    plugins: Iterable[Location] = (),
) -> StudyJob:
    if not isinstance(functions or {}, Mapping) or not all(isinstance(name, str) for name in functions or ()):
        raise InputError('Give functions by name, as in functions={"mine": my_estimator}.')
    changes = as_changes(changes)
    for key, value in (("replicates", replicates), ("seed", seed)):
        if value is not None and {changes.setdefault(key, value), changes.get(f"run.{key}", value)} != {value}:
            raise InputError(f"{key} is given twice, with different values. Give it once.")
    study = load_study(source, changes, rungs, estimators, list(functions or ()))
    return StudyJob(study, UserCode.read(plugins, given_functions=dict(functions or {})))


def carry_out(job: StudyJob, out: Location | None, placement: Placement, feedback: bool, overwrite: bool) -> Results:
    job = job if overwrite or out is None else job.as_begun(out)
    if feedback:
        if placement.shard is not None:
            raise InputError("Each stage of --feedback needs all of the last. Add it once the shards are in.")
        from analysis.validation.feedback.run import check_feedback, run_feedback

        plan = check_feedback(job)
    if overwrite or not job.is_done(out):
        for warning in job.try_out():
            log.warning(warning)
    results = run_job(job, out, placement, overwrite)
    if feedback:
        run_feedback(job, plan, results, placement, overwrite)
    return results


def conclude(results: Results | Location) -> Validation:
    """Write the scores of a finished folder, and say what they leave out."""
    scored = StudyScores(results)
    scored.write()
    statuses, reasons = tally(scored.results)
    if statuses["failed"]:
        log.warning(f"{statuses['failed']:,} runs could not be simulated. The commonest reason: {next(iter(reasons))}")
    if statuses["extinct"]:
        log.warning(f"The industry died out in {statuses['extinct']:,} runs, whose samples end there.")
    for gap in gaps(scored.estimates, scored.study):
        log.warning(gap)
    if not scored.study.estimators:
        log.info(f"The study has no estimators. To estimate elsewhere: evoind samples {scored.path}")
    return Validation(scored)


def read_validation(path: Location) -> Validation:
    """Open the finished folder of a study.

    Parameters
    ----------
    path : path
        The `out` of `validate`.

    Returns
    -------
    Validation
    """
    return Validation(path)
