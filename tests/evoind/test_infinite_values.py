"""Infinite bounds, in formats that cannot hold them."""

import json
import math
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import evoind
from analysis.presentation.documents import json_text
from analysis.validation import samples
from tests.support.small_studies import study

READERS = {"csv": pd.read_csv, "stata": pd.read_stata, "xlsx": pd.read_excel, "parquet": pd.read_parquet}


@pytest.fixture(scope="module")
def unbounded():
    functions = {
        "open": lambda sample: {"estimate": -0.5, "low": -math.inf, "high": 2.0},
        "vast": lambda sample: {"estimate": -0.5, "low": -2.0, "high": sys.float_info.max},
    }
    return evoind.validate(study(), functions=functions, workers=1)


@pytest.mark.parametrize("kind", ["csv", "stata", "xlsx"])
def test_an_export_has_missing_values_and_says_so(unbounded, kind, tmp_path, caplog):
    (file,) = evoind.export(unbounded.path, kind, out=tmp_path, tables=["estimates"])
    read = READERS[kind](file).sort_values("estimator")
    expected = [[-0.5, math.nan, 2.0]] * 3 + [[-0.5, -2.0, math.nan]] * 3
    np.testing.assert_array_equal(read[["estimate", "low", "high"]].to_numpy(float), expected)
    assert f"In {file.name}, infinite values are written as missing: 3 of low, 3 of high." in caplog.text
    assert (unbounded.estimates["low"] == -math.inf).sum() == 3
    if kind == "xlsx":  # pandas reads an error as a missing value
        assert {cell.data_type for row in openpyxl.load_workbook(file).active for cell in row} == {"s", "n"}


@pytest.mark.parametrize("kind", ["csv", "stata", "parquet"])
def test_so_do_samples(unbounded, kind, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(samples, "_parts", lambda *_: iter([pa.table({"price": [1.5, math.inf, None]})]))
    (file,) = unbounded.write_samples(kind, out=tmp_path)
    assert READERS[kind](file)["price"].dropna().tolist() == [1.5]
    assert "1 of price" in caplog.text


def test_the_report_is_drawn_and_open_intervals_cover(unbounded):
    assert "Intervals of open for x" in unbounded.write_report().read_text(encoding="utf-8")
    assert unbounded.scores["coverage"].tolist() == [1, 1]


def test_json_has_null_and_a_note(unbounded):
    document = json.loads(json.dumps(unbounded.to_dict(), allow_nan=False))
    assert document["scores"][0]["median_width"] is None
    assert "median_width" in document["notes"][0]
    note = "JSON has no infinity, so infinite values of low are null."
    text = json_text({"rows": [{"low": np.float32("-inf"), "gap": math.nan, "n": np.int64(2)}], "notes": ["Mine."]})
    assert json.loads(text) == {"rows": [{"low": None, "gap": None, "n": 2}], "notes": ["Mine.", note]}


def test_the_normal_laws_degrees_of_freedom_need_no_note():
    fitted = evoind.estimate("ols", {"y": [1, 3, 2, 5], "x": [1, 2, 3, 4]}, "y ~ 1 + x", small_sample=False)
    assert (fitted.to_dict()["degrees_of_freedom"], fitted.to_dict()["notes"]) == (None, fitted.notes)
