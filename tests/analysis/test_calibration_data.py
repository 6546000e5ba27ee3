"""How a calibration reads data, and that real and simulated rows give the same statistics."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import evoind
from analysis.calibration.data import data_target
from analysis.calibration.moment_tables import holds_moments, moment_target
from analysis.calibration.observation import ObservedStatistics
from analysis.calibration.settings import CalibrationOptions, parse_free
from analysis.estimation.core.table import Table
from evoind import InputError
from scenarios.execution.job import Block
from scenarios.execution.plugins import UserCode
from scenarios.execution.simulation import Simulation

ENTRY = {"market.count": 2, "entry.candidates": 2, "run.periods": 60, "market.exit_share": 0.05}


def target_of(data, scenario="standard", changes=None, **settings):
    return data_target(
        Table.of(data), evoind.load_scenario(scenario, changes), CalibrationOptions(**settings), UserCode()
    )


def simulated(target):
    """The statistics of three replicates of the scenario as it is set up. The first made the data."""
    reducer = ObservedStatistics(target.observation, target.statistics["meaning"])
    batch = Block.simulated(Simulation(target.scenario), reducer).batch(range(3))
    return pd.DataFrame(reducer.reduce(batch)["runs"])


def assert_reproduced(target):
    runs = simulated(target)
    np.testing.assert_allclose(runs.iloc[0], target.statistics["data"], rtol=1e-6, atol=1e-8)
    assert not np.allclose(runs.iloc[1], runs.iloc[0])


@pytest.fixture(scope="module")
def results():
    return evoind.run(changes=ENTRY, replicates=1)


@pytest.mark.parametrize("table", ["industry", "firms"])
def test_the_run_that_made_the_data_has_their_statistics_with_a_burn_in_and_gaps(results, table):
    data = results.table(table).query("period > 12 and period != 30 and not (market == 2 and period > 50)")
    if table == "industry":
        data = data.assign(quantity=data["quantity"].mask(data["period"] == 20))
    target = target_of(data.sample(frac=1, random_state=1), changes=ENTRY | {"run.periods": 7, "market.count": 1})
    assert (target.scenario.run.periods, target.scenario.market.count) == (60, 2)
    assert "burn-in of 12 quarters" in target.notes[0] and len(target.statistics) > 50
    assert_reproduced(target)


def test_years_under_other_names(results):
    firms = results.firms.assign(year=lambda rows: 1999 + (rows["period"] + 3) // 4).query("year > 2001")
    years = firms.groupby(["market", "year", "firm"])[["revenue", "sales", "labour"]].sum().reset_index()
    years = years.set_axis(["Region", "Year", "cnpj", "receita", "tons", "pessoal"], axis=1)
    columns = {"price": "receita / tons", "sales": "tons", "labour": "pessoal"}
    target = target_of(years, changes=ENTRY, unit="cnpj", market="Region", columns=columns, burn_in=2)
    assert target.observation.annual and target.scenario.run.periods == 60
    assert_reproduced(target)


@pytest.mark.parametrize(
    "definition",
    [
        {"sd": "diff(log(share))", "table": "firms", "where": "group == 'imitator'", "first": 20},
        {"fact": "gibrat_slope"},
    ],
)
def test_own_statistics_are_those_of_a_run(results, definition):
    target = target_of(results.firms, changes=ENTRY | {"statistics.x": definition})
    expected = evoind.run(changes=ENTRY, replicates=3, statistics={"x": definition}).runs["x"]
    assert target.statistics["data"].to_dict() == {"x": pytest.approx(expected[0])}
    np.testing.assert_allclose(simulated(target)["x"], expected)


def test_the_usual_statistics_are_a_regression_and_inputs_are_held():
    data = evoind.run("textbook-cournot", replicates=1, changes={"wage.firm": 0.0}).industry
    data = data[["period", "price", "quantity", "wage", "shifter"]]
    target = target_of(data, "textbook-cournot", {"wage.firm": 0.0, "run.seed": 5})
    fit = smf.ols("np.log(price) ~ period + I(((period - 100.5) / 99.5) ** 2) + np.log(wage) + shifter", data).fit()
    names = ["price_trend", "price_curvature", "price_on_wage", "price_on_shifter", "price_sd", "price_volatility"]
    expected = [*fit.params.iloc[1:], fit.resid.std(ddof=0), fit.resid.diff().abs().mean()]
    np.testing.assert_allclose(target.statistics.loc[names, "data"], expected, rtol=1e-6)

    again = evoind.run(target.scenario, replicates=1).industry
    np.testing.assert_allclose(again[["wage", "shifter"]], data[["wage", "shifter"]], rtol=1e-9)
    assert not np.allclose(again["price"], data["price"])
    freed = target_of(data, "textbook-cournot", free={"wage.common": {"low": 0.0, "high": 1.0}})
    assert not freed.scenario.paths.wage and "wage_volatility" in freed.statistics.index


def test_turnover_by_hand():
    spells = {"a": range(1, 5), "b": range(1, 3), "c": range(3, 5), "d": range(1, 5)}
    rows = [(firm, 2000 + year, 1.0 + year * ord(firm)) for firm, years in spells.items() for year in years]
    statistics = target_of(pd.DataFrame(rows, columns=["firm", "year", "sales"])).statistics["data"]
    assert statistics[["exit_rate", "entry_rate", "firms_mean"]].tolist() == pytest.approx([1 / 9, 1 / 9, 3])


@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_a_balanced_panel_is_the_unbalanced_one(results, filler):
    firms = results.firms.query("market == 1").set_index(["firm", "period"])[["sales", "price"]]
    padded = firms.unstack(fill_value=filler).stack(future_stack=True)
    assert len(padded) > len(firms)
    one, other = (target_of(each.reset_index()) for each in (firms, padded))
    pd.testing.assert_frame_equal(one.statistics, other.statistics)
    assert any("before a firm's entry" in note for note in other.notes) and other.warnings == one.warnings


def test_years_do_not_hold_an_input_that_varies_by_quarter():
    data = series(year=range(2001, 2021)).assign(wage=np.linspace(30, 50, 20) + np.arange(20) % 2)
    simulated_input, held = target_of(data, "textbook-cournot"), target_of(data)
    assert not simulated_input.scenario.paths.wage and "wage_mean" in simulated_input.statistics.index
    assert held.scenario.paths.wage[:5] == [30.0] * 4 + [pytest.approx(data["wage"][1])]
    assert "cannot move within a year" in held.warnings[0]


def test_seasons_fall_on_the_calendars_quarters():
    data = series(date=pd.period_range("2005Q3", periods=20, freq="Q").astype(str))
    assert target_of(data).observation.first_period == 1
    assert target_of(data, changes={"shifter.season": 0.1}).observation.first_period == 3
    assert target_of(data, free={"wage.season": {"low": 0, "high": 1}}, burn_in=7).observation.first_period == 11


def series(**time):
    return pd.DataFrame(time).assign(price=lambda rows: 2 + np.sin(np.arange(len(rows))))


@pytest.mark.parametrize(
    ("time", "quarters", "annual"),
    [
        ({"year": range(2001, 2013)}, 48, True),
        ({"period": range(1971, 2031, 5)}, 224, True),
        ({"date": pd.date_range("2001-07-01", periods=12, freq="QS")}, 12, False),
        ({"date": pd.date_range("2001-12-31", periods=12, freq="YE")}, 48, True),
        ({"Quarter": [f"{2001 + i // 4}Q{i % 4 + 1}" for i in range(12)]}, 12, False),
        ({"year": np.repeat([2001, 2002, 2003], 4), "quarter": [1, 2, 3, 4] * 3}, 12, False),
        ({"period": range(4, 52, 4)}, 48, False),
        ({"t": range(12)}, 12, False),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else str(value),
)
def test_length_and_frequency_come_from_the_periods(time, quarters, annual):
    target = target_of(series(**time))
    assert (target.scenario.run.periods, target.observation.annual) == (quarters, annual)


MONTHS = series(date=pd.date_range("2001-01-01", periods=30, freq="MS"))


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (MONTHS, {}, "about 12 periods a year"),
        (series(time=[*range(10_000, 10_010), 50_000]), {}, "only 11 occur"),
        (MONTHS, {"frequency": "annual"}, "not annual"),
        (series(Week=range(1, 31)), {}, "about 52 periods a year"),
        (series(period=range(1, 6)), {}, "take 8 periods"),
        (series(period=[1, 2, 2, *range(3, 12)]), {}, "Rows 2, 3 are of the same period"),
        (series(period=range(1, 13)).rename(columns={"price": "preco"}), {}, "--column price=NAME"),
        (series(period=range(1, 13)), {"columns": {"prise": "price"}}, "Did you mean price"),
        (series(period=range(1, 13)), {"columns": {"quantity": "tons"}}, "For quantity: The data have no column tons"),
        (series(period=[1, 2] * 6, run=range(12)), {}, "several runs"),
        (series(period=range(1, 13)), {"changes": {"statistics.x.mean": "quantity"}}, "The data give no statistics.x"),
        (series(period=range(1, 13)), {"changes": {"statistics.x.fact": "exit_rate"}}, "is of the firms"),
        (series(period=range(1, 13)).assign(wage=-1.0), {}, "Set up for the data"),
    ],
)
def test_data_that_cannot_be_used(data, settings, message):
    with pytest.raises(InputError, match=message):
        target_of(data, **settings)


def test_logs_given_as_levels_are_suspected():
    data = series(period=range(1, 31)).assign(price=lambda rows: rows["price"] - 1.5)
    assert "holds logs already" in target_of(data).warnings[0]
    assert target_of(MONTHS, frequency="quarterly").scenario.run.periods == 30


def test_tables_of_moments():
    scenario = evoind.load_scenario("standard", {"statistics.late.mean": "price", "statistics.unused.sd": "price"})
    long = Table.of({"Moment": ["late", "Gibrat_slope", "firms"], "Value": [70.0, 0.0, 5], "SE": [2.0, np.nan, 1]})
    assert holds_moments(long) and not holds_moments(Table.of(MONTHS))
    target = moment_target(long, scenario)
    assert target.statistics["error"].to_dict() == {"late": 2, "gibrat_slope": 0, "firms": 1}
    assert list(target.scenario.statistics) == ["late", "gibrat_slope"]
    assert moment_target(Table.of({"late": [70.0]}), scenario).statistics["data"].to_dict() == {"late": 70}
    for table, message in [
        ({"lat": [1.0]}, "Did you mean late"),
        ({"name": ["late", "late"], "value": [1.0, 2.0]}, "twice"),
        ({"name": ["late"], "value": [np.nan]}, "no value"),
        ({"name": ["late"], "value": [1.0], "error": [-1.0]}, "0 or more"),
    ]:
        with pytest.raises(InputError, match=message):
            moment_target(Table.of(table), scenario)


def test_the_forms_of_free():
    assert parse_free(["a=.5:2", "b = 1e-4:1:log", "c=x,y", "d=-1:3"]) == {
        "a": {"low": 0.5, "high": 2},
        "b": {"low": 1e-4, "high": 1, "log": True},
        "c": ["x", "y"],
        "d": {"low": -1, "high": 3},
    }
    for texts in (["a"], ["a=1"], ["a=1:2:3"], ["a=1:2", "a=1:3"]):
        with pytest.raises(InputError, match="--free"):
            parse_free(texts)


def test_markets_meet_the_product_tables_by_name():
    listed = {"market": ["Rio", "Lima"], "product": [1, 1]}
    changes = {f"product_table.{name}": values for name, values in listed.items()}
    changes |= {"market.count": 2, "firms.innovator.count": 1, "firms.imitator.count": 0}
    rio, lima = series(period=range(1, 31)), series(period=range(1, 21))
    for names in (("Rio", "Lima"), (1, 2)):
        data = pd.concat([lima.assign(market=names[1]), rio.assign(market=names[0])], ignore_index=True)
        assert target_of(data, "textbook-bertrand", changes).observation.seen.sum(axis=1).tolist() == [30, 20]
    with pytest.raises(InputError, match=r"has the markets Rio.*Lima, and the data have Quito"):
        target_of(rio.assign(market="Quito"), "textbook-bertrand", changes)
