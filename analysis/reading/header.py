"""Which of a table's first lines names its columns."""

import re

from analysis.reading.cells import MISSING, Row, is_value, quote
from evoind_errors import InputError, listing, log

Header = int | list[str] | None  # the user's choice: a line, or the names that the file lacks (none, to number them)

HEAD_ROWS = 200  # the lines with text that are searched
_YEAR = re.compile(r"(19|20)\d\d")


def header_line(choice: Header) -> int:
    return choice if isinstance(choice, int) else 0


def find_header(rows: list[Row], where: str, line: Header) -> Row:
    """`rows` are the first lines that are not empty."""
    if not rows:
        raise InputError(f"{where} is empty. It needs a header that names its columns, and rows below it.")
    if isinstance(line, list):
        return _supplied(rows, where, line)
    header = _detect(rows, where) if line is None else next((row for row in rows if row[0] == line), None)
    if header is None:
        raise InputError(f"{where} has nothing on line {line}. Give --header the line of the names, counted from 1.")
    if above := [row for row in rows if row[0] < header[0]]:
        tabular = line is None and any(sum(map(is_value, cells)) > 1 for _, cells in above)
        (log.warning if tabular else log.info)(
            f"{where}: the header is line {header[0]}, so line {listing((row[0] for row in above), 5)} is skipped "
            f"({quote(above[0][1])}). --header chooses another."
        )
    return header


def _supplied(rows: list[Row], where: str, names: list[str]) -> Row:
    """A header for a file that has none, as if on the line above the data."""
    wide = _wide_rows(rows)
    first = next(row for row in _uncommented(rows) if row == wide[0] or any(map(is_value, row[1])))
    width = max(at + 1 for _, cells in wide for at, cell in enumerate(cells) if cell)
    if names and not width <= len(names) <= max(width, len(first[1])):
        raise InputError(f"--header gives {len(names)} name(s), and {where} has {width} column(s). Name each of them.")
    if first != rows[0]:
        log.warning(f"{where}: the data start on line {first[0]}, so what is above is skipped ({quote(rows[0][1])}).")
    return first[0] - 1, names or [f"column_{at + 1}" for at in range(width)]


def _detect(rows: list[Row], where: str) -> Row:
    wide = _wide_rows(rows)
    numeric = _numeric_columns(wide)
    candidates: list[Row] = []
    for line, cells in wide:
        held = [cell for at, cell in enumerate(cells) if at in numeric and cell not in MISSING]
        values = [cell for cell in held if is_value(cell)]
        if values and (candidates or not _could_be_names(values, len(held))):
            break
        if held:
            candidates.append((line, cells))
    if not numeric:
        return next(row for row in wide if _filled(row) >= max(map(_filled, wide[:5])))
    if not candidates:
        raise InputError(
            f"{where} seems to have no header: line {line} holds numbers ({quote(cells)}) and no line above it has "
            "a name for each column. If so, give `--header none`, or the names, as in `--header firm,year,y`. If not, "
            "give --header the line of the names, or give the file's --separator."
        )
    *earlier, last = candidates
    for rival in earlier:
        if _filled(rival) >= _filled(last) and rival[1] != last[1] and not rival[1][0].endswith(":"):
            raise InputError(
                f"{where}: line {rival[0]} ({quote(rival[1])}) or line {last[0]} ({quote(last[1])}) could be the "
                f"header. Choose with `--header {rival[0]}` or `--header {last[0]}`, and delete any line of units."
            )
    if any(map(is_value, last[1])):
        log.warning(
            f"{where}: line {last[0]} is taken for the header, though it holds numbers ({quote(last[1])}). "
            "If the file has no header, give `--header none`."
        )
    below = [[cell for cell in row[1] if is_value(cell)] for row in wide if row[0] > last[0]][:2]
    if len(below) == 2 and _are_years(below[0]) and not any(map(_YEAR.fullmatch, below[1])):
        raise InputError(
            f"{where}: line {last[0]} ({quote(last[1])}) or the years on line {line} could be the header. Choose with "
            f"`--header {last[0]}` or `--header {line}`."
        )
    return last


def _are_years(values: list[str]) -> bool:
    return all(map(_YEAR.fullmatch, values)) and len(set(values)) == len(values) > 1


def _could_be_names(values: list[str], held: int) -> bool:
    """Years can name columns; so can any number, where words name most of them."""
    return _are_years(values) or 2 * len(values) < held


def _filled(row: Row) -> int:
    return sum(map(bool, row[1]))


def _uncommented(rows: list[Row]) -> list[Row]:
    return [row for row in rows if not row[1][0].startswith("# ")] or rows


def _wide_rows(rows: list[Row]) -> list[Row]:
    """The lines that span the table, as titles and notes do not."""
    rows = _uncommented(rows)
    counts = sorted(map(_filled, rows), reverse=True)
    full = counts[1] if len(counts) > 1 and counts[1] > 1 else counts[0]  # one line may be too long
    least = max(min(full, 3), full // 2 + 1)
    left = min(next(at for at, cell in enumerate(row[1]) if cell) for row in rows if _filled(row) >= least)
    # R and pandas leave the first column without a name.
    return [row for row in rows if _filled(row) + (not any(row[1][: left + 1])) >= least]


def _numeric_columns(rows: list[Row]) -> set[int]:
    lead: dict[int, int] = {}
    for _, cells in rows[1:]:
        for at, cell in enumerate(cells):
            if cell not in MISSING:
                lead[at] = lead.get(at, 0) + (2 if is_value(cell) else -1)
    return {at for at, count in lead.items() if count > 0}
