"""Prices and mark-ups, against hand calculations."""

import pytest
from pytest import approx
from sim_scenarios import assign, opened, run, scenario

from simulator.rules import pricing


@pytest.mark.parametrize(("weight", "expected"), [(0.7, 0.7 * 90 + 0.3 * 110), (1, 90), (0, 110)])
def test_kalecki_price_weighs_the_desired_price_against_the_markets(weight, expected):
    w = opened()
    assign(w.firm, unit_cost=60, desired_markup=1.5, markup_weight=weight)
    w.industry.price = 110
    assert pricing.quoted_price(w.firm, w.industry, w.p) == approx(expected)


def test_fixed_markup_ignores_the_market():
    w = opened({"pricing.rule": "fixed_markup", "pricing.initial_markup": 1.4})
    w.firm.unit_cost = 60
    w.industry.price = 110
    assert pricing.quoted_price(w.firm, w.industry, w.p) == approx(84)


@pytest.mark.parametrize(("rule", "expected"), [("kalecki", (1.25 + 1.5 + 2 + 1.05) / 4), ("fixed_markup", 1.25)])
def test_next_years_aim_is_the_mean_of_the_four_markups(rule, expected):
    w = opened({"pricing.rule": rule})
    for _ in range(2):  # the first year must leave nothing behind
        for price, cost in [(100.0, 80), (90.0, 60), (100.0, 50), (105.0, 100)]:
            w.firm.unit_cost = cost
            pricing.set_price(w.firm, price)
        pricing.revise_markup(w.firm, w.p)
        assert w.firm.next_markup == approx(expected)


def test_the_new_aim_is_recorded_from_the_quarter_in_which_it_applies():
    firms = run(scenario({"run.periods": 8})).firms
    first = firms[firms.firm == 1]
    assert first.markup[:4].mean() > 1.251
    assert first.desired_markup.tolist() == approx([1.25] * 4 + [first.markup[:4].mean()] * 4)
