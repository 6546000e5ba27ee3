"""The industry's statistics and the truth columns, against hand calculations."""

from pytest import approx
from sim_scenarios import AT_REST, assign, group, opened, run, scenario

from simulator.rules import measures
from simulator.state import GROUP_STATE, zeros


def test_measures_and_truth():
    w = opened({"demand.elasticity": 1.5}, {"both": group(2)})
    assign(w.firms, share=[0.25, 0.75], sales=[30, 50], capacity=[40, 90], revenue=[3000, 5000])
    assign(w.firms, desired_markup=[1.6, 1.2], markup=[9, 9], productivity=[2, 1], marginal_cost=[60, 80])
    assign(w.firms, net_profit=[900, -100], debt=[0, 3000], fixed_capital=[2000, 5000], capital_on_order=[0, 1000])
    assign(w.firms, liquid_assets=[1000, 0], inventory_value=[600, 400], cash_flow=[777, 777])
    w.industry.price = 100
    measures.measure(w.industry, w.firms, w.p)
    expected = {
        "quantity": 80,
        "capacity": 130,
        "inverse_hhi": 16 / 10,
        "degree_of_monopoly": 0.4 + 0.9,
        "productivity": 0.5 + 0.75,
        "profit_margin": 800 / 8000,
        "debt_ratio": 3000 / 10_000,
        "marginal_cost": 15 + 60,
        "lerner": 0.25,
        "demand_elasticity": -1.5,
        "conduct_index": 1.5 * 0.25,
    }
    assert {name: w.industry[name] for name in expected} == approx(expected)


def test_groups_add_up_their_firms():
    w = opened({}, {"a": group(2), "empty": group(0), "b": group(1)})
    w.firms.share = [0.1, 0.3, 0.6]
    groups = zeros(3, GROUP_STATE)
    measures.measure_groups(groups, w.firms)
    assert groups.share.tolist() == approx([0.4, 0, 0.6])
    assert groups.firms.tolist() == [2, 0, 1]


def test_the_truth_at_rest():
    final = run(scenario(AT_REST)).final[0]
    assert (final.marginal_cost, final.lerner, final.conduct_index) == approx((80, 0.2, 0.2))
