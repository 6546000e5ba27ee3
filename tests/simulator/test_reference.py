"""Whole runs of the compiled driver against an implementation that shares none of its rules."""

from collections import Counter
from functools import cache

import numpy as np
import pytest
import sim_reference
from hypothesis import assume, given
from sim_scenarios import BANKRUPTCIES, EXTINCTION, SMALL_SHARE_EXITS, group, run, scenario
from sim_strategies import quick, scenarios

from simulator.state import EXITS, FirmState, IndustryState, described

# No two parameters share a value and none is 1, so that a rule that reads the wrong one, or drops one, shows.
NOTHING_STANDARD = {
    "run.periods": 83,
    "run.seed": 7,
    "demand.size": 300_000.0,
    "demand.growth": 0.006,
    "demand.elasticity": 1.3,
    "demand.noise": 0.03,
    "market.selection_speed": 0.6,
    "market.price_weight": 1.7,
    "market.delay_weight": 0.4,
    "market.exit_share": 0.02,
    "production.inventory_ratio": 0.17,
    "production.extrapolation": 0.55,
    "production.materials_cost": 23.0,
    "production.wage": 71.0,
    "production.overhead": 1.9,
    "pricing.initial_markup": 1.33,
    "technology.initial_productivity": 1.45,
    "technology.frontier_growth": 0.013,
    "technology.innovation_spread": 0.08,
    "technology.innovation_opportunity": 0.0003,
    "technology.imitation_opportunity": 0.0002,
    "technology.learning_gain": 0.22,
    "technology.learning_speed": 0.015,
    "investment.target_utilisation": 0.82,
    "investment.machine_size": 7.0,
    "investment.payback_periods": 14.0,
    "investment.machine_life_years": 8,
    "finance.interest_rate": 0.021,
    "finance.liquid_return": 0.007,
    "finance.debt_limit": 0.28,
    "finance.bankruptcy_debt_ratio": 0.85,
    "finance.liquidity_ratio": 0.14,
    "finance.adjustment_speed": 0.35,
    "finance.tax_rate": 0.31,
    "finance.payout_ratio": 0.12,
    "start.debt_ratio": 0.37,
    "start.liquid_ratio": 0.05,
    "start.age_spread": 0.65,
}

CASES = {
    "standard": scenario(),
    "nothing standard": scenario(NOTHING_STANDARD),
    "fixed mark-up": scenario(SMALL_SHARE_EXITS),
    "no learning": scenario({"technology.learning_gain": 0.0, "demand.growth": 0.0}),
    "bankruptcies": scenario(BANKRUPTCIES),
    "extinction": scenario(EXTINCTION),
    "wild demand": scenario({"demand.noise": 0.3, "run.periods": 60}),
    "small firms": scenario(
        {"market.exit_share": 0.002, "run.periods": 60}, {"a": group(12, 0.08, 0.02, 0.8), "b": group(15, 0, 0.05, 0.2)}
    ),
    "monopoly": scenario({"run.periods": 60}, {"only": group(1, 0.03, 0.01, 0.6)}),
    "one-year machines": scenario({"investment.machine_life_years": 1, "pricing.initial_markup": 3.0}),
}
REPLICATES = range(3)


# The reference is the paper's industry. These columns have tests of their own.
BEYOND_THE_PAPER = {
    *("owner", "age", "in_cartel", "nest", "characteristic_1", "characteristic_2", "materials", "wage", "market"),
    *("materials_price", "scarcity_rent", "own_elasticity", "short_run_own_elasticity", "cost_shock", "quality_shock"),
    *("entries", "mergers", "collusion", "shifter", "rotator", "market_size", "short_run_elasticity", "demand_shock"),
}


@cache
def reference(case, replicate):
    return sim_reference.simulate(CASES[case], replicate)


def assert_columns_agree(records, rows, names):
    assert len(records) == len(rows)
    for name in names:
        expected = np.array([EXITS.index(row[name]) if name == "exit" else row[name] for row in rows], float)
        # A difference, such as profit, can be near zero: it is judged on its column's scale. Where a whole column is
        # zero, as the Lerner index is at a mark-up of 1, only the rounding of its terms is left.
        tolerance = 1e-9 * np.nanmean(np.abs(expected)) + 1e-14 * (name in ("lerner", "conduct_index"))
        np.testing.assert_allclose(records[name], expected, rtol=1e-9, atol=tolerance, err_msg=name)


def assert_runs_agree(result, industry_rows, firm_rows, events):
    assert result.status == ["extinct" if events["extinction"] else "ok"]
    of_firms = described(FirmState).keys() - BEYOND_THE_PAPER - {"lerner", "conduct_index"}
    assert_columns_agree(result.firms, firm_rows, ["period", *of_firms])
    assert_columns_agree(result.industry, industry_rows, described(IndustryState).keys() - BEYOND_THE_PAPER)
    assert_columns_agree(result.final, industry_rows[-1:], described(IndustryState).keys() - BEYOND_THE_PAPER)


@pytest.mark.parametrize("replicate", REPLICATES)
@pytest.mark.parametrize("case", CASES)
def test_every_column_of_the_papers_industry_agrees(case, replicate):
    assert_runs_agree(run(CASES[case], replicate), *reference(case, replicate))


@quick(100)
@given(scenarios)
def test_every_column_of_the_papers_industry_agrees_for_any_parameters(parameters):
    result = run(parameters)
    assume((result.firms.capacity / result.firms.machine_size).sum() < 50_000)  # the reference visits each machine
    assert_runs_agree(result, *sim_reference.simulate(parameters, 0))


def test_the_cases_reach_every_branch():
    events = sum((reference(case, replicate)[2] for case in CASES for replicate in REPLICATES), Counter())
    assert set(events) == {
        *("innovations", "imitations", "delay", "idle", "modernisation", "rationed", "borrowing", "excess debt"),
        *("missing liquidity", "deficit", "overdraft", "exits", "small_share", "bankruptcies", "extinction"),
    }
