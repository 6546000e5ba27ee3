"""Columns of numbers written as text: their decimal mark, and their values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from analysis.reading.cells import CURRENCY, TextTable, all_match, flags, matches
from evoind_errors import InputError, log
from scenarios.definition.numbers import GROUPING_SPACES, NUMBER, is_doubtful, proven_mark

_UNDER = {mark: rf"{pattern}|[-+]?(?i:inf|infinity)" for mark, pattern in NUMBER.items()}
ANY_NUMBER = "|".join(_UNDER.values())
_SPACE = f"[{GROUPING_SPACES}\u2009]"
_GROUPED = rf"[-+]?[1-9]\d{{0,2}}({_SPACE}\d{{3}})+([.,]\d*)?"
_GAP = "[ \xa0\u202f]*"
_DOTTED_PERIOD = r"(19|20)\d\d\.[0-5]?\d"


@dataclass(frozen=True)
class Numerals:
    cells: Any  # without currency, percent signs and spaces
    marks: str  # those under which every cell is a number
    percent: Any = None  # which cells had the sign
    reais: bool = False  # then a point may mark thousands even between commas


def numerals(cells: Any) -> Numerals | None:
    """None unless each cell is a number under some mark."""
    if marks := _marks(cells):
        return Numerals(cells, marks)
    if not all_match(bare(cells[:100])[0], ANY_NUMBER):
        return None
    plain, percent = bare(cells)
    if not (marks := _marks(plain)) and not all_match(plain, ANY_NUMBER):
        return None
    currencies = pc.struct_field(pc.extract_regex(cells, f"(?P<sign>{CURRENCY})"), "sign")
    signs = pc.unique(currencies).drop_null().to_pylist()
    return Numerals(plain, marks, percent, signs == ["R$"]) if len(signs) <= 1 else None


def _marks(cells: Any) -> str:
    if not _may_hold(cells, ".,"):
        return ".," if all_match(cells, _UNDER["."]) else ""
    return "".join(mark for mark, pattern in _UNDER.items() if all_match(cells, pattern))


def bare(cells: Any) -> tuple[Any, Any]:
    """The cells without what adorns a number, and which of them were percentages."""
    cells = pc.replace_substring(pc.replace_substring(cells, "−", "-"), "–", "-")
    percent = pc.ends_with(cells, "%")
    if pc.any(percent).as_py():
        cells = pc.replace_substring_regex(cells, rf"^([^eEfF]*\d){_GAP}%$", r"\1")
    if pc.any(pc.match_substring_regex(cells, CURRENCY)).as_py():
        cells = pc.replace_substring_regex(cells, rf"^([-+]?){_GAP}{CURRENCY}{_GAP}|{_GAP}{CURRENCY}$", r"\1")
    if pc.any(pc.ends_with(cells, "-")).as_py():  # as accounting systems write a loss
        cells = pc.replace_substring_regex(cells, r"^(\d.*\d|\d)-$", r"-\1")
    if pc.any(grouped := matches(cells, _GROUPED)).as_py():
        cells = pc.if_else(grouped, pc.replace_substring_regex(cells, _SPACE, ""), cells)
    return cells, percent


def decimal_mark(columns: dict[str, Numerals], grid: TextTable) -> str:
    """The one mark that the file's numbers prove."""
    if any(column.marks == "," for column in columns.values()):  # then 2012.01 is a month, as Ipeadata writes it
        columns = {name: column for name, column in columns.items() if not all_match(column.cells, _DOTTED_PERIOD)}
    proof: dict[str, str] = {}
    unclear = ""
    for name, column in columns.items():

        def cite(index: int, name: str = name, column: Numerals = column) -> str:
            return f"{column.cells[index].as_py()} on line {grid.lines[index]} ({name})"

        if len(column.marks) == 2:
            for sign in ".,":
                if not (column.reais or is_doubtful(sign, grid.separator)) or not _may_hold(column.cells, sign):
                    continue
                if (at := _first(pc.match_substring(column.cells, sign))) >= 0:
                    unclear = unclear or cite(at)
            continue
        needs = {
            mark: cite(_first(pc.invert(matches(column.cells, _UNDER[other]))))
            for mark, other in (".,", ",.")
            if other not in column.marks and not (column.marks and mark in proof)
        }
        if len(needs) == 2:  # no option could read this column
            proven_mark(needs, "", grid.where, "Use one of them.", "")
        proof |= needs
    mend = "Say which is the decimal mark, with `--decimal ,` or `--decimal .`"
    mark = proven_mark(proof, unclear, grid.where, f"{mend}; columns with the other then stay text.", f"{mend}.")
    if mark == "," and grid.separator == ",":
        _refuse_unquoted_points(columns, grid, proof[","], mend)
    brazilian = grid.separator != "," or any(column.reais and len(column.marks) == 2 for column in columns.values())
    if mark == "." and unclear and brazilian:  # codes such as 1.1 prove a point there
        log.warning(
            f"{grid.where}: {unclear} is read with a decimal point, like {proof['.']}. If not, use `--decimal ,`."
        )
    return mark


def _refuse_unquoted_points(columns: dict[str, Numerals], grid: TextTable, proof: str, mend: str) -> None:
    """Between commas 1.234 is usually a decimal, so one column of codes such as "1,2" must not make it thousands."""
    for name, column in columns.items():
        if len(column.marks) == 2 and (at := _first(pc.match_substring(column.cells, "."))) >= 0:
            raise InputError(
                f"{grid.where}: {proof} has a decimal comma, but {column.cells[at].as_py()} on line {grid.lines[at]} "
                f"({name}) may have a decimal point. {mend}."
            )


def _may_hold(cells: Any, signs: str) -> bool:
    """A look at the raw bytes, which is many times faster than one at each cell."""
    buffers = (chunk.buffers()[2] for chunk in cells.chunks)
    return any(sign.encode() in text for text in map(bytes, filter(None, buffers)) for sign in signs)


def _first(condition: Any) -> int:
    return int(pc.index(condition, True).as_py())


def has_codes(column: Numerals, cells: Any) -> bool:
    """Whether cells could merge as numbers: ids with leading zeros or many digits, or the months 2012.1 and 2012.10."""
    if len(column.marks) == 2:
        return bool(pc.any(matches(column.cells, r"0\d+|-?\d{16,}")).as_py()) and all_match(cells, r"-?\d+")
    if not all_match(cells, r"(19|20)\d\d[.,]([1-9]|[1-4]\d|5[0-3])"):
        return False
    codes = set(pc.unique(cells).drop_null().to_pylist())
    return any(f"{code}0" in codes for code in codes)


def values(column: Numerals, mark: str) -> Any:
    """A NumPy array of correctly rounded floats, and NaN for missing cells."""
    cells, other = column.cells, "," if mark == "." else "."
    if _may_hold(cells, other):
        cells = pc.replace_substring(cells, other, "")
    if mark == ",":
        cells = pc.replace_substring(cells, ",", ".")
    if column.percent is not None and flags(column.percent).any():  # dividing by 100 would round twice
        cells = pc.if_else(column.percent, pc.binary_join_element_wise(cells, "e-2", ""), cells)
    return np.require(pc.cast(pc.utf8_ltrim(cells, "+"), pa.float64()).to_numpy(), requirements="W")
