"""Users' names as the names of files."""

import ntpath
import re
import unicodedata
from pathlib import Path, PureWindowsPath

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evoind
from analysis.presentation.file_names import file_names
from analysis.presentation.formats import FORMATS
from analysis.presentation.page import Page, Picture, Section
from tests.support.small_studies import study

PIECES = ["aux", "COM1", "nul", "T", "t", "é", "e\u0301", "-2", ".", " ", "\n", "ж" * 70, *'<>:"/\\|?*']


def assert_portable(names):
    """By Microsoft's rules for naming files, and by APFS's for telling them apart."""
    for name in names:
        assert re.fullmatch(r'[^<>:"/\\|?*\x00-\x1f]*[^<>:"/\\|?*\x00-\x1f. ]', name) and len(name.encode()) <= 255
        assert not (ntpath.isreserved(name) if hasattr(ntpath, "isreserved") else PureWindowsPath(name).is_reserved())
    assert len({unicodedata.normalize("NFD", name).casefold() for name in names}) == len(names)


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=3).map("".join), max_size=8))
def test_any_names_give_portable_files(names):
    files = file_names(names)
    assert len(files) == len(names)
    assert_portable(files)
    assert_portable([f"{file}.parquet" for file in files])


def test_safe_names_stay():
    names = ["textbook+entry", "textbook.iv", "ação 1", "auxiliary", "T", "a=b", "com10", "x" * 100]
    assert file_names(names) == names
    assert file_names(["zip", "zip", "zip"]) == ["zip", "zip-2", "zip-3"]


def test_samples_and_scored_files(here):
    rungs = ["sigma>1", "sigma<1", "aux", "T", "t"]
    own = evoind.validate(study(rungs={name: {} for name in rungs}, replicates=1), workers=1)
    files = {pd.read_csv(file)["rung"][0]: file.name for file in own.write_samples(out="all")}
    assert set(files) == {"textbook", *rungs}
    assert_portable(files.values())
    assert (files["textbook"], files["T"]) == ("textbook.csv", "T.csv")
    assert [file.name for file in own.write_samples(out="one", rungs=["t"])] == [files["t"]]

    folders = []
    for place, name in enumerate(["R", "r", "R", "r"]):
        Path(str(place)).mkdir()
        Path(f"{place}/{name}.csv").write_text(f"rung,replicate,estimand,estimate\nT,0,x,{place}\n")
        folders.append(evoind.read_validation(own.path).score(f"{place}/{name}.csv").path.name)
    assert folders[0] == "R" and folders[:2] == folders[2:]
    assert_portable(folders[:2])


def test_a_pages_figures():
    pictures = [Picture(name, "", "", {"png": name.encode()}, False) for name in ("final_T", "final_t", "../a", "nul")]
    files = {}
    Page("", [], sections=[Section("", pictures=pictures)]).write(files.__setitem__)
    html = files.pop("report.html").decode()
    assert list(files.values()) == [b"final_T", b"final_t", b"../a", b"nul"]
    assert_portable([name.removeprefix("figures/") for name in files])
    assert all(name.replace(".png", ".pdf") in html for name in files)


def test_the_pages_of_outcomes_that_differ_in_case(here):
    def price(runs):
        return runs["price"]

    def Price(runs):
        return 2 * runs["price"]

    changes, parameters = {"run.periods": 8, "run.replicates": 2}, {"firms.imitator.count": [1, 2, 3]}
    results = evoind.sweep("standard", "out", parameters=parameters, changes=changes, workers=1)
    pages = [evoind.sensitivity(results, outcome).write_report() for outcome in (price, Price)]
    assert pages[0].parent.name == "price-pawn"
    assert_portable([page.parent.name for page in pages])


@pytest.mark.parametrize("name", ["runs", "a[1]:b", "'" + "x" * 40])
def test_a_sheets_name(name, tmp_path):
    FORMATS["xlsx"][2](iter([pa.table({"x": [1]})]), tmp_path / "t.xlsx", name, {})
    (sheet,) = openpyxl.load_workbook(tmp_path / "t.xlsx").sheetnames
    assert re.fullmatch(r"[\w-]{1,31}", sheet) and (sheet == name) == (name == "runs")
