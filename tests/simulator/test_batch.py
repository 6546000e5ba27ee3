"""A run's result is its own, whatever else is in the batch; a run that fails gets a reason."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sim_scenarios import OVERFLOW, assert_same_bits, assert_same_results, run, run_batch, scenario
from sim_strategies import VALUES, quick

from simulator.failures import OUT_OF_RANGE


def assert_each_run_is_as_if_alone(batch, changes_of_run, replicates):
    for index, (changes, replicate) in enumerate(zip(changes_of_run, replicates, strict=True)):
        alone = run(scenario(changes), replicate)
        assert batch.status[index] == alone.status[0]
        assert_same_bits(batch.final[index : index + 1], alone.final, ignore=["run"])
        assert_same_bits(batch.final_groups[index : index + 1], alone.final_groups)
        assert_same_bits(batch.industry[batch.industry.run == index], alone.industry, ignore=["run"])
        assert_same_bits(batch.groups[batch.industry.run == index], alone.groups)
        assert_same_bits(batch.firms[batch.firms.run == index], alone.firms, ignore=["run"])


points = st.fixed_dictionaries(VALUES | {"firms.imitator.count": st.integers(0, 8)})


@quick(30)
@given(st.lists(points, min_size=3, max_size=3), st.permutations([0, 0, 1, 1, 2, 2]))
def test_nothing_carries_over_from_one_run_to_the_next(changes, order):
    swept = {key: [point[key] for point in changes] for key in changes[0]}
    replicates = [0, 5, 0, 2, 5, 1]
    batch = run_batch(scenario(), replicates, order, swept)
    assert_each_run_is_as_if_alone(batch, [changes[point] for point in order], replicates)


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_overflow_fails_with_a_reason(engine):
    result = run(scenario(OVERFLOW), engine=engine, record="summary")
    assert (result.status, result.reasons) == (["failed"], {0: OUT_OF_RANGE})


def test_no_overflowed_quarter_is_recorded():
    assert np.isfinite(run(scenario(OVERFLOW)).industry.demand).all()


def test_a_run_that_overflows_leaves_the_next_one_alone():
    tree = scenario().model_dump()
    standard = {key: tree[key.split(".")[0]][key.split(".")[1]] for key in OVERFLOW}
    batch = run_batch(scenario(), [0, 0], [0, 1], {key: [OVERFLOW[key], standard[key]] for key in OVERFLOW})
    assert (batch.status, list(batch.reasons)) == (["failed", "ok"], [0])
    assert_same_bits(batch.firms[batch.firms.run == 1], run(scenario()).firms, ignore=["run"])


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_an_inconsistent_point_fails_alone(engine):
    swept = {"firms.imitator.count": [4, 196, 2]}
    batch = run_batch(scenario({"run.periods": 4}), [0, 0, 0], [0, 1, 2], swept, engine=engine)
    assert batch.status == ["ok", "failed", "ok"]
    assert "market.exit_share" in batch.reasons[1]
    assert set(batch.industry.run) == {0, 2}


def test_a_batch_of_inconsistent_points_only():
    assert run(scenario({"market.exit_share": 0.5})).status == ["failed"]


def test_a_star_sweeps_every_group():
    swept = run_batch(scenario(), [0], [1], {"firms.*.markup_weight": [0.9, 0.4]})
    each = {f"firms.{name}.markup_weight": 0.4 for name in scenario().firms}
    assert_same_results(swept, run(scenario(each)))


def test_the_compiled_driver_refuses_a_custom_class():
    with pytest.raises(ValueError, match="Undercutter"):
        run(scenario({"firms.imitator.firm_class": "Undercutter"}), engine="compiled")
