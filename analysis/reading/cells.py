"""A table of text cells on its way to a DataFrame, and what can be said of single cells."""

import re
import unicodedata
from dataclasses import dataclass, field
from string import ascii_lowercase
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from scenarios.definition.numbers import GROUPING_SPACES, NUMBER

Row = tuple[int, list[str]]  # with its line number
Mask = NDArray[np.bool_]

BLANKS = " \t\n\r\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
CURRENCY = r"(?:R\$|US\$|\$|€|£|¥)"
# A spreadsheet's errors, in English and Portuguese, are missing in any column.
ERRORS = ("#N/A", "#N/D", "#DIV/0!", "#VALUE!", "#VALOR!", "#REF!", "#NUM!", "#NÚM!", "#NAME?", "#NOME?", "#NULL!")
DASHES = ("-", "–", "—", "−")
# These could be ids, so they are missing only among numbers, dates and booleans.
MARKS = (
    *("NA", "N/A", "n/a", "na", "n.a.", "N.A.", "<NA>", "NaN", "nan", "NAN", "NaT", "NULL", "null", "None", "\\N"),
    *("ND", "N/D", "n/d", "n.d.", "N.D.", ".", "..", "...", "…", "--", *DASHES),
    *(f".{letter}" for letter in ascii_lowercase),  # Stata's
)
MISSING = frozenset(("", *ERRORS, *MARKS))

_ORNAMENT = re.compile(rf"{CURRENCY}|(?<=\d)-$|[%−{GROUPING_SPACES}]")
_VALUE = re.compile("|".join((*NUMBER.values(), r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(T?[\d:.]+)?")))


@dataclass
class TextTable:
    """The rows below a header."""

    where: str  # the file, and the sheet, for messages
    header: Row
    columns: list[Any]  # trimmed Arrow text, at least one column for each cell of the header
    lines: NDArray[np.int64]
    separator: str | None = None
    ragged: dict[int, int] = field(default_factory=dict)  # by line, the count of cells where it is not the header's
    stored: list[Mask] | None = None  # the cells that a workbook holds as numbers, and that need no decimal mark
    spanning: list[int] = field(default_factory=list)  # where rows start that span lines inside quotes

    def row(self, index: int) -> list[str]:
        return [column[index].as_py() for column in self.columns]

    def keep(self, rows: Mask) -> None:
        if rows.all():
            return
        mask, count = pa.array(rows), int(rows.sum())
        for at, column in enumerate(self.columns):  # one at a time, to spare memory
            self.columns[at] = column[:count] if rows[:count].all() else column.filter(mask)
        self.lines = self.lines[rows]
        if self.stored is not None:
            self.stored = [column[rows] for column in self.stored]


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number or a date, under any convention."""
    return len(cell) < 400 and _VALUE.fullmatch(_ORNAMENT.sub("", cell)) is not None


def tidy_name(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.strip(BLANKS).split()))


def quote(cells: list[str]) -> str:
    text = " | ".join(cell for cell in cells if cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def flags(condition: Any) -> Mask:
    return np.asarray(pc.fill_null(condition, False), dtype=bool)


def matches(cells: Any, pattern: str) -> Any:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$")


def all_match(cells: Any, pattern: str) -> bool:
    """Missing cells aside. The first few usually say no, at no cost."""
    return all(pc.all(matches(part, pattern), min_count=0).as_py() for part in (cells[:100], cells[100:]))


def without(cells: Any, marks: tuple[str, ...]) -> Any:
    marked = pc.is_in(cells, pa.array(marks))
    return pc.if_else(marked, None, cells) if pc.any(marked).as_py() else cells


def composed(cells: Any) -> Any:
    """An accented letter and a space have several spellings in Unicode, which would split one id in two."""
    if pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        return cells
    distinct = pc.unique(cells).drop_null()
    spelled = [unicodedata.normalize("NFC", text).replace("\xa0", " ") for text in distinct.to_pylist()]
    return pa.array(spelled, cells.type).take(pc.index_in(cells, distinct))
