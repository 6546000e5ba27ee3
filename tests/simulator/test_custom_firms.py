"""Subclasses of `Firm`: their decisions are carried out, checked, and leave the accounts whole."""

import math

import numpy as np
import pytest
from pytest import approx
from sim_accounts import assert_accounts_hold
from sim_scenarios import AT_REST, assert_same_results, run, run_batch, scenario

from simulator.agents import DECISIONS, DecisionError, Firm
from simulator.model import IndustryModel


def run_with(cls, changes=None):
    """The imitators, firms 5 to 8, follow `cls`."""
    changes = {"run.periods": 24, "firms.imitator.firm_class": "Custom"} | (changes or {})
    return run(scenario(changes), engine="mesa", classes={"Custom": cls})


def always(decision, answer):
    return type("Custom", (Firm,), {decision: lambda self: answer})


def rows(result, firm=5):
    assert_accounts_hold(result)
    return result.firms[result.firms.firm == firm]


def test_overrides_that_call_super_change_nothing():
    def delegate(name):
        return lambda self: getattr(Firm, name)(self)

    same = type("Same", (Firm,), {name: delegate(name) for name in DECISIONS})
    assert_same_results(run_with(same, {"run.periods": 60}), run(scenario({"run.periods": 60})))


@pytest.mark.parametrize(("answer", "output"), [(60, 60), (np.float32(60), 60), (1e9, 100), (0, 0)])
def test_output(answer, output):
    result = run_with(always("decide_output", answer))
    assert rows(result).output[0] == output
    assert rows(result, firm=1).output[0] == approx(75)


def test_price():
    class Undercutter(Firm):
        def decide_price(self):
            return 0.97 * self.model.price

    result = run_with(Undercutter)
    custom = rows(result)
    assert custom.price.tolist() == approx(0.97 * np.r_[100, result.industry.price][: len(custom)])
    assert custom.share[0] == approx((1 / 97) / (4 / 97 + 4 / 100))


def test_the_price_decision_sees_this_quarters_cost():
    class CostPlus(Firm):
        def decide_price(self):
            return self.unit_cost + 20

    custom = rows(run_with(CostPlus))
    assert np.ptp(custom.unit_cost) > 1
    assert custom.price.tolist() == approx(custom.unit_cost + 20)


def test_search():
    certain = {"technology.innovation_opportunity": 1.0, "technology.imitation_opportunity": 1.0}
    custom = rows(run_with(always("decide_search", (200, 0)), certain))
    assert set(zip(custom.innovation_spending, custom.imitation_spending, strict=True)) == {(200, 0)}
    assert custom.innovated.all()
    assert not custom.imitated.any()
    assert custom.gross_profit[0] == approx(custom.revenue[0] - 80 * 75 - 200 - 250)


@pytest.mark.parametrize(
    ("answer", "spent", "capacity", "write_off"),
    [
        # In quarter 4 the firm has 2570 of own funds and 2343 of credit. One of its ten machines wears out each year.
        pytest.param((0, 0), 0, 90, 0, id="nothing"),
        pytest.param((2.5, 0.4), 3000, 120, 0, id="to the nearest machine"),
        pytest.param([1, 2], 3000, 100, 100 + 200, id="early replacement, oldest first"),
        pytest.param(np.array([1e6, 1e6]), 4000, 130, 0, id="limited by funds"),
    ],
)
def test_investment(answer, spent, capacity, write_off):
    custom = rows(run_with(always("decide_investment", answer), AT_REST))
    assert (custom.investment[3], custom.capacity[8], custom.write_off[7]) == approx((spent, capacity, write_off))


@pytest.mark.parametrize("replicate", range(3))
def test_the_accounts_hold_under_erratic_rules(replicate):
    class Erratic(Firm):
        def decide_output(self):
            return 1.3 * self.capacity * self.uniform(0)

        def decide_price(self):
            return super().decide_price() * math.exp(0.1 * self.normal())

        def decide_search(self):
            return 500 * self.uniform(1), 500 * self.uniform(2)

        def decide_investment(self):
            return 3 * self.uniform(3), 30 * self.uniform(4)

    everyone = {f"firms.{name}.firm_class": "Erratic" for name in scenario().firms}
    result = run(scenario(everyone), replicate, engine="mesa", classes={"Erratic": Erratic})
    assert result.final.exits[0] > 0
    assert_accounts_hold(result)


BAD_NUMBERS = [None, -1, math.nan, math.inf, "90", True, 1j]


@pytest.mark.parametrize(
    ("decision", "answer"),
    [
        *((name, bad) for name in ("decide_output", "decide_price") for bad in [*BAD_NUMBERS, (1, 2)]),
        ("decide_price", 0),
        *((name, (1, bad)) for name in ("decide_search", "decide_investment") for bad in BAD_NUMBERS),
        *((name, bad) for name in ("decide_search", "decide_investment") for bad in [None, 5, (1,), (1, 2, 3)]),
    ],
)
def test_a_bad_answer_is_refused(decision, answer):
    model = IndustryModel(scenario(), firm_classes={"imitator": always(decision, answer)})
    period = 4 if decision == "decide_investment" else 1
    with pytest.raises(DecisionError, match=rf"Custom\.{decision} returned .* firm 5 in period {period}\. It must"):
        for _ in range(4):
            model.step()


def test_an_error_in_a_rule_fails_its_run_alone_and_names_the_place():
    class Fragile(Firm):
        def decide_price(self):
            return 100 / self.imitation_rd

    base = scenario({"run.periods": 4, "firms.imitator.firm_class": "Fragile"})
    swept = {"firms.imitator.imitation_rd": [0.0, 0.9]}
    batch = run_batch(base, [0, 0], [0, 1], swept, engine="mesa", classes={"Fragile": Fragile})
    assert batch.status == ["failed", "ok"]
    assert batch.reasons[0].startswith("ZeroDivisionError")
    assert "test_custom_firms.py, line" in batch.reasons[0]


@pytest.mark.parametrize("name", ["decide_prices", "decide_invest", "step"])
def test_an_override_that_would_never_be_called_is_refused(name):
    with pytest.raises(TypeError, match=rf"Custom\.{name} would never be called.*decide_price"):
        always(name, 1)


def test_a_misspelt_override_in_a_mixin_is_refused():
    class Cheap:
        def decide_prices(self):
            return 1

    with pytest.raises(TypeError, match="decide_prices"):
        type("Custom", (Cheap, Firm), {})


def test_a_strategy_set_as_a_class_attribute_is_refused():
    with pytest.raises(TypeError, match="markup_weight"):
        type("Custom", (Firm,), {"markup_weight": 0.9})


def test_like_firms_that_watch_their_rivals_prices_stay_alike():
    class Matcher(Firm):
        def decide_price(self):
            return 0.99 * min(rival.price for rival in self.model.agents)

    assert run_with(Matcher, {"run.periods": 1}).firms.price[4:].tolist() == approx([99] * 4)


def test_a_rule_cannot_write_to_the_accounts():
    class Forger(Firm):
        def decide_price(self):
            self.debt = 0

    assert run_with(Forger).reasons[0].startswith("AttributeError")


def test_custom_draws_are_keyed_by_firm_quarter_and_index():
    def history(replicate):
        model = IndustryModel(scenario(), replicate)
        values = []
        for _ in range(5):
            model.step()
            values += [draw(i) for firm in model.agents for draw in (firm.uniform, firm.normal) for i in (0, 1)]
        return values

    assert history(0) == history(0)
    assert len({*history(0), *history(1)}) == 2 * 5 * 8 * 4
