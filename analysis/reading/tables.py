"""The entry point: tells what a source is, and hands it to its reader."""

from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from analysis.reading.columns import to_frame
from analysis.reading.delimited import read_delimited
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
    _STATA: (),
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
    header: int | None = None,
    table: str | None = None,
    run: int | None = None,
) -> pd.DataFrame:
    """Read a CSV, Excel, Stata or Parquet file, or a table of a result folder.

    The options settle what a file leaves open: the `decimal` mark, the `separator`, the `encoding`, the `sheet` (its
    name, or its place from 1) and the line of the `header` (from 1). `table` and `run` choose among results.
    The index of a text file or a sheet is named "line", and holds each row's line in the file.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark cannot be {decimal!r}. Give `--decimal .` or `--decimal ,`.")
    for name, value, least in (("header", header, 1), ("run", run, 0)):
        if value is not None and (isinstance(value, bool) or not isinstance(value, Integral) or value < least):
            raise InputError(f"--{name} cannot be {value!r}. Give a whole number from {least}.")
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
            return to_frame(read_delimited(path, separator, encoding, header), decimal)
        if kind == _BOOK:
            return to_frame(read_sheet(path, sheet, header), decimal)
        return read_stata(path) if kind == _STATA else read_parquet(path)
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror or error}. Check the path.") from None
    except MemoryError:
        raise InputError(f"{source} does not fit in memory. Keep only the rows and columns that you need.") from None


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
