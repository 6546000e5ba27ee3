"""The user's own series, written in the scenario or saved by a spreadsheet."""

from pathlib import Path

import pytest
from commands import write

import evoind
from evoind import InputError, load_scenario

pytestmark = pytest.mark.usefixtures("here")

SERIES = {"wage": [40.5, 1041.0, 39.0], "materials": [30.0, 31.25, 32.0]}
CLEAN = "period,wage,materials\n1,40.5,30\n2,1041,31.25\n3,39,32\n"
BRAZILIAN = "period;wage;materials\n1;40,5;30\n2;1.041;31,25\n3;39;32\n"


def load(text=CLEAN, settings="", changes=None, encoding="utf-8"):
    write("in/s.toml", f'extends = "standard"\nrun.periods = 3\n[paths]\nfile = "p.csv"\n{settings}')
    Path("in/p.csv").write_bytes(text.encode(encoding))
    return load_scenario("in/s.toml", changes)


def series(scenario):
    return scenario.as_tree()["paths"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("\n", "\r\n").upper(), "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("materials", "Materials price"), "utf-16"),
        (CLEAN.replace("\n", "\n,,\n\n").replace("materials", "materials_cost"), "utf-8"),
        ("Preços dos insumos;;\n\n" + BRAZILIAN, "cp1252"),
        ("materials,period,wage\n32,3,39\n30,1,40.5\n31.25,2,1041\n", "utf-8"),
        ("wage,materials\n40.5,30\n1041,31.25\n39,32\n", "utf-8"),
    ],
)
def test_each_way_of_saving_gives_the_clean_files_series(text, encoding):
    assert series(load(text, encoding=encoding)) == SERIES


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("\n2,", "\n4,"), "has no period 2"),
        (CLEAN.replace("\n3,", "\n2,"), r"repeats period 2 \(see line 4\)"),
        (CLEAN.replace("\n1,", "\n0,"), "line 2: period = 0 is not allowed"),
        (CLEAN.replace("wage", "wages"), "Did you mean wage"),
        (CLEAN.replace("wage", "materials_cost"), "materials appears twice"),
        (CLEAN.replace("1041", ""), "line 3: wage is empty"),
        (CLEAN.replace("1041", "-1"), "line 3: wage = -1 is not allowed"),
        (CLEAN.replace("1041", "NA"), "line 3: wage"),
        (CLEAN.replace("40.5", "40,5"), "line 2 has a value in a column with no name"),
        ("wage\n40\n41\n\n42\n", "line 4 has no value"),
        ("wage\n\n41\n42\n", "line 2 has no value"),
        ("period;wage\n1;1.041\n", r"could be a decimal.*under \[paths\]"),
        ("period\n1\n", "has no series"),
    ],
)
def test_a_faulty_or_ambiguous_file_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        load(text)


def test_an_empty_row_among_unnumbered_quarters_is_skipped_aloud(caplog):
    assert series(load("wage,materials\n40.5,30\n,\n1041,31.25\n39,32\n")) == SERIES
    assert "line 3 has no values" in caplog.text


def test_decimal_settles_its_own_file_and_no_other():
    assert series(load("wage\n1.041\n", 'decimal = ","')) == {"wage": [1041]}
    write("other.csv", "wage\n1.041\n")
    with pytest.raises(InputError, match="could be a decimal"):
        load(BRAZILIAN, 'decimal = ","', {"paths.file": "other.csv"})
    assert series(load(changes={"paths.decimal": ".", "paths.file": "other.csv"})) == {"wage": [1.041]}


def test_the_later_of_a_list_and_a_column_holds():
    assert series(load(changes={"paths.wage": [1, 2, 3]})) == SERIES | {"wage": [1, 2, 3]}
    assert series(load(changes={"paths.wage": []})) == {"materials": SERIES["materials"]}
    inline = {"extends": "standard", "paths": {"wage": [1, 2, 3], "shifter": [0, 1, 0]}}
    assert series(load_scenario(inline, {"paths.file": "in/p.csv"})) == SERIES | {"shifter": [0, 1, 0]}
    with pytest.raises(InputError, match="also a column"):
        load(settings="wage = [1, 2, 3]")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"paths.wage": "p.csv"}, 'write file = "NAME.csv"'),
        ({"paths.shifter": [0, "x"]}, "Item 2 of paths.shifter"),
        ({"paths.file": ["a.csv"]}, "must name one CSV file"),
        ({"paths.file": "none.csv"}, "none.csv cannot be read"),
        ({"paths.decimal": ";"}, 'must be "." or ","'),
        ({"paths.wages": [1]}, "Did you mean paths.wage"),
        ({"sweep.parameters.production.wage": [1, 2]}, "paths.wage takes its place"),
        ({"sweep.parameters.production.materials_cost": [1, 2]}, "paths.materials takes its place"),
        ({"sweep.parameters.paths.wage": [[1], [2]]}, "same at every point"),
    ],
)
def test_a_slip_gets_its_cause_and_mend(changes, words):
    with pytest.raises(InputError, match=words):
        load(changes=changes)


def test_the_series_reach_the_results_which_then_need_no_csv(cli):
    results = evoind.run(load(), "out", replicates=1)
    assert results.industry["wage"].tolist() == pytest.approx(SERIES["wage"])
    assert results.industry["materials_price"].tolist() == pytest.approx(SERIES["materials"])
    Path("in/p.csv").unlink()
    cli("init", "copy", "--from", "out")
    assert series(load_scenario("copy.toml")) == SERIES
    assert "Paths: wage (3 quarters), materials (3 quarters)" in cli("check", "copy.toml").out
    assert "paths.wage" in cli("check", "copy.toml", "--set", "run.periods=4", status=2).err
