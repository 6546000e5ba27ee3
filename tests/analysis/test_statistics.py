"""[statistics], against pandas, statsmodels and `evoind describe` on the stored panels of the same runs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.stattools import acf

import evoind
from analysis.facts.describe import FACTS
from evoind import InputError

ENTRY = {"market.count": 3, "entry.candidates": 2, "run.periods": 48, "market.exit_share": 0.05}

STATISTICS = {
    "late_hhi": {"mean": "1 / inverse_hhi", "first": 31},
    "volatility": {"sd": "diff(log(price))", "first": 5, "last": 40},
    "top_share": {"quantile": "share", "probability": 0.9, "table": "firms", "where": "group == 'weak_innovator'"},
    "memory": {"autocorrelation": "share", "lag": 3, "table": "firms", "first": 9},
    "growth": {"trend": "log(productivity)", "table": "firms", "where": "age > 4"},
    "gap": {"mean": "price / industry_price + lerner * share_imitator", "table": "firms"},
    "turnover": {"fact": "exit_rate", "first": 9},
}


@pytest.fixture(scope="module")
def results():
    return evoind.run(changes=ENTRY, replicates=4, statistics=STATISTICS)


def columns(results, statistics=STATISTICS):
    return results.runs[[name + ending for name in statistics for ending in ("", "_reason")]]


def agrees(results, name, rows, function):
    expected = [function(of_run) for _, of_run in rows.groupby("run")]
    np.testing.assert_allclose(results.runs[name], expected, rtol=1e-10, equal_nan=False)


def test_mean_and_sd_in_a_window_that_lags_reach_behind(results):
    industry = results.industry
    agrees(results, "late_hhi", industry.query("period >= 31"), lambda rows: (1 / rows["inverse_hhi"]).mean())
    change = np.log(industry["price"]).groupby([industry["run"], industry["market"]]).diff()
    agrees(
        results, "volatility", industry.assign(change=change).query("5 <= period <= 40"), lambda r: r["change"].std()
    )


def test_quantile_under_a_condition(results):
    agrees(
        results, "top_share", results.firms.query("group == 'weak_innovator'"), lambda rows: rows["share"].quantile(0.9)
    )


def test_trend_is_the_slope_with_a_dummy_for_each_series(results):
    assert results.runs["entries"].min() > 0 and results.runs["exits"].max() > 0

    def slope(rows):
        return smf.ols("np.log(productivity) ~ period + C(market * 1000 + firm)", rows).fit().params["period"]

    agrees(results, "growth", results.firms.query("age > 4"), slope)


def test_autocorrelation_pools_the_series(results):
    def pooled(rows):
        series = [each.to_numpy() - each.mean() for _, each in rows.groupby(["market", "firm"])["share"]]
        return sum(x[3:] @ x[:-3] for x in series if len(x) > 3) / sum(x @ x for x in series)

    agrees(results, "memory", results.firms.query("period >= 9"), pooled)


def test_autocorrelation_of_one_series_is_statsmodels_also_with_gaps():
    definitions = {
        "whole": {"autocorrelation": "profit_margin"},
        "gaps": {"autocorrelation": "profit_margin", "lag": 2, "where": "period < 20 or period > 30"},
    }
    results = evoind.run(replicates=3, statistics=definitions)
    agrees(results, "whole", results.industry, lambda rows: acf(rows["profit_margin"], nlags=1)[1])
    masked = results.industry.assign(x=lambda rows: rows["profit_margin"].mask(rows["period"].between(20, 30)))
    agrees(results, "gaps", masked, lambda rows: acf(rows["x"], nlags=2, missing="conservative")[2])


def test_firms_see_the_truth_and_their_industry(results):
    place = ["run", "period", "market"]
    rows = results.firms.merge(results.firm_truth[[*place, "firm", "lerner"]])
    rows = rows.merge(results.industry[[*place, "price", "share_imitator"]], on=place, suffixes=("", "_all"))
    agrees(results, "gap", rows, lambda r: (r["price"] / r["price_all"] + r["lerner"] * r["share_imitator"]).mean())


def test_every_fact_is_that_of_describe():
    changes = ENTRY | {"run.periods": 80}
    results = evoind.run(changes=changes, replicates=2, statistics={f"f_{name}": {"fact": name} for name in FACTS})
    for run, rows in results.firms.groupby("run"):
        described = evoind.describe(rows, draws=0).estimates
        assert set(described.index) == set(FACTS)
        np.testing.assert_allclose(results.runs.loc[run, "f_" + described.index].astype(float), described, rtol=1e-12)


def test_a_fact_in_a_window(results):
    def exit_rate(rows):
        return evoind.describe(rows, draws=0).estimates["exit_rate"]

    agrees(results, "turnover", results.firms.query("period >= 9"), exit_rate)


@pytest.mark.parametrize(
    "how",
    [
        {"record": "summary"},
        {"record": "industry", "batch_size": 1},
        {"record": "summary", "changes": ENTRY | {"run.record_every": 7}},
        {"record": "firms", "changes": ENTRY | {"run.record_every": 7}},
        {"engine": "mesa"},
    ],
    ids=str,
)
def test_the_same_bits_however_the_runs_are_made_or_kept(results, how, tmp_path):
    again = evoind.sweep(out=tmp_path, **{"changes": ENTRY, "workers": 1} | how, replicates=4, statistics=STATISTICS)
    pd.testing.assert_frame_equal(columns(again), columns(results), check_exact=True)
    assert (tmp_path / "industry").exists() == (how.get("record", "summary") != "summary")


def test_statistics_change_no_other_column(results):
    plain = evoind.run(changes=ENTRY, replicates=4)
    pd.testing.assert_frame_equal(results.runs[plain.runs.columns], plain.runs, check_exact=True)
    pd.testing.assert_frame_equal(results.firms, plain.firms, check_exact=True)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 48), st.integers(0, 47), st.floats(0, 1), st.integers(-3, 3))
def test_any_window_probability_and_lag(results, first, length, probability, lag):
    last = min(first + length, 48)
    definition = {"quantile": f"lag(share, {lag})", "probability": probability, "first": first, "last": last}
    own = evoind.run(changes=ENTRY, replicates=4, record="summary", statistics={"x": definition | {"table": "firms"}})
    firms = results.firms
    firms = firms.assign(x=firms.groupby(["run", "market", "firm"])["share"].shift(lag))
    expected = firms[firms["period"].between(first, last)].groupby("run")["x"].quantile(probability)
    np.testing.assert_allclose(own.runs["x"], expected, rtol=1e-12)


def test_functions_from_python_get_one_runs_rows():
    def spoiler(rows):
        rows["price"] = 0.0
        return len(rows)

    definitions = {
        "rows": {"function": spoiler, "first": 11, "last": 20},
        "peak": lambda rows: rows["price"].max() + rows["run"].iloc[0],
        "innovators": {"function": lambda rows: (rows["group"] == "weak_innovator").sum(), "table": "firms"},
    }
    results = evoind.run(replicates=3, statistics=definitions, workers=1)
    assert results.runs["rows"].tolist() == [10, 10, 10]
    agrees(results, "peak", results.industry, lambda rows: rows["price"].max() + rows["run"].iloc[0])
    agrees(results, "innovators", results.firms, lambda rows: (rows["group"] == "weak_innovator").sum())


PLUGIN = """
def worst_margin(industry):
    print("chatter")
    if industry["run"].iloc[0] == 1:
        return {}["margin"]
    return industry["profit_margin"].min()
"""
SCENARIO = """
extends = "standard"
[statistics]
late_hhi = { mean = "1 / inverse_hhi", first = 61 }
worst = { function = "worst_margin" }
"""


def test_a_plugin_in_worker_processes_and_a_failure_in_one_run(cli):
    Path("mine.py").write_text(PLUGIN)
    Path("s.toml").write_text(SCENARIO)
    options = "--plugin mine.py --replicates 4 --record industry --workers 2 --batch-size 1 --no-report --json"
    assert "worst is missing in 1 of 4 runs" in cli("sweep", "s.toml", "--out", "out", *options.split()).err
    results = evoind.read_results("out")
    runs = results.runs
    assert (runs["status"] == "ok").all() and runs["late_hhi"].notna().all()
    assert runs["worst_reason"].tolist() == ["", "KeyError: 'margin' (mine.py, line 5).", "", ""]
    expected = results.industry.groupby("run")["profit_margin"].min()
    np.testing.assert_array_equal(runs["worst"], expected.mask(expected.index == 1))
    assert "is not loaded. Give its file with --plugin" in cli("check", "s.toml", status=2).err


@pytest.mark.parametrize("value", [None, float("nan"), float("inf"), "1", [1.0], 1j, 10**400], ids=lambda v: str(v)[:9])
def test_a_function_must_give_one_finite_number(value):
    runs = evoind.run(replicates=1, record="summary", statistics={"x": lambda rows: value}, workers=1).runs
    assert runs["x"].isna().all() and "not one finite number" in runs["x_reason"][0]


def test_a_failure_of_the_machine_is_no_reason(tmp_path):
    def greedy(rows):
        raise MemoryError

    with pytest.raises(evoind.RunError, match="could not finish"):
        evoind.run(out=tmp_path, replicates=1, statistics={"x": greedy}, workers=1)
    assert not list(tmp_path.glob("runs/*.parquet"))


@pytest.mark.parametrize(
    ("definition", "reason"),
    [
        ({"mean": "log(abs(period - 7))"}, "log(abs(period - 7)) is not a finite number in period 7, market 1."),
        ({"mean": "price", "where": "price < 0"}, "No row"),
        ({"mean": "lag(price, 100)"}, "No row"),
        ({"sd": "price", "first": 100}, "only one row"),
        ({"trend": "price", "first": 100}, "No series has two rows"),
        ({"autocorrelation": "0.1 * price / price"}, "do not vary"),
        ({"autocorrelation": "price", "lag": 100}, "two rows that far apart"),
        ({"fact": "entrant_survival"}, "No entrant is followed"),
        ({"fact": "size_sd", "first": 99}, "no whole year"),
    ],
)
def test_no_value_has_its_reason(definition, reason, said):
    runs = evoind.run(replicates=2, record="summary", statistics={"x": definition, "y": {"mean": "price"}}).runs
    assert runs["x"].isna().all() and runs["y"].notna().all()
    assert all(reason in text for text in runs["x_reason"])
    assert any("x is missing in 2 of 2 runs" in line for line in said)


@pytest.mark.parametrize("expression", ["1 / (run - 1)", "others_mean(1 / (run - 1), period)"])
def test_a_fault_in_one_run_spares_the_others(expression):
    runs = evoind.run(replicates=3, record="summary", statistics={"x": {"mean": expression, "table": "firms"}}).runs
    np.testing.assert_allclose(runs["x"], [-1, np.nan, 1])
    assert (runs["x_reason"] != "").tolist() == [False, True, False]


def test_a_run_that_ends_inside_the_window_has_no_value():
    definitions = {"early": {"mean": "price", "last": 5}, "late": {"mean": "price", "first": 20, "last": 50}}
    runs = evoind.sweep(parameters={"run.periods": [30, 60]}, replicates=1, statistics=definitions).runs
    assert runs["early"].nunique() == 1 and runs["late"].isna().tolist() == [True, False]
    assert runs["late_reason"][0] == "The run ends in period 30, before the end of the window."

    dying = {"production.overhead": 40.0}
    runs = evoind.run(
        changes=dying, replicates=2, statistics={"x": {"mean": "firms"}, "y": {"mean": "firms", "last": 1}}
    ).runs
    assert (runs["status"] == "extinct").all() and runs["x"].isna().all() and (runs["y"] == 8).all()
    assert runs["x_reason"][0].startswith(f"The industry died out in period {runs['last_period'][0]}")


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        ({"mean": "1 / inverse_hi"}, "statistics.x: .*Did you mean inverse_hhi"),
        ({"mean": "price +"}, "statistics.x: .*it ends where a column should be"),
        ({"mean": "__import__('os')"}, "not a function of formulas"),
        ({"mean": "share"}, 'Add table = "firms"'),
        ({"mean": "group", "table": "firms"}, "column of text"),
        ({"mean": "share", "table": "firms", "where": "group == 'inovator'"}, "Did you mean weak_innovator"),
        ({"mean": "lag(price, 0.5)"}, "whole number"),
        ({"mean": "price", "first": 101}, "past the end of the runs"),
        ({"mean": "price", "last": 101}, "past the end of the runs"),
        ({"mean": "price", "first": 9, "last": 8}, "after last"),
        ({"mean": "price", "sd": "price"}, "Write a statistic for each"),
        ({"mean": "price", "lag": 2}, "only goes with autocorrelation"),
        ({"quantile": "price"}, "Add probability"),
        ({"quantile": 0.9}, "probability = 0.9"),
        ({"quantile": "price", "probability": 90}, "from 0 to 1"),
        ({"meen": "price"}, "Did you mean statistics.x.mean"),
        ({"first": 3}, "measures nothing"),
        ("price", "must name its measure"),
        ({"fact": "gibrat"}, "Did you mean gibrat_slope"),
        ({"function": "print"}, "not loaded"),
    ],
)
def test_a_bad_definition_is_refused_before_any_run(definition, message, tmp_path):
    with pytest.raises(InputError, match=message):
        evoind.run(out=tmp_path / "out", statistics={"x": definition})
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("names", [["Price"], ["share_imitator"], ["extinct"], ["a", "a_reason"], ["2a"], ["=1+1"]])
def test_names_that_cannot_be_columns(names):
    with pytest.raises(InputError, match=r"already use|cannot name a column|cannot be used"):
        evoind.run(statistics={name: {"mean": "price"} for name in names})


def test_files_inherit_change_and_write_out_statistics(cli):
    Path("a.toml").write_text(
        'extends = "standard"\n[statistics]\nx = { quantile = "price", probability = 0.9, first = 5 }\ny.sd = "price"'
    )
    Path("b.toml").write_text('extends = "a.toml"\n[statistics]\nx = { mean = "wage" }')
    checked = cli("check", "b.toml", "--set", "statistics.y.last=9", "--set", "statistics.z.fact=exit_rate", "--json")
    expected = {"x": {"mean": "wage", "first": 5}, "y": {"sd": "price", "last": 9}, "z": {"fact": "exit_rate"}}
    assert checked.json["scenario"]["statistics"] == expected
    cli("init", "c.toml", "--from", "a.toml")
    assert evoind.load_scenario("c.toml").statistics == evoind.load_scenario("a.toml").statistics
    assert "statistics" not in cli("check", "standard", "--json").json["scenario"]


def test_a_folder_does_not_resume_with_other_statistics(tmp_path):
    evoind.run(out=tmp_path, replicates=1, statistics={"x": {"mean": "price"}})
    with pytest.raises(InputError, match=r"statistics\.x\.mean was"):
        evoind.run(out=tmp_path, replicates=1, statistics={"x": {"mean": "wage"}})


def test_sensitivity_reports_and_exports_take_them(cli):
    # The mean wage is the swept wage itself, so its Sobol index is 1 and the other key's is 0.
    ranges = {"production.wage": {"low": 0.9, "high": 1.1}, "demand.growth": {"low": 0.0, "high": 0.01}}
    definitions = {"share_of_wage": {"mean": "wage"}, "none": {"mean": "price", "where": "wage < 1.09"}}
    short = {"run.periods": 8}
    evoind.sweep(
        out="out", parameters=ranges, design="sobol", samples=64, replicates=2, changes=short, statistics=definitions
    )
    indices = evoind.sensitivity("out", "share_of_wage").indices
    assert (
        indices.loc["production.wage", "total_order"] == pytest.approx(1, abs=0.1)
        and indices.loc["demand.growth", "total_order"] == 0
    )
    assert "of share_of_wage (" in cli("sensitivity", "out", "--outcome", "share_of_wage", "--no-report").out
    assert "No row in the window" in cli("sensitivity", "out", "--outcome", "none", status=2).err

    cli("report", "out")
    page = Path("out/report.html").read_text()
    assert "Your statistics" in page and "share_of_wage: The mean of wage" in page and "none is missing in" in page
    cli("export", "out", "--format", "stata", "--out", "stata")
    with pd.read_stata("stata/runs.dta", iterator=True) as reader:
        assert reader.variable_labels()["share_of_wage"].startswith("The mean of wage")
        runs = reader.read()
    np.testing.assert_allclose(runs["share_of_wage"], evoind.read_results("out").runs["production.wage"])
    assert "none_reason" in json.loads(Path("out/manifest.json").read_text())["columns"]["runs"]
