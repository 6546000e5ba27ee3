"""A large run is written out as it goes. Here the thresholds are lowered, so that small runs count as large."""

import gc
import pickle
import tempfile

import numpy as np
import pandas as pd
import pytest

import evoind
from analysis.counterfactuals import reducer as pairs
from analysis.outcomes.markets import industry_paths, over_markets
from analysis.reports import run_sections
from analysis.statistics.panel import Panel
from evoind.api import resolve, scenario_job
from scenarios.execution import job, reducers, task
from scenarios.execution.simulation import Simulation
from scenarios.storage.parquet import Spool, open_part
from scenarios.storage.results import first_part

CHANGES = {"market.count": 3, "entry.candidates": 2, "run.periods": 30, "market.exit_share": 0.05}
STATISTICS = {"x": {"sd": "diff(share)", "table": "firms"}, "y": {"mean": "share_imitator"}}


@pytest.fixture
def lowered(monkeypatch):
    def lower():
        for module in (job, reducers):
            monkeypatch.setattr(module, "BATCH_ROWS", 50)
        monkeypatch.setattr(task, "ROWS_AT_ONCE", 50)
        monkeypatch.setattr(pairs, "STRETCH_ROWS", 200)

    return lower


@pytest.mark.parametrize(("record", "engine"), [("firms", "compiled"), ("industry", "compiled"), ("firms", "mesa")])
def test_the_tables_are_those_of_a_run_held_whole(lowered, record, engine):
    options = {"changes": CHANGES, "replicates": 2, "record": record, "statistics": STATISTICS, "workers": 1}
    whole = evoind.run(**options)
    lowered()
    spooled = evoind.run(**options, engine=engine)
    assert first_part(spooled, record).num_row_groups > 1
    for table in whole.tables:
        pd.testing.assert_frame_equal(spooled.table(table), whole.table(table), check_exact=True)


DYING = {"market.count": 8, "production.overhead": 13.0, "demand.noise": 0.1, "run.periods": 40}
EVENTS = {
    "nudge": ({"kind": "input_price", "input": "wage"}, {"died"}),
    "nudge of one firm": ({"kind": "input_price", "firms": [2], "markets": [1, 2, 3, 6, 7]}, {"died", "untouched"}),
    "merger": ({"kind": "merger", "firms": [1, 2]}, {"died", "untouched"}),
    "cartel": ({"kind": "cartel", "until": 30, "firms": [1, 2]}, {"died", "untouched"}),
    "idle cartel": ({"kind": "cartel", "markup": 1.0, "firms": [1]}, {"unchanged"}),
}


@pytest.mark.parametrize(("event", "gaps"), EVENTS.values(), ids=EVENTS)
def test_a_counterfactual_in_stretches_has_the_same_effects(lowered, event, gaps):
    changes = DYING | {f"events.it.{key}": value for key, value in (event | {"period": 14}).items()}
    whole = evoind.counterfactual("standard", changes=changes, replicates=2, workers=1)
    assert gaps <= set(whole.results.table("gaps")["gap"]) and len(whole.results.firms) > 4 * 3 * 200
    lowered()
    cut = evoind.counterfactual("standard", changes=changes, replicates=2, workers=1)
    assert cut.warnings == whole.warnings
    for table in ("effects", "paths", "gaps"):
        one, other = (each.results.table(table) for each in (cut, whole))
        one, other = (
            each.sort_values(list(each.select_dtypes(exclude=float)), ignore_index=True) for each in (one, other)
        )
        pd.testing.assert_frame_equal(one, other, rtol=1e-10, atol=1e-13)


def test_a_spool_travels_as_the_bytes_of_its_file(lowered):
    lowered()
    parts = task.perform(scenario_job(resolve("standard", CHANGES, 1, None), "firms").task(range(1)))
    sent = pickle.loads(pickle.dumps(parts))
    assert isinstance(parts["firms"], Spool) and len(parts["firms"]) == len(sent["firms"])
    assert open_part(sent["firms"]).read().equals(open_part(parts["firms"]).read())


def test_a_run_that_fails_late_leaves_no_rows(lowered):
    class Breaks(evoind.Firm):
        def decide_price(self):
            return super().decide_price() if self.model.period < 20 else 1 / 0

    lowered()
    results = evoind.run(replicates=1, firm_classes={"imitator": Breaks}, workers=1)
    assert results.runs["reason"][0].startswith("ZeroDivisionError") and results.firms.empty and results.industry.empty


def test_no_room_for_the_spool_is_no_failed_run(lowered, monkeypatch, tmp_path):
    lowered()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(evoind.RunError, match="set TMPDIR"):
        evoind.run(out=tmp_path / "out", replicates=1)
    assert not list(tmp_path.glob("out/runs/*"))


def test_rows_count_each_market_and_at_most_each_candidate():
    def rows(changes, **options):
        return Simulation(evoind.load_scenario("standard", changes)).rows("firms", **options)

    assert rows({"market.count": 5}) == rows({"sweep.parameters.market.count": [5, 2]}) == 5 * rows({}) == 4500
    assert rows({"entry.candidates": 2}) == 100 * (1 + 8 + 2 * 24)
    assert rows({"entry.candidates": 2}, entrants=False) == 900


def test_candidates_that_stay_out_do_not_count_towards_the_limit():
    changes = {"firms.*.count": 40, "entry.candidates": 20, "run.periods": 2000, "run.replicates": 1}
    changes["market.exit_share"] = 0.001
    assert Simulation(evoind.load_scenario("standard", changes)).rows("firms") == 20_202_000
    results = evoind.run(changes=changes)
    assert results.runs["last_period"].tolist() == [2000]
    assert first_part(results, "firms").num_rows == results.industry["firms"].sum()


@pytest.mark.parametrize("options", [{}, {"record": "summary", "statistics": STATISTICS}], ids=["stored", "statistics"])
def test_entrants_that_pass_the_limit_stop_the_command(lowered, monkeypatch, options):
    rows = len(evoind.run(changes=CHANGES, replicates=1).firms)
    lowered()
    monkeypatch.setattr(reducers.Reducer, "most_rows", rows)
    assert evoind.run(changes=CHANGES, replicates=1, **options).runs["status"].tolist() == ["ok"]
    monkeypatch.setattr(reducers.Reducer, "most_rows", rows - 1)
    with pytest.raises(evoind.InputError, match="With its entrants, run 0 records over the limit"):
        evoind.run(changes=CHANGES, replicates=1, **options)


def test_statistics_free_their_rows_without_the_garbage_collector():
    gc.collect()
    gc.disable()
    try:
        evoind.run(changes=CHANGES, replicates=1, record="summary", statistics=STATISTICS, workers=1)
        assert not [each for each in gc.get_objects() if type(each) is Panel]
    finally:
        gc.enable()


def test_a_function_of_the_firms_has_a_lower_limit():
    with pytest.raises(evoind.InputError, match="Statistics need all of a run at once"):
        evoind.sweep(changes={"market.count": 1000}, statistics={"x": {"function": len, "table": "firms"}})


def test_a_report_draws_some_quarters_with_their_true_values(lowered, monkeypatch, tmp_path):
    lowered()
    dying = {"market.count": 12, "production.overhead": 12.0, "demand.noise": 0.1}
    results = evoind.run(out=tmp_path, changes=dying, replicates=1)
    ends = results.industry.groupby("market")["period"].max()
    assert (ends % 7 != 0).any() and ends.min() < ends.max()
    whole, thinned = (over_markets(industry_paths(results, ["price", "exits"], range(1), k)) for k in (1, 7))
    drawn = thinned.query("period % 7 == 0")
    assert len(drawn) == ends.max() // 7 > 0
    np.testing.assert_allclose(drawn, whole.loc[drawn.index])

    monkeypatch.setattr(run_sections, "MOST_ROWS", len(results.firms) // 3 + 1)
    assert "one quarter in 3" in evoind.write_report(results).read_text()
