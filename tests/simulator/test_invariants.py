"""What must hold in every run: the accounts, rest, and indifference to units."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sim_accounts import assert_accounts_hold
from sim_scenarios import AT_REST, BANKRUPTCIES, EXTINCTION, SMALL_SHARE_EXITS, group, run, scenario
from sim_strategies import between, quick, scenarios


@pytest.mark.parametrize("replicate", range(3))
@pytest.mark.parametrize("changes", [{}, {"run.periods": 1000}, SMALL_SHARE_EXITS, BANKRUPTCIES, EXTINCTION])
def test_the_accounts_hold(changes, replicate):
    assert_accounts_hold(run(scenario(changes), replicate))


@quick(200)
@given(scenarios)
def test_the_accounts_hold_for_any_parameters(parameters):
    assert_accounts_hold(run(parameters))


def assert_at_rest(result, price, firms, quantity):
    assert result.status == ["ok"]
    assert (result.industry.firms == firms).all()
    np.testing.assert_allclose(result.industry.price, price, rtol=1e-9)
    np.testing.assert_allclose(result.industry.quantity, quantity, rtol=1e-9)
    np.testing.assert_allclose(result.firms.share, 1 / firms, rtol=1e-9)
    np.testing.assert_allclose(result.firms.output, quantity / firms, rtol=1e-9)


@pytest.mark.parametrize("rule", ["kalecki", "fixed_markup"])
def test_the_standard_industry_rests_for_ever(rule):
    assert_at_rest(run(scenario(AT_REST | {"run.periods": 2000, "pricing.rule": rule})), 100, 8, 600)


@quick(60)
@given(st.integers(1, 100), st.integers(0, 100), between(1, 12))
def test_any_number_of_firms_rests_in_a_market_of_any_size(leaders, followers, log_size):
    changes = AT_REST | {"demand.size": 10**log_size, "market.exit_share": 0.001}
    groups = {"leaders": group(leaders, 0.06, 0.03, 0.7), "followers": group(followers, 0, 0.06, 0.3)}
    assert_at_rest(run(scenario(changes, groups)), 100, leaders + followers, 10**log_size / 100)


@quick(60)
@given(between(0, 3), between(0, 60), between(20, 90), between(0.5, 2), between(1.5, 2.5), between(0.6, 0.9))
def test_a_profitable_industry_rests_at_any_costs(elasticity, materials, wage, productivity, markup, utilisation):
    changes = {
        "demand.elasticity": elasticity,
        "production.materials_cost": materials,
        "production.wage": wage,
        "production.overhead": 0.5,
        "technology.initial_productivity": productivity,
        "pricing.initial_markup": markup,
        "investment.target_utilisation": utilisation,
    }
    price = markup * (materials + wage / productivity)
    assert_at_rest(run(scenario(AT_REST | changes)), price, 8, 60000 / price**elasticity)


def test_the_unit_of_money_changes_nothing_real():
    money = {"demand.size": 60000, "production.materials_cost": 40, "production.wage": 40, "production.overhead": 2.5}
    per_money = {"technology.innovation_opportunity": 0.0004, "technology.imitation_opportunity": 0.00016}
    changes = {key: value * 64.0 for key, value in money.items()} | {key: v / 64 for key, v in per_money.items()}
    standard, rescaled = run(scenario()).firms, run(scenario(changes)).firms
    for name, factor in {"share": 1, "capacity": 1, "productivity": 1, "price": 64, "debt": 64, "equity": 64}.items():
        np.testing.assert_allclose(rescaled[name], factor * standard[name], rtol=1e-12, err_msg=name)
