"""Results as CSV, Stata and Excel files."""

import re
import tempfile
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from evoind_errors import InputError, RunError, suggest
from scenarios.progress import progress
from scenarios.storage.files import whole_file
from scenarios.storage.results import Results, complete, stream, warn_if_temporary

EXCEL_ROWS = 1_048_575  # below the header
STATA_ROWS = 10_000_000  # the table has to fit in memory
_FORMULA = r"^([=+\-@\t\r])"
_TEXT = (pa.string(), pa.large_string())


def export(
    results: Results | str | PathLike[str],
    format: str = "csv",
    *,
    out: str | PathLike[str] | None = None,
    tables: Sequence[str] | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write one file for each table, in "csv", "stata" or "xlsx", to `out` or else to export/ among the results."""
    if format not in FORMATS:
        raise InputError(f"The format cannot be {format!r}. {suggest(format, FORMATS)}")
    suffix, most_rows, write = FORMATS[format]
    results = complete(results)
    names = [tables] if isinstance(tables, str) else list(dict.fromkeys(tables or results._folder.tables[::-1]))
    rows = {name: sum(part.num_rows for part in stream(results, name, ["run"])) for name in names}
    folder = results.path / "export" if out is None else Path(out).expanduser()
    if folder.resolve() in [(results.path / table).resolve() for table in results._folder.tables]:
        raise InputError(f"{folder} must hold only Parquet, or it could not be read. Choose another --out.")
    if out is None:
        warn_if_temporary(results)
    for name in names:
        if rows[name] > most_rows:
            raise InputError(
                f"{name} has {rows[name]:,} rows, past the limit of {most_rows:,} for {format}. "
                "Use --format csv, or choose smaller tables with --table."
            )
        if (folder / f"{name}{suffix}").exists() and not overwrite:  # the user may have worked in it
            raise InputError(f"{folder / name}{suffix} exists. Add --overwrite, or choose another --out.")

    with progress(sum(rows.values()), "rows") as advance:
        for name in names:
            meanings = results.manifest.get("columns", {}).get(name, {})
            with (
                whole_file(folder / f"{name}{suffix}")
                if out
                else results._folder.derived_file(f"export/{name}{suffix}") as draft
            ):
                write(_counted(stream(results, name), advance), draft, name, meanings)
    return [folder / f"{name}{suffix}" for name in names]


def csv_bytes(table: Any) -> bytes:
    """A small DataFrame, under the same rules as an export."""
    with tempfile.TemporaryDirectory() as folder:
        _write_csv(iter([pa.Table.from_pandas(table, preserve_index=False)]), path := Path(folder, "table"), "", {})
        return path.read_bytes()


def _counted(parts: Iterator[Any], advance: Callable[[int], None]) -> Iterator[Any]:
    for part in parts:
        for start in range(0, max(part.num_rows, 1), 10_000):
            yield (piece := part.slice(start, 10_000))
            advance(piece.num_rows)


def _write_csv(parts: Iterator[Any], path: Path, name: str, meanings: dict[str, str]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    with path.open("wb") as file:
        for index, part in enumerate(parts):
            columns = [
                pc.replace_substring_regex(column, _FORMULA, r"'\1") if column.type in _TEXT else column
                for column in part.columns
            ]
            options = pyarrow.csv.WriteOptions(include_header=index == 0)
            pyarrow.csv.write_csv(pa.table(columns, names=part.column_names), file, options)


def _write_stata(parts: Iterator[Any], path: Path, name: str, meanings: dict[str, str]) -> None:
    table = pa.concat_tables(parts).to_pandas()
    # A seed can have more digits than Stata's numbers keep.
    table = table.astype({name: str for name in table.select_dtypes("int64") if table[name].max() > 2**53})
    names = stata_names(list(table.columns))
    labels = {new: (meanings.get(old, old) if new == old else old)[:80] for old, new in names.items()}
    table.rename(columns=names).to_stata(path, write_index=False, version=118, variable_labels=labels, data_label=name)


def stata_names(columns: list[str]) -> dict[str, str]:
    """At most 32 letters, digits and underscores, all different. A changed name keeps its original as its label."""
    names: dict[str, str] = {}
    for column in columns:
        plain = unicodedata.normalize("NFKD", column.replace("*", "all")).encode("ascii", "ignore").decode()
        stem = re.sub(r"\W", "_", plain)
        if len(stem) > 32 and "." in column:
            stem = stem.partition("_")[2].lstrip("_0123456789") or stem  # the table's name says least
        name, copy = stem[:32], 1
        while name in names.values() or (name != column and name in columns):
            copy += 1
            name = f"{stem[: 31 - len(str(copy))]}_{copy}"
        names[column] = name
    return names


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import xlsxwriter

    options = {"strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True, "use_zip64": True}
    try:
        with xlsxwriter.Workbook(path, options | {"constant_memory": True}) as book:
            yield book
    except xlsxwriter.exceptions.FileCreateError as error:
        raise RunError(f"The workbook could not be written: {error}. Free some space, and export again.") from None


def _write_xlsx(parts: Iterator[Any], path: Path, name: str, meanings: dict[str, str]) -> None:
    with _workbook(path) as book:
        sheet, bold, row = book.add_worksheet(name), book.add_format({"bold": True}), 0
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell) if cell[2] else 0)
        sheet.add_write_handler(
            int, lambda sheet, row, at, n, *_: sheet.write_string(row, at, str(n)) if n >= 10**15 else None
        )
        sheet.freeze_panes(1, 0)
        for part in parts:
            if row == 0:
                for column, title in enumerate(part.column_names):
                    sheet.set_column(column, column, max(len(title), 10) + 2)
                sheet.write_row(0, 0, part.column_names, bold)
                row = 1
            for values in zip(*(column.to_pylist() for column in part.columns), strict=True):
                sheet.write_row(row, 0, values)
                row += 1


FORMATS = {
    "csv": (".csv", 2**63, _write_csv),
    "stata": (".dta", STATA_ROWS, _write_stata),
    "xlsx": (".xlsx", EXCEL_ROWS, _write_xlsx),
}
