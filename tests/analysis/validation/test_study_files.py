"""Study files: what they resolve to, and what is said of faulty ones."""

import re
from pathlib import Path

import pytest
from commands import write
from small_studies import TEXT, study

from analysis.validation.definition import schema
from analysis.validation.definition.loading import load_study
from analysis.validation.definition.template import KEYS


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("replicates", "replicats", "Did you mean replicates?"),
        ("replicates = 6", "replicates = 0", "replicates cannot be"),
        ('"customer-inertia"', '"customer_inertia"', "Did you mean customer-inertia?"),
        ('"run.periods"', '"run.period"', "run.periods"),
        ('"run.periods"', '"run.seed"', "cannot be changed here"),
        ("[changes]", "[demand]", "[changes]"),
        ('["price"', '["prize"', "Did you mean price?"),
        ("{ price", "{ rotator", "no measured column"),
        ("noise = { price = 0.01 }", "last = 25", "24 periods"),
        ("noise = { price = 0.01 }", 'first = 22\nfrequency = "annual"', "whole years"),
        ("noise = { price = 0.01 }", "survivors = true", "about firms"),
        ('"demand_elasticity"', '"demand_elasticty"', "Did you mean demand_elasticity?"),
        ('"demand_elasticity"', '{ truth = "lerner", nudge = "all" }', "Add its measure"),
        ('"demand_elasticity"', '{ truth = 1, where = "period > 4" }', "rows of a mean"),
        ('"demand_elasticity"', '{ measure = "overcharge" }', "no event"),
        ('method = "iv"', 'function = "mine"', "--plugin"),
        ('method = "iv"', 'method = "iv"\ncovv = "robust"', "cov"),
        ("~ wage]", "~ rotator]", "no column rotator"),
        ('= "log(price)"', '= "lnprice"', "lnprice"),
        ("{ elasticity", "{ slope", "not under [estimands]"),
        ("[estimands]", '[rungs.d]\ndata = "matsumura-otani"\nobserve.last = 5\n[estimands]', "seen whole"),
        ("[estimands]", '[rungs.d]\ndata = "matsumura-otani"\n[estimands]', "rung d"),
        ("[estimands]", "[rungs.customer-inertia]\nladder = true\n[estimands]", "is a step"),
    ],
)
def test_a_fault_is_named_before_any_run(cli, old, new, words):
    assert old in TEXT
    write("s.toml", TEXT.replace(old, new, 1))
    assert words in cli("validate", "s.toml", "--out", "out", "--no-report", status=2).err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"changes": {"pricing.conduct": 0.3}}, "pricing.conduct has no effect"),
        (
            {"changes": {"pricing.rule": "conduct", "pricing.conduct": 0.3}, "ladder": ["rule-of-thumb"]},
            '"porter" (on rule-of-thumb)',
        ),
        ({"changes": {"market.inertia": 0.123}, "ladder": ["customer-inertia"]}, "in place of 0.123"),
        ({"rungs": {"technical_change": {}}}, "the same as on textbook"),
        ({"rungs": {"entry-and-exit": {"changes": {"demand.noise": 0.1}}}}, 'add = ["entry-and-exit"]'),
        ({"rungs": {"d": {"data": "matsumura-otani"}}, "observe": {"last": 8}}, "observe.last has no effect"),
    ],
)
def test_what_a_rung_does_not_do_is_said(caplog, keys, words):
    load_study(study(**keys))
    assert words in caplog.text


def test_a_step_keeps_what_its_base_set():
    base = {"add": ["technical-change"], "changes": {"technology.frontier_growth": 0.033}, "true_conduct": "cartel"}
    rungs = load_study(study(rungs={"b": base | {"ladder": ["customer-inertia", "rule-of-thumb"]}})).rungs
    assert rungs["b+customer-inertia"].scenario.technology.frontier_growth == 0.033
    assert [rung.true_conduct for rung in rungs.values()] == ["cournot", "cartel", "cartel", "kalecki"]


def test_files_are_found_beside_the_study(here):
    write("far/wages.csv", "wage\n" + "41\n" * 24)
    write("far/mine.toml", 'extends = "textbook-cournot"')
    text = TEXT.replace("textbook-cournot", "mine.toml").replace("[changes]", '[changes]\npaths.file = "wages.csv"')
    rungs = load_study(write("far/s.toml", text)).rungs
    assert [list(rung.scenario.paths.wage) for rung in rungs.values()] == [[41] * 24] * 2


def test_check_counts_the_runs_and_tries_a_function(cli):
    write("s.toml", TEXT)
    found = cli("check", "s.toml", "--json")
    assert (found.json["runs"], found.json["rungs"], found.err) == (12, ["textbook", "customer-inertia"], "")
    write("s.toml", TEXT + '[estimators.f]\nfunction = "f"\n')
    write("f.py", "def f(sample):\n    return sample['prize'].mean()\n")
    assert "prize" in cli("check", "s.toml", "--plugin", "f.py", status=2).err


def test_init_copies_a_study_once(cli):
    assert "conduct" in cli("list", "--json").json["studies"]
    assert "evoind validate conduct.toml" in cli("init", "conduct").out
    cli("init", "mine", "--from", "conduct.toml")
    assert load_study("mine.toml", rungs=["textbook"]).tree == load_study("conduct", rungs=["textbook"]).tree
    assert Path("mine.toml").read_text(encoding="utf-8").count("Every key, with") == 1


def test_the_reference_shows_every_key_and_is_a_study(cli):
    parts = [schema.StudyFile, schema.Observe, schema.Feedback, *schema.NAMED.values()]
    assert {key for part in parts for key in part.model_fields} == set(
        re.findall(r"(?m)^(?:# )?\[?(\w+)(?: =|[.\]])", KEYS)
    )
    assert cli("check", write("all.toml", KEYS), "--json").json["valid"]


def test_columns_that_designed_data_ignore_are_named(cli):
    assert "observe.columns has no effect" in cli("check", "matsumura-otani", '--set=observe.columns=["price"]').err
