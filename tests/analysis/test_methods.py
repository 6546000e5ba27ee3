"""The sensitivity indices against closed forms and against SALib."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from SALib.analyze import pawn as salib_pawn

from analysis.sensitivity import methods
from evoind import load_scenario
from scenarios.designs import design_of

KEYS = ["finance.debt_limit", "market.selection_speed", "start.age_spread"]


def unit(name, samples):
    sweep = {"design": name, "samples": samples, "parameters": {key: {"low": 0, "high": 1} for key in KEYS}}
    design = design_of(load_scenario({"extends": "standard", "sweep": sweep}))
    return design.unit(0, design.points)


def test_sobol_of_a_product_has_its_closed_form():
    # For x × y on the unit square, the variances are 1/48 for each and 1/144 for the pair, of 7/144.
    x = unit("sobol", 4096)
    found = methods.sobol((x[:, 0] * x[:, 1])[:, None], KEYS, True, 1)
    assert found.table["first_order"].tolist() == approx([3 / 7, 3 / 7, 0], abs=0.01)
    assert found.table["total_order"].tolist() == approx([4 / 7, 4 / 7, 0], abs=0.01)
    assert found.pairs["second_order"].tolist() == approx([1 / 7, 0, 0], abs=0.01)
    assert found.floor is None


def test_morris_of_a_linear_function_gives_its_slopes():
    x = unit("morris", 20)
    table = methods.morris((x @ [3, -2, 0])[:, None], KEYS, x, 4, 1).table
    assert (table["mu"].tolist(), table["mu_star"].tolist()) == (approx([3, -2, 0]), approx([3, 2, 0]))
    assert table["sigma"].tolist() == approx([0, 0, 0], abs=1e-12)


@pytest.mark.parametrize("replicates", [2, 10])
def test_the_floor_is_what_an_inert_key_gets_when_noise_is_half_the_variance(replicates):
    random = np.random.default_rng(0)
    x = unit("sobol", 4096)
    common = random.normal(0, 5, replicates)
    outcomes = np.sqrt(12) * x[:, :1] + random.normal(size=(len(x), replicates)) + common
    found = methods.sobol(outcomes, KEYS, True, 1)
    assert found.floor == approx(1 / (1 + replicates), rel=0.05)
    assert found.table["total_order"].tolist()[1:] == approx([found.floor] * 2, rel=0.1)

    x = unit("morris", 4096)
    found = methods.morris(x[:, :1] + random.normal(size=(len(x), replicates)) + common, KEYS, x, 4, 1)
    assert found.table["mu_star"].tolist()[1:] == approx([found.floor] * 2, rel=0.06)


def test_pawn_agrees_with_salib_on_continuous_keys():
    x = unit("lhs", 2000)
    y = np.sin(6 * x[:, 0]) + 2 * x[:, 1] ** 2
    theirs = salib_pawn.analyze({"num_vars": 3, "names": KEYS}, x, y, S=10)["median"]
    ours = methods.pawn(y[:, None], pd.DataFrame(x, columns=KEYS), 1).table["pawn"]
    assert ours.tolist() == approx(theirs, abs=0.005)  # SALib leaves one point of 200 out of the last slice


def test_pawn_of_listed_values_by_hand():
    # Each value of the first key holds one half of the outcomes: a distance of 1/2. The second key does nothing.
    inputs = pd.DataFrame({"rule": ["a", "a", "b", "b"], "inert": [1, 2, 1, 2]})
    outcomes = np.array([0, 0, 100, 100])[:, None] + np.arange(30.0)
    assert methods.pawn(outcomes, inputs, 1, is_grid=True).table["pawn"].tolist() == [0.5, 0]


def test_an_inert_key_passes_pawns_floor_about_one_time_in_twenty():
    random = np.random.default_rng(0)
    table = methods.pawn(random.normal(size=(200, 1)), pd.DataFrame(random.random((200, 200))), 1).table
    assert 2 <= (table["pawn"] > table["noise_floor"]).sum() <= 24  # 99.9% of a binomial(200, 0.055)
