"""Exports, read back by other libraries."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import evoind
from analysis.presentation import formats

FORMULA = "+SUM(1,1)"
READERS = {
    "csv": lambda path: pd.read_csv(path, engine="pyarrow"),
    "stata": pd.read_stata,
    "xlsx": lambda path: pd.read_excel(path, engine="openpyxl"),
}


@pytest.fixture
def results(here):
    firms = {
        name: {"count": 2, "innovation_rd": 0.05, "imitation_rd": 0, "markup_weight": 0.5} for name in (FORMULA, "ação")
    }
    parameters = {"firms.ação.count": [2, 200], "pricing.rule": ["kalecki", "fixed_markup"]}
    source = {"firms": firms, "run": {"periods": 5, "replicates": 2}}
    return evoind.sweep(source, "out", parameters=parameters, record="firms", batch_size=3)


@pytest.mark.parametrize("kind", READERS)
def test_every_number_survives(cli, results, kind):
    files = cli("export", "out", "--format", kind, "--json").json["files"]
    assert [Path(file).stem for file in files] == ["runs", "truth", "industry", "firms", "firm_truth"]
    for file in files:
        ours, theirs = getattr(results, Path(file).stem), READERS[kind](file)
        numbers = ours.select_dtypes("number").columns
        theirs = theirs.set_axis(ours.columns, axis=1)[numbers].astype(float)
        pd.testing.assert_frame_equal(theirs, ours[numbers].astype(float), rtol=1e-15 if kind == "xlsx" else 0, atol=0)
    assert "ação" in set(READERS[kind](files[3])["group"])


def test_text_stays_text_in_a_spreadsheet(results):
    (book,), (csv,) = (evoind.export(results, kind, tables=["firms"]) for kind in ("xlsx", "csv"))
    cell = openpyxl.load_workbook(book).active["E2"]
    assert (cell.value, cell.data_type) == (FORMULA, "s")
    assert pd.read_csv(csv)["group"][0] == "'" + FORMULA


def test_stata_names_are_legal_distinct_and_labelled(results):
    (file,) = evoind.export(results, "stata", tables=["runs"])
    with pd.read_stata(file, iterator=True) as reader:
        assert reader.variable_labels()["firms_acao_count"] == "firms.ação.count"
    long = [f"firms.{'x' * 40}.{key}" for key in ("innovation_rd", "imitation_rd")]
    names = formats.stata_names([*long, "share_a b", "share_a_b", "technology.innovation_opportunity"])
    assert len(set(names.values())) == 5 and all(name.isidentifier() and len(name) <= 32 for name in names.values())
    assert (names["share_a_b"], names["technology.innovation_opportunity"]) == ("share_a_b", "innovation_opportunity")


def test_a_table_too_long_for_excel_is_refused_not_cut(cli, results, monkeypatch):
    monkeypatch.setitem(formats.FORMATS, "xlsx", (".xlsx", 50, formats.FORMATS["xlsx"][2]))
    assert "firms has 80 rows" in cli("export", "out", "--format", "xlsx", status=2).err
    assert not Path("out/export").exists()


def test_an_earlier_export_is_replaced_only_when_asked(cli, results):
    cli("export", "out", "--out", "mine")
    Path("mine/runs.csv").write_text("edited")
    assert "--overwrite" in cli("export", "out", "--out", "mine", status=2).err
    assert Path("mine/runs.csv").read_text() == "edited"
    cli("export", "out", "--out", "mine", "--overwrite")
    assert len(pd.read_csv("mine/runs.csv")) == 8


@pytest.mark.parametrize("kind", READERS)
def test_a_long_seed_keeps_its_digits(here, kind):
    seeds = [1, 2**63 - 2, 2**63 - 1]
    (file,) = evoind.export(evoind.sweep(out="out", parameters={"run.seed": seeds}, replicates=1), kind)
    assert [int(seed) for seed in READERS[kind](file).filter(like="seed").iloc[:, 0]] == seeds


def test_a_tables_own_folder_takes_no_export(cli, results):
    assert "only Parquet" in cli("export", "out", "--out", "out/runs", status=2).err
