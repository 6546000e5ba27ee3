"""The entry point: tells what a source is, and hands it to its reader."""

import re
from collections.abc import Sequence
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from analysis.reading.columns import to_frame
from analysis.reading.delimited import read_delimited
from analysis.reading.header import Header
from analysis.reading.limits import check_bytes
from analysis.reading.stored import read_parquet, read_stata
from analysis.reading.workbooks import read_sheet
from evoind_errors import InputError, log

if TYPE_CHECKING:
    from scenarios.storage.results import Results

_TEXT, _BOOK, _STATA, _PARQUET, _RESULTS = "a text file", "a workbook", "a Stata file", "Parquet", "a result folder"
_OPTIONS = {
    _TEXT: ("decimal", "separator", "encoding", "header"),
    _BOOK: ("decimal", "sheet", "header"),
    _STATA: ("encoding",),
    _PARQUET: (),
    _RESULTS: ("table", "run"),
}


def read_table(
    source: "str | PathLike[str] | Results",
    *,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header: int | str | Sequence[str] | None = None,
    table: str | None = None,
    run: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, Excel, Stata or Parquet file, or a table of a result folder.

    The content tells the format. The options are needed only where a file can be read in two ways, and the error then
    names the one to give. Whatever is skipped, such as titles and notes, is reported to the logger `evoind`.

    Args:
        source: The path of a file, of a folder of Parquet parts or of a result folder; or `Results`.
        decimal: The decimal mark, "." or ",". By default, the one that the file's numbers prove.
        separator: What separates the columns of a text file: one sign, "tab" or "space". By default, whichever fits.
        encoding: That of a text file or a Stata file before version 14, such as "cp850". By default Unicode, or else
            Windows-1252 with a warning.
        sheet: A workbook's sheet, by its name or its place from 1. By default, the only visible one with data.
        header: The line that names the columns, from 1. For a file without one, the names, as a list or as
            "firm,year,y"; or "none", which calls them column_1, column_2 and so on.
        table: The table of a result folder: "industry" (the default), "firms", "runs", "truth" or "firm_truth".
        run: Only this run of a result folder, from 0. By default all are pooled.

    Returns:
        A DataFrame of numbers, dates, booleans and text. For a text file or a sheet, its index is named "line" and
        holds each row's line in the file.

    Raises:
        InputError: If the file is missing, damaged, too large or ambiguous.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark cannot be {decimal!r}. Give `--decimal .` or `--decimal ,`.")
    if run is not None and not _is_whole(run, least=0):
        raise InputError(f"--run cannot be {run!r}. Give a whole number from 0.")
    try:
        "a".encode("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"--encoding {encoding} is unknown. Try utf-8, cp1252, cp850 or utf-16.") from None
    names = _header(header)
    options = {"decimal": decimal, "separator": separator, "encoding": encoding, "sheet": sheet, "header": header}
    options |= {"table": table, "run": run}
    path = Path(source).expanduser() if isinstance(source, str | PathLike) else None
    try:
        kind = _RESULTS if path is None else _kind(path)
        _check_options([name for name, value in options.items() if value is not None], kind, source)
        if path is None or kind == _RESULTS:
            from analysis.reading.folders import read_folder  # loads the simulator

            return read_folder(path or source, table, run)
        if kind == _TEXT:
            return to_frame(read_delimited(path, separator, encoding, names), decimal)
        if kind == _BOOK:
            return to_frame(read_sheet(path, sheet, names), decimal)
        return read_stata(path, encoding) if kind == _STATA else read_parquet(path)
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror or error}. Check the path.") from None
    except MemoryError:
        raise InputError(f"{source} does not fit in memory. Keep only the rows and columns that you need.") from None


def _is_whole(value: object, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _header(given: Any) -> Header:
    if isinstance(given, str):  # the command line gives every form as text
        if given.strip().lower() == "none":
            return []
        given = int(given) if re.fullmatch(r"\s*-?[0-9]+\s*", given) else given.split(",")
    if given is None or _is_whole(given, least=1):
        return None if given is None else int(given)
    if isinstance(given, Sequence) and all(isinstance(name, str) and name.strip() for name in given):
        return [name.strip() for name in given]
    raise InputError(
        f"--header cannot be {given!r}. Give the line of the names, from 1; or, if there is none, `--header none` or "
        "the names, as in `--header firm,year,y`."
    )


def _check_options(given: list[str], kind: str, source: object) -> None:
    for name in given:
        if name not in _OPTIONS[kind]:
            message = f"{source} is {kind}, to which --{name} does not apply."
            if name in ("sheet", "table", "run"):  # the user expects a part, and would get the whole
                raise InputError(f"{message} Leave it out.")
            log.warning(message)


def _kind(path: Path) -> str:
    """By content, since extensions lie."""
    if path.is_dir():
        return _RESULTS if _has_results(path) or _has_results(path.resolve().parent, path.resolve().name) else _PARQUET
    check_bytes(path.stat().st_size, path)
    if not path.is_file():  # a pipe can be read only once
        return _TEXT
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _BOOK
    if start.startswith(b"PAR1\x15"):
        return _PARQUET
    # Before Stata 13 a file starts with its release, its byte order and a 1.
    old_stata = len(start) > 3 and 102 <= start[0] <= 115 and start[1] <= 2 and start[2] == 1
    return _STATA if old_stata or start.startswith(b"<stata_dta>") else _TEXT


def _has_results(folder: Path, table: str | None = None) -> bool:
    if not (folder / "manifest.json").exists():
        return False
    from analysis.reading.folders import TABLE_NAMES

    return table is None or table in TABLE_NAMES


def is_results(source: object) -> bool:
    """Whether it is a whole result folder, or `Results`, so that a table has yet to be chosen."""
    return (
        _has_results(Path(source).expanduser()) if isinstance(source, str | PathLike) else hasattr(source, "manifest")
    )
