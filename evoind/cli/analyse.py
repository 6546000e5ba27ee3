"""Commands that work on results: report, sensitivity, replicate, export."""

from pathlib import Path
from typing import Annotated

import typer

import evoind
from evoind.cli import options
from evoind.cli.options import answer
from evoind_errors import RunError, log


def report(folder: options.Folder, as_json: options.Json = False) -> None:
    """Write the report of a finished result folder, and a study's scores."""
    from scenarios.storage.manifest import read_manifest

    if "study" in read_manifest(folder.expanduser()):
        from evoind.studies import conclude

        page = conclude(folder).write_report()
    else:
        page = evoind.write_report(folder)
    answer(as_json, {"report": page}, f"Report: {page}")


def sensitivity(
    folder: options.Folder,
    outcome: Annotated[str, typer.Option(metavar="NAME", help="A column of runs/, such as inverse_hhi.")],
    method: Annotated[
        str | None, typer.Option(metavar="sobol|morris|pawn", help="Of the indices. [default: the design's, or pawn]")
    ] = None,
    period: Annotated[int | None, typer.Option(metavar="T", help="The outcome in this quarter, not the last.")] = None,
    over_time: Annotated[bool, typer.Option("--over-time", help="Also the indices quarter by quarter.")] = False,
    baseline: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Analyse the paired difference from this sweep's outcome.")
    ] = None,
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
    document, text = indices.to_dict(), str(indices)
    if report:
        try:
            document["report"] = indices.write_report()
            text += f"\nReport: {document['report']}"
        except RunError as error:  # archived results are often read-only, and the indices still stand
            log.warning(str(error))
    answer(as_json, document, text)


def replicate(
    out: options.Out,
    replicates: Annotated[int, typer.Option(metavar="N", help="Paired runs of each experiment.")] = 1000,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same draws.")] = 1,
    workers: options.Workers = None,
    open_values: Annotated[
        int,
        typer.Option(metavar="SAMPLES", help="Also search the values that the paper leaves open; 256 takes minutes."),
    ] = 0,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Redraw the paper's 19 figures and test its claims."""
    from analysis.replication.claims import claims_text

    claims = evoind.replicate(
        out, replicates=replicates, seed=seed, workers=workers, open_values=open_values, overwrite=overwrite
    )
    page = Path(out, "report.html")
    answer(as_json, {"claims": claims.to_dict("records"), "report": page}, f"{claims_text(claims)}\nReport: {page}")


def export(
    folder: options.Folder,
    format: Annotated[str, typer.Option(metavar="csv|stata|xlsx", help="The kind of file.")] = "csv",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="For the files. [default: export/ in DIR]")] = None,
    tables: Annotated[
        list[str] | None, typer.Option("--table", metavar="NAME", help="Only this table. Repeatable.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace earlier exports.")] = False,
    as_json: options.Json = False,
) -> None:
    """Write results as CSV, Stata or Excel files."""
    files = evoind.export(folder, format, out=out, tables=tables, overwrite=overwrite)
    answer(as_json, {"files": files}, "\n".join(f"Wrote {file}" for file in files))
