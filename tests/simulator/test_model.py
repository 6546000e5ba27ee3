"""`IndustryModel` as a Mesa user meets it."""

import mesa
import numpy as np
import pytest
from sim_scenarios import BANKRUPTCIES, EXTINCTION, run, scenario

from simulator.agents import Firm
from simulator.model import IndustryModel
from simulator.state import EXITS, FirmState, IndustryState, described


def test_a_data_collector_sees_what_the_compiled_driver_records():
    parameters = scenario(BANKRUPTCIES)
    model = IndustryModel(parameters)
    collector = mesa.DataCollector(
        model_reporters={name: name for name in described(IndustryState)},
        agent_reporters={name: name for name in described(FirmState)},
    )
    while model.running:
        model.step()
        collector.collect(model)

    expected = run(parameters)
    assert expected.final.exits[0] > 0
    industry, firms = collector.get_model_vars_dataframe(), collector.get_agent_vars_dataframe()
    for name in described(IndustryState):
        np.testing.assert_array_equal(industry[name], expected.industry[name], name)
    labels = {"group": list(parameters.firms), "exit": EXITS}
    for name in described(FirmState):
        values = expected.firms[name].tolist()
        np.testing.assert_array_equal(
            firms[name], [labels[name][v] for v in values] if name in labels else values, name
        )
    assert firms.index.get_level_values("AgentID").tolist() == expected.firms.firm.tolist()


def test_the_model_can_be_read_before_its_first_step():
    model = IndustryModel(scenario())
    assert (model.period, model.price, model.quantity, model.inverse_hhi, len(model.agents)) == (0, 100, 600, 8, 8)
    oldest = {"machines": 1, "age": 9, "productivity": 1, "base_productivity": 1}
    assert next(iter(model.agents)).vintages[-1] == oldest


def test_a_firm_that_has_left_keeps_its_last_numbers():
    model = IndustryModel(scenario(BANKRUPTCIES))
    everyone = list(model.agents)
    model.run_model()
    rows = run(scenario(BANKRUPTCIES)).firms
    assert len(model.agents) < 8
    assert [firm.equity for firm in everyone] == [rows[rows.firm == number].equity[-1] for number in range(1, 9)]


def test_an_extinct_industry_stays_as_it_ended():
    model = IndustryModel(scenario(EXTINCTION))
    model.run_model()
    ended = (model.period, model.price, model.exits)
    model.step()
    assert (model.period, model.price, model.exits) == ended
    assert {firm.exit for firm in model.agents} == {"bankrupt"}


@pytest.mark.parametrize(
    ("arguments", "error", "phrase"),
    [
        (("standard",), TypeError, "takes a scenario"),
        ((scenario(), -1), ValueError, "replicate"),
        ((scenario({"firms.imitator.count": 196}),), ValueError, "market.exit_share"),
        ((scenario(), 0, {"imitators": Firm}), ValueError, "strong_innovator, weak_innovator, imitator"),
        ((scenario(), 0, {"imitator": dict}), TypeError, "subclass of Firm"),
        ((scenario({"firms.imitator.firm_class": "Undercutter"}),), ValueError, "Undercutter"),
    ],
)
def test_bad_arguments_are_explained(arguments, error, phrase):
    with pytest.raises(error, match=phrase):
        IndustryModel(*arguments)
