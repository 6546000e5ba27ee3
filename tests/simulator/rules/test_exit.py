"""How firms leave, and how an industry dies."""

import numpy as np
import pytest
from pytest import approx
from sim_scenarios import BANKRUPTCIES, EXTINCTION, SMALL_SHARE_EXITS, assign, group, opened, run, run_batch, scenario

from simulator.rules import exits
from simulator.state import BANKRUPT, SMALL_SHARE, STAYS, IndustryState, described


def test_both_kinds_of_exit_and_the_rescaling_at_the_next_opening():
    w = opened({"market.exit_share": 0.1}, {"all": group(5)})
    assign(w.firms, share=[0.09, 0.1, 0.36, 0.4, 0.05], exit=[STAYS, STAYS, BANKRUPT, STAYS, BANKRUPT])
    exits.mark_exits(w.industry, w.firms, w.p)
    assert w.firms.exit.tolist() == [SMALL_SHARE, STAYS, BANKRUPT, STAYS, BANKRUPT]
    assert (w.industry.firms, w.industry.exits, w.industry.bankruptcies) == (5, 3, 2)

    w.open_quarter()
    assert w.industry.firms == 2
    assert w.firms.firm[:2].tolist() == [2, 4]
    assert w.firms.share[:2].tolist() == approx([0.2, 0.8])


def test_survivors_without_any_share_split_the_market():
    w = opened({"market.exit_share": 0.0}, {"all": group(3)})
    assign(w.firms, share=[1, 0, 0], exit=[BANKRUPT, STAYS, STAYS])
    exits.mark_exits(w.industry, w.firms, w.p)
    w.open_quarter()
    assert w.firms.share[:2].tolist() == [0.5, 0.5]


def test_in_whole_runs_exactly_the_small_firms_leave():
    firms = run_batch(scenario(SMALL_SHARE_EXITS), range(10)).firms
    assert (firms.exit == SMALL_SHARE).any()
    assert ((firms.exit != STAYS) == ((firms.share < 0.01) | (firms.exit == BANKRUPT))).all()


def test_in_whole_runs_exactly_the_overindebted_fail_and_only_at_a_years_end():
    firms = run_batch(scenario(BANKRUPTCIES), range(10)).firms
    assert (firms.exit == BANKRUPT).any()
    assert ((firms.exit == BANKRUPT) == ((firms.debt > 0.9 * firms.total_capital) & (firms.period % 4 == 0))).all()


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_extinction_is_a_status_with_the_last_quarters_numbers(engine):
    result = run(scenario(EXTINCTION), engine=engine)
    final = result.final[0]
    assert (result.status, result.reasons) == (["extinct"], {})
    assert final.period == result.industry.period[-1] < 100
    assert final.exits == final.bankruptcies == 8
    assert all(np.isfinite(final[name]) for name in described(IndustryState) if name != "market_size")


def test_an_industry_that_can_never_sell_again_does_not_pass_for_a_living_one():
    # Demand shrinks until no firm wants even half a machine.
    result = run(scenario({"demand.growth": -0.05, "run.periods": 200}))
    assert result.status == ["extinct"]
    assert not np.isnan(result.industry.profit_margin).any()
