"""Text with a separator, split into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from analysis.reading.cells import BLANKS, Row, TextTable, is_value
from analysis.reading.decoding import read_utf8
from analysis.reading.header import HEAD_ROWS, Header, find_header, header_line
from analysis.reading.limits import check_shape
from evoind_errors import InputError, log
from scenarios.definition.numbers import SEPARATORS

Lines = tuple[int, int, list[str]]  # a row's first line, its last, and its cells

_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_NONE = "\x1f"  # for a file of one column, in which a comma is part of the number
_HEAD_BYTES = 1 << 20
_MOST_ODD_ROWS = 100_000  # each passes through Python


def read_delimited(path: Path, separator: str | None, encoding: str | None, header: Header) -> TextTable:
    if separator is not None:
        separator = _NAMED.get(str(separator).lower(), str(separator))
        if not re.fullmatch(r"[\t -~]", separator) or separator.isalnum() or separator in '".-':
            raise InputError(f"--separator cannot be {separator!r}. Give one sign, such as ';', or tab or space.")
    data = read_utf8(path, encoding)
    if declared := re.match(rb'"?sep=([\t -~])"?[,;\t]*(?=\n)', bytes(data[:_HEAD_BYTES]), re.IGNORECASE):
        separator = separator or declared[1].decode()
        del data[: declared.end()]
    data += b"\n\n"  # so that a quote left open on the last line spans lines too
    check_shape(data.count(b"\n") - 3, 1, path)
    try:
        separator = separator or _detect(data, header_line(header))
        data = _unpadded(data, separator)
        rows = _head(data, separator, header_line(header))
        if not isinstance(header, list):
            _allow_for_row_names(rows, header, data, separator, path)
        line, names = find_header([(start, cells) for start, _, cells in rows], str(path), header)
        last = next((end for start, end, _ in rows if start == line), line)
        below = [len(cells) for start, _, cells in rows if start > line and len(cells) >= _named(names)]
        width = Counter(below or [len(names)]).most_common(1)[0][0]
        names = (names + [""] * width)[:width]
        del data[: _offset(data, last)]
        return _body(data, separator, (line, names), last + 1, path)
    except (csv.Error, pa.ArrowInvalid) as error:
        raise InputError(f"{path} is not a sound CSV file: {str(error)[:200]}. Look for a stray quote.") from None


def _allow_for_row_names(rows: list[Lines], header: int | None, data: bytearray, separator: str, path: Path) -> None:
    """R's write.table starts each row with its name, which has no heading. Give the header an empty cell for it."""
    starts = (start > header if header else any(map(is_value, cells)) for start, _, cells in rows[1:])
    if (at := next((at for at, is_data in enumerate(starts) if is_data), None)) is None:
        return
    names, below = rows[at][2], [cells for _, _, cells in rows[at + 1 :]]
    longer = [cells for cells in below if len(cells) == len(names) + 1]
    labels = [cells[0] for cells in longer]
    if not all(names + labels) or 2 * len(set(labels)) <= len(below) or len(set(labels)) < len(labels):
        return
    if not any(cells[-1] for cells in longer) or any(len(cells) > len(names) for _, _, cells in rows[:at]):
        return
    quoted = data.startswith(b'"', _offset(data, rows[at + 1][0] - 1))
    if separator == ",":  # the extra cell may be the rest of a number with a decimal comma
        points = any("." in cell and is_value(cell) for cells in longer for cell in cells[1:])
        if not quoted or not (points or all(map(str.isdigit, labels))):
            return
    if not quoted or at:
        log.warning(f"{path}: the header lacks one name, so the first column is taken for row names, as R writes them.")
    names.insert(0, "")


def _named(cells: list[str]) -> int:
    return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)


def _offset(data: bytearray, lines: int) -> int:
    offset = 0
    for _ in range(lines):
        if not (offset := data.find(b"\n", offset) + 1):
            return len(data)
    return offset


def _head(data: bytearray, separator: str, header: int) -> list[Lines]:
    """The first rows that are not empty."""
    end = data.find(b"\n", _offset(data, header) + _HEAD_BYTES)
    reader = csv.reader(io.StringIO(data[: end if end > 0 else None].decode()), delimiter=separator)
    rows, start = [], 1
    for row in reader:
        check_shape(0, len(row), "A line of the file")
        if any(cells := [cell.strip(BLANKS) for cell in row]):
            rows.append((start, reader.line_num, cells))
        start = reader.line_num + 1
        if len(rows) >= HEAD_ROWS and start > header + HEAD_ROWS:
            break
    return rows


def _detect(data: bytearray, header: int) -> str:
    """The separator that gives a header as wide as the rows, and then the most numbers."""
    scores = {}
    for separator in reversed(SEPARATORS):  # a tie goes against the comma, which numbers and names may hold
        try:
            rows = [cells for start, _, cells in _head(data, separator, header) if start >= header]
        except csv.Error:
            continue
        if widths := Counter(len(cells) for cells in rows if len(cells) > 1):
            width = max(widths, key=lambda width: (widths[width], width))
            table = [cells for cells in rows if len(cells) == width]
            first = next((at for at, cells in enumerate(rows) if len(cells) == width and any(map(is_value, cells))), 0)
            headed = not any(map(is_value, table[0])) or len(rows[max(first - 1, 0)]) > 1
            values = sum(is_value(cell) for cells in table for cell in cells[:50])
            lone = sum(len(cells) == 1 and is_value(cells[0]) for cells in rows)
            stray = len(table) == 1 and table[0] is not rows[0]
            if (headed or separator != "," or width > 2) and len(table) > lone and not stray:
                scores[separator] = (headed and len(table) > 1, values, len(table))
    best = max(scores, key=scores.__getitem__, default=_NONE)
    return " " if (not scores or not scores[best][0]) and _is_spaced(data, header, best) else best


def _is_spaced(data: bytearray, header: int, rival: str) -> bool:
    """Columns set apart by spaces, unless the lines could be single numbers such as 1 234 or R$ 5."""
    start = _offset(data, max(header - 1, 0))
    lines = [line.strip() for line in data[start : start + 100_000].decode(errors="ignore").split("\n")[:-1]]
    lines = [line for line in lines if line and not line.startswith("#")][:HEAD_ROWS]
    if len(lines) < 2 or rival in lines[0]:
        return False
    rows = [re.findall(r'"[^"]*"|\S+', line) for line in lines[1:]]
    width, count = Counter(map(len, rows)).most_common(1)[0]
    if 3 * count < 2 * len(rows) or all(re.fullmatch(r"\S{1,4}( \d{3})+([.,]\d*)?", line) for line in lines[1:]):
        return False
    return any(sum(is_value(cell) or cell[0] == '"' for cell in cells) > 1 for cells in rows if len(cells) == width)


def _unpadded(data: bytearray, separator: str) -> bytearray:
    """Arrow sees a quote only at the very start of a cell, and an empty cell between any two spaces."""
    if separator == " ":
        data = bytearray(re.sub(rb"(?m)^# .*", lambda comment: b'"%b"' % comment[0].replace(b'"', b"'"), data))
        return bytearray(re.sub(rb'(?m)("[^"]*")|^[ \t]+|[ \t]+$|[ \t]*( )[ \t]*', rb"\1\2", data))
    edge = re.escape(separator.encode())
    if b' "' in data and re.search(rb'(?m)(?:^|%b) +"' % edge, data):
        return bytearray(re.sub(rb'(?m)(?:^|(?<=%b)) *("[^"]*(?:""[^"]*)*") *' % edge, rb"\1", data))
    return data


def _body(data: bytearray, separator: str, header: Row, first: int, path: Path) -> TextTable:
    width, count = len(header[1]), data.count(b"\n")
    check_shape(count - 2, width, path)
    odd: dict[int, str] = {}  # by their place among the rows

    def set_aside(row: Any) -> str:
        odd[row.number - 1] = row.text
        return "skip" if len(odd) <= _MOST_ODD_ROWS else "error"

    names = [str(at) for at in range(width)]
    try:
        columns = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data or b"\n")),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        ).columns
    except pa.ArrowInvalid:
        starts = _starts(data, separator, first, path)
        if len(odd) <= _MOST_ODD_ROWS:
            raise
        raise InputError(
            f"{path}: line {starts[min(odd)]} and very many more do not have the header's {width} cells. "
            "Give each line every cell, or check --separator."
        ) from None
    rows = len(columns[0]) + len(odd)
    lines = np.arange(first, first + rows) if rows == max(count, 1) else _starts(data, separator, first, path)
    if len(lines) != rows:
        raise csv.Error("its rows cannot be told apart")

    # The odd rows go back in their places, cut or padded, since only later is it known which of them are notes.
    split = [[cell.strip(BLANKS) for cell in next(csv.reader([text], delimiter=separator))] for text in odd.values()]
    ragged = {
        int(lines[at]): len(cells)
        for at, cells in zip(odd, split, strict=True)
        if len(cells) < _named(header[1]) or _named(cells) > width
    }
    order = np.argsort(np.concatenate([np.delete(np.arange(rows), list(odd)), list(odd)]), kind="stable")
    settled = min(odd, default=0)  # the rows above the first odd one need no copy
    for at, column in enumerate(columns):
        columns[at] = pc.utf8_trim(column, BLANKS)
        if odd:
            added = pa.array([cells[at] if at < len(cells) else "" for cells in split], pa.string())
            rest = pa.chunked_array([*columns[at][settled:].chunks, added]).take(order[settled:] - settled)
            columns[at] = pa.chunked_array([*columns[at][:settled].chunks, *rest.chunks], pa.string())
    spanning = lines[np.diff(lines, append=first + count) > 1]
    return TextTable(str(path), header, columns, lines, separator, ragged, spanning=spanning.tolist())


def _starts(data: bytearray, separator: str, first: int, path: Path) -> NDArray[np.int64]:
    """Each row's line, where quoted cells span lines. A stray quote would swallow rows, so quotes must be sound."""

    def lines() -> Iterator[str]:
        return (line[0].decode() for line in re.finditer(rb".*\n", data))

    reader = csv.reader(lines(), delimiter=separator, strict=True)
    starts = [first]
    try:
        for _ in reader:
            starts.append(first + reader.line_num)
    except csv.Error:
        raise InputError(
            f'{path}, line {starts[-1]}: a quote (") opens a cell and does not close it. Remove it, or close it.'
        ) from None
    return np.array(starts[:-1])
