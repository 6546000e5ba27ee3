"""CSV files as spreadsheets save them, with each column held to its key's type and range."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, get_args

from pydantic.fields import FieldInfo

from evoind_errors import InputError, log
from scenarios.definition.keys import BadValue, checked_values, is_numeric
from scenarios.definition.numbers import GROUPING_SPACES, NUMBER, SEPARATORS, is_doubtful, proven_mark
from scenarios.definition.text import read_text

_SPACES = re.compile(rf"(?<=\d)[{GROUPING_SPACES}](?=\d{{3}}(\D|$))")
_NUMBER = {mark: re.compile(pattern) for mark, pattern in NUMBER.items()}

Row = tuple[int, list[str]]  # with its line number


@dataclass(frozen=True)
class Columns:
    """What a kind of file may hold, and the words for what is wrong with one."""

    fields: Mapping[str, FieldInfo]
    unknown: Callable[[str], str]  # says why a column's name is not among them
    row: str  # what a row stands for
    most_rows: int
    table: str  # the scenario's table that names the file
    other_names: Mapping[str, str] = field(default_factory=dict)


def read_columns(path: Path, columns: Columns, decimal: str | None) -> tuple[dict[str, list[Any]], list[int]]:
    """The values of each column that the file has, and the lines of its header and its rows."""
    fields = columns.fields
    try:
        keys, header_line, rows, separator = _table(read_text(path), path, columns)
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}. Save it again as CSV.") from None
    cells = {key: [row[column] for _, row in rows] for column, key in keys.items()}
    lines = [line for line, _ in rows]
    numbers = {key: [_tidy(cell) for cell in column] for key, column in cells.items() if is_numeric(fields[key])}
    decimal = decimal or _decimal_mark(numbers, lines, path, separator, columns.table)

    checked = {}
    for key, column in cells.items():
        if "" in column:
            line = lines[column.index("")]
            raise InputError(f"{path}, line {line}: {key} is empty. Give each {columns.row} every value.")
        if key in numbers:
            values = [_number(cell, decimal) for cell in numbers[key]]
        else:
            choices = {_fold(choice): choice for choice in get_args(fields[key].annotation)}
            values = [choices.get(_fold(cell), cell) for cell in column]
        try:
            checked[key] = checked_values(key, values, fields[key])
        except BadValue as error:
            raise InputError(f"{path}, line {lines[error.index]}: {error}") from None
    return checked, [header_line, *lines]


def _fold(name: str) -> str:
    return re.sub(r"[\s_.-]+", "_", name.strip().casefold())


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
        if any(cells) and not cells[0].startswith("# "):  # #N/A is no comment
            yield reader.line_num, cells


def _table(text: str, path: Path, columns: Columns) -> tuple[dict[int, str], int, list[Row], str]:
    """Each key's column, the header's line, the rows below it, and the separator. The header names the most keys."""
    known = {_fold(key): key for key in columns.fields} | dict(columns.other_names)
    candidates = [
        (sum(_fold(cell) in known for cell in cells), -index, len(cells), separator, (line, cells))
        for separator in SEPARATORS
        for index, (line, cells) in enumerate(islice(_rows(text, separator), 20))
    ]
    if not candidates:
        raise InputError(
            f"{path} is empty. It needs a header that names its columns, and a row for each {columns.row}."
        )
    _, index, _, separator, (header_line, header) = max(candidates, key=lambda candidate: candidate[:3])
    if len(header) == 1:
        separator = "\t"  # one column has no separator, so a comma is part of the number
    rows = list(islice(_rows(text, separator), 1 - index, columns.most_rows + 2 - index))
    rows = [(line, cells) for line, cells in rows if cells != header]

    keys: dict[int, str] = {}
    for column, name in enumerate(header):
        if _fold(name) in known:
            if known[_fold(name)] in keys.values():
                raise InputError(f"{path}: the column {known[_fold(name)]} appears twice. Remove one.")
            keys[column] = known[_fold(name)]
        elif name:
            raise InputError(f"{path}, header: {columns.unknown(name[:100])} Or remove the column.")
    if not 0 < len(rows) <= columns.most_rows:
        raise InputError(f"{path} must have from 1 to {columns.most_rows:,} {columns.row}s below its header.")
    # pandas and R write row numbers in a first column with no name.
    if numbered := not header[0] and all(cells[0].isdigit() for _, cells in rows):
        log.info(f"{path}: the first column has no name, and is taken for row numbers.")
    for line, cells in rows:
        if any(cell for column, cell in enumerate(cells) if column not in keys and not (numbered and column == 0)):
            raise InputError(
                f"{path}, line {line} has a value in a column with no name. Name the column; or, if numbers have "
                "decimal commas, separate the columns with semicolons."
            )
        cells += [""] * (len(header) - len(cells))
    return keys, header_line, rows, separator


def _tidy(cell: str) -> str:
    return _SPACES.sub("", cell.replace("−", "-"))


def _decimal_mark(columns: dict[str, list[str]], lines: list[int], path: Path, separator: str, table: str) -> str:
    """The mark that the file's numbers prove. 1.500 proves nothing: it is 1.5 or 1500."""
    proof: dict[str, str] = {}
    doubt = ""
    for cells in columns.values():
        for line, cell in zip(lines, cells, strict=True):
            if "." in cell or "," in cell:
                marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell.rstrip("% "))]
                if len(marks) == 1:
                    proof.setdefault(marks[0], f"{cell} on line {line}")
                elif marks and is_doubtful(cell, separator):
                    doubt = doubt or f"{cell} on line {line}"
    return proven_mark(proof, doubt, path, "Use one of them.", f'Set decimal = "." or "," under [{table}].')


def _number(cell: str, decimal: str) -> float | str:
    """Text that is no number is left for the range check to name."""
    digits = cell.removesuffix("%").rstrip()
    if len(digits) > 400 or not _NUMBER[decimal].fullmatch(digits):
        return cell
    plain = digits.replace("," if decimal == "." else ".", "").replace(",", ".")
    if digits != cell:
        return cell if "e" in plain.lower() else float(plain + "e-2")
    return int(plain) if plain.lstrip("+-").isdigit() else float(plain)
