"""Columns as numpy arrays. A Monte Carlo fits too many small tables to pay for pandas each time."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg.blas import dasum

from analysis.estimation.core.dates import UNITS, elapsed, holds_dates, unit_of
from analysis.estimation.core.precision import widened
from evoind_errors import InputError, listing, suggest

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_FLOAT = np.dtype(np.float64)
_NUMERAL = r"[-+−]?(?:[A-Z]{0,2}[$€£])?[-+−]?[\d.,\s]*\d[\d.,]*(?:[eE][-+]?\d+)?\s?[%€]?"


class Groups(NamedTuple):
    """A code for each row, −1 where a value is missing, and a label for each code, in sorted order."""

    codes: Indices
    labels: list[str]


class Table:
    """`labels` name the rows in messages: a file's lines, or else positions counted from 1."""

    def __init__(self, columns: Mapping[str, Any], length: int, labels: Any = None, word: str = "row") -> None:
        self.columns, self.length = columns, length
        self._labels, self._word = labels, word
        self._numbers: dict[str, Floats] = {}
        self.calendar: Any = None  # a `Calendar`, once the options have said what time is
        self.own_index: pd.Index | None = None  # of a caller's DataFrame, so that results align with it
        self.absent: Mask | None = None  # rows of products that are not offered, which no group's sum counts
        self.part_of: tuple[Table, Indices] | None = None  # the table before --where, and the rows kept
        self.excluded: dict[str, Mask] = {}  # by --subset, with the reason: lags see these rows, and no sample does
        self.lags: set[int] = set()  # the lengths that an estimate has asked for
        self.date_units: Mapping[str, str] = {}  # what a column of dates counts, where a Stata file says so
        self.notes: list[str] = []  # on how columns were read; like the warnings, shared with tables made from this one
        self.warnings: list[str] = []

    @classmethod
    def of(cls, data: Any, keep_index: bool = False) -> "Table":
        if isinstance(data, pd.DataFrame):
            frame = data
            if named := [n for n in frame.index.names if n not in (None, "line") and n not in frame.columns]:
                frame = frame.reset_index(named)  # a panel as linearmodels takes it
            names = [unicodedata.normalize("NFC", str(name)) for name in frame.columns]
            if len(set(names)) < len(names):
                twice = sorted({name for name in names if names.count(name) > 1})
                raise InputError(f"The data have two columns named {listing(twice)}. Rename one.")
            lines = frame.index.to_numpy() if frame.index.name == "line" else None
            columns = {name: _double(column) for name, (_, column) in zip(names, frame.items(), strict=True)}
            table = cls(columns, len(frame), lines, "row" if lines is None else "line")
            table.date_units = data.attrs.get(UNITS, {})
            if keep_index:
                table.own_index = data.index.rename("row") if data.index.names == [None] else data.index
            return table
        if not isinstance(data, Mapping) or not data:
            raise InputError("The data must be a DataFrame, a dictionary of columns, or the path of a file.")
        columns = {name: column if isinstance(column, pd.Series) else _array(column) for name, column in data.items()}
        shapes = {column.shape for column in columns.values()}
        if len(shapes) > 1 or len(shape := shapes.pop()) != 1:
            raise InputError("The columns of the data must be lists or arrays, all of one length.")
        return cls({name: _double(column) for name, column in columns.items()}, shape[0])

    def __len__(self) -> int:
        return self.length

    def remark(self, note: str = "", warning: str = "") -> None:
        """For the result to show, once each."""
        for text, remarks in ((note, self.notes), (warning, self.warnings)):
            if text and text not in remarks:
                remarks.append(text)

    def find(self, name: str) -> str | None:
        """The column of that name, or else the only one that differs from it by letter case or accents."""
        if name in self.columns:
            return name
        alike = [column for column in self.columns if folded(column) == folded(name)]
        return alike[0] if len(alike) == 1 else None

    def resolve(self, name: str) -> str:
        if (column := self.find(name)) is None:
            raise InputError(f"The data have no column {name[:100]}. {suggest(name, self.columns)}")
        return column

    def is_text(self, name: str) -> bool:
        """Whether the column holds categories. One that is mostly numbers has a faulty cell instead."""
        column = self.columns[self.resolve(name)]
        if column.dtype.kind in "fiub":
            return False
        if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind == "M":
            return True
        values = pd.Series(column).dropna().head(1000).astype(str)
        return len(values) > 0 and values.str.fullmatch(_NUMERAL).mean() <= 0.5

    def date_unit(self, name: str) -> str | None:
        """What a column of dates counts when it is used as a number. None for any other column."""
        column = self.columns[name := self.resolve(name)]
        return (self.date_units.get(name) or unit_of(column)) if holds_dates(column) else None

    def numbers(self, name: str) -> Floats:
        """NaN stands for a missing value. The array is shared, and must not be written to."""
        if (known := self._numbers.get(name)) is None:
            column = self.columns[self.resolve(name)]
            if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
                known = column.astype(np.float64, copy=False)
            else:
                known = self._parse(name, pd.Series(column))
            self._numbers[name] = known
        return known

    def finite(self, name: str) -> Floats | None:
        """The column of that very name, if it is an array of floats with none missing or huge."""
        column = self.columns.get(name)
        if type(column) is np.ndarray and column.dtype is _FLOAT and self.length and dasum(column) < 1e150:
            return column
        return None

    def _parse(self, name: str, column: Any) -> Floats:
        if unit := self.date_unit(name):
            return elapsed(column, unit)
        if column.dtype.kind in "mc":
            raise InputError(f"{name} holds durations or complex numbers, where real numbers are needed.")
        if column.dtype.kind not in "fiub":
            parsed = pd.to_numeric(column.astype(object), errors="coerce")
            if (faulty := (parsed.isna() & column.notna()).to_numpy()).any():
                if (odd := faulty & ~column.astype(str).str.fullmatch(_NUMERAL).to_numpy(bool, na_value=True)).any():
                    faulty = odd  # it is what kept the reader from taking 7,00 as a number
                cell, sound = str(column[faulty].iloc[0])[:40], parsed.dropna()
                mend = "It is a column of text: use another." if self.is_text(name) else "Mend or empty that cell."
                if re.fullmatch(r"[-+]?[\d.]+,\d+", cell):
                    mend = "Write it without a comma, or read the file with evoind.read_table."
                elif not self.is_text(name) and (sound % 1 == 0).all() and 2 * sound.nunique() <= len(sound):
                    mend += f" If these numbers are codes of categories, write C({name})."
                where = self.name_rows(np.flatnonzero(faulty)[:1])
                raise InputError(f"{name} is used as a number, but has {cell!r} in {where}. {mend}")
            column = parsed
        return column.to_numpy(np.float64, na_value=np.nan)

    def groups(self, *names: str) -> Groups:
        """The rows that agree on all these columns. With no column, all rows agree."""
        if not names:
            return Groups(np.zeros(self.length, np.intp), [""])
        groups = grouped(self.columns[self.resolve(names[0])])
        for name in names[1:]:
            groups = crossed(groups, grouped(self.columns[self.resolve(name)]))
        return groups

    def take(self, rows: Indices) -> "Table":
        """Only these rows. The calendar is not carried over."""
        columns = {
            name: column[rows] if isinstance(column, np.ndarray) else column.iloc[rows]
            for name, column in self.columns.items()
        }
        part = Table(columns, len(rows), self.row_numbers(rows), self._word)
        part.own_index = None if self.own_index is None else self.own_index[rows]
        part.excluded, part.lags = {why: mask[rows] for why, mask in self.excluded.items()}, self.lags
        part.date_units, part.notes, part.warnings = self.date_units, self.notes, self.warnings
        return part

    def plus(self, columns: Mapping[str, NDArray[Any]]) -> "Table":
        """The same rows and calendar, with columns added or replaced."""
        wider = copy(self)
        wider.columns = {**self.columns, **columns}
        wider._numbers = {name: known for name, known in self._numbers.items() if name not in columns}
        return wider

    def lagged(self, values: Floats, periods: int) -> Floats:
        self.lags.add(periods)
        return self.calendar.lagged(values, periods)

    def in_subset(self) -> Mask:
        return ~np.logical_or.reduce([np.zeros(self.length, bool), *self.excluded.values()])

    def with_previous_period(self) -> "Table":
        """For a method that takes differences itself: --subset also lets in the row before each of its own."""
        self.lags.add(1)
        if not self.excluded:
            return self
        previous = np.isin(np.arange(self.length), self.calendar.earlier(1)[self.in_subset()])
        wider = self.plus({})
        wider.excluded = {why: mask & ~previous for why, mask in self.excluded.items()}
        return wider

    def splits(self, *names: str) -> bool:
        """Whether --where kept some rows, and left out others, that agree on these columns."""
        if self.part_of is None:
            return False
        whole, kept = self.part_of
        codes = whole.groups(*names).codes
        return bool(np.isin(np.delete(codes, kept), codes[kept][codes[kept] >= 0]).any())

    def index(self, rows: Indices) -> pd.Index:
        """For a table of results that has a row for each of these."""
        return pd.Index(self.row_numbers(rows), name=self._word) if self.own_index is None else self.own_index[rows]

    def row_labels(self, rows: Indices) -> list[str]:
        """For rows that are markets: as in tables of results, unless that index would not tell them apart."""
        index = self.index(rows)
        named = index if index.is_unique and index.nlevels == 1 else self.row_numbers(rows)
        return [_label(label) for label in named.tolist()]

    def row_numbers(self, rows: Indices) -> Any:
        return rows + 1 if self._labels is None else self._labels[rows]

    def name_rows(self, rows: Indices | Mask) -> str:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp)
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        return f"{self._word}{'s' * (len(rows) != 1)} {listing(self.row_numbers(rows[:5]).tolist())}{more}"

    def split_names(self, text: str | Sequence[str] | None, marks: str = "+,:") -> list[str]:
        """The names in an option such as "run + market"."""
        if text is None or not isinstance(text, str):
            return list(text or ())
        if self.find(text) is not None:
            return [text]
        pieces = re.findall(rf"(?:`[^`]*`|[^{re.escape(marks)}`])+", text)
        return [piece.strip() if ":" not in marks else piece.strip().strip("`") for piece in pieces if piece.strip()]

    def usual(self, *names: str) -> list[str]:
        """Those of a result folder's columns that the table has, also if it writes them with capitals."""
        present = []
        for name in names:
            for spelling in _spellings(name):
                if spelling in self.columns:
                    present.append(spelling)
                    break
        return present


@cache
def _spellings(name: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys((name, name.capitalize(), name.title(), name.upper())))


def _array(column: Any) -> Any:
    array = np.asarray(column)
    # Among text, numpy would turn a missing value into the word nan.
    return np.asarray(column, object) if array.dtype.kind == "U" and array is not column else array


def _double(column: Any) -> Any:
    """Narrower floats become the decimals that were typed, so that conditions and labels match them."""
    if column.dtype is _FLOAT:
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.dtype.categories
        return column.cat.rename_categories(_double(levels.to_numpy())) if levels.dtype.kind == "f" else column
    if column.dtype.kind != "f":
        return column
    if (narrow := np.dtype(getattr(column.dtype, "numpy_dtype", column.dtype.type))).itemsize > 4:
        return column
    if isinstance(column, np.ndarray):
        return widened(column)
    return pd.Series(widened(column.to_numpy(narrow, na_value=np.nan)), column.index)


def grouped(column: Any) -> Groups:
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError:  # numbers among text
        codes, levels = pd.factorize(pd.Series(column).map(str, na_action="ignore"), sort=True)
    return Groups(codes.astype(np.intp, copy=False), [_label(level) for level in levels.tolist()])


def crossed(first: Groups, second: Groups) -> Groups:
    width = max(len(second.labels), 1)
    known = (first.codes >= 0) & (second.codes >= 0)
    codes = np.full(len(known), -1, np.intp)
    codes[known], pairs = pd.factorize(first.codes[known] * width + second.codes[known], sort=True)
    return Groups(codes, [f"{first.labels[pair // width]}:{second.labels[pair % width]}" for pair in pairs.tolist()])


def compact(groups: Groups, rows: Indices) -> Groups:
    """The groups of these rows alone, with no code left unused. None of them may be missing."""
    codes = groups.codes[rows]
    used = np.bincount(codes, minlength=len(groups.labels)) > 0
    return Groups((np.cumsum(used) - 1)[codes], [groups.labels[code] for code in np.flatnonzero(used).tolist()])


def first_repeat(rows: Indices, *codes: Indices) -> Indices:
    """The first set of these rows to share all the codes, or else none. A missing code matches nothing."""
    cells = np.zeros(len(rows), np.intp)
    for each in codes:
        cells = np.where((cells < 0) | (each[rows] < 0), -1, cells * (each.max() + 1) + each[rows])
    ordered = np.sort(cells[cells >= 0])
    return rows[np.isin(cells, ordered[1:][np.diff(ordered) == 0][:1])]


def nested_in(codes: Indices, clusters: Indices) -> bool:
    """Whether the rows of each code are all in one cluster."""
    home = np.empty(codes.max() + 1, np.intp)
    home[codes] = clusters
    return bool((home[codes] == clusters).all())


def _label(level: Any) -> str:
    # A column of whole numbers turns to floats when one of them is missing.
    if isinstance(level, float) and level.is_integer():
        return str(int(level))
    return str(level).removesuffix(" 00:00:00")


def folded(name: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", name.casefold()) if not unicodedata.combining(c)).strip()
