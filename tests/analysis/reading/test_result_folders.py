import shutil

import pandas as pd
import pytest

import evoind
from analysis.reading.joining import industry_names
from analysis.reading.tables import read_table
from evoind_errors import InputError

SHORT = {"run.periods": 4}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return evoind.run(out=tmp_path_factory.mktemp("read") / "out", changes=SHORT, replicates=2, workers=1)


def test_a_folder_its_table_and_its_results_read_alike(results, said):
    for source in (results, results.path, str(results.path / "industry")):
        pd.testing.assert_frame_equal(read_table(source), results.industry)
    pd.testing.assert_frame_equal(read_table(results.path / "truth"), results.truth)
    assert any("2 runs are pooled" in message for message in said)


def test_firms_get_their_industry_and_never_the_truth(results):
    firms = read_table(results, table="firms", run=1)
    own = results.firms.query("run == 1").reset_index(drop=True)
    pd.testing.assert_frame_equal(firms[own.columns], own)
    prices = results.industry.query("run == 1").set_index("period").price
    assert firms.industry_price.tolist() == prices[firms.period].tolist()
    assert "quantity" in firms and not {"lerner", "conduct_index", "industry_marginal_cost"} & set(firms)


def test_the_naming_rule_takes_any_collection_of_names():
    names = industry_names({"run": 0, "price": 0}, {"run": 0, "price": 0, "quantity": 0})
    assert names == {"price": "industry_price", "quantity": "quantity"}


def test_bad_choices_and_unfinished_folders_are_refused(results, tmp_path):
    shutil.copytree(results.path, tmp_path / "copy")
    next((tmp_path / "copy" / "runs").glob("*.parquet")).unlink()
    for source, options, message in (
        (results, {"table": "firm"}, "Did you mean firms"),
        (results, {"run": 2}, "from 0 to 1"),
        (results.path / "industry", {"table": "firms"}, "is the industry table"),
        (tmp_path / "copy" / "industry", {}, "unfinished"),
    ):
        with pytest.raises(InputError, match=message):
            read_table(source, **options)


def test_pooling_the_points_of_a_sweep_is_a_warning(said):
    parameters = {"technology.frontier_growth": [0.005, 0.01]}
    sweep = evoind.sweep(parameters=parameters, changes=SHORT, replicates=1, record="industry", workers=1)
    read_table(sweep, run=1)
    assert not any("points of a sweep" in message for message in said)
    read_table(sweep)
    assert any(message.startswith("WARNING") and "2 points of a sweep" in message for message in said)


def test_failed_runs_are_reported(results, tmp_path, said):
    shutil.copytree(results.path, tmp_path / "copy")
    for part in (tmp_path / "copy" / "runs").glob("*.parquet"):
        runs = pd.read_parquet(part)
        runs.loc[runs.run == 1, ["status", "reason"]] = ["failed", "no equilibrium"]
        runs.to_parquet(part)
    read_table(tmp_path / "copy")
    assert any(message.startswith("WARNING") and "1 of 2 runs failed" in message for message in said)
    with pytest.raises(InputError, match=r"run 1 failed.*no equilibrium"):
        read_table(tmp_path / "copy", run=1)
