"""Legends, row names, files without a header, and old Stata files' text."""

import csv
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from evoind import estimate, read_table
from evoind_errors import InputError

FAULTS = Path(__file__).parents[2] / "data" / "faults"


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("as_workbook", [False, True])
def test_notes_and_a_legend_below_the_table(tmp_path, as_workbook):
    path = FAULTS / "legend-below.csv"
    if as_workbook:
        with path.open(encoding="utf-8-sig", newline="") as file:
            path = workbook(tmp_path / "a.xlsx", csv.reader(file))
    fit = estimate("ols", path, "Pessoal ~ 1 + Empresas", header=3)
    assert (fit.estimates["Empresas"], fit.observations) == (pytest.approx(7.2181, abs=5e-5), 12)
    assert not fit.warnings


@pytest.mark.parametrize(
    "below",
    [
        "Legenda\nSímbolo;Significado\n0;Zero\nX;Sigilo\n",
        "Notas;\n1;Provisório\n2;Revisto\n",
        "\nSpecial value\n:;not available\n\nAvailable flags:\np;provisional\n",
        "Source: ours\n2019;2020;revised\n",
    ],
)
def test_legends_as_wide_as_the_table(read, below):
    assert read("year;y\n2019;1\n2020;2\n2021;4\n2022;9\n" + below).to_dict("list") == {
        "year": [2019, 2020, 2021, 2022],
        "y": [1, 2, 4, 9],
    }


def test_rows_without_numbers_are_data_unless_a_heading_is_above_them(read):
    assert read("firm,y,z\nA,1,2\nB,2,5\nC,NA,NA\nD,,\nNotes\nnone\n").firm.tolist() == list("ABCD")
    assert len(read("firm,city,y\nA,x,1\nB,x,3\n* C,y,NA\nD,z,NA\n")) == 4
    with pytest.raises(InputError, match="line 4 has 1 cell"):
        read("firm,y,z\nA,1,2\nB,2,5\nNotes\nC,3,4\n")


def test_row_names_as_r_writes_them():
    assert estimate("ols", FAULTS / "row-names.txt", "y ~ 1 + x").estimates["x"] == pytest.approx(0.7007626, abs=5e-8)


@pytest.mark.parametrize(
    ("separator", "mark", "quote"),
    [(" ", ".", '"'), (" ", ",", '"'), (",", ".", '"'), (";", ",", '"'), ("\t", ".", "")],
)
def test_row_names_with_any_separator(read, said, separator, mark, quote):
    text = "'mpg'|'cyl'\n'Car A'|21.5|6\n'Car B'|NA|4\n'C'|18.1|8\n"
    frame = read(text.replace(".", mark).replace("|", separator).replace("'", quote))
    assert frame.dropna().to_dict("list") == {"column_1": ["Car A", "C"], "mpg": [21.5, 18.1], "cyl": [6, 8]}
    assert any("lacks one name" in message for message in said) == (not quote)


def test_decimal_commas_are_not_row_names(read):
    with pytest.raises(InputError, match="--separator"):
        read('"firm","p"\n"A",1,5\n"B",2,5\n')


def test_no_header():
    path = FAULTS / "no-header.txt"
    with pytest.raises(InputError, match="--header none"):
        read_table(path)
    fit = estimate("ols", path, "column_4 ~ 1 + column_3", header="none")
    assert (fit.estimates["column_3"], fit.observations) == (pytest.approx(0.7007626, abs=5e-8), 24)
    for names in ("firm, year, x, y", ["firm", "year", "x", "y"]):
        assert read_table(path, header=names).loc[1].to_dict() == {"firm": 1, "year": 2001, "x": 3.041, "y": 3.539}
    with pytest.raises(InputError, match=r"3 name.*4 column"):
        read_table(path, header="year,x,y")


def test_no_header_keeps_the_first_row(read, tmp_path):
    assert read("A,7,,\nB,1,2,3\nC,4,5,7\n", header="none").shape == (3, 4)
    assert read("# made today\n100 200 300.5\n1 2 3\n", header="none").column_3.tolist() == [300.5, 3]
    assert read("5\n7\n", header="y").y.tolist() == [5, 7]
    sheet = workbook(tmp_path / "a.xlsx", [[], ["A", 1], ["B", 2]])
    assert read_table(sheet, header="firm,y").to_dict("list") == {"firm": ["A", "B"], "y": [1, 2]}


def test_utf8_in_an_old_stata_file():
    fit = estimate("ols", FAULTS / "utf8-in-stata13.dta", "y ~ 1 + x", where="name == 'café'")
    assert (fit.observations, fit.warnings) == (24, [])


@pytest.mark.parametrize("version", [114, 117, 118])
@pytest.mark.parametrize(
    ("word", "written", "given"), [("preço", "utf-8", None), ("preço", "cp1252", None), ("цена", "cp1251", "cp1251")]
)
def test_names_labels_and_values_of_stata_files(tmp_path, said, version, word, written, given):
    path, stand_in = tmp_path / "a.dta", "q" * len(word.encode(written))
    frame = pd.DataFrame({stand_in: [1, 2], "text": [stand_in, ""]})
    frame.to_stata(path, write_index=False, version=version, value_labels={stand_in: {1: "one"}})
    path.write_bytes(path.read_bytes().replace(stand_in.encode(), word.encode(written)))
    frame = read_table(path, encoding=given)
    assert (list(frame), frame.text[0], frame.text.isna()[1]) == ([word, "text"], word, True)
    assert any(f"keep their numbers ({word})" in message for message in said)
    assert any("give --encoding" in message for message in said) == (written == "cp1252")
