"""Innovation and imitation, against hand calculations and closed forms."""

from math import exp, log, sqrt

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from sim_scenarios import AT_REST, assign, equip, group, opened, run_batch, scenario

from simulator.rules import investment, search

CERTAIN = 1e9  # spending that cannot fail


def test_the_budget_is_a_part_of_revenue():
    firm = opened().firm
    firm.revenue = 5000
    assert search.research_budget(firm) == approx((300, 150))


@pytest.mark.parametrize("effort", [1e-4, 0.036, 0.18, 1.0, 7.0])
def test_success_has_the_exponential_probability(effort):
    chance = 1 - exp(-effort)
    for draw in [chance * (1 - 1e-9), chance * (1 + 1e-9), *np.linspace(0.001, 0.999, 200)]:
        assert search.succeeds(effort, float(draw)) == (draw < chance)


def test_no_effort_never_succeeds():
    assert not search.succeeds(0.0, 2.0**-53)


@pytest.mark.parametrize(
    ("initial", "period", "shock", "expected"),
    [(1.0, 0, 0.0, 1), (1.0, 1, 0.0, exp(0.01)), (3.0, 50, -2.0, 3 * exp(0.5 - 0.1))],
)
def test_the_frontier_starts_from_the_initial_productivity_and_not_from_e(initial, period, shock, expected):
    p = opened({"technology.initial_productivity": initial}).p
    assert search.discovered_productivity(period, shock, p) == approx(expected)


def test_innovations_are_log_normal_around_the_frontier():
    w = opened({"market.exit_share": 0.0}, {"all": group(3000)})
    assign(w.firms, innovation_spending=CERTAIN, best_technology=0)
    w.industry.period = 40
    search.search(w.industry, w.firms, w.in_force)
    assert stats.kstest((np.log(w.firms.best_technology) - 0.4) / 0.05, "norm").pvalue > 0.001


def test_a_worse_find_counts_as_a_success_and_is_not_adopted():
    w = opened()
    assign(w.firm, innovation_spending=CERTAIN, imitation_spending=CERTAIN, best_technology=5)
    search.search(w.industry, w.firms, w.in_force)
    assert (w.firm.innovated, w.firm.imitated, w.firm.best_technology) == (1, 1, 5)
    assert (w.industry.innovations, w.industry.imitations) == (1, 1)


def test_imitation_copies_the_best_installed_base_productivity():
    w = opened()
    equip(w, (1, 1.3, 4), (1, 1.4, 0), slot=3)
    w.plants[3][0].productivity = 1.49  # learning cannot be copied
    investment.total_plant(w.firms[3], w.plants[3], w.p)
    assign(w.firms[3], best_technology=2, ordered_productivity=1.8)  # nor can what is only known, or on order
    w.firm.imitation_spending = CERTAIN
    search.search(w.industry, w.firms, w.in_force)
    assert w.firms.best_technology.tolist() == [1.4, 1, 1, 2, 1, 1, 1, 1]


def test_the_first_year_brings_about_two_innovations_and_two_imitations():
    # Demand of unit elasticity that neither grows nor varies keeps each firm's revenue at 7500 for the year.
    replicates = 20_000
    steady = {key: value for key, value in AT_REST.items() if "opportunity" not in key}
    final = run_batch(scenario(steady | {"run.periods": 4}), range(replicates), record="summary").final
    for counts, opportunity, parts in [
        (final.innovations, 0.0004, [0.06] * 2 + [0.03] * 2),
        (final.imitations, 0.00016, [0.03] * 2 + [0.06] * 6),
    ]:
        chances = [1 - exp(-opportunity * part * 7500) for part in parts]
        mean, variance = 4 * sum(chances), 4 * sum(chance * (1 - chance) for chance in chances)
        assert mean == approx(2, abs=0.06)
        assert counts.mean() == approx(mean, abs=4 * sqrt(variance / replicates))
        assert counts.var() == approx(variance, rel=0.05)  # as for independent draws


def test_productivity_follows_the_frontiers_growth():
    # Learning adds up to 0.14 to the log, and old machines lag. Footnote 39, read literally, would add a whole 1.
    final = run_batch(scenario(), range(20), record="summary").final
    assert log(final.productivity.mean()) == approx(0.01 * 100, abs=0.25)
