"""`evoind.validate`, for scripts and for the command line alike."""

from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import Any

from analysis.validation.job import StudyJob
from analysis.validation.loading import Source, load_study
from analysis.validation.result import Validation
from scenarios.errors import InputError, log
from scenarios.results import Results, tally
from scenarios.runner import Placement

Location = str | PathLike[str]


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
    """Score a study's estimators against the truth, on every rung: a shipped name, a TOML file or a dictionary.

    `rungs` and `estimators` keep only some. `functions` are your own estimators, by name, each from a DataFrame to
    estimates; one that the study does not name joins it and aims at every estimand. `feedback` also finds which
    parameters drive the error. With `out`, the folder keeps the estimates and scores, and a second call finishes only
    what is missing. The other arguments are those of `sweep`.
    """
    job = plan_study(study, changes, replicates, seed, rungs, estimators, functions, plugins)
    placement = Placement(workers, scheduler, cluster, None, batch_size, wait)
    return carry_out(job, out, placement, feedback, overwrite)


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
    changes = dict(changes or {})
    for key, value in (("replicates", replicates), ("seed", seed)):
        if value is not None and {changes.setdefault(key, value), changes.get(f"run.{key}", value)} != {value}:
            raise InputError(f"{key} is given twice, with different values. Give it once.")
    study = load_study(source, changes, rungs, estimators, list(functions or ()))
    return StudyJob(study, plugins, functions)


def carry_out(job: StudyJob, out: Location | None, placement: Placement, feedback: bool, overwrite: bool) -> Validation:
    job.try_out()
    return conclude(job.run(out, placement, overwrite))


def conclude(results: Results) -> Validation:
    found = Validation(results)
    found._write_scores()
    statuses, reasons = tally(results)
    if statuses["failed"]:
        log.warning(f"{statuses['failed']:,} runs could not be simulated. The commonest reason: {next(iter(reasons))}")
    for name, rows in found.scores.drop_duplicates(["rung", "estimator"]).groupby("estimator", sort=False):
        if failures := round((rows["failure_rate"] * rows["replicates"]).sum()):
            reason = rows.loc[rows["failure_rate"].idxmax(), "commonest_failure"]
            log.warning(f"{name} failed in {failures:,} of {rows['replicates'].sum():,} runs. Most often: {reason}")
    return found
