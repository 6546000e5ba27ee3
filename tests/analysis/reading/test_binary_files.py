import random
from contextlib import suppress
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
import xlwt

from analysis.reading.tables import read_table
from evoind_errors import InputError

FRAME = pd.DataFrame({"firm": ["São", "007", None], "p": [1.234, np.nan, 1e-7], "n": [1, 2, 300]})


def old_excel(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for column, name in enumerate(FRAME):
        for row, cell in enumerate([name, *FRAME[name]]):
            if pd.notna(cell):
                sheet.write(row, column, cell)
    book.save(str(path))


WRITERS = {
    "xls": old_excel,
    "ods": lambda path: FRAME.to_excel(path, index=False, engine="odf"),
    "xlsx": lambda path: FRAME.to_excel(path, index=False, engine="xlsxwriter"),
    "dta": lambda path: FRAME.to_stata(path, write_index=False, version=118),
    "old.dta": lambda path: FRAME.to_stata(path, write_index=False, version=114),
    "parquet": FRAME.to_parquet,
}


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return path


@pytest.mark.parametrize("kind", WRITERS)
def test_the_content_tells_the_format(tmp_path, kind):
    WRITERS[kind](path := tmp_path / f"data.{kind}")
    frame = read_table(path.rename(tmp_path / "data.csv"))
    assert frame.index.name == ("line" if kind in ("xlsx", "xls", "ods") else None)
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), FRAME, check_exact=True)


@pytest.mark.parametrize("kind", WRITERS)
def test_damage_gives_a_message(tmp_path, read, kind):
    WRITERS[kind](path := tmp_path / f"data.{kind}")
    data, draw = path.read_bytes(), random.Random(1)
    with pytest.raises(InputError):
        read(data[: len(data) // 2])
    for _ in range(25):
        changed = bytearray(data)
        changed[draw.randrange(len(data))] = draw.randrange(256)
        with suppress(InputError):
            read(bytes(changed))


def test_a_sheet_with_titles_and_numbers_as_text(tmp_path):
    rows = [
        [],
        [None, "Tabela 1"],
        [None, "dia", "p", "ok"],
        [None, date(2024, 2, 1), 1.234, True],
        [],
        [None, date(2024, 3, 1), "R$ 1.234,50", False],
        [None, "Fonte: IBGE"],
    ]
    frame = read_table(workbook(tmp_path / "a.xlsx", empty=[], data=rows))
    assert frame.to_dict("index") == {
        4: {"dia": pd.Timestamp("2024-02-01"), "p": 1.234, "ok": True},
        6: {"dia": pd.Timestamp("2024-03-01"), "p": 1234.5, "ok": False},
    }


def test_several_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Um=[["a"], [1]], Dois=[["b"], ["1.234"]])
    for options, message in (({}, "Um, Dois.*--sheet"), ({"sheet": "Doi"}, "mean Dois"), ({"sheet": 2}, "--decimal")):
        with pytest.raises(InputError, match=message):
            read_table(path, **options)
    assert read_table(path, sheet="dois", decimal=",").b.item() == 1234
    assert read_table(path, sheet="1").a.item() == 1


def test_a_stray_far_cell_is_refused_before_it_fills_memory(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "a")
        sheet.write("XFD100000", 1)
    with pytest.raises(InputError, match="100,000 rows by 16,384 columns"):
        read_table(tmp_path / "a.xlsx")


def test_a_stray_far_cell_in_an_ods_file_is_not_called_damage(tmp_path):
    from odf.opendocument import OpenDocumentSpreadsheet
    from odf.table import Table, TableCell, TableRow

    book, sheet = OpenDocumentSpreadsheet(), Table(name="data")
    for repeats, blanks, filled in ((1, 1, True), (1_000_000, 1, False), (1, 1_000, True)):
        row = TableRow(numberrowsrepeated=repeats)
        row.addElement(TableCell(numbercolumnsrepeated=blanks))
        if filled:
            row.addElement(TableCell(valuetype="float", value=1))
        sheet.addElement(row)
    book.spreadsheet.addElement(sheet)
    book.save(tmp_path / "a.ods")
    with pytest.raises(InputError, match="Delete any stray cell"):
        read_table(tmp_path / "a.ods")


def test_merged_cells_errors_and_unsaved_formulas_are_reported(tmp_path, said):
    import openpyxl

    book = openpyxl.Workbook()
    for row in (["firm", "p", "q"], ["A", 1, "=B2*2"], [None, 2, "#DIV/0!"], ["B", 3, 4]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "a.xlsx")
    assert read_table(tmp_path / "a.xlsx").q.isna().tolist() == [True, True, False]
    for words in ("merged down from line 2", "cells with errors", "without saved values"):
        assert any(words in message for message in said)


def test_stata_labels_keep_their_numbers_and_extended_missings_are_missing(tmp_path):
    path = tmp_path / "a.dta"
    frame = pd.DataFrame({"foreign": np.int8([0, 1, 1]), "x": np.int8([77, 78, 79])})
    frame.to_stata(path, write_index=False, version=118, value_labels={"foreign": {0: "no", 1: "yes"}})
    path.write_bytes(path.read_bytes().replace(bytes([1, 78, 1, 79]), bytes([1, 102, 1, 79])))  # 102 is .a
    expected = pd.DataFrame({"foreign": [0, 1, 1], "x": [77, np.nan, 79]})
    pd.testing.assert_frame_equal(read_table(path), expected)


def test_parquet_types_become_plain(tmp_path):
    columns = {"id": [2**60, 2**60 + 1, None], "p": [Decimal("0.07")] * 3, "n": pa.array([100] * 3, pa.int8())}
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    frame = read_table(tmp_path / "a.parquet")
    assert (frame.id.nunique(), frame.p[0], (frame.n * frame.n)[0]) == (2, 0.07, 10_000)


def test_a_folder_of_parquet_parts(tmp_path):
    FRAME.to_parquet(tmp_path / "all", partition_cols=["n"])
    assert sorted(read_table(tmp_path / "all").n) == [1, 2, 300]
    FRAME[["p"]].to_parquet(tmp_path / "all" / "other.parquet")
    with pytest.raises(InputError, match="different columns"):
        read_table(tmp_path / "all")


def test_a_folder_of_result_folders_names_one(tmp_path):
    (tmp_path / "standard").mkdir()
    (tmp_path / "standard" / "manifest.json").write_text("{}")
    FRAME.to_parquet(tmp_path / "standard" / "part.parquet")
    with pytest.raises(InputError, match=r"Give one of them, such as .*standard"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    "write", [lambda frame, path: frame.to_stata(path, write_index=False), pd.DataFrame.to_parquet]
)
def test_typed_files_are_checked_for_totals_and_spellings_too(tmp_path, said, write):
    write(pd.DataFrame({"firm": ["A", "A ", "Total"], "q": [1.0, 2.0, 3.0]}), tmp_path / "a")
    with pytest.raises(InputError, match="row 3 holds the totals"):
        read_table(tmp_path / "a")
    assert "several spellings" in said[0]


def test_a_stata_year_is_a_number(tmp_path):
    days = pd.to_datetime(["2010-01-01", "2011-01-01"])
    dates = {"year": "ty", "day": "td"}
    pd.DataFrame({"year": days, "day": days}).to_stata(tmp_path / "a.dta", convert_dates=dates, write_index=False)
    assert read_table(tmp_path / "a.dta").to_dict("list") == {"year": [2010, 2011], "day": list(days)}
