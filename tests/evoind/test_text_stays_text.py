"""Users' names in the files that spreadsheets and LaTeX open."""

import csv
import io
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from commands import ROOT
from hypothesis import given
from hypothesis import strategies as st

import evoind
from analysis.presentation.formats import FORMATS, csv_bytes
from analysis.presentation.latex import escaped
from analysis.presentation.text_guard import guarded, unguarded
from evoind.dashboard.scores import Scores
from tests.support.small_studies import study

NAMES = ["=1+1", "+x", "-y", "@z", "'=w", "'plain", "a=b"]
GUARDED = ["'=1+1", "'+x", "'-y", "'@z", "''=w", "'plain", "a=b"]


def rows_of(content):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"))))


def formulas(folder):
    """The cells of a folder's CSV files that a spreadsheet would run."""
    cells = {cell for path in Path(folder).rglob("*.csv") for row in rows_of(path.read_bytes()) for cell in row}
    assert cells
    return {cell for cell in cells if cell.startswith(tuple("=+-@")) and pd.isna(pd.to_numeric(cell, errors="coerce"))}


@given(st.text("'=+-@\t\r\na1"))
def test_the_guard_hides_every_sign_and_can_be_undone(text):
    safe = guarded(pa.array([text]))
    assert not safe[0].as_py().startswith(tuple("=+-@\t\r\n"))
    assert unguarded(safe).to_pylist() == [text]


def test_headers_labels_and_categories_are_guarded_and_numbers_are_not(here):
    columns = {"=text": NAMES, "category": pd.Categorical(NAMES), "mixed": [*NAMES[:-1], 2], "-n": -1.5, "true": True}
    content = csv_bytes(pd.DataFrame(columns, pd.Index(NAMES, name="@label")), index=True)
    head, *rows = rows_of(content)
    assert head == ["'@label", "'=text", "category", "mixed", "'-n", "true"]
    assert rows[:-1] == [[name] * 4 + ["-1.5", "True"] for name in GUARDED[:-1]]
    Path("t.csv").write_bytes(content)
    read = evoind.read_table("t.csv")
    assert list(read) == ["@label", *columns]
    assert (list(read["@label"]), list(read["category"]), set(read["-n"])) == (NAMES, NAMES, {-1.5})


def test_a_workbook_holds_names_as_they_are(here):
    names = [*NAMES, "{=A1}", "https://example.org", "<r>a & b</r>"]
    table = pa.table({"=text": names, "category": pa.array(names).dictionary_encode()})
    FORMATS["xlsx"][2](iter([table]), Path("t.xlsx"), "sheet", {})
    cells = [
        (cell.value, cell.data_type) for column in openpyxl.load_workbook("t.xlsx").active.columns for cell in column
    ]
    assert cells == [(name, "s") for name in ["=text", *names, "category", *names]]
    assert list(evoind.read_table("t.xlsx")["=text"][: len(NAMES)]) == NAMES


def test_a_mergers_tables(here):
    products = {"product": NAMES[:3], "owner_pre": ["=A", "@B", "C"], "owner_post": ["=A", "=A", "C"]}
    options = {"own_elasticity": -3, "market_elasticity": -1, "out": "report"}
    evoind.merger("pcaids", products | {"revenue_share": [0.2, 0.3, 0.5]}, **options)
    assert formulas("report") == set()
    effects = evoind.read_table("report/effects.csv").set_index("product")
    assert effects.loc["=1+1", "price_change"] == pytest.approx(0.138, abs=5e-4)  # Epstein and Rubinfeld (2001)


def test_a_studys_names_come_back_from_its_files(here):
    tree = study(rungs={"=a": {}, "'=a": {}}, estimands={"-x": "lerner"})
    own = evoind.validate(tree, functions={"+mine": lambda sample: {"-x": 0.2}}, workers=1)
    own.write_samples(out="files")
    (exported,) = evoind.export(own.path, out="files", tables=["estimates"])
    assert formulas("files") == formulas(own.path) == set()
    names = ["rung", "estimator", "estimand"]
    expected = own.scores[names].to_numpy().tolist()
    assert Scores(evoind.read_results(own.path)).scores[names].to_numpy().tolist() == expected
    assert own.score(exported).scores[names].to_numpy().tolist() == expected
    elsewhere = pd.read_csv(exported).query("rung == 'textbook'")  # as R would read it, with the apostrophes
    assert own.score(elsewhere).scores[names].to_numpy().tolist() == [["textbook", "+mine", "-x"]]


def test_the_names_of_a_scenarios_groups(here):
    group = {"count": 2, "innovation_rd": 0.05, "imitation_rd": 0, "markup_weight": 0.5}
    results = evoind.run({"firms": {"-a": group, "b": group}, "run": {"periods": 2}}, "out", replicates=1)
    evoind.export(results)
    assert formulas("out") == set()
    assert set(evoind.read_table("out/export/firms.csv")["group"]) == {"-a", "b"}


def test_only_the_guarded_writer_makes_csv_files():
    sources = [path for package in ("evoind", "analysis", "scenarios") for path in (ROOT / package).rglob("*.py")]
    writers = [
        path for path in sources if re.search(r"to_csv|write_csv|csv\.\w*[wW]riter|savetxt", path.read_text("utf-8"))
    ]
    assert writers == [ROOT / "analysis/presentation/formats.py"]


def test_latex_keeps_hyphens_and_takes_no_line_breaks():
    assert escaped("--cov a-b\r\r?`") == r"-{}-cov a-b  ?\textasciigrave{}"
