"""What lies among the rows and is not data: empty lines, repeated headers, notes, and columns without names."""

import re

import numpy as np
import pyarrow.compute as pc

from analysis.presentation.text_guard import unguarded_list
from analysis.reading.cells import Mask, TextTable, flags, is_value, quote, tidy_name
from evoind_errors import InputError, listing, log

_HEADING = re.compile(r"(?i)(fontes?|fuentes?|sources?|notas?|notes?|obs\w*\.?|elabora\w+|legenda?)\s*\d*\s*(:|$)")
_FOOTNOTE = re.compile(r"# |\*+ ?\w|\(\d\) ")
_MOST_NOTES = 500


def drop_other_rows(grid: TextTable) -> None:
    filled = sum((flags(pc.not_equal(column, "")) for column in grid.columns), np.zeros(len(grid.lines), np.int64))
    ragged = np.isin(grid.lines, list(grid.ragged))
    too_long = np.isin(grid.lines, [line for line, count in grid.ragged.items() if count > len(grid.columns)])
    keep = (filled > 0) | too_long
    end = np.flatnonzero(keep)[-1] if keep.any() else 0
    _say(grid, ~keep & (np.arange(len(keep)) < end), "empty")

    repeated = keep.copy()
    for name, column in zip(grid.header[1], grid.columns, strict=True):
        if repeated.any():
            repeated &= flags(pc.equal(pc.utf8_trim(column, '"'), name))
    comments = flags(pc.starts_with(grid.columns[0], "# ")) & (ragged | (filled == 1)) & ~repeated
    _say(grid, repeated, "a repeated header")
    _say(grid, comments, "a comment")
    keep &= ~repeated & ~comments
    notes, certain = _footer(grid, keep, ragged)
    keep[notes] = False
    if notes:
        (log.info if certain else log.warning)(
            f"{grid.where}: line {listing(grid.lines[notes], 5)} is taken for a note below the table, and is skipped "
            f"({quote(grid.row(notes[0]))})."
        )
    if spanning := [line for line in grid.spanning if not (certain and line >= grid.lines[notes[0]])]:
        log.warning(
            f"{grid.where}: {len(spanning):,} row(s) span lines inside quotes, the first from line {spanning[0]}."
        )

    for line in grid.lines[keep & ragged][:1]:
        raise InputError(
            f"{grid.where}, line {line} has {grid.ragged[line]} cell(s), and the header on line {grid.header[0]} has "
            f"{len(grid.columns)}. Give it every cell, and quote those that hold the separator; or check --separator "
            "and --header."
        )
    if not keep.any():
        raise InputError(f"{grid.where} has no rows below its header, line {grid.header[0]} ({quote(grid.header[1])}).")
    grid.keep(keep)


def _say(grid: TextTable, rows: Mask, what: str) -> None:
    if rows.any():
        log.info(f"{grid.where}: line {listing(grid.lines[rows], 5)} is {what}, and is skipped.")


def _footer(grid: TextTable, keep: Mask, ragged: Mask) -> tuple[list[int], bool]:
    """The notes below the table, and whether they are surely notes. The search goes up from the last row to the data.

    A row with no number after its first cell may be a firm with every value missing, or a line of a legend. It goes
    only if a heading such as "Notes", or a line set apart, comes above it.
    """
    kept = np.flatnonzero(keep).tolist()
    last, named = kept[-_MOST_NOTES:], sum(map(bool, grid.header[1]))
    has_numbers = any(is_value(cell) for index in kept[:20] for cell in grid.row(index)[1:])
    start, certain, unexplained, numbers_lost = len(last), False, False, False
    for place in range(len(last) - 1, 0, -1):
        index, above = last[place], last[place - 1]
        row = grid.row(index)
        if not (cells := [cell for cell in row if cell]):
            break
        values = sum(map(is_value, cells))
        apart = grid.lines[index] - grid.lines[above] > 1
        prose = values == 0 or (values == 1 and (ragged[index] or len(cells) < named))
        heading = _HEADING.match(cells[0]) and (":" in cells[0] or len(cells) == 1 < named)
        if prose and (heading or (_FOOTNOTE.match(cells[0]) and not unexplained)):
            start, certain, unexplained = place, not numbers_lost, False
        elif named > 1 and _is_remark(row, grid.row(above), apart, bool(ragged[index])):
            if not unexplained or (apart and len(cells) == 1):
                start, certain, unexplained = place, False, False
        elif ragged[index] or (has_numbers and not any(map(is_value, cells[1:])) and not is_value(row[-1])):
            # A short line of words may be a sentence that its commas split, and needs no heading of its own.
            unexplained |= values > 1 or is_value(cells[0]) or (len(cells) > 1 and not ragged[index])
            numbers_lost |= values > 1
        elif named == 1 or len(cells) > 1 or values:
            break
    return last[start:], certain


def _is_remark(row: list[str], above: list[str], apart: bool, ragged: bool) -> bool:
    """Whether a row reads as a note, though it has no heading. A lone name does not."""
    cells = [cell for cell in row if cell]
    values = sum(map(is_value, cells))
    if values > 1 or is_value(cells[0]):
        return False
    if len(cells) > 1:
        return cells[0].endswith(":") or (ragged and cells[0].count(" ") > 1 and (apart or not values))
    among_numbers = is_value(above[row.index(cells[0])])
    return apart or among_numbers or ": " in f"{cells[0]} " or (ragged and " " in cells[0])


def name_columns(grid: TextTable) -> dict[str, int]:
    """The place of each column that is kept."""
    places: dict[str, int] = {}
    line, header = grid.header
    names = [tidy_name(name) for name in (unguarded_list(header) if grid.stored is None else header)]
    for at, (name, column) in enumerate(zip(names, grid.columns, strict=True)):
        if not name:
            used = flags(pc.not_equal(column, ""))
            if not used.any():
                log.info(f"{grid.where}: column {at + 1} is empty, and is skipped.")
                continue
            if not places and _counts_rows(grid, at):
                log.info(f"{grid.where}: column {at + 1} has no name, is taken for row numbers, and is skipped.")
                continue
            if places and grid.separator is not None:  # the cells before it may have moved
                index = int(used.argmax())
                raise InputError(
                    f"{grid.where}, line {grid.lines[index]} has {quote([column[index].as_py()])} in column {at + 1}, "
                    f"which has no name on line {line}. Name it, or check --header and --separator. Numbers with "
                    "decimal commas need quotes, or semicolons between the columns."
                )
            name = f"column_{at + 1}"
            (log.warning if places else log.info)(f"{grid.where}: column {at + 1} has no name, and is called {name}.")
        if name in places:
            raise InputError(
                f"{grid.where}, line {line}: columns {places[name] + 1} and {at + 1} are both called {name}. Rename "
                "one, or choose another line with --header."
            )
        places[name] = at
    return places


def _counts_rows(grid: TextTable, at: int) -> bool:
    """Other numbers without a name, such as years, are data."""
    numbers = np.arange(len(grid.lines))
    column = grid.columns[at]
    return column[0].as_py() in ("0", "1") and bool(
        flags(pc.equal(column, pc.cast(numbers + int(column[0].as_py()), "string"))).all()
    )
