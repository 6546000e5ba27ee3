"""Arguments that several commands share, and the printing of answers."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from analysis.presentation.documents import json_text
from evoind_errors import InputError, log
from scenarios.definition.toml_files import parse_value


def option(metavar: str, text: str, *flags: str) -> Any:
    """An option that takes a value. Its flag is the parameter's name, unless one is given."""
    return typer.Option(*flags, metavar=metavar, help=text)


Scenario = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `evoind list`.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]
Out = Annotated[str, option("DIR", "The folder for the results.")]
Settings = Annotated[list[str] | None, option("KEY=VALUE", "Change a key, as in demand.growth=0. Repeatable.", "--set")]
Replicates = Annotated[int | None, option("N", "Runs at each point or rung, with new draws.")]
Seed = Annotated[int | None, option("N", "The same seed gives the same draws.")]
Workers = Annotated[int | None, option("N", "Cores to use. [default: all]")]
Record = Annotated[str, option("summary|industry|firms", "Final outcomes; also each period; also each firm.")]
Engine = Annotated[str | None, option("compiled|mesa", "[default: compiled, or mesa for a custom firm]")]
Plugins = Annotated[list[Path] | None, option("FILE", "Your own firms or estimators. Repeatable.", "--plugin")]
Scheduler = Annotated[str | None, option("ADDRESS", "Use a running Dask scheduler.")]
Cluster = Annotated[Path | None, option("FILE", "Start workers as batch jobs; see `evoind template cluster`.")]
Shard = Annotated[str | None, option("I/N", "Do one part of N; see `evoind template job-array`.")]
Wait = Annotated[float | None, option("SECONDS", "Give up after this long with no Dask worker.")]
BatchSize = Annotated[int | None, option("N", "Runs in each task and file.")]
Report = Annotated[bool, typer.Option(help="Write report.html and its figures.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what evoind wrote there before.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for setting in settings or ():
        key, equals, value = setting.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {setting} is not KEY=VALUE. Write it as in --set demand.growth=0.02")
        key = key.strip().replace('"', "")
        if key in changes and changes.pop(key) != parse_value(value):  # the last one given applies last
            log.warning(f"--set gives {key} twice. The last value, {value.strip()}, is used.")
        changes[key] = parse_value(value)
    return changes


def repeat_warnings(warnings: list[str], as_data: bool) -> None:
    """They close a printed table, where a person sees them. A program or a file would hide them."""
    if as_data or not sys.stdout.isatty():
        for warning in warnings:
            log.warning(warning)


def answer_with_page(result: Any, page: Path | None, as_json: bool) -> None:
    repeat_warnings(result.warnings, as_json)
    answer(as_json, result.to_dict(), str(result), page)


def drawn(write_report: Callable[[], Path]) -> Path:
    log.info("Drawing the report.")
    return write_report()


def answer(as_json: bool, document: dict[str, Any], text: str, report: Path | None = None) -> None:
    if report is not None:
        document, text = document | {"report": report}, f"{text}\nReport: {report}".lstrip("\n")
    print(json_text(document) if as_json else text)
