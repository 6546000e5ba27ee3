"""[events.NAME] in files, changes and sweeps, and one clear message for each slip."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest
from commands import write

import evoind
from evoind import InputError, load_scenario
from scenarios.definition.template import commented_toml
from scenarios.designs import design_of

pytestmark = pytest.mark.usefixtures("here")

MERGER = {"kind": "merger", "period": 5, "firms": [1, 2], "cost_saving": 0.05}
CREDIT = {"kind": "change", "period": 3, "groups": ["imitator"], "key": "finance.interest_rate", "value": 0.03}
WAR = {"kind": "change", "period": 3, "key": "pricing.war_length", "value": 6}
RULE = {"kind": "change", "period": 3, "until": 6, "key": "pricing.rule", "value": "fixed_markup"}


def load(events, changes=None, **tables):
    return load_scenario({"extends": "standard", "run": {"periods": 8}, "events": events, **tables}, changes)


def without(event, key):
    return {name: value for name, value in event.items() if name != key}


def test_a_child_changes_one_key_of_its_parents_event_and_adds_another():
    write("parent.toml", 'extends = "standard"\n[events.deal]\nkind = "merger"\nperiod = 5\nfirms = [1, 2]')
    write("child.toml", 'extends = "parent"\nevents.deal.period = 9\nevents.pact = { kind = "cartel", period = 2 }')
    events = load_scenario("child.toml").events
    assert [(e.kind, e.period, e.firms) for e in events.values()] == [("merger", 9, [1, 2]), ("cartel", 2, [])]


def test_an_inherited_event_that_changes_kind_sheds_the_old_kinds_keys():
    event = load({"deal": MERGER}, {"events.deal.kind": "cartel"}).events["deal"]
    assert (event.kind, event.firms, event.cost_saving) == ("cartel", [1, 2], 0)


def test_set_builds_an_event_key_by_key_and_check_describes_it(cli):
    keys = ["firms=[1,2]", "kind=merger", "groups=[imitator]", "period=41", "cost_saving=0.05", "happens=no"]
    settings = [word for key in keys for word in ("--set", f"events.deal.{key}")]
    assert cli("check", "standard", *settings, "--json").json["scenario"]["events"] == {
        "deal": MERGER | {"period": 41, "groups": ["imitator"], "markets": [], "happens": "no"}
    }
    line = "Event deal: merger that saves 5% of cost from quarter 41; firms 1, 2; groups imitator (left out)"
    assert line in cli("check", "standard", *settings).out


def test_events_survive_the_manifest_and_init(cli):
    scenario = load({"a fusão": MERGER, "credit": CREDIT, "rule": RULE, "oil": {"kind": "input_price", "period": 2}})
    first = evoind.run(scenario, "out", replicates=1)
    assert first.scenario.events == scenario.events
    assert set(first.manifest["scenario"]["events"]["a fusão"]) == {*MERGER, "happens", "groups", "markets"}
    cli("init", "copy", "--from", "out")
    assert load_scenario("copy.toml").as_tree() == first.scenario.as_tree()
    pd.testing.assert_frame_equal(evoind.run("copy.toml").firms, first.firms)


def test_the_examples_that_init_writes_work_once_their_marks_are_removed():
    text = commented_toml(load_scenario("standard"), "x.toml")
    tables = list(tomllib.loads(text))
    assert tables.index("firms") < tables.index("entry")  # the paper's tables come first
    for start in ("[events.", "kind =", "period =", "key =", "value =", "[paths]", 'file = "paths'):
        text = text.replace(f"\n# {start}", f"\n{start}")
    Path("paths.csv").write_text("wage\n" + "41\n" * 100)
    scenario = load_scenario(write("x.toml", text))
    assert (scenario.events["dear_credit"].value, scenario.paths.wage) == (0.03, [41] * 100)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([MERGER], r"single brackets: \[events.NAME\]"),
        (MERGER, r"go under \[events.NAME\]"),
        ({"a.b": MERGER}, "event name 'a.b' cannot be used"),
        ({"deal": MERGER, "Deal": MERGER}, "differ only in letter case"),
        ({f"e{n}": MERGER for n in range(101)}, "101 events, past the limit of 100"),
        ({"deal": MERGER, "dael": {"period": 2}}, "events.dael.kind is missing.*existing event: events.deal"),
        ({"e": MERGER | {"kind": "takeover"}}, 'must be "merger" or "cartel"'),
        ({"e": MERGER | {"cost_savings": 0.1}}, "Did you mean events.e.cost_saving"),
        ({"e": MERGER | {"until": 7}}, "events.e.until does not go with.*for good"),
        ({"e": MERGER | {"markup": 1.5}}, "events.e.markup does not go with"),
        ({"e": CREDIT | {"firms": [1]}}, "give them a group"),
        ({"e": MERGER | {"firms": [1, 1]}}, "at least two different firms"),
        ({"e": without(MERGER, "firms")}, "at least two different firms"),
        ({"e": MERGER | {"firms": [1, 0]}}, "Item 2 of events.e.firms is 0"),
        ({"e": MERGER | {"firms": "1,2"}}, "a list in square brackets"),
        ({"e": MERGER | {"groups": ["imitators"]}}, "no group. Did you mean imitator"),
        ({"e": MERGER | {"happens": False}}, 'must be "yes" or "no"'),
        ({"e": without(CREDIT, "key")}, "events.e.key is missing"),
        ({"e": without(CREDIT, "value")}, "events.e.value is missing"),
        ({"e": CREDIT | {"key": "finance.intrest_rate"}}, "Did you mean finance.interest_rate"),
        ({"e": WAR | {"key": "market.count"}}, "the industry is built from it"),
        ({"e": CREDIT | {"key": "demand.growth"}}, "same for every firm"),
        ({"e": CREDIT | {"key": "firms.imitator.markup_weight"}}, "names its group"),
        ({"e": CREDIT | {"value": 3}}, "events.e.value does not suit.*from 0 to 0.5"),
        ({"e": CREDIT | {"value": "3%"}}, "1% is 0.01"),
        ({"e": CREDIT | {"value": True}}, "events.e.value = true is not allowed"),
        ({"e": WAR | {"value": 2.5}}, "a whole number"),
        ({"e": RULE | {"value": "auction"}}, 'must be "kalecki"'),
    ],
)
def test_a_slip_gets_its_cause_and_mend(events, words):
    with pytest.raises(InputError, match=words):
        load(events)


def test_a_message_names_the_file_that_holds_the_event():
    write("parent.toml", 'extends = "standard"\nevents.deal = { kind = "merger", period = 5 }')
    with pytest.raises(InputError, match=r"^parent\.toml: events\.deal\.firms"):
        load_scenario(write("child.toml", 'extends = "parent"'))


@pytest.mark.parametrize("design", ["random", "lhs", "morris", "sobol"])
def test_a_swept_value_has_the_type_of_the_key_that_it_changes(design):
    parameters = {
        "events.war.value": {"low": 2, "high": 9},
        "events.credit.value": {"low": 0, "high": 0.1},
        "events.rule.value": ["kalecki", "fixed_markup"],
        "events.rule.period": {"low": 1, "high": 4},
    }
    sweep = {"design": design, "samples": 4, "parameters": parameters}
    values = design_of(load({"war": WAR, "credit": CREDIT, "rule": RULE}, sweep=sweep)).values(0, 4)
    assert [column.dtype.kind for column in values.values()] == ["i", "f", "U", "i"]


def test_each_point_of_a_csv_equals_a_run_with_those_values():
    header = ["events.deal.happens", "events.deal.period", "events.credit.value", "events.rule.value"]
    write("points.csv", ";".join(header) + "\nYes;2;0,2;Kalecki\nno;3;0,1;fixed markup\nyes;4;0;fixed_markup\n")
    events, debt = {"deal": MERGER, "credit": CREDIT, "rule": RULE}, {"start.debt_ratio": 0.3}
    runs = evoind.sweep(load(events, debt, sweep={"file": "points.csv"}), replicates=1).runs
    assert runs["mergers"].tolist() == [1, 0, 1]
    for point in runs.to_dict("records"):
        alone = evoind.run(load(events, debt | {key: point[key] for key in header}), replicates=1).runs.iloc[0]
        assert (alone["price"], alone["profit_margin"]) == (point["price"], point["profit_margin"])


def test_a_swept_period_or_value_need_not_be_given_twice():
    text = """extends = "standard"
    events.credit = { kind = "change", key = "finance.interest_rate" }
    [sweep.parameters]
    events.credit.period = [4, 8]
    events.credit.value = { low = 0.01, high = 0.03, steps = 3 }
    """
    scenario = load_scenario(write("s.toml", text))
    assert (scenario.events["credit"].period, scenario.events["credit"].value) == (4, 0.01)
    assert design_of(scenario).points == 6


@pytest.mark.parametrize(
    ("key", "values", "words"),
    [
        ("events.credit.value", [0.1, 3], "events.credit.value = 3 is not allowed. It must be a number from 0 to 0.5"),
        ("events.credit.kind", ["merger"], "cannot be swept. Of this event, sweep period, until, happens, value"),
        ("events.credit.groups", [["imitator"]], "cannot be swept"),
        ("events.credit.rise", [0.1], "cannot be swept"),
        ("events.kredit.period", [2], "of no event. Did you mean events.credit"),
    ],
)
def test_what_cannot_be_swept_is_refused(key, values, words):
    with pytest.raises(InputError, match=words):
        load({"credit": CREDIT}, sweep={"parameters": {key: values}})


def test_a_merger_that_did_not_happen_is_reported(caplog):
    first = {"kind": "merger", "period": 2, "firms": [1, 2]}
    changes = {"run.periods": 4, "events.first": first, "events.again": first | {"period": 3, "markets": [1]}}
    swept = {"events.first.happens": ["yes", "no"], "market.count": [1, 2]}
    evoind.sweep("standard", parameters=swept, changes=changes, replicates=3, workers=1)
    assert "In 6 of 12 runs a merger did not happen" in caplog.text
