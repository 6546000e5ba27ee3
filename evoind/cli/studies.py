"""Commands about studies: validate, samples, score."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import evoind
from evoind.cli import options
from evoind.cli.flags import READING
from evoind.cli.options import answer, drawn, option
from evoind.cli.simulate import conclude_shard
from evoind_errors import listing

if TYPE_CHECKING:
    from evoind.validation import Validation

StudyFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The --out of `evoind validate`.")]
Rungs = Annotated[list[str] | None, option("NAME", "Only this rung. Repeatable.", "--rung")]


def _reading(name: str) -> Any:
    _, metavar, text = READING[name]
    return typer.Option(metavar=metavar, help=f"{text}, if FILE leaves it open.")


def validate(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A TOML file, or a name from `evoind list`.")],
    out: options.Out,
    settings: options.Settings = None,
    replicates: options.Replicates = None,
    seed: options.Seed = None,
    rungs: Rungs = None,
    estimators: Annotated[list[str] | None, option("NAME", "Only this estimator. Repeatable.", "--estimator")] = None,
    feedback: Annotated[
        bool, typer.Option("--feedback", help="Also find what drives the error; see [feedback].")
    ] = False,
    plugins: options.Plugins = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    shard: options.Shard = None,
    wait: options.Wait = None,
    batch_size: options.BatchSize = None,
    report: options.Report = True,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Score estimators against simulated industries. After an interruption, the same command does the rest."""
    from evoind.studies import carry_out, conclude, plan_study
    from scenarios.execution.runner import Placement

    placement = Placement(workers, scheduler, cluster, shard, batch_size, wait)
    job = plan_study(study, options.parse_settings(settings), replicates, seed, rungs, estimators, None, plugins or ())
    results = carry_out(job, out, placement, feedback, overwrite)
    if shard is None:
        _show(conclude(results), report, as_json)
    else:
        conclude_shard(results, out, shard, as_json)


def samples(
    folder: StudyFolder,
    format: Annotated[str, option("csv|stata|parquet", "The kind of file.")] = "csv",
    out: Annotated[str | None, option("DIR", "For the files. [default: samples/ in DIR]")] = None,
    rungs: Rungs = None,
    plugins: Annotated[list[Path] | None, option("FILE", "The study's own firms. Repeatable.", "--plugin")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier samples.")] = False,
    as_json: options.Json = False,
) -> None:
    """Write the data that a study's estimators saw, to estimate in R or Stata."""
    validation = evoind.read_validation(folder)
    files = validation.write_samples(format, out=out, rungs=rungs, plugins=plugins or (), overwrite=overwrite)
    lines = [*(f"Wrote {file}" for file in files), f"Estimate each replicate, then: evoind score {folder} FILE"]
    answer(as_json, {"files": files}, "\n".join(lines))


def score(
    folder: StudyFolder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Columns: rung, replicate, estimand, estimate.")],
    decimal: Annotated[str | None, _reading("decimal")] = None,
    separator: Annotated[str | None, _reading("separator")] = None,
    encoding: Annotated[str | None, _reading("encoding")] = None,
    sheet: Annotated[str | None, _reading("sheet")] = None,
    header: Annotated[str | None, _reading("header")] = None,
    report: options.Report = True,
    as_json: options.Json = False,
) -> None:
    """Score estimates made elsewhere. FILE may also have estimator, std_error, low, high and p_value."""
    from evoind.validation import score_external

    reading = {"decimal": decimal, "separator": separator, "encoding": encoding, "sheet": sheet, "header": header}
    _show(score_external(folder, file, reading), report, as_json)


def check_study(study: str, changes: dict[str, Any], plugins: list[Path]) -> tuple[dict[str, Any], str]:
    from evoind.studies import plan_study

    job = plan_study(study, changes, plugins=plugins)
    loaded = job.study
    warnings = job.try_out(functions=True)
    lines = [
        f"{study} is valid.",
        f"Rungs: {listing(loaded.rungs, 50)}",
        f"Estimands: {listing(loaded.estimands, 50) or 'none'}",
        f"Estimators: {listing(loaded.estimators, 50) or 'none'}",
        f"Runs: {job.runs:,} ({loaded.replicates:,} on each rung), from seed {loaded.seed}",
    ]
    if slow := [name for name, each in loaded.estimators.items() if each.replicates]:
        lines.append(f"Not tried, since they have their own replicates: {listing(slow, 50)}")
    names = {"rungs": list(loaded.rungs), "estimators": list(loaded.estimators)}
    return {"valid": True, "runs": job.runs, **names, "warnings": warnings, "study": loaded.tree}, "\n".join(
        lines + warnings
    )


def _show(validation: "Validation", report: bool, as_json: bool) -> None:
    document, text = validation.to_dict(), str(validation)
    if len(validation.scores):
        text += f"\nScores: {validation.path / 'scores.csv'}"
    answer(as_json, document, text, drawn(validation.write_report) if report and len(validation.scores) else None)
    if len(validation.scores) and (validation.scores["failure_rate"] == 1).all():
        raise typer.Exit(1)
