"""A CSV of points, as people save it."""

from pathlib import Path

import pytest
from commands import write

from evoind import InputError, load_scenario

pytestmark = pytest.mark.usefixtures("here")

POINTS = {
    "demand.growth": [0.005, -0.01],
    "demand.size": [60000.0, 1234.5],
    "pricing.rule": ["kalecki", "fixed_markup"],
}
CLEAN = "demand.growth,demand.size,pricing.rule\n0.005,60000,kalecki\n-0.01,1234.5,fixed_markup\n"
BRAZILIAN = "demand.growth;demand.size;pricing.rule\n0,005;60.000;kalecki\n-0,01;1.234,5;fixed_markup\n"


def read(text, settings="", encoding="utf-8"):
    write("in/s.toml", f'extends = "standard"\n[sweep]\nfile = "p.csv"\n{settings}')
    Path("in/p.csv").write_bytes(text.encode(encoding))
    return load_scenario("in/s.toml").sweep.parameters


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace(",", " , ").upper(), "utf-8"),
        (CLEAN.replace("\n", ",,\n,,,,\n\n"), "utf-8"),
        (CLEAN.replace("0.005", "0.5%").replace("-", "−").replace("1234.5", '"1,234.5"'), "utf-8"),
        (CLEAN.replace("60000", "6E+04").replace("fixed_markup", "Fixed markup"), "utf-8"),
        (",{}\n0,{}\n1,{}\n".format(*CLEAN.splitlines()), "utf-8"),
        (BRAZILIAN, "utf-8"),
        ("Simulações, versão 2;;\n\n" + BRAZILIAN, "cp1252"),
        ("sep=;\n" + BRAZILIAN.replace("60.000", "60\xa0000"), "utf-8"),
    ],
)
def test_each_way_of_saving_gives_the_clean_files_points(text, encoding):
    assert read(text, encoding=encoding) == POINTS


def test_a_single_column_may_have_decimal_commas():
    assert read("demand.growth\n0,005\n0,01\n") == {"demand.growth": [0.005, 0.01]}


@pytest.mark.parametrize(("decimal", "size"), [(".", 60.0), (",", 60000.0)])
def test_an_ambiguous_number_is_refused_until_an_option_settles_it(decimal, size):
    text = "demand.size;run.periods\n60.000;8\n"
    with pytest.raises(InputError, match=r"60\.000 on line 2 could be.*decimal ="):
        read(text)
    assert read(text, f'decimal = "{decimal}"')["demand.size"] == [size]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("demand.size", "demand.sise"), "Did you mean demand.size"),
        ("demand.grwth\n0.01\n", "Did you mean demand.growth"),
        (CLEAN.replace("demand.size", "Demand.Growth"), "appears twice"),
        (CLEAN.replace("60000", ""), "line 2: demand.size is empty"),
        (CLEAN.replace("1234.5", "NaN"), "line 3: demand.size"),
        (CLEAN.replace("-0.01", "#N/A"), "line 3: demand.growth"),
        (CLEAN.replace("-0.01", "7"), "line 3: demand.growth = 7 is not allowed"),
        (CLEAN.replace("0.005", "0,005"), "line 2 has a value in a column with no name"),
        (BRAZILIAN.replace("0,005", "0.005"), "mixes decimal points and commas"),
        (CLEAN.splitlines()[0], "from 1 to"),
        ("\n\n", "is empty"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(text, words):
    with pytest.raises(InputError, match=words):
        read(text)
