"""The screen against `evoind.run` and `evoind.counterfactual`, which use the other engine."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest
from commands import ROOT, write

import evoind
from evoind.dashboard import charts
from evoind.dashboard.effects import effects
from evoind.dashboard.opening import opening
from evoind.dashboard.session import Session


def session_of(scenario, changes=None, plugins=()):
    asked = opening(None, scenario, {"run.periods": 24, "run.replicates": 1} | (changes or {}), None, plugins)
    return Session(asked.setup, asked.code.firm_classes())


def saved(session):
    return write(session.setup.file_name, session.setup.as_file())


def assert_on_screen(history, results):
    setup = history.setup
    assert history.period
    tables = {
        "industry": results.industry.merge(results.truth[["run", "period", "market", "marginal_cost"]]),
        "firms": results.firms.astype({"group": str}),
    }
    for name, table in tables.items():
        shown = pd.DataFrame(getattr(history, name))
        stored = table.query(f"run == {setup.replicate} and market == {setup.market} and period <= {history.period}")
        pd.testing.assert_frame_equal(
            shown, stored[shown.columns].reset_index(drop=True), check_exact=True, check_dtype=False
        )


@pytest.mark.parametrize("scenario", ["standard-with-shocks", "evolving-bertrand"])
def test_the_saved_file_reproduces_the_screen_bit_for_bit(here, scenario):
    session = session_of(scenario, {"market.count": 2, "run.record_every": 4, "entry.chance": 0.9})
    session.edit(lambda setup: setup.with_replicate(2).with_market(2))
    session.go_to(6)
    session.set_value("technology.frontier_growth", 0.1 / 3)
    session.set_value("demand.growth", 0.03, dated=True)
    session.step()
    session.set_value("firms.imitator.imitation_rd", 0.1, dated=True)
    session.merge([1, 5], 10, 0.05)
    session.go_to(21)
    assert (session.refusals, session.period, len(session.setup.scenario.events)) == (0, 21, 3)
    assert_on_screen(session.actual, evoind.run(saved(session), workers=1))
    assert "showed run 2 and market 2" in session.setup.as_file()
    assert_on_screen(session.without, evoind.run(saved(session), changes={"events.merger.happens": "no"}, workers=1))


def test_a_dated_change_leaves_the_past_alone_and_one_from_the_start_does_not():
    session = session_of("standard")
    session.go_to(8)
    past = list(session.actual.industry)
    for growth in (0.05, 0.03):
        session.set_value("demand.growth", growth, dated=True)
    assert session.actual.industry == past
    assert [(event.period, event.value) for event in session.setup.scenario.events.values()] == [(9, 0.03)]
    assert [session.setup.value("demand.growth", date) for date in (None, 8, 9)] == [0.01, 0.01, 0.03]
    session.set_value("demand.growth", 0.02)
    assert session.period == 8
    assert session.actual.industry[-1]["quantity"] != past[-1]["quantity"]
    assert "Replayed from the start" in session.notice
    session.edit(lambda setup: setup.without_event("change").with_values({"demand.growth": 0.01}))
    assert session.actual.industry == past
    assert not session.setup.scenario.events


def assert_effects_are_those_of_the_command(session):
    found = evoind.counterfactual(saved(session), without=session.setup.compared, workers=1).by_replicate
    wanted = found[found["replicate"] == session.setup.replicate].set_index(["measure", "horizon"])["effect"]
    table = effects(session.actual, session.without).table
    assert set(table.index) == set(wanted.index.get_level_values("measure"))
    for (measure, horizon), value in table.stack().items():
        assert value == wanted[measure, horizon]
    return table


def test_the_mergers_effects_are_those_of_evoind_counterfactual(here):
    session = session_of("evolving-bertrand", {"market.count": 2, "run.periods": 14})
    session.edit(lambda setup: setup.with_replicate(1).with_market(2))
    session.merge([1, 5], 5, 0.0)
    assert session.period == 5
    session.go_to(12)
    table = assert_effects_are_those_of_the_command(session)
    assert list(table.columns) == [1, 4, 8]
    assert table.loc["parties_price", 1] > 0


def test_any_event_can_be_compared(here):
    rise = {"events.dear": {"kind": "input_price", "period": 3, "input": "wage", "rise": 0.1}, "run.periods": 6}
    session = session_of("textbook-cournot", rise)
    session.edit(lambda setup: setup.comparing("dear"), period=2)
    assert effects(session.actual, session.without).note == "The two paths are the same until quarter 3."
    session.go_to(6)
    assert assert_effects_are_those_of_the_command(session).loc["pass_through", 1] > 0


def test_a_merger_that_cannot_happen_has_no_effects():
    session = session_of("standard")
    session.merge([1, 2], 3, 0.0)
    session.merge([1, 2], 5, 0.0)
    found = effects(session.actual, session.without)
    assert found.table.empty
    assert "fewer than two of its owners" in found.note


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda session: session.set_value("demand.growth", 7), "from -0.25 to 0.25"),
        (lambda session: session.set_value("demand.growth", "0,02"), "decimal point"),
        (lambda session: session.set_value("finance.tax_rate", 0.9), "more than the whole profit"),
        (lambda session: session.set_value("finance.tax_rate", 0.9, dated=True), "more than the whole profit"),
        (lambda session: session.set_value("firms.imitator.count", 2, dated=True), "only be set from the start"),
        (lambda session: session.set_value("run.periods", 2001), "past the dashboard's limit"),
        (lambda session: session.set_value("firms.imitator.firm_class", "Other"), "--plugin"),
        (lambda session: session.merge([3, 3], 5, 0.0), "two different firms"),
        (lambda session: session.merge([1, 3], 99, 0.0), "after the run ends"),
        (lambda session: session.merge([1, 3], "soon", 0.0), "whole number"),
        (lambda session: session.edit(lambda setup: setup.with_replicate(-1)), "from 0 to"),
        (lambda session: session.edit(lambda setup: setup.with_market(2)), "from 1 to 1"),
    ],
)
def test_a_refused_action_says_why_and_changes_nothing(action, words):
    session = session_of("standard")
    session.go_to(2)
    before = session.actual
    action(session)
    assert session.actual is before
    session.step()
    assert session.period == 3
    assert words in session.refusal


def test_nothing_changes_from_now_on_after_the_end():
    session = session_of("standard", {"run.periods": 2})
    session.go_to(5)
    session.set_value("demand.growth", 0.0, dated=True)
    assert (session.period, session.running) == (2, False)
    assert "The run is over" in session.refusal


def every_chart(session):
    actual, without = session.actual, session.without
    options = [chart(actual, without, 1) for chart in (charts.prices, charts.productivity, charts.debt)]
    options += [charts.shares(actual), charts.concentration(actual, without), charts.vintages(actual, 1)]
    return json.dumps(options, allow_nan=False)


def test_a_failed_equilibrium_stops_the_run_and_can_be_undone():
    session = session_of("textbook-cartel", {"demand.form": "log_linear", "demand.elasticity": 2})
    session.go_to(3)
    session.set_value("demand.elasticity", 0.5, dated=True)
    session.go_to(10)
    assert (session.period, session.running) == (3, False)
    assert session.actual.trouble.startswith("The run failed after quarter 3. In quarter 4: There is no equilibrium")
    every_chart(session)
    session.edit(lambda setup: setup.without_event("change"))
    assert (session.period, session.running, session.actual.trouble) == (10, True, "")


def test_an_industry_that_dies_out_says_so(here):
    session = session_of("standard", {"production.overhead": 500})
    session.go_to(24)
    results = evoind.run(saved(session), workers=1)
    assert list(results.runs["status"]) == ["extinct"]
    assert f"died out in quarter {results.industry['period'].max()}" in session.actual.trouble
    assert_on_screen(session.actual, results)
    every_chart(session)


@pytest.mark.slow
def test_custom_firms_run_and_their_errors_are_shown(here):
    plugin = ROOT / "examples" / "undercutter.py"
    session = session_of("standard", {"firms.imitator.firm_class": "Undercutter", "run.periods": 5}, [plugin])
    session.go_to(5)
    assert "--plugin" in session.setup.as_file()
    assert_on_screen(session.actual, evoind.run(saved(session), plugins=[plugin], workers=1))

    write("bad.py", "from evoind import Firm\nclass Bad(Firm):\n    def decide_price(self):\n        return 1 / 0\n")
    session = session_of("standard", {"firms.imitator.firm_class": "Bad"}, [Path("bad.py")])
    session.step()
    assert session.actual.trouble.endswith("ZeroDivisionError: division by zero (bad.py, line 4)")


def lines(option):
    return {series["name"]: series["data"] for series in option["series"] if "name" in series}


def test_the_charts_hold_the_runs_numbers(here):
    session = session_of("standard", {"run.periods": 13})
    session.go_to(13)
    results, actual = evoind.run(saved(session), workers=1), session.actual
    firm, name = results.firms.query("firm == 3"), "Firm 3 (weak_innovator)"
    for option, line, wanted in (
        (charts.shares(actual), name, 100 * firm["share"]),
        (charts.prices(actual, None, 3), name, firm["price"]),
        (charts.prices(actual, None, 3), "Industry", results.industry["price"]),
        (charts.productivity(actual, None, 3), name, firm["productivity"]),
        (charts.debt(actual, None, 3), name, 100 * firm["debt"] / firm["total_capital"]),
        (charts.debt(actual, None, 3), "Industry", 100 * results.industry["debt_ratio"]),
        (charts.concentration(actual, None), "Industry", results.industry["inverse_hhi"]),
    ):
        assert lines(option)[line] == [None, *(pytest.approx(value, rel=1e-5) for value in wanted)]
    machines = sum(filter(None, lines(charts.vintages(actual, 3))["Machines"]))
    assert math.isclose(machines * actual.trading[2].machine_size, firm["capacity"].iloc[-1])


def test_many_firms_are_drawn_by_group():
    session = session_of("standard", {"firms.imitator.count": 36})
    session.step()
    bands = lines(charts.shares(session.actual))
    assert bands == {"strong_innovator": [None, 5], "weak_innovator": [None, 5], "imitator": [None, 90]}
    assert list(lines(charts.prices(session.actual, None, 9))) == ["Industry", "Firm 9 (imitator)"]
