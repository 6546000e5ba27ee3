"""What is seen and what is true, against pandas on the results of `evoind.run` and `evoind.counterfactual`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from small_studies import runs_of, spied, study

import evoind
from analysis.validation.definition.loading import load_study
from analysis.validation.job import StudyJob
from scenarios.execution.plugins import UserCode
from scenarios.execution.runner import Placement, run_job
from scenarios.loading import changed

TURNOVER = {"run.periods": 26, "market.count": 2, "entry.candidates": 1, "entry.chance": 0.5, "market.exit_share": 0.15}
TURNOVER |= {"wage.local": 0.05, "cost_shock.firm": 0.1}
CARTEL = {"run.periods": 16, "events.ring": {"kind": "cartel", "period": 7, "until": 12}}
ORDER = ["run", "market", "period", "firm"]


def stacked(samples):
    return pd.concat(samples, keys=range(len(samples)), names=["run"]).reset_index(0)


def assert_same(found, expected):
    keys = [key for key in ORDER if key in found]
    left, right = (table.sort_values(keys)[list(found)].reset_index(drop=True) for table in (found, expected))
    pd.testing.assert_frame_equal(left, right, check_dtype=False, rtol=1e-12)


@pytest.fixture(scope="module")
def world():
    results = runs_of(study(changes=TURNOVER))
    assert (results.runs.exits > 0).all()
    return results


def test_only_the_named_columns_and_the_window_are_seen(world):
    seen, _ = spied(study(changes=TURNOVER, observe={"columns": ["price", "wage"], "first": 3, "last": 9}))
    assert list(seen[0]) == ["period", "market", "price", "wage"]
    assert_same(stacked(seen), world.industry.query("3 <= period <= 9"))


@pytest.mark.parametrize("table", ["industry", "firms"])
def test_by_default_no_truth_is_seen(world, table):
    seen, _ = spied(study(changes=TURNOVER, observe={"table": table}))
    hidden = {*world.truth, *world.firm_truth, "desired_markup", "degree_of_monopoly", "collusion", "in_cartel"}
    hidden -= {"period", "market", "firm"}
    assert not hidden & {name.removeprefix("industry_") for name in seen[0]}
    assert_same(stacked(seen), evoind.read_table(world, table=table))


def test_a_function_can_reach_no_other_rows_and_spoil_no_other_sample():
    def vandal(sample):
        values = sample["price"].to_numpy()
        while values.base is not None:
            values = values.base
        sample.loc[:, "price"] = 0.0
        return values.size

    functions = {"vandal": vandal, "mean": lambda sample: sample.price.mean()}
    tree = study(observe={"columns": ["price"], "last": 4})
    found = evoind.validate(tree, functions=functions, workers=1, batch_size=3).estimates.set_index("estimator")
    assert found.estimate["vandal"].tolist() == [4] * 3
    expected = runs_of(tree).industry.query("period <= 4").groupby("run").price.mean()
    assert found.estimate["mean"].tolist() == pytest.approx(expected.tolist())


def test_the_industrys_years(world):
    observe = {"columns": ["price", "quantity", "wage", "firms"], "first": 2, "frequency": "annual"}
    rows = world.industry.query("5 <= period <= 24").eval("value = price * quantity")
    years = rows.assign(period=np.ceil(rows.period / 4)).groupby(ORDER[:3], as_index=False)
    expected = years.agg({"value": "sum", "quantity": "sum", "wage": "mean", "firms": "last"})
    assert_same(stacked(spied(study(changes=TURNOVER, observe=observe))[0]), expected.eval("price = value / quantity"))


def test_the_firms_years(world):
    columns = ["price", "revenue", "productivity", "share", "debt", "exit", "quantity"]
    seen, _ = spied(study(changes=TURNOVER, observe={"table": "firms", "columns": columns, "frequency": "annual"}))
    firms, industry = (
        rows[rows.period <= 24].assign(period=lambda rows: np.ceil(rows.period / 4))
        for rows in (world.firms, world.industry)
    )
    sums = dict.fromkeys(["revenue", "sales", "output", "labour"], "sum")
    years = firms.groupby(ORDER, as_index=False).agg(sums | {"share": "mean", "debt": "last", "exit": "last"})
    years = years.assign(price=years.revenue / years.sales, productivity=years.output / years.labour)
    assert_same(stacked(seen), years.merge(industry.groupby(ORDER[:3], as_index=False).quantity.sum()))


def test_survivors_are_seen_and_the_truth_has_every_firm(world):
    observe = {"table": "firms", "columns": ["sales"], "survivors": True, "last": 20}
    estimands = {"x": {"truth": "lerner", "table": "firms"}}
    seen, found = spied(study(changes=TURNOVER, observe=observe, estimands=estimands))
    rows = world.firms.query("period <= 20")
    expected = rows.merge(rows.query("period == 20 and exit == ''")[["run", "market", "firm"]])
    assert 0 < len(expected) < len(rows)
    assert_same(stacked(seen), expected)
    truth = world.firm_truth.query("period <= 20").groupby("run").lerner.mean()
    assert found.estimates.truth.tolist() == pytest.approx(truth.tolist())


def test_measurement_error_has_its_size_and_is_independent():
    observe = {"columns": ["price", "wage", "quantity"], "noise": {"price": 0.1}, "added_noise": {"wage": 2.0}}
    tree = study(changes={"run.periods": 1000}, observe=observe)
    seen, true = stacked(spied(tree)[0]).reset_index(drop=True), runs_of(tree).industry
    errors = np.array([np.log(seen.price / true.price) / 0.1, (seen.wage - true.wage) / 2]).reshape(6, 1000)
    assert np.cov(errors) == pytest.approx(np.eye(6), abs=4 * (2 / 1000) ** 0.5)
    assert abs(errors.mean()) < 4 / 6000**0.5
    assert seen.quantity.equals(true.quantity)


def test_the_firms_of_a_market_see_one_mismeasured_price():
    observe = {"table": "firms", "columns": ["industry_price"], "noise": {"industry_price": 0.1}}
    assert (spied(study(observe=observe))[0][0].groupby("period").industry_price.nunique() == 1).all()


def test_truths_are_means_over_each_estimators_own_window(world):
    estimands = {
        "x": "lerner",
        "dear": {"truth": "marginal_cost / industry_price", "table": "firms", "where": "age > 2"},
        "key": "-demand.elasticity",
        "number": 3,
    }
    estimators = {"spy": {"function": "spy", "observe": {"first": 11}}}
    found = spied(study(changes=TURNOVER, estimands=estimands, estimators=estimators))[1]
    firms = evoind.read_table(world, table="firms").query("age > 2 and period >= 11")
    expected = {
        "x": world.truth.query("period >= 11").groupby("run").lerner.mean().tolist(),
        "dear": (firms.marginal_cost / firms.industry_price).groupby(firms.run).mean().tolist(),
        "key": [-1.5] * 3,
        "number": [3] * 3,
    }
    for name, values in expected.items():
        assert found.estimates.truth[found.estimates.estimand == name].tolist() == pytest.approx(values)
    whole = world.truth.groupby("run").lerner.mean().tolist()
    assert evoind.read_table(found.path, table="runs").true_x.tolist() == pytest.approx(whole)


def swept(tree, parameters, **functions):
    """As the feedback runs a rung."""
    loaded = load_study(tree, functions=functions)
    rung = loaded.rungs["textbook"]
    rung = replace(rung, scenario=changed(rung.scenario, {"sweep.parameters": parameters}))
    return StudyJob(replace(loaded, rungs={"textbook": rung}), UserCode(given_functions=functions))


@pytest.mark.parametrize(
    ("asked", "measure", "horizons"),
    [
        ({"without": "ring"}, "overcharge", range(1, 7)),
        ({"nudge": "all", "period": 2, "groups": ["imitator"]}, "residual_elasticity", range(2, 5)),
    ],
)
def test_counterfactual_truths_at_each_point_of_a_sweep(asked, measure, horizons):
    estimand = asked | {"measure": measure} | ({"horizon": [2, 4]} if "nudge" in asked else {})
    job = swept(study(changes=CARTEL, estimands={"x": estimand}), {"demand.elasticity": [1.2, 2.0]})
    found, expected = run_job(job, None, Placement(1, batch_size=4)).runs.true_x, []
    for elasticity in (1.2, 2.0):
        changes = CARTEL | {"demand.elasticity": elasticity}
        pairs = evoind.counterfactual("textbook-cournot", changes=changes, replicates=3, workers=1, **asked)
        rows = pairs.by_replicate[pairs.by_replicate.horizon.isin(horizons) & (pairs.by_replicate.measure == measure)]
        sums = rows.groupby("replicate")[["numerator", "denominator"]].sum()
        expected += (sums.numerator / sums.denominator).tolist()
    assert found.tolist() == pytest.approx(expected, rel=1e-10)


def test_a_nudge_is_not_in_the_sample():
    tree = study(estimands={"x": {"measure": "pass_through", "nudge": "all"}}, observe={"columns": ["price"]})
    assert_same(stacked(spied(tree)[0]), runs_of(tree).industry)


def test_a_counterfactuals_own_date_cannot_be_swept():
    with pytest.raises(evoind.InputError, match="cannot vary"):
        swept(study(changes=CARTEL, estimands={"x": {"measure": "overcharge"}}), {"events.ring.period": [5, 7]})


def test_a_run_that_cannot_be_simulated_is_a_counted_failure():
    job = swept(study(replicates=1), {"firms.*.count": [2, 0, 3]}, rows=len)
    found = run_job(job, None, Placement(1, batch_size=3)).table("estimates")
    assert found.failure.tolist() == ["", "simulation failed", ""]
    assert (found.estimate.dropna().tolist(), found.truth.isna().tolist()) == ([16, 16], [False, True, False])


def test_runs_of_different_lengths_each_have_whole_years():
    job = swept(study(observe={"frequency": "annual"}, replicates=1), {"run.periods": [10, 16]}, years=len)
    together, apart = (run_job(job, None, Placement(1, batch_size=size)).table("estimates") for size in (2, 1))
    assert together.estimate.tolist() == [2, 4]
    pd.testing.assert_frame_equal(together, apart, check_exact=True)
