"""Arguments that several commands share, and the printing of answers."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from analysis.presentation.documents import json_text
from evoind_errors import InputError, log
from scenarios.definition.toml_files import parse_value

Scenario = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `evoind list`.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]
Out = Annotated[str, typer.Option(metavar="DIR", help="The folder for the results.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in demand.growth=0. Repeatable."),
]
Replicates = Annotated[int | None, typer.Option(metavar="N", help="Runs at each point or rung, with new draws.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The same seed gives the same draws.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Cores to use. [default: all]")]
Record = Annotated[
    str, typer.Option(metavar="summary|industry|firms", help="Final outcomes; also each quarter; also each firm.")
]
Engine = Annotated[
    str | None, typer.Option(metavar="compiled|mesa", help="[default: compiled, or mesa for a custom firm]")
]
Plugins = Annotated[
    list[Path] | None, typer.Option("--plugin", metavar="FILE", help="Your own firms or estimators. Repeatable.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask scheduler.")]
Cluster = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Start workers as batch jobs; see `evoind template cluster`.")
]
Shard = Annotated[str | None, typer.Option(metavar="I/N", help="Do one part of N; see `evoind template job-array`.")]
Wait = Annotated[float | None, typer.Option(metavar="SECONDS", help="Give up after this long with no Dask worker.")]
BatchSize = Annotated[int | None, typer.Option(metavar="N", help="Runs in each task and file.")]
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
        if changes.pop(key, parse_value(value)) != parse_value(value):  # the last one given applies last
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
    if page:
        answer(as_json, result.to_dict() | {"report": page}, f"{result}\nReport: {page}")
    else:
        answer(as_json, result.to_dict(), str(result))


def answer(as_json: bool, document: Any, text: str) -> None:
    print(json_text(document) if as_json else text)
