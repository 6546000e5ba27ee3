"""How large a table may be."""

from evoind_errors import InputError

MOST_BYTES = 2_000_000_000  # on disk, and once decompressed
MOST_ROWS = 20_000_000
MOST_COLUMNS = 10_000
MOST_CELLS = 300_000_000
MOST_SHEET_CELLS = 20_000_000  # each passes through a Python object

_MEND = "Keep only the rows and columns that you need."


def check_bytes(size: int, where: object) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{where} holds more than the limit of {MOST_BYTES / 1e9:g} GB. {_MEND}")


def check_shape(rows: int, columns: int, where: object, mend: str = _MEND) -> None:
    for count, most, what in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(f"{where} has {count:,} {what}, past the limit of {most:,}. {mend}")


def check_sheet(rows: int, columns: int, where: object) -> None:
    if rows * columns > MOST_SHEET_CELLS:
        raise sheet_too_large(f"{where} spans {rows:,} rows by {columns:,} columns,")


def sheet_too_large(opening: str) -> InputError:
    return InputError(
        f"{opening} past the limit of {MOST_SHEET_CELLS:,} cells for a sheet. Delete any stray cell far from the "
        "table, or save the table as CSV."
    )
