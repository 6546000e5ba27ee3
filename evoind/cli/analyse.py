"""Commands that work on results: report, sensitivity, replicate, export."""

from pathlib import Path
from typing import Annotated

import typer

import evoind
from evoind.cli import options
from evoind.cli.options import answer, option
from evoind_errors import RunError, log


def report(folder: options.Folder, as_json: options.Json = False) -> None:
    """Write the report of a finished result folder, and a study's scores."""
    from scenarios.storage.manifest import read_manifest

    if "study" in read_manifest(folder.expanduser()):
        from evoind.studies import conclude

        page = conclude(folder).write_report()
    else:
        page = evoind.write_report(folder)
    answer(as_json, {}, "", page)


def sensitivity(
    folder: options.Folder,
    outcome: Annotated[str, option("NAME", "A column of runs/, such as inverse_hhi.")],
    method: Annotated[
        str | None,
        option(
            "sobol|morris|pawn", "On an lhs or random sweep, sobol fits a metamodel. [default: the design's, or pawn]"
        ),
    ] = None,
    period: Annotated[int | None, option("T", "The outcome in this period, not the last.")] = None,
    over_time: Annotated[bool, typer.Option("--over-time", help="Also the indices period by period.")] = False,
    baseline: Annotated[Path | None, option("DIR", "Analyse the paired difference from this sweep's outcome.")] = None,
    drop_missing: Annotated[
        bool, typer.Option("--drop-missing", help="Leave out the samples in which a run has no outcome.")
    ] = False,
    report: Annotated[bool, typer.Option(help="Write a page with the plots to DIR/sensitivity.")] = True,
    as_json: options.Json = False,
) -> None:
    """Find which swept keys drive an outcome."""
    indices = evoind.sensitivity(
        folder, outcome, method=method, period=period, over_time=over_time, baseline=baseline, drop_missing=drop_missing
    )
    page = None
    try:
        page = indices.write_report() if report else None
    except RunError as error:  # archived results are often read-only, and the indices still stand
        log.warning(str(error))
    answer(as_json, indices.to_dict(), str(indices), page)


def replicate(
    out: options.Out,
    replicates: Annotated[int, option("N", "Paired runs of each experiment.")] = 1000,
    seed: Annotated[int, option("N", "The same seed gives the same draws.")] = 1,
    workers: options.Workers = None,
    open_values: Annotated[
        int, option("SAMPLES", "Also search the values that the paper leaves open; 256 takes minutes.")
    ] = 0,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Redraw the paper's 19 figures and test its claims."""
    from analysis.replication.claims import claims_text

    claims = evoind.replicate(
        out, replicates=replicates, seed=seed, workers=workers, open_values=open_values, overwrite=overwrite
    )
    answer(as_json, {"claims": claims.to_dict("records")}, claims_text(claims), Path(out, "report.html"))


def export(
    folder: options.Folder,
    format: Annotated[str, option("csv|stata|xlsx", "The kind of file.")] = "csv",
    out: Annotated[Path | None, option("DIR", "For the files. [default: export/ in DIR]")] = None,
    tables: Annotated[list[str] | None, option("NAME", "Only this table. Repeatable.", "--table")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier exports.")] = False,
    as_json: options.Json = False,
) -> None:
    """Write results as CSV, Stata or Excel files."""
    files = evoind.export(folder, format, out=out, tables=tables, overwrite=overwrite)
    answer(as_json, {"files": files}, "\n".join(f"Wrote {file}" for file in files))
