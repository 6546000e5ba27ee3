"""From cells of text to typed columns."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from analysis.presentation.text_guard import unguarded
from analysis.reading.cells import DASHES, ERRORS, MARKS, Mask, TextTable, all_match, composed, flags, matches, without
from analysis.reading.layout import drop_other_rows, name_columns
from analysis.reading.numerals import ANY_NUMBER, Numerals, bare, decimal_mark, has_codes, numerals, values
from analysis.reading.totals import check_totals
from evoind_errors import log

_TRUE, _FALSE = "(?i:true|verdadeiro)", "(?i:false|falso)"
_TIME = r"((?:[T ]\d\d?:\d\d(?::\d\d(?:\.\d{1,6})?)?)?)"
_YEAR_FIRST = rf"(\d{{4}})[-/](\d\d?)[-/](\d\d?){_TIME}"
_YEAR_LAST = rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_TIME}"
_SHORT_YEAR = rf"\d\d?/\d\d?/\d\d{_TIME}"


def to_frame(grid: TextTable, decimal: str | None) -> pd.DataFrame:
    drop_other_rows(grid)
    places = name_columns(grid)
    present, stored, numeric = {}, {}, {}
    for name, at in places.items():
        grid.columns[at] = _unwrapped(grid.columns[at])
        if grid.stored is None:  # a text file, perhaps one that evoind wrote
            grid.columns[at] = unguarded(grid.columns[at])
        present[name] = typed = without(grid.columns[at], ("", *ERRORS, *MARKS))
        if grid.stored is not None:
            stored[name] = grid.stored[at]
            typed = pc.if_else(pa.array(stored[name]), None, typed)
        if (numbers := numerals(typed)) is not None:
            numeric[name] = numbers
    mark = decimal or decimal_mark(numeric, grid)

    columns = {}
    for name, at in places.items():
        where, cells, written = f"{grid.where}: {name}", present.pop(name), grid.columns[at]
        grid.columns[at] = None  # a large file's text goes as its numbers come
        if name in numeric:
            column = _numbers(numeric.pop(name), cells, stored.get(name), mark, where)
        elif all_match(cells, f"{_TRUE}|{_FALSE}"):
            truth = matches(cells, _TRUE).to_pandas()
            column = truth.astype("boolean").array if cells.null_count else truth.to_numpy()
        elif (column := dates(cells, where)) is None:
            _name_the_odd_cell(cells, grid, where)
        if column is None:
            column = _text(written, grid, where)
        elif cells.null_count:
            _report_marks(written, grid, where)
        columns[name] = column
    frame = pd.DataFrame(columns, index=pd.Index(grid.lines, dtype="int64", name="line"), copy=False)
    check_totals(frame, grid.where)
    return frame


def _unwrapped(cells: Any) -> Any:
    """Some programs write ="0012" to keep a spreadsheet from reading a number."""
    if pc.any(pc.starts_with(cells, '="')).as_py():
        return pc.replace_substring_regex(cells, '^="([^"]*)"$', r"\1")
    return cells


def _numbers(column: Numerals, cells: Any, stored: Mask | None, mark: str, where: str) -> Any:
    if mark not in column.marks:
        log.warning(f"{where} stays text, since not all its numbers have the decimal mark {mark!r}.")
        return None
    if has_codes(column, cells):
        log.info(f"{where} stays text, like an id, since as numbers its codes would lose zeros or digits.")
        return None
    numbers = values(column, mark)
    if column.percent is not None and (signs := flags(column.percent)).any():
        if numbers[~signs & ~np.isnan(numbers)].any():
            log.warning(f"{where} has numbers with and without %. 5% is read as 0.05, and 5 as 5.")
        else:
            log.info(f"{where} is in percent, so 5% is read as 0.05.")
    if stored is not None:
        numbers[stored] = np.asarray(pc.cast(cells.filter(pa.array(stored)), pa.float64()))
    size = np.abs(numbers)
    if (size >= 1e11).any() and pc.any(matches(column.cells, r"\d[.,]\d{4,5}E\+1\d")).as_py():
        log.warning(f"{where} has numbers that a spreadsheet cut short, like 1.23457E+13. As ids they would merge.")
    whole = (size < 1e15).all() and (numbers == np.rint(numbers)).all() and not np.signbit(numbers[size == 0]).any()
    return numbers.astype(np.int64) if whole else numbers  # by value, since a sheet cannot tell 2 from 2.0


def _report_marks(written: Any, grid: TextTable, where: str) -> None:
    for marks, say, remark in (
        (DASHES, log.warning, " IBGE and accounting formats write a dash for zero: if this file does, put 0."),
        (ERRORS[2:], log.warning, ""),
        ((*ERRORS[:2], *(mark for mark in MARKS if mark not in DASHES)), log.info, ""),
    ):
        if cells := _cite(written, marks, grid):
            say(f"{where} has {cells}, read as missing.{remark}")


def _text(written: Any, grid: TextTable, where: str) -> Any:
    if cells := _cite(written, MARKS, grid):
        log.warning(f"{where} is text, so its {cells} are kept as text. If they are missing values, empty them.")
    cells = composed(without(written, ("", *ERRORS)))
    report_spellings(cells, where)
    return cells.to_pandas().array


def report_spellings(cells: Any, where: str) -> None:
    """A firm that is typed in two ways would count as two."""
    distinct = pc.unique(cells).drop_null()
    plain = pc.replace_substring_regex(
        pc.utf8_normalize(pc.utf8_lower(pc.utf8_trim_whitespace(distinct)), "NFKD"), r"\p{Mn}|\.$", ""
    )
    counts = pc.value_counts(plain := pc.replace_substring_regex(plain, r"\s+", " "))
    if len(twins := counts.field("values").filter(pc.greater(counts.field("counts"), 1))):
        first, second = distinct.filter(pc.equal(plain, twins[0]))[:2].to_pylist()
        log.warning(
            f"{where} has {len(twins):,} value(s) in several spellings, such as {first[:60]!r} and {second[:60]!r}. "
            "If they are the same, write them alike."
        )


def _cite(written: Any, marks: tuple[str, ...], grid: TextTable) -> str:
    rows = np.flatnonzero(flags(pc.is_in(written, pa.array(marks))))
    if not len(rows):
        return ""
    return f"{len(rows):,} cell(s) such as {written[int(rows[0])].as_py()!r} on line {grid.lines[rows[0]]}"


def _name_the_odd_cell(cells: Any, grid: TextTable, where: str) -> None:
    """A column of numbers that some cells turn into text."""
    first = matches(bare(cells[:1000])[0], ANY_NUMBER)
    if (pc.mean(first).as_py() or 0) > 0.2:
        index = pc.index(matches(bare(cells)[0], ANY_NUMBER), False).as_py()
        if index < 0:
            log.warning(f"{where} stays text, since it has more than one currency.")
        else:
            log.warning(f"{where} stays text: {cells[index].as_py()[:60]!r} on line {grid.lines[index]} is no number.")


def dates(cells: Any, where: str) -> Any:
    """The dates as a NumPy array, or None unless they can be read in exactly one way."""
    if not all_match(cells, f"{_YEAR_FIRST}|{_YEAR_LAST}|{_SHORT_YEAR}"):
        return None
    distinct = pc.unique(cells)
    iso = pc.replace_substring_regex(distinct, f"^{_YEAR_FIRST}$", r"\1-\2-\3\4")
    readings = []
    if all_match(distinct, f"{_YEAR_FIRST}|{_YEAR_LAST}"):
        for order in (r"\3-\2-\1\4", r"\3-\1-\2\4"):
            text = pc.replace_substring_regex(iso, f"^{_YEAR_LAST}$", order).to_pandas()
            reading = pd.to_datetime(text, format="ISO8601", errors="coerce")
            if reading.isna().sum() == distinct.null_count:
                readings.append(reading)
    if readings and readings[0].equals(readings[-1]):
        return readings[0].to_numpy().astype("datetime64[us]")[pc.index_in(cells, distinct).to_numpy()]
    why = "could have the day or the month first" if readings else "include some that are impossible or lack a century"
    log.warning(
        f"{where} stays text, and does not sort by time: its dates, such as {distinct.drop_null()[0]}, {why}. "
        "Write them as 2024-01-31."
    )
    return None
