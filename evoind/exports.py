"""`evoind.export`: results as CSV, Stata and Excel files."""

from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from analysis.presentation.formats import FORMATS, without_infinities
from analysis.presentation.saving import export_folder
from evoind_errors import InputError, suggest
from scenarios.progress import progress
from scenarios.storage.files import whole_file
from scenarios.storage.results import Results, complete, refuse_audit, stream


def export(
    results: Results | str | PathLike[str],
    format: str = "csv",
    *,
    out: str | PathLike[str] | None = None,
    tables: Sequence[str] | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write a result folder's tables for other programs.

    Parameters
    ----------
    results : Results or path
        A finished run, sweep or study.
    format : {"csv", "stata", "xlsx"}
        The kind of file.
    out : path, optional
        The folder for the files. By default, export/ among the results.
    tables : list of str, optional
        Only these tables.
    overwrite : bool
        Replace earlier exports.

    Returns
    -------
    list of Path
        A file for each table.
    """
    if format not in FORMATS:
        raise InputError(f"The format cannot be {format!r}. {suggest(format, FORMATS)}")
    suffix, most_rows, write = FORMATS[format]
    results = complete(results)
    refuse_audit(results, "export")
    names = [tables] if isinstance(tables, str) else list(dict.fromkeys(tables or results.tables))
    rows = {name: sum(part.num_rows for part in stream(results, name, ["run"])) for name in names}
    for name in names:
        if rows[name] > most_rows:
            raise InputError(
                f"{name} has {rows[name]:,} rows, past the limit of {most_rows:,} for {format}. "
                "Use --format csv, or choose smaller tables with --table."
            )
    files = {name: name + suffix for name in names}
    folder = export_folder(results, out, "export", files.values(), overwrite)
    with progress(sum(rows.values()), "rows") as advance:
        for name, file in files.items():
            parts = without_infinities(_counted(stream(results, name, small=True), advance), file)
            with whole_file(folder / file) if out else results._folder.derived_file(f"export/{file}") as draft:
                write(parts, draft, name, results.manifest.get("columns", {}).get(name, {}))
    return [folder / file for file in files.values()]


def _counted(parts: Iterator[Any], advance: Callable[[int], None]) -> Iterator[Any]:
    for part in parts:
        for start in range(0, max(part.num_rows, 1), 10_000):
            yield (piece := part.slice(start, 10_000))
            advance(piece.num_rows)
