"""A key that can have no effect gets a warning, and a key that can have one gets none."""

from fnmatch import filter as matching

import pandas as pd
import pytest
from commands import write

import evoind
from evoind import load_scenario
from scenarios.definition.schema import all_keys
from scenarios.definition.sweepable import sweepable_keys
from scenarios.definition.template import commented_toml
from scenarios.definition.unused_keys import NEEDS, why_unused
from scenarios.definition.values import base_value
from scenarios.shipped import shipped_files

pytestmark = pytest.mark.usefixtures("here")

CARTEL = {"kind": "cartel", "period": 2}
LINEAR = {"kind": "change", "period": 2, "key": "production.marginal_cost", "value": "linear"}
SLOPE = {"production.cost_slope": 0.1}


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        (SLOPE, 'production.cost_slope has no effect without production.marginal_cost = "linear".'),
        (SLOPE | {"events.e": LINEAR | {"happens": "no"}}, "production.cost_slope has no effect"),
        ({"products.nesting": 0.5, "firms.imitator.nest": 2}, "products.nesting, firms.imitator.nest have no effect"),
        ({"sweep.parameters.entry.chance": [0.5, 1]}, "entry.chance has no effect without entry.candidates"),
        ({"wage.persistence": 0.5}, "without wage.common or wage.local or wage.firm other than 0"),
        ({"cost_shock.common": 0.1, "cost_shock.demand_correlation": 0.5}, "nothing to correlate without demand_shock"),
        (
            {"cost_shock.common": 0.1, "demand_shock.local": 0.1, "cost_shock.demand_correlation": 0.5},
            "unless cost_shock and demand_shock have the same part",
        ),
        ({"events.e": LINEAR | {"key": "pricing.initial_markup", "value": 2}}, "only a new firm uses"),
        ({"events.e": CARTEL | {"groups": ["imitator"]}, "firms.imitator.count": 0}, "its groups have no firms"),
        ({"pricing.rule": "porter", "paths.demand_shock": [0] * 100}, "not of paths.demand_shock"),
        ({"pricing.rule": "corts", "paths.shifter": [0] * 100}, "present value to last"),
        ({"production.wage": 30, "paths.wage": [40] * 100}, "while paths.wage takes its place"),
        ({"events.e": LINEAR | {"key": "pricing.conduct", "value": 0.5}}, "pricing.conduct (in events.e) has no"),
        ({"events.e": CARTEL | {"markup": 2}, "pricing.rule": "cournot"}, "events.e.markup has no effect"),
    ],
)
def test_an_idle_key_is_named_once_with_what_it_needs(changes, warning, caplog):
    load_scenario(load_scenario("standard", changes))
    assert len(caplog.messages) == 1 and warning in caplog.text


@pytest.mark.parametrize(
    "changes",
    [
        {"production.cost_slope": 0.2},
        SLOPE | {"production.marginal_cost": "linear"},
        SLOPE | {"sweep.parameters.production.marginal_cost": ["constant", "linear"]},
        SLOPE | {"events.e": LINEAR},
        SLOPE | {"events.e": LINEAR | {"happens": "no"}, "sweep.parameters.events.e.happens": ["no", "yes"]},
        SLOPE | {"events.e": LINEAR | {"value": "constant"}, "sweep.parameters.events.e.value": ["linear"]},
        {"entry.chance": 1, "sweep.parameters.entry.candidates": {"low": 0, "high": 2, "steps": 2}},
        {"shifter.effect": 2, "paths.shifter": [0.1] * 100},
    ],
)
def test_a_key_that_matters_somewhere_gets_no_warning(changes, caplog):
    load_scenario("standard", changes)
    assert not caplog.messages


def test_only_the_users_top_file_is_answerable(caplog):
    write("parent.toml", 'extends = "standard"\npricing.conduct = 0.5')
    load_scenario(write("child.toml", 'extends = "parent"'))
    assert not caplog.messages
    load_scenario("parent.toml")
    assert "pricing.conduct has no effect" in caplog.text


@pytest.mark.parametrize("name", shipped_files())
def test_a_copy_of_a_shipped_scenario_gets_no_such_warning(name, caplog):
    load_scenario(write("copy.toml", commented_toml(load_scenario(name), "copy.toml")))
    assert "no effect" not in caplog.text


def test_every_pattern_names_a_key():
    keys = all_keys(load_scenario("standard", {"events.e": CARTEL}).as_tree())
    assert [pattern for patterns, _ in NEEDS for pattern in patterns.split() if not matching(keys, pattern)] == []


@pytest.mark.parametrize("name", ["standard", "evolving-cournot", "evolving-bertrand", "textbook-competition"])
def test_the_keys_called_idle_do_change_nothing(name):
    base = load_scenario(name, {"run.periods": 12, "run.replicates": 1})
    changes = {}
    for key in sweepable_keys(base):
        if "*" not in key and why_unused(base, key).startswith("no effect"):
            old = base_value(base, key)
            other = {"auto": 3.0, "linear": "log_linear", "log_linear": "linear", "levels": "logs"}.get(old)
            changes[key] = other or (old + 1 if isinstance(old, int) else old * 0.9 or 0.05)
    assert len(changes) > 20
    columns = ["price", "quantity", "inverse_hhi", "profit_margin", "productivity", "firms"]
    expected = evoind.run(base).industry[columns]
    for key, value in changes.items():
        pd.testing.assert_frame_equal(evoind.run(base, changes={key: value}).industry[columns], expected, obj=key)


def test_a_sweep_given_in_python_counts_as_a_place_where_a_key_matters(caplog):
    source = {"extends": "standard", "production.cost_slope": 0.3, "run.periods": 2}
    evoind.sweep(source, parameters={"production.marginal_cost": ["linear", "constant"]}, replicates=1, workers=1)
    assert "cost_slope" not in caplog.text
