"""The arithmetic of counterfactuals, on tables made by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from analysis.counterfactuals.averages import average
from analysis.counterfactuals.pairing import RunTables, columns_for, paired_effects, pooled_effects
from evoind_errors import RunError
from simulator.events import Event

MERGER = Event(kind="merger", period=2, firms=[1, 2])


def path():
    """Three replicates of two markets, three quarters and four equal firms. Every other number is 1."""
    keys = {"replicate": range(3), "market": (1, 2), "period": (1, 2, 3), "firm": (1, 2, 3, 4)}
    firms = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    columns = columns_for(MERGER)
    markets = firms.drop(columns="firm").drop_duplicates(ignore_index=True)
    markets = markets.assign(**dict.fromkeys(columns["industry"], 1.0) | {"mergers": 0})
    own = {"group": "all", "owner": firms["firm"], "share": 0.25}
    return RunTables(markets, firms.assign(**dict.fromkeys(columns["firms"], 1.0) | own))


def merged(where="period >= 2"):
    markets, firms = path()
    markets.loc[markets.eval(where), ["mergers", "price"]] = [1, 1.1]
    firms.loc[firms.eval(f"{where} and firm <= 2"), ["owner", "price"]] = [1, 1.2]
    return RunTables(markets, firms)


def less(tables, where):
    return RunTables(*(table[~table.eval(where)] for table in tables))


def estimates(paired, measure):
    return average(paired.effects, 2).query("measure == @measure")[["estimate", "replicates"]].to_numpy()


def test_a_market_that_dies_in_either_path_is_counted_and_left_out_from_then_on():
    actual, without = less(merged(), "replicate == 0 and period == 3"), less(path(), "replicate == 1 and period == 3")
    paired = paired_effects(actual, without, MERGER, 3)
    assert paired.gaps == {"died": [0, 1]}
    assert estimates(paired, "price") == approx(np.array([[0.1, 3], [0.1, 1]]))


def test_a_market_that_died_before_the_event_is_counted():
    actual, without = (less(tables, "replicate == 0 and period >= 2") for tables in (merged(), path()))
    assert paired_effects(actual, without, MERGER, 3).gaps == {"died": [0]}


def test_a_market_without_the_merger_does_not_dilute_its_effect():
    paired = paired_effects(merged("period >= 2 and (replicate == 0 or market == 1)"), path(), MERGER, 3)
    assert paired.gaps == {"untouched": [1, 2]}
    assert estimates(paired, "price") == approx(np.array([[0.1, 3], [0.1, 3]]))


def test_a_party_that_leaves_loses_its_share_and_has_no_price():
    markets, firms = merged()
    paired = paired_effects(RunTables(markets, firms.query("period < 3 or firm != 2")), path(), MERGER, 3)
    assert estimates(paired, "parties_share")[:, 0] == approx([0, -0.25])
    assert estimates(paired, "parties_price")[:, 0] == approx([0.2, 0.2])
    assert estimates(paired, "price_index")[:, 0] == approx([0.1, 0.2 / 3])


def test_the_last_digit_may_not_differ_before_the_event():
    markets, firms = merged()
    firms.loc[firms.eval("replicate == 2 and period == 1 and firm == 4"), "orders"] = np.nextafter(1, 2)
    with pytest.raises(RunError, match="period 1 of replicate 2, market 1"):
        paired_effects(RunTables(markets, firms), path(), MERGER, 3)


def test_a_control_market_may_not_differ():
    with pytest.raises(RunError, match="period 2 of replicate 0, market 2"):
        paired_effects(merged(), path(), MERGER.model_copy(update={"markets": [1]}), 3)


def averaged(numerator, denominator):
    """Each row of the arrays is a horizon, and each column a replicate."""
    numerator, denominator = np.broadcast_arrays(np.atleast_2d(numerator), denominator)
    horizons, count = numerator.shape
    table = pd.DataFrame({"numerator": numerator.ravel(), "denominator": denominator.ravel()})
    table = table.assign(measure=pd.Categorical(["any"] * len(table)), horizon=np.arange(len(table)) // count + 1)
    return average(table, horizons)


def test_a_plain_mean_has_students_interval():
    values = [0.1, 0.4, 0.2, 0.9]
    row = averaged(values, 1.0).iloc[0]
    expected = [np.mean(values), stats.sem(values), *stats.ttest_1samp(values, 0).confidence_interval()]
    assert row[["estimate", "std_error", "low", "high"]].tolist() == approx(expected)


def test_the_ends_of_a_ratios_interval_are_just_rejected():
    above, below = np.array([1.0, 2.5, 2.0, 4.0, 3.0]), np.array([-1.0, -1.5, -0.9, -2.0, -1.1])
    row = averaged(above, below).iloc[0]
    assert row["low"] < row["estimate"] == approx(above.sum() / below.sum())
    assert [stats.ttest_1samp(above - row[end] * below, 0).pvalue for end in ("low", "high")] == approx([0.05, 0.05])


def test_a_ratios_standard_error_is_its_spread():
    common, own = np.random.default_rng(0).normal(size=(2, 2000, 50))
    table = averaged(3 + common + own, 2 + 0.5 * common)
    assert table["std_error"].mean() == approx(table["estimate"].std(), rel=0.06)
    assert ((table["low"] < 1.5) & (table["high"] > 1.5)).mean() == approx(0.95, abs=0.02)


def test_a_denominator_that_may_be_zero_gives_no_interval():
    row = averaged([1.0, 2.0, 3.0], np.array([1.0, -1.0, 0.5])).iloc[0]
    assert row["estimate"] == approx(12) and row[["low", "high"]].isna().all()


def test_a_replicate_is_unchanged_only_if_all_its_stretches_are():
    actual = merged()
    actual.firms.loc[actual.firms.eval("replicate == 0 or (replicate == 1 and market == 1)"), "price"] = 1.0
    stretches = [(less(actual, other), less(path(), other)) for other in ("market == 2", "market == 1")]
    assert pooled_effects(stretches, MERGER, 3, one_price=False).gaps == {"unchanged": [0]}
