"""Values that make no sense together are refused, with the key and the mend."""

import numpy as np
import pytest
from sim_scenarios import group, scenario

from simulator.consistency import problems
from simulator.points import pack


@pytest.mark.parametrize(
    ("changes", "firms", "phrases"),
    [
        ({}, 0, ["no firms", "count"]),
        ({}, 200, ["market.exit_share = 0.01", "200 firms", "0.005", "0.0004"]),
        ({}, 100, ["market.exit_share"]),
        ({"investment.machine_life_years": 100}, 60_000, ["investment.machine_life_years", "5,000,000"]),
        ({"finance.tax_rate": 0.6, "finance.payout_ratio": 0.5}, 8, ["finance.tax_rate", "payout_ratio", "1.1"]),
        ({"firms.all.innovation_rd": 0.7, "firms.all.imitation_rd": 0.6}, 8, ["innovation_rd", "1.3"]),
        ({"start.debt_ratio": 0.95}, 8, ["start.debt_ratio = 0.95", "finance.bankruptcy_debt_ratio = 0.9"]),
        ({"run.periods": 20_000}, 8, ["run.periods = 20000", "15000 periods"]),
        ({"investment.machine_size": 101.0}, 8, ["investment.machine_size = 101", "100", '"auto"']),
    ],
)
def test_a_problem_names_its_cause_and_mend(changes, firms, phrases):
    (message,) = problems(pack(scenario(changes, {"all": group(firms)}))).values()
    assert [phrase for phrase in phrases if phrase not in message] == []


def test_too_many_firms_in_all():
    (message,) = problems(pack(scenario({}, {"a": group(60_000), "b": group(60_000)}))).values()
    assert "120,000 firms" in message


@pytest.mark.parametrize(
    ("changes", "firms"),
    [
        ({}, 99),
        ({"market.exit_share": 0.0004}, 200),
        ({"finance.tax_rate": 0.7, "finance.payout_ratio": 0.3}, 8),
        ({"start.debt_ratio": 0.9}, 8),
        ({"run.periods": 15_000}, 8),
        ({"investment.machine_size": 100.0}, 8),
    ],
)
def test_the_edges_and_the_suggested_mends_pass(changes, firms):
    assert problems(pack(scenario(changes, {"all": group(firms)}))) == {}


def test_each_point_of_a_sweep_gets_its_own_numbers():
    found = problems(pack(scenario(), {"market.exit_share": np.array([0.01, 0.2, 0.1, 0.3])}))
    assert list(found) == [1, 3]
    assert "= 0.2 " in found[1]
    assert "= 0.3 " in found[3]
