"""Commands that simulate: run, sweep, and status to see how far they are."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import evoind
from analysis.presentation.words import counted, plural
from evoind.cli import options
from evoind.cli.options import answer, drawn, option, parse_settings
from evoind_errors import InputError, listing, log
from scenarios.progress import duration

if TYPE_CHECKING:
    from scenarios.execution.job import Job
    from scenarios.execution.runner import Placement
    from scenarios.storage.results import Results


def run(
    scenario: options.Scenario,
    out: options.Out,
    settings: options.Settings = None,
    replicates: options.Replicates = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    record: options.Record = "firms",
    engine: options.Engine = None,
    plugins: options.Plugins = None,
    report: options.Report = True,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Simulate a scenario, and write its results and a report."""
    from evoind.api import for_run, scenario_job
    from scenarios.execution.runner import Placement, run_job

    resolved = for_run(scenario, parse_settings(settings), replicates, seed)
    job = scenario_job(resolved, record, engine, plugins or ())  # type: ignore[arg-type]  # it checks the words
    _conclude(run_job(job, out, Placement(workers), overwrite), report, as_json)


def sweep(
    scenario: options.Scenario,
    out: Annotated[str | None, option("DIR", "The folder for the results. [required]")] = None,
    settings: options.Settings = None,
    replicates: options.Replicates = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    record: options.Record = "summary",
    engine: options.Engine = None,
    plugins: options.Plugins = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    shard: options.Shard = None,
    wait: options.Wait = None,
    batch_size: options.BatchSize = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Give runs, time and disk, and write nothing.")] = False,
    report: options.Report = True,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Simulate every point of a scenario's [sweep]. After an interruption, the same command does the rest."""
    from evoind.api import for_sweep, scenario_job
    from scenarios.execution.runner import Placement, run_job

    if out is None and not dry_run:
        raise InputError("A sweep needs a folder for its results. Add --out DIR.")
    placement = Placement(workers, scheduler, cluster, shard, batch_size, wait)
    resolved = for_sweep(scenario, parse_settings(settings), replicates, seed)
    job = scenario_job(resolved, record, engine, plugins or ())  # type: ignore[arg-type]  # it checks the words
    if dry_run:
        _forecast(job, placement, Path(out or "."), as_json)
    elif shard is None:
        _conclude(run_job(job, out, placement, overwrite), report, as_json)
    else:
        conclude_shard(run_job(job, out, placement, overwrite), str(out), shard, as_json)


def conclude_shard(results: "Results", out: str, shard: str, as_json: bool) -> None:
    from scenarios.storage.shards import of_whole_array

    shard, missing = str(of_whole_array(shard, out)), results.missing_runs
    rest = f"{missing:,} runs of other shards are not in yet" if missing else "So are all the others"
    text = f"Shard {shard} is done. {rest}. Next: evoind status {out}, and evoind report {out}"
    answer(as_json, {"out": out, "shard": shard, "runs": results.manifest["runs"], "missing": missing}, text)


def status(
    folder: options.Folder,
    shards: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Of the job array. [default: as first run]")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Say whether all runs and shards are in. The exit status is 1 if not."""
    from scenarios.execution.stages import read_stages
    from scenarios.storage.results import missing_shards, read_results, tally

    results = read_results(folder, partial=True)
    statuses, reasons = tally(results)
    document, text = _summary(results, statuses, reasons)
    shards = shards or results.manifest.get("shards", 1)
    document["missing_shards"] = missing_shards(results, shards)
    staged = next((name for name in ("calibration", "audit") if results.manifest.get("stages") == [name]), "")
    rounds_left = bool(staged) and not read_stages(results, staged)
    if results.missing_runs:
        absent = document["missing_shards"]
        which = f", in {plural(len(absent), 'shard')} {listing(absent, 50)} of {shards}" if shards > 1 else ""
        text += f"\nUnfinished: {results.missing_runs:,} runs are missing{which}. The same command does the rest."
    elif rounds_left:
        text += f"\nUnfinished: the {staged} has rounds to go. The same command does the rest."
    elif staged == "audit":
        text, reasons = f"{results.path}: the audit is finished. Its answer is in report.html.", {}
    else:
        text += "\nAll runs are in."
        is_study = "study" in results.manifest and not results.manifest["design_digest"]  # and no stage of a feedback
        if is_study and not (results.path / "scores.csv").exists():
            text += f" For the scores: evoind report {folder}"
    answer(as_json, document, text + "".join(f"\n{count:,} failed: {reason}" for reason, count in reasons.items()))
    raise typer.Exit(1 if results.missing_runs or rounds_left else 0)


def _summary(results: "Results", statuses: dict[str, int], reasons: dict[str, int]) -> tuple[dict[str, Any], str]:
    runs, missing = results.manifest["runs"], results.missing_runs
    document = {"out": results.path, "runs": runs, **statuses, "missing": missing, "reasons": reasons}
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items() if count) or "none finished"
    return document, f"{results.path}: {counted(runs, 'run')} of {results.manifest['name']} ({counts})."


def _conclude(results: "Results", report: bool, as_json: bool) -> None:
    from evoind.api import warn_of_trouble
    from scenarios.storage.results import tally

    statuses, reasons = tally(results)
    warn_of_trouble(results, statuses, reasons)
    page = drawn(lambda: evoind.write_report(results)) if report else None
    answer(as_json, *_summary(results, statuses, reasons), page)
    if statuses["failed"] == results.manifest["runs"]:
        raise typer.Exit(1)


def _forecast(job: "Job", placement: "Placement", out: Path, as_json: bool) -> None:
    from scenarios.execution.backends.local import local_cores
    from scenarios.execution.forecast import forecast
    from scenarios.storage.shards import Shard

    size = job.batch_size(placement.batch_size, Shard.parse(placement.shard).count)
    cost, (simulation,) = forecast(job, size), job.simulations
    cores = min(placement.workers or local_cores(), local_cores(), -(-job.runs // size))
    free = shutil.disk_usage(next(path for path in (out.resolve(), *out.resolve().parents) if path.exists())).free
    document = {
        "runs": job.runs,
        "points": simulation.design.points,
        "replicates": simulation.scenario.run.replicates,
        "workers": cores,
        "seconds": cost.core_seconds / cores,
        "core_seconds": cost.core_seconds,
        "disk_bytes": cost.disk_bytes,
        "free_bytes": free,
    }
    lines = [
        f"Runs: {job.runs:,} ({document['points']:,} points, {document['replicates']:,} replicates each)",
        f"Time: about {duration(cost.core_seconds / cores)} here with {cores} of {local_cores()} cores "
        f"({duration(cost.core_seconds)} of one core)",
        f"Disk: about {_size(cost.disk_bytes)} at --record {job.kind} ({_size(free)} free)",
    ]
    if cost.disk_bytes > free:
        log.warning("The results will not fit. Record less, or choose another disk.")
    answer(as_json, document, "\n".join(lines))


def _size(count: int) -> str:
    unit, scale = next(((u, s) for u, s in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)) if count >= s), ("kB", 1e3))
    return f"{count / scale:,.1f} {unit}"
