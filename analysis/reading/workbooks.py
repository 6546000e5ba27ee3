"""A sheet of an Excel or OpenDocument workbook, split into cells."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from analysis.reading.cells import BLANKS, TextTable, tidy_name
from analysis.reading.header import HEAD_ROWS, Header, find_header, header_line
from analysis.reading.limits import check_bytes, check_shape, check_sheet, sheet_too_large
from evoind_errors import InputError, listing, log, suggest

_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_UNSAVED = re.compile(rb'(?<!t="str")><f[^>]*>[^<]*</f>(?:</c>|<v ?/>|<v></v>)')


def read_sheet(path: Path, sheet: str | int | None, header: Header) -> TextTable:
    with path.open("rb") as file, _guarded(path):
        _inspect(file, path)
        book = _open(file, path)
        chosen = _choose(book, sheet, path)
        where = f"{path}, sheet {chosen.name}"
        height, width = (end + 1 for end in chosen.end or (-1, -1))
        check_sheet(height, width, where)
        check_shape(height, width, where)
        rows = chosen.to_python(skip_empty_area=False)
        merged = getattr(chosen, "merged_cell_ranges", None) or []

    texts = ((line, [_text(cell) for cell in row]) for line, row in enumerate(rows, 1))
    head = list(islice((row for row in texts if any(row[1])), HEAD_ROWS + min(header_line(header), height)))
    line, names = find_header(head, where, header)
    if tall := [top + 1 for (top, _), (bottom, _) in merged if line <= top < bottom]:
        log.warning(
            f"{where}: cells are merged down from line {listing(sorted(set(tall)), 5)}. Only the first row has the "
            "value, and the others are missing. Unmerge the cells and fill them."
        )
    columns, stored = [], []
    for at in range(len(names)):
        cells = [row[at] for row in rows[line:]]
        columns.append(pa.chunked_array([pa.array([_text(cell) for cell in cells], pa.string())]))
        stored.append(np.array([type(cell) in (int, float) for cell in cells], bool))
    return TextTable(where, (line, names), columns, np.arange(line + 1, len(rows) + 1), stored=stored)


@contextmanager
def _guarded(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the library's panics are not Exceptions
        raise InputError(
            f"{path} is damaged, has a password, or is no workbook: {str(error)[:200]}. Save it again as .xlsx or "
            "CSV; or, if it is a zip archive, unpack it."
        ) from None


def _open(file: IO[bytes], path: Path) -> Any:
    file.seek(0)
    try:
        return CalamineWorkbook.from_filelike(file)  # from a path, the extension would decide the format
    except CalamineError:
        # Told the format, the library says why it failed. It has its own limit on an .ods sheet, above ours.
        if path.suffix.lower() == ".ods":
            try:
                return CalamineWorkbook.from_path(path)
            except CalamineError as error:
                if "cell limit" in str(error).lower():
                    raise sheet_too_large(f"{path} has a sheet that is") from None
        raise


def _inspect(file: IO[bytes], path: Path) -> None:
    """The library unpacks all it is given, and ends the process if a sheet's rectangle does not fit in memory."""
    if file.read(2) != b"PK":
        return
    with zipfile.ZipFile(file) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), f"{path}, once unpacked,")
        for name in archive.namelist():
            if name.endswith("workbook.bin"):
                raise InputError(f"{path} is a binary workbook (.xlsb). Save it as .xlsx.")
            if "sheets/" in name and name.endswith(".xml"):
                with archive.open(name) as member:
                    _inspect_sheet(member, f"{path} ({Path(name).stem})")


def _inspect_sheet(member: IO[bytes], where: str) -> None:
    height = width = 0
    tail = b""
    errors = unsaved = False
    while piece := member.read(1 << 22):
        text, tail = tail + piece, piece[-500:]
        if cells := _CELL.findall(text):
            height = max(height, max(int(row) for _, row in cells))
            for letters in {letters for letters, _ in cells}:
                width = max(width, sum((code - 64) * 26**place for place, code in enumerate(letters[:-9:-1])))
            check_sheet(height, width, where)
        errors |= b' t="e"' in text
        unsaved |= b"</f>" in text and _UNSAVED.search(text) is not None
    if errors:
        log.warning(f"{where} has cells with errors, such as #N/A or #DIV/0!. They are read as missing.")
    if unsaved:
        log.warning(
            f"{where} has formulas without saved values, read as missing. Open it in a spreadsheet and save it."
        )


def _choose(book: Any, sheet: str | int | None, path: Path) -> Any:
    sheets = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
    if sheet is not None:
        names = {tidy_name(about.name): about.name for about in sheets}
        places = {str(place): about.name for place, about in enumerate(sheets, 1)}
        folded = {name.casefold(): actual for name, actual in names.items()}
        wanted = tidy_name(str(sheet)).casefold()
        name = (folded | places if isinstance(sheet, int) else places | folded).get(wanted)
        if name is None:
            raise InputError(f"{path} has no sheet {sheet}. {suggest(str(sheet), names)}")
        return book.get_sheet_by_name(name)
    filled = [about for about in sheets if book.get_sheet_by_name(about.name).height] if len(sheets) > 1 else sheets
    shown = [about.name for about in filled if about.visible == SheetVisibleEnum.Visible]
    shown = shown or [about.name for about in filled]
    if not shown:
        raise InputError(f"{path} is empty. It needs a sheet with a header, and rows below it.")
    if len(shown) > 1:
        raise InputError(f"{path} has data on the sheets {listing(shown, 40)}. Choose one with `--sheet NAME`.")
    if hidden := [about.name for about in filled if about.name not in shown]:
        log.info(f"{path}: the hidden sheet {listing(hidden)} is skipped. --sheet reads it.")
    return book.get_sheet_by_name(shown[0])


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")  # reads back as the same float
    return cell.isoformat() if isinstance(cell, date) else str(cell).strip(BLANKS)
