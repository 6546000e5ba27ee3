import pytest

from evoind import load_scenario
from evoind.dashboard.knobs import MAIN, panels
from evoind.dashboard.setup import Setup
from scenarios.definition.keys import checked_values, parameter_keys
from scenarios.definition.values import base_value


def knobs_of(name, changes=None):
    return {knob.key: knob for knobs in panels(Setup.of(load_scenario(name, changes))).values() for knob in knobs}


@pytest.mark.parametrize("name", ["standard-with-shocks", "evolving-cournot", "evolving-bertrand"])
def test_a_slider_holds_its_value_and_only_values_that_its_key_allows(name):
    scenario = load_scenario(name)
    fields = parameter_keys(scenario.firms)
    sliders = [knob for knob in knobs_of(name).values() if knob.span]
    assert len(sliders) > 60
    for knob in sliders:
        low, high, step = knob.span
        checked_values(knob.key, [low, high], fields[knob.key])
        assert low <= base_value(scenario, knob.key) <= high, knob.key
        assert 3 <= (high - low) / step <= 1000, knob.key


def test_the_keys_on_offer_follow_the_scenario():
    standard, bertrand = knobs_of("standard"), knobs_of("textbook-bertrand")
    assert {"market.selection_speed", "firms.imitator.markup_weight"} <= standard.keys() - bertrand.keys()
    assert "products.price_coefficient" in bertrand.keys() - standard.keys()
    assert "entry.chance" in knobs_of("standard", {"entry.candidates": 1}).keys() - standard.keys()
    assert standard["pricing.rule"].choices == ("kalecki", "fixed_markup")
    assert standard["demand.growth"].span == (-0.04, 0.04, 0.001)
    assert next(iter(panels(Setup.of(load_scenario("standard"))))) == MAIN
