"""Several markets, entrants and events, in summaries, reports and sensitivity."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import evoind
from analysis.outcomes.groups import group_paths, with_yearly_profit
from analysis.outcomes.markets import over_markets
from analysis.presentation import page
from analysis.reports import subject
from analysis.sensitivity.observations import outcome_in

MARKETS = {"market.count": 3, "run.periods": 12, "demand_shock.local": 0.1, "wage.local": 0.1}
NEWCOMERS = {"count": 0, "entry_weight": 50, "innovation_rd": 0.05, "imitation_rd": 0.05, "markup_weight": 0.5}
ENTRY = {"entry.candidates": 3, "entry.required_margin": -1, "firms.newcomer": NEWCOMERS}
CARTEL = {"events.pact": {"kind": "cartel", "period": 5, "until": 8, "markets": [2]}}
# Every firm of market 2 goes bankrupt.
RUIN = {"events.ruin": {"kind": "change", "period": 2, "markets": [2], "key": "production.overhead", "value": 1000}}


@pytest.fixture
def figures(monkeypatch):
    """The axes of each figure that a page gets, by its name. They are not rendered."""
    drawn = {}
    monkeypatch.setattr(page.Section, "add", lambda self, name, title, caption, f: drawn.update({name: f.axes[0]}))
    return drawn


def line(axes, label):
    return next(each for each in axes.lines if each.get_label() == label).get_ydata()


def marks(axes):
    return [each.get_xdata()[0] for each in axes.lines if len(set(each.get_xdata())) == 1 < len(each.get_xdata())]


def test_markets_are_summed_or_averaged_and_a_dead_one_keeps_its_tallies():
    rows = [(1, 1, 10, 5, 0, 2), (2, 1, 12, 6, 1, 2), (3, 1, 14, 8, 1, 1), (1, 2, 20, 7, 1, 3), (2, 2, 99, 9, 3, 2)]
    table = pd.DataFrame(rows, columns=["period", "market", "price", "quantity", "exits", "firms_a"])
    combined = over_markets(table.assign(run=4, market_size=np.nan))
    assert combined.pop("market_size").isna().all()
    expected = {"price": [15, 12, 14], "quantity": [12, 6, 8], "exits": [1, 4, 4], "firms_a": [5, 2, 1]}
    assert combined.to_dict("list") == expected


@pytest.mark.parametrize(("name", "changes"), [("standard", RUIN | ENTRY), ("evolving-bertrand", CARTEL)])
def test_the_last_quarter_combined_is_what_runs_has(name, changes):
    results = evoind.run(name, changes=MARKETS | changes, replicates=2, record="industry")
    rows = results.industry.merge(results.truth, on=["run", "period", "market"], validate="1:1")
    assert (rows["period"] == 12).sum() == (4 if name == "standard" else 6)
    last = over_markets(rows).xs(12, level="period")
    pd.testing.assert_frame_equal(last, results.runs.set_index("run")[last.columns], check_dtype=False)


def test_a_groups_price_is_found_in_each_market_before_markets_are_combined():
    columns = ["market", "group", "share", "price", "capacity"]
    rows = [(1, "a", 0.25, 100, 1), (1, "a", 0.25, 50, 2), (1, "b", 0.5, 9, 4), (2, "a", 1.0, 25, 8)]
    rest = dict.fromkeys(["run", "period", "productivity", "revenue", "net_profit", "debt", "total_capital"], 1)
    paths = group_paths(pd.DataFrame(rows, columns=columns).assign(**rest), {"a": 2, "b": 0}, harmonic=False)
    found = {name: [paths[name][group].item() for group in "ab"] for name in ("share", "price", "capacity")}
    assert found == {"share": [0.75, 0.25], "price": [50, 9], "capacity": [11, 4]}
    assert paths["share_per_firm"]["b"].isna().all()


def test_a_years_profit_stays_within_its_market():
    firms = pd.DataFrame({"run": 0, "market": [1, 1, 2, 2], "firm": 1, "net_profit": [1.0, 2, 4, 8], "revenue": 1.0})
    assert with_yearly_profit(firms)["net_profit"].tolist() == [1, 3, 4, 12]


def test_a_report_draws_runs_not_markets_and_shows_entrants_and_events(figures):
    results = evoind.run(changes=MARKETS | ENTRY | CARTEL, replicates=3)
    text = evoind.write_report(results).read_text(encoding="utf-8")
    industry, firms = results.industry, results.firms
    assert line(figures["shares"], "newcomer") == approx(industry.groupby("period")["share_newcomer"].mean().to_numpy())
    assert line(figures["firms"], "newcomer")[-1] == approx(results.runs["firms_newcomer"].mean())
    assert results.runs["firms_newcomer"].min() > 0
    assert np.isnan(line(figures["shares_per_firm"], "newcomer")[:4]).all()
    capacity = firms.query("group == 'imitator'").groupby("period")["capacity"].sum() / 3
    assert line(figures["capacity"], "imitator") == approx(capacity.to_numpy())
    assert marks(figures["concentration"]) == [5, 9] and marks(figures["one_run"]) == []
    assert "markets are combined first" in text and "The truth" not in text and "degree_of_monopoly" in figures


def test_an_equilibriums_report_has_the_truth_and_no_desired_markups(figures):
    results = evoind.run("textbook-competition", changes={"run.periods": 6}, replicates=2)
    assert "The truth" in evoind.write_report(results).read_text(encoding="utf-8")
    assert "degree_of_monopoly" not in figures
    assert figures["truth_conduct_index"].lines[0].get_ydata().tolist() == [0] * 6
    elasticity = results.truth.groupby("period")["demand_elasticity"].mean().to_numpy()
    assert figures["truth_demand_elasticity"].lines[0].get_ydata() == approx(elasticity)


def test_a_sweeps_report_has_the_truth_of_each_point(figures):
    parameters, changes = {"pricing.rule": ["competition", "cartel"]}, MARKETS | {"demand_shock.local": 0.02}
    evoind.write_report(evoind.sweep("textbook-cournot", parameters=parameters, changes=changes, record="industry"))
    assert line(figures["path_conduct_index"], "cartel") == approx(np.ones(12))
    assert sorted(figures["response_conduct_index"].lines[0].get_ydata()) == approx([0, 1])


def test_only_dates_that_hold_at_every_point_are_marked():
    events = {"events.a": CARTEL["events.pact"], "events.b": {"kind": "cartel", "period": 2, "happens": "no"}}
    scenario = evoind.load_scenario("standard", events | {"sweep.parameters.events.a.until": [6, 7]})
    assert subject.event_dates(scenario) == {5: "a"}


def test_sensitivity_in_a_quarter_sees_what_a_sweep_that_ends_there_sees():
    options = {"parameters": {"demand.growth": [0, 0.01]}, "replicates": 2, "record": "industry"}
    changes = MARKETS | RUIN | {"events.pact": CARTEL["events.pact"] | {"period": 2, "markets": [1]}}
    long = evoind.sweep(changes=changes | {"run.periods": 14}, **options)
    ruined = int(long.industry.query("market == 2")["period"].max())
    assert ruined < 7
    for end in (ruined, 7, 11):
        short = evoind.sweep(changes=changes | {"run.periods": end}, **options).runs
        for outcome in ("price", "quantity", "firms", "bankruptcies", "share_imitator", "lerner", "collusion"):
            assert outcome_in(long, outcome, [end]).ravel() == approx(short[outcome].to_numpy()), (outcome, end)


@pytest.mark.parametrize(
    ("name", "outcome", "words"),
    [
        ("textbook-cournot", "market_size", "No run has a value of market_size"),
        ("textbook-competition", "conduct_index", "is constant"),
        ("textbook-competition", "lerner", "is constant"),
        ("textbook-cartel", "conduct_index", "is constant"),
        ("textbook-bertrand", "market_size", "is constant"),
    ],
)
def test_an_outcome_that_is_missing_or_only_rounding_has_no_indices(name, outcome, words):
    results = evoind.sweep(name, parameters={"production.wage": [30, 35, 40]}, changes={"run.periods": 4}, replicates=2)
    with pytest.raises(evoind.InputError, match=words):
        evoind.sensitivity(results, outcome)
