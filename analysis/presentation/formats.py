"""Tables as CSV, Stata and Excel files."""

import codecs
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from analysis.presentation.file_names import file_name
from analysis.presentation.text_guard import guarded
from evoind_errors import RunError, listing, log

EXCEL_ROWS = 1_048_575  # below the header
STATA_ROWS = 10_000_000  # the table has to fit in memory
_INFINITE = 2.0**1023  # from here on, Stata's numbers are codes for missing values


def without_infinities(parts: Iterator[Any], file: str) -> Iterator[Any]:
    """Stata and Excel have no infinity, so every format gets a missing value in its place, and the user is told."""
    counts: Counter[str] = Counter()
    for part in parts:
        columns = part.columns
        for place, (name, column) in enumerate(zip(part.column_names, part.columns, strict=True)):
            if pa.types.is_floating(column.type):
                size = pc.abs(column.cast(pa.float64()))
                counts[name] += pc.sum(pc.greater_equal(size, _INFINITE)).as_py() or 0
                columns[place] = pc.if_else(pc.less(size, _INFINITE), column, None)
        yield pa.table(columns, schema=part.schema)
    if infinite := [f"{count:,} of {name}" for name, count in counts.items() if count]:
        log.warning(f"In {file}, infinite values are written as missing: {listing(infinite)}.")


def csv_bytes(table: Any, *, index: bool = False, bom: bool = False) -> bytes:
    """A DataFrame as CSV. `bom` adds the byte order mark, without which Excel garbles accents."""
    table = table.reset_index(drop=not index, allow_duplicates=True)
    columns = [_arrow_column(column) for _, column in table.items()]
    _csv_rows(iter([pa.table(columns, names=list(map(str, table.columns)))]), file := io.BytesIO())
    return (codecs.BOM_UTF8 if bom else b"") + file.getvalue()


def _arrow_column(column: Any) -> Any:
    with suppress(pa.ArrowException):
        if not pa.types.is_boolean((values := pa.array(column, from_pandas=True)).type):
            return values
    return pa.array(column.map(str, na_action="ignore"), from_pandas=True)  # True and False, or labels of mixed types


def _write_csv(parts: Iterator[Any], path: Path, name: str, meanings: dict[str, str]) -> None:
    with path.open("wb") as file:
        _csv_rows(parts, file)


def _csv_rows(parts: Iterator[Any], file: BinaryIO) -> None:
    for index, part in enumerate(parts):
        names = guarded(pa.array(part.column_names, pa.string())).to_pylist()
        table = pa.table([guarded(column) for column in part.columns], names=names)
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=index == 0))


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

    options = {"strings_to_formulas": False, "strings_to_urls": False, "use_zip64": True}
    try:
        with xlsxwriter.Workbook(path, options | {"constant_memory": True}) as book:
            yield book
    except xlsxwriter.exceptions.FileCreateError as error:
        raise RunError(f"The workbook could not be written: {error}. Free some space, and export again.") from None


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> Any:
    """Never as a formula or a link."""
    if text.startswith("<r>") and text.endswith("</r>"):  # in one piece, older XlsxWriters take it for their own XML
        return sheet.write_rich_string(row, column, "<", "r", text[2:], *filter(None, style))
    return sheet.write_string(row, column, text, *style) if text else 0


def _write_xlsx(parts: Iterator[Any], path: Path, name: str, meanings: dict[str, str]) -> None:
    with _workbook(path) as book:
        sheet = book.add_worksheet(file_name(re.sub(r"[][']", "_", name), most_bytes=31))  # Excel's own limits
        bold, row = book.add_format({"bold": True}), 0
        sheet.add_write_handler(str, _write_text)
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
