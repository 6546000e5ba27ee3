"""Scenario files: extends, changes, encodings, and one clear message for each slip."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from commands import write
from hypothesis import given
from hypothesis import strategies as st
from sim_strategies import quick

from evoind import InputError, load_scenario
from scenarios.definition.template import commented_toml
from scenarios.shipped import shipped_files

pytestmark = pytest.mark.usefixtures("here")

BRAZILIAN = """# Cenário
extends = "standard"
description = "Inovação"
[demand]
growth = 0.02
[firms."ação"]
count = 1
innovation_rd = 0.1
imitation_rd = 0
markup_weight = 0.5
"""


def test_a_child_changes_only_what_it_names_and_finds_its_parent_beside_it():
    write("in/parent.toml", 'extends = "standard"\ndemand = { growth = 0.02, noise = 0 }')
    write("in/child.toml", 'extends = "parent.toml"\ndemand.growth = 0.03\nfirms.imitator.count = 6')
    child = load_scenario("in/child.toml", {"run.seed": 7})
    assert (child.demand.growth, child.demand.noise, child.demand.size, child.run.seed) == (0.03, 0, 60000, 7)
    assert [(g.count, g.markup_weight) for g in child.firms.values()] == [(2, 0.7), (2, 0.7), (6, 0.3)]


def test_a_childs_swept_keys_replace_its_parents_sweep():
    write("a.toml", 'extends = "paper-open-values"\n[sweep.parameters]\ndemand.growth = [0, 0.01]')
    write("b.toml", 'extends = "paper-open-values"\nsweep.samples = 8')
    replaced, resized = load_scenario("a.toml").sweep, load_scenario("b.toml").sweep
    assert (replaced.design, replaced.parameters) == ("grid", {"demand.growth": [0, 0.01]})
    assert (resized.design, resized.samples, len(resized.parameters)) == ("sobol", 8, 7)


def test_a_star_changes_every_group():
    scenario = load_scenario("standard", {"firms.*.markup_weight": 0.5, "firms.imitator.markup_weight": 0.1})
    assert [group.markup_weight for group in scenario.firms.values()] == [0.5, 0.5, 0.1]


def test_numpy_values_and_dictionaries_work_and_are_not_altered():
    source = {"extends": "standard", "run": {"periods": np.int64(8)}}
    scenario = load_scenario(source, {"sweep.parameters": {"demand.growth": np.array([0.0, 0.01])}})
    assert (scenario.run.periods, scenario.sweep.parameters) == (8, {"demand.growth": [0.0, 0.01]})
    assert source["extends"] == "standard"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("\ufeff", "utf-8"), ("\ufeff", "utf-16-le"), ("\ufeff", "utf-16-be"), ("", "utf-16-le"), ("", "cp1252")],
)
def test_a_file_reads_the_same_however_notepad_saves_it(mark, encoding, ending):
    clean = load_scenario(write("s.toml", BRAZILIAN))
    Path("s.toml").write_bytes((mark + BRAZILIAN.replace("\n", ending)).encode(encoding))
    assert load_scenario("s.toml") == clean
    assert "ação" in clean.firms


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("demand.grwth = 0", ["demand.grwth", "Did you mean demand.growth?"]),
        ("[demnd]\ngrowth = 0", ["Did you mean demand?"]),
        ("demand.Growth = 0", ["Did you mean demand.growth?"]),
        ("market.interest_rate = 0", ["Did you mean finance.interest_rate?"]),
        ("periods = 5", ["Did you mean run.periods?"]),
        ("firms.imitator.markup_wieght = 0", ["Did you mean firms.imitator.markup_weight?"]),
        ("firms.imitatr.count = 3", ["firms.imitatr.innovation_rd is missing", "firms.imitator"]),
        ("firms.Imitator.count = 3", ["letter case"]),
        ("firms.count = 3", ["[firms.NAME]"]),
        ("finance.tax_rate = 25", ["finance.tax_rate = 25", "from 0 to 1"]),
        ("demand.growth = nan", ["demand.growth = nan", "from -0.25 to 0.25"]),
        ("demand.size = inf", ["demand.size = inf"]),
        ("investment.machine_size = nan", ["machine_size = nan", '"auto"']),
        ("run.periods = 2.5", ["whole number"]),
        ("run.periods = true", ["run.periods = true"]),
        ("run.periods = 1_000_000", ["100,000"]),
        ('demand.growth = "1%"', ["without quotes", "0.01"]),
        ('pricing.rule = "auction"', ['"kalecki" or "fixed_markup"']),
        ("demand.growth = [0, 0.01]", ["[sweep.parameters]"]),
        ("demand = 3", ["[demand]"]),
        ("demand.growth = 0,01", ["line 2", "decimal point"]),
        ("demand.growth = 1%", ["fraction"]),
        ("pricing.rule = kalecki", ["between quotes"]),
        ("pricing.rule = “kalecki”", ["straight quotes"]),
        ("demand.growth = 0\ndemand.growth = 0.1", ["once"]),
        ('[sweep]\n"demand.growth" = [0, 0.1]', ["[sweep.parameters]"]),
        ('[sweep]\ndesign = "latin"', ['"lhs"']),
        ("[sweep]\nsampels = 3", ["Did you mean sweep.samples?"]),
        ("[sweep]", ["varies nothing"]),
    ],
)
def test_a_slip_gets_one_message_with_the_file_and_the_mend(text, words):
    write("parent.toml", f'extends = "standard"\n{text}\n')
    with pytest.raises(InputError) as error:
        load_scenario(write("child.toml", 'extends = "parent"'))
    assert [word for word in ["parent.toml", *words] if word not in str(error.value)] == []
    assert "\n" not in str(error.value)


def test_a_circle_is_named():
    write("a.toml", 'extends = "b.toml"')
    write("b.toml", 'extends = "./a.toml"')
    with pytest.raises(InputError, match=r"circular: a\.toml -> b\.toml -> a\.toml"):
        load_scenario("a.toml")


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "no firms"), (b"PK\x03\x04\x00\x00", "not a text file"), (b'extends = "standrd"', "Did you mean standard?")],
)
def test_a_file_that_is_no_scenario_is_refused(content, words):
    Path("s.toml").write_bytes(content)
    with pytest.raises(InputError, match=words):
        load_scenario("s.toml")


def test_a_file_past_the_size_limit_is_refused():
    with Path("big.toml").open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(InputError, match="100 MB"):
        load_scenario("big.toml")


def test_a_shipped_name_is_not_taken_silently_for_an_edited_copy(caplog):
    write("standard.toml", 'extends = "standard"\nrun.periods = 8')
    assert load_scenario("standard.toml").run.periods == 8
    assert not caplog.text
    assert load_scenario("standard").run.periods == 100
    assert "write standard.toml" in caplog.text


@pytest.mark.parametrize("name", shipped_files())
def test_the_written_out_form_of_each_shipped_scenario_reads_back(name):
    scenario = load_scenario(name)
    assert load_scenario(write("copy.toml", commented_toml(scenario, "copy.toml"))).as_tree() == scenario.as_tree()


@quick(50)
@given(st.text(), st.text(st.characters(categories=["L", "N", "P", "S"], exclude_characters=".=*"), min_size=1))
def test_any_description_and_group_name_survive_being_written_out(description, group):
    firms = {group: {"count": 2, "innovation_rd": 0, "imitation_rd": 0, "markup_weight": 1}}
    scenario = load_scenario({"description": description, "firms": firms})
    assert tomllib.loads(commented_toml(scenario, "x.toml")) == scenario.as_tree(complete=True)


KEYS = ["run", "firms", "imitator", "count", "sweep", "parameters", "demand.growth", "low", "high", "steps", "design"]
JUNK = st.recursive(
    st.sampled_from([0, -1, 3, 0.01, float("nan"), 10**30, True, "", "sobol"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=3),
    max_leaves=5,
)
PLACES = ["run", "firms", "firms.imitator", "firms.*.count", "sweep", "sweep.parameters", "sweep.parameters.run.seed"]


@quick(400)
@given(st.dictionaries(st.sampled_from(PLACES), JUNK, min_size=1, max_size=2))
def test_junk_gives_a_scenario_or_a_message_but_no_crash(changes):
    try:
        assert load_scenario("standard", changes).run.periods >= 1
    except InputError as error:
        assert str(error).endswith((".", "?"))


def test_a_dictionary_may_have_dotted_keys():
    scenario = load_scenario({"extends": "standard", "demand.growth": 0, "firms.imitator.count": 1})
    assert (scenario.demand.growth, scenario.firms["imitator"].count) == (0, 1)


def test_a_value_that_the_sweep_overrides_is_pointed_out(caplog):
    load_scenario("paper-price-strategy-stagnant")
    assert not caplog.text
    load_scenario(write("s.toml", 'extends = "paper-frontier"\ntechnology.frontier_growth = 0.05'))
    assert "s.toml sets technology.frontier_growth, which is also swept" in caplog.text
