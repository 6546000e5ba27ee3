"""What the runner stores, and that nothing about how it is run changes that."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import MIXED_SWEEP, assert_same_tables, parts, write
from sim_scenarios import EXTINCTION, OVERFLOW, run, scenario

import evoind
from scenarios.definition.keys import parameter_keys

pytestmark = pytest.mark.usefixtures("here")


def test_the_folder_has_the_documented_tables_and_pandas_reads_them():
    results = evoind.run("standard", "out", replicates=3, changes={"run.periods": 6})
    rows = {"runs": 3, "industry": 18, "truth": 18, "firms": 144, "firm_truth": 144}
    manifest = json.loads(Path("out/manifest.json").read_text())
    for name, count in rows.items():
        table = pd.read_parquet(f"out/{name}")
        pd.testing.assert_frame_equal(table, getattr(results, name))
        assert (len(table), list(table)) == (count, list(manifest["columns"][name]))
    assert (manifest["format_version"], manifest["seed"], manifest["scenario"]["run"]["periods"]) == (1, 1, 6)
    assert manifest["versions"]["evoind"] == evoind.__version__
    place = ["run", "period", "market"]
    assert all(list(results.table(name))[:3] == place for name in rows if name != "runs")
    assert list(results.truth)[3:7] == ["marginal_cost", "lerner", "demand_elasticity", "conduct_index"]
    assert set(results.truth) & set(results.industry) == set(place) and "market" not in results.runs
    assert set(results.firm_truth) & set(results.firms) == {*place, "firm", "marginal_cost"}
    assert {"lerner", "own_elasticity", "cost_shock"} < set(results.firm_truth)


def test_the_tables_are_what_the_simulator_made_and_agree_with_each_other():
    results, direct = evoind.run(replicates=3), run(scenario(), replicate=2)
    firms = results.firms
    assert firms.query("run == 2")["price"].tolist() == direct.firms.price.tolist()
    assert (
        firms.groupby("firm")["group"].first().tolist()
        == ["strong_innovator"] * 2 + ["weak_innovator"] * 2 + ["imitator"] * 4
    )
    by_group = firms.query("group == 'imitator'").groupby(["run", "period"])["share"].sum()
    assert results.industry["share_imitator"].tolist() == pytest.approx(by_group.tolist())
    last = results.industry.merge(results.truth).query("period == 100").drop(columns=["period", "market"])
    last = last.reset_index(drop=True)
    pd.testing.assert_frame_equal(results.runs[last.columns], last)


def test_replicates_differ_and_a_seed_reproduces_them():
    first, again, other = (evoind.run(replicates=20, seed=seed, record="summary").runs for seed in (0, 0, 1))
    assert first["price"].nunique() == 20
    pd.testing.assert_frame_equal(first, again)
    assert not set(first["price"]) & set(other["price"])


def test_each_point_of_a_mixed_sweep_equals_a_run_of_its_own_values():
    evoind.sweep(write("s.toml", MIXED_SWEEP), "out")
    runs, keys = pd.read_parquet("out/runs"), ["pricing.rule", "firms.imitator.count", "demand.growth"]
    assert runs["run"].tolist() == list(range(36))
    assert (runs["firms.imitator.count"].dtype.kind, runs["demand.growth"].dtype.kind) == ("i", "f")
    for _, point in runs.groupby("point"):
        changes = point[keys].to_dict("records")[0] | {"run.periods": 12}
        alone = evoind.run(changes=changes, replicates=3, record="summary").runs
        assert point["price"].tolist() == alone["price"].tolist()


def test_every_key_can_be_swept_and_acts_as_it_does_when_set():
    base = evoind.load_scenario("standard", {"run.replicates": 1, "run.periods": 24, "start.debt_ratio": 0.4})
    tree = base.as_tree(complete=True)
    needs = {"market.inertia": {"market.kind": "differentiated"}, "demand.form": {"demand.reference_price": 100}}
    special = {"pricing.rule": "fixed_markup", "investment.machine_size": 5.0, "firms.*.markup_weight": 0.2}
    special |= {"demand.form": "linear", "market.kind": "differentiated", "firms.imitator.entry_weight": 2.0}
    special |= {"production.marginal_cost": "constant", "production.capacity": "slack", "market.inertia_form": "logs"}
    fixed = {"run.replicates", "run.periods_per_year", "firms.imitator.firm_class"}
    for key in {*parameter_keys(["imitator"]), *special} - fixed:
        if key in special or "*" not in key:
            *tables, name = key.replace("*", "imitator").split(".")
            old = (tree[tables[0]] if len(tables) == 1 else tree["firms"]["imitator"])[name]
            value = special.get(key) or (old + 1 if isinstance(old, int) else old * 0.9 or 0.05)
            start = evoind.load_scenario(base, needs.get(key))
            swept = evoind.sweep(start, parameters={key: [value]}, record="industry")
            pd.testing.assert_frame_equal(swept.industry, evoind.run(start, changes={key: value}).industry, obj=key)


@pytest.mark.parametrize(
    "options",
    [
        {"workers": 2, "batch_size": 1},
        {"workers": 3, "batch_size": 7},
        {"engine": "mesa", "workers": 2, "batch_size": 5},
    ],
)
def test_workers_batches_and_engine_change_nothing(options):
    evoind.sweep(write("s.toml", MIXED_SWEEP), "one", record="firms", workers=1)
    evoind.sweep("s.toml", "other", record="firms", **options)
    assert len(parts("other")) > len(parts("one"))
    assert_same_tables("one", "other")


def test_the_record_level_changes_no_outcome():
    summary, firms = (evoind.run(replicates=4, record=level) for level in ("summary", "firms"))
    pd.testing.assert_frame_equal(summary.runs, firms.runs, check_exact=True)
    with pytest.raises(evoind.InputError, match="--record industry"):
        summary.table("truth")


def test_the_last_period_is_there_when_recording_is_sparse_or_the_industry_dies(caplog):
    sparse = evoind.run(replicates=1, changes={"run.periods": 25, "run.record_every": 10})
    assert sparse.industry["period"].tolist() == [10, 20, 25]

    dead = evoind.run(replicates=1, changes=EXTINCTION | {"run.record_every": 1000})
    (row,) = dead.runs.to_dict("records")
    assert dead.industry["period"].tolist() == [row["last_period"]] and row["last_period"] < 100
    assert (row["status"], row["firms"], row["share_imitator"], row["exits"]) == ("extinct", 0, 0, 8)
    assert np.isnan(row["price"])
    assert "died out in 1 of 1" in caplog.text


def test_a_point_that_cannot_run_is_recorded_and_the_others_go_on(caplog):
    evoind.sweep(out="out", parameters={"firms.imitator.count": [200, 4]}, replicates=2, record="firms", batch_size=1)
    runs = pd.read_parquet("out/runs")
    assert runs["status"].tolist() == ["failed", "failed", "ok", "ok"]
    assert "market.exit_share" in runs["reason"][0] and runs["price"].isna().tolist() == [True, True, False, False]
    assert pd.read_parquet("out/firms")["run"].unique().tolist() == [2, 3]
    assert "2 of 4 runs failed" in caplog.text


def test_a_run_that_overflows_leaves_no_rows():
    results = evoind.run(changes=OVERFLOW, replicates=1)
    assert "floating-point" in results.runs["reason"][0]
    assert results.industry.empty and results.firms.empty


def test_part_of_a_table_can_be_read_alone():
    results = evoind.sweep(write("s.toml", MIXED_SWEEP), record="industry", batch_size=5)
    part = results.table("industry", ["price", "run"], range(4, 30, 5))
    whole = results.industry.query("run in [4, 9, 14, 19, 24, 29]")[["price", "run"]]
    pd.testing.assert_frame_equal(part, whole.reset_index(drop=True))


def test_results_without_a_folder_leave_nothing_behind():
    results = evoind.run(replicates=1)
    path = results.path
    assert path.exists()
    del results
    assert not path.exists()


def test_the_manifest_alone_reruns_the_scenario():
    evoind.sweep(write("s.toml", MIXED_SWEEP), "one")
    evoind.sweep("one/manifest.json", "other")
    assert_same_tables("one", "other")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"changes": {"firms.imitator.count": 200}}, "market.exit_share = 0.01 would remove"),
        ({"changes": {"firms.*.count": 30_000, "market.exit_share": 0}}, "past the limit of 5,000,000"),
        ({"record": "firm"}, "Did you mean firms"),
        ({"workers": 0}, "--workers"),
        ({"seed": 2, "changes": {"run.seed": 3}}, "twice"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(options, words):
    with pytest.raises(evoind.InputError, match=words):
        evoind.run("standard", "out", **options)
    assert not Path("out").exists()


def test_setting_a_swept_key_is_refused():
    with pytest.raises(evoind.InputError, match="is swept"):
        evoind.sweep("paper-frontier", changes={"technology.frontier_growth": 0.03})


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_a_star_does_not_bring_back_a_dropped_group(engine):
    changes = {"firms.imitator.count": 0, "run.periods": 1, "run.replicates": 1}
    runs = evoind.sweep(parameters={"firms.*.count": [1, 3]}, changes=changes, engine=engine, workers=1).runs
    assert (runs["firms"].tolist(), runs["firms_imitator"].tolist()) == ([2, 6], [0, 0])
    assert evoind.run(changes=changes | {"firms.*.count": 3}).runs["firms"].tolist() == [6]
