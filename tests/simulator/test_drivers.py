"""With nothing overridden, the Mesa driver and the compiled one give the same bits."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sim_scenarios import BANKRUPTCIES, EXTINCTION, SMALL_SHARE_EXITS, assert_same_results, run, run_batch, scenario
from sim_strategies import extended_scenarios, quick, scenarios


@pytest.mark.parametrize(
    ("changes", "status", "counted"),
    [
        ({}, "ok", "innovations"),
        (SMALL_SHARE_EXITS, "ok", "exits"),
        (BANKRUPTCIES, "ok", "bankruptcies"),
        (EXTINCTION, "extinct", "bankruptcies"),
    ],
)
def test_whole_runs(changes, status, counted):
    compiled, mesa = (run_batch(scenario(changes), [0, 1], engine=engine) for engine in ("compiled", "mesa"))
    assert compiled.status == [status] * 2
    assert compiled.final[counted].sum() > 0
    assert_same_results(compiled, mesa)


@quick(60)
@given(scenarios, st.integers(0, 10**9))
def test_any_parameters(parameters, replicate):
    compiled = run(parameters, replicate)
    assert compiled.status != ["failed"]
    assert_same_results(compiled, run(parameters, replicate, engine="mesa"))


@quick(50)
@given(extended_scenarios())
def test_any_market_rule_shocks_entry_and_events(parameters):
    compiled = run(parameters)
    assert compiled.status != ["failed"], compiled.reasons
    assert_same_results(compiled, run(parameters, engine="mesa"))


@pytest.mark.parametrize("record", ["summary", "industry", "firms"])
def test_a_sweep(record):
    swept = {
        "pricing.rule": ["fixed_markup", "kalecki", "kalecki"],
        "firms.*.markup_weight": [0.1, 0.5, 0.9],
        "firms.imitator.count": [1, 6, 0],
        "investment.machine_life_years": [12, 6, 9],
        "run.record_every": [1, 7, 50],
    }
    base = scenario({"run.periods": 30})
    compiled, mesa = (
        run_batch(base, [3, 0, 3], [2, 1, 0], swept, record=record, engine=engine) for engine in ("compiled", "mesa")
    )
    assert compiled.final.firms.tolist() == [4, 10, 5]
    assert_same_results(compiled, mesa)
