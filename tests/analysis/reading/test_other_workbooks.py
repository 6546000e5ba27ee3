"""OpenDocument and Excel 97 workbooks, written here from their specifications."""

import struct
import zipfile

import pandas as pd
import pytest

from analysis.reading.tables import read_table

ROWS = [["Vendas"], ["firm", "p", "n"], ["São", 1.234, "1.234,5"], ["007", 1e-7, 2]]
OPEN_DOCUMENT = "urn:oasis:names:tc:opendocument:xmlns"


def write_ods(path):
    def cell(value):
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    # LibreOffice pads a formatted sheet to its last row and column.
    padding = '<table:table-cell table:number-columns-repeated="1024"/>'
    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}{padding}</table:table-row>" for row in ROWS)
    rows += f'<table:table-row table:number-rows-repeated="1048000">{padding}</table:table-row>'
    spaces = " ".join(f'xmlns:{name}="{OPEN_DOCUMENT}:{name}:1.0"' for name in ("office", "table", "text"))
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", f'<manifest:manifest xmlns:manifest="{OPEN_DOCUMENT}:manifest:1.0"/>')
        book.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="A">{rows}'
            "</table:table></office:spreadsheet></office:body></office:document-content>",
        )


def write_xls(path):
    def record(kind, body=b""):
        return struct.pack("<2H", kind, len(body)) + body

    def cell(row, column, value):
        if isinstance(value, str):
            return record(0x204, struct.pack("<4HB", row, column, 0, len(value), 1) + value.encode("utf-16-le"))
        return record(0x203, struct.pack("<3Hd", row, column, 0, value))

    def entry(name, kind, child, sector, size):
        text = (name + "\0").encode("utf-16-le")
        return struct.pack("<64sH2B3i36xiQ", text, len(text), kind, 1, -1, -1, child, sector, size)

    book, sheet = (record(0x809, struct.pack("<2H12x", 0x600, kind)) for kind in (5, 0x10))
    book += record(0x85, struct.pack("<I2x2B", len(book) + 17, 1, 0) + b"A") + record(0xA)
    sheet += b"".join(cell(i, j, value) for i, row in enumerate(ROWS) for j, value in enumerate(row)) + record(0xA)
    # The container's sectors: one of links, one of entries, and eight of the workbook.
    head = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x9i", 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    links = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    entries = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    parts = head.ljust(512, b"\xff"), links.ljust(512, b"\xff"), entries.ljust(512, b"\0"), book, sheet
    path.write_bytes(b"".join(parts).ljust(11 * 512, b"\0"))


@pytest.mark.parametrize("write", [write_ods, write_xls])
def test_stored_numbers_and_numbers_as_text_are_read_with_their_rows(tmp_path, write):
    write(path := tmp_path / "data")
    expected = {"firm": ["São", "007"], "p": [1.234, 1e-7], "n": [1234.5, 2]}
    pd.testing.assert_frame_equal(
        read_table(path), pd.DataFrame(expected, pd.Index([3, 4], name="line")), check_exact=True
    )
