"""Each design against its definition."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from SALib.sample import sobol as salib_sobol
from scipy import stats
from sim_strategies import quick

from evoind import InputError, load_scenario
from scenarios.designs import design_of

UNIT = {"low": 0.0, "high": 1.0}
THREE = {"finance.debt_limit": UNIT, "market.selection_speed": UNIT, "start.age_spread": UNIT}


def design(name, parameters, seed=1, **settings):
    sweep = {"design": name, "parameters": parameters, **settings}
    return design_of(load_scenario({"extends": "standard", "run": {"seed": seed}, "sweep": sweep}))


def table(made):
    return pd.DataFrame(made.values(0, made.points))


def test_a_grid_is_every_combination_with_each_keys_own_type():
    lists = {"pricing.rule": ["kalecki", "fixed_markup"], "run.periods": [4, 8, 12], "demand.growth": [0, 0.01]}
    points = table(design("grid", lists))
    assert list(points.itertuples(index=False, name=None)) == list(product(*lists.values()))
    assert [points[key].dtype.kind for key in list(lists)[1:]] == ["i", "f"]


@pytest.mark.parametrize(
    ("key", "given", "values"),
    [
        ("demand.growth", {"low": -0.1, "high": 0.2, "steps": 4}, [-0.1, 0.0, 0.1, 0.2]),
        ("demand.size", {"low": 1e4, "high": 1e6, "steps": 3, "log": True}, [1e4, 1e5, 1e6]),
        ("run.periods", {"low": 10, "high": 40, "steps": 4}, [10, 20, 30, 40]),
    ],
)
def test_steps_give_the_numbers_that_a_user_would_type(key, given, values):
    assert table(design("grid", {key: given}))[key].tolist() == values


@quick(40)
@given(st.sampled_from(["random", "lhs", "morris", "sobol"]), st.integers(0, 2**63 - 1), st.data())
def test_any_stretch_of_a_design_is_that_stretch_of_the_whole(name, seed, data):
    made = design(name, THREE, seed, samples=9)
    start = data.draw(st.integers(0, made.points - 1))
    stop = data.draw(st.integers(start + 1, made.points))
    assert np.array_equal(pd.DataFrame(made.values(start, stop)), table(made)[start:stop])


@quick(30)
@given(st.integers(1, 700), st.integers(0, 1000))
def test_a_latin_hypercube_has_one_point_in_each_stratum(samples, seed):
    strata = np.floor(table(design("lhs", THREE, seed, samples=samples)).to_numpy() * samples)
    assert (np.sort(strata, axis=0) == np.arange(samples)[:, None]).all()


@pytest.mark.parametrize("name", ["random", "lhs"])
def test_sampled_keys_are_uniform_and_independent_of_each_other_and_of_the_order(name):
    points = table(design(name, THREE, samples=20_000)).assign(order=np.arange(20_000) / 20_000)
    for key in THREE:
        assert stats.kstest(points[key], "uniform").pvalue > 1e-4
    for one, other in zip(points, np.roll(points.columns, 1), strict=True):
        cells = np.histogram2d(points[one], points[other], 10)[0]
        assert stats.chi2_contingency(cells).pvalue > 1e-4
    assert not table(design(name, THREE, 2, samples=5)).equals(table(design(name, THREE, 1, samples=5)))


def test_whole_numbers_and_categories_get_equal_parts_and_a_log_range_equal_decades():
    parameters = {
        "firms.imitator.count": {"low": 1, "high": 3},
        "pricing.rule": ["kalecki", "fixed_markup"],
        "demand.size": {"low": 1e3, "high": 1e6, "log": True},
    }
    points = table(design("lhs", parameters, samples=60))
    assert points["firms.imitator.count"].value_counts().to_dict() == {1: 20, 2: 20, 3: 20}
    assert points["pricing.rule"].value_counts().tolist() == [30, 30]
    assert np.floor(np.log10(points["demand.size"])).value_counts().to_dict() == {3: 20, 4: 20, 5: 20}


@pytest.mark.parametrize("levels", [2, 4, 6])
def test_a_morris_trajectory_moves_each_key_once_by_half_the_levels(levels):
    points = table(design("morris", THREE, samples=200, levels=levels)).to_numpy()
    moves = np.abs(np.diff(points.reshape(200, 4, 3), axis=1))
    assert ((moves > 0).sum(axis=1) == 1).all() and ((moves > 0).sum(axis=2) == 1).all()
    assert moves[moves > 0] == pytest.approx(levels / (2 * (levels - 1)))
    assert np.unique(points) == pytest.approx(np.linspace(0, 1, levels))
    assert len(np.unique(moves.argmax(axis=2), axis=0)) == 6  # every order of the three keys


@pytest.mark.parametrize(
    ("given", "levels"),
    [
        ([6, 2, 4], [2, 4, 6]),
        ({"low": 2, "high": 3}, [2, 3]),
        ({"low": 1, "high": 10}, [1, 4, 7, 10]),
        ([1, 2, 3, 4, 5], [1, 2, 3, 4, 5]),
    ],
)
def test_morris_visits_a_discrete_keys_levels_equally(given, levels):
    visits = table(design("morris", {"run.periods": given}, samples=5000))["run.periods"].value_counts(normalize=True)
    assert visits.sort_index().to_dict() == pytest.approx(dict.fromkeys(levels, 1 / len(levels)), abs=0.02)


def test_two_numbers_in_a_sampled_design_may_have_been_meant_as_a_range():
    (caution,) = design("lhs", {"demand.growth": [0, 0.02], "run.record_every": [1, 2]}, samples=4).cautions()
    assert "{ low = 0.0, high = 0.02 }" in caution
    assert not design("grid", {"demand.growth": [0, 0.02]}).cautions()


@pytest.mark.parametrize("second_order", [True, False])
def test_the_sobol_design_is_laid_out_as_salibs(second_order):
    def pattern(points):
        blocks = points.reshape(16, -1, 3)
        return (blocks == blocks[:, :1]) + 2 * (blocks == blocks[:, -1:])

    problem = {"num_vars": 3, "names": list(THREE), "bounds": [[0, 1]] * 3}
    theirs = salib_sobol.sample(problem, 16, calc_second_order=second_order, seed=1)
    ours = table(design("sobol", THREE, samples=16, second_order=second_order)).to_numpy()
    assert np.array_equal(pattern(ours), pattern(theirs))
    assert sorted(np.floor(ours.reshape(16, -1, 3)[:, 0, 0] * 16)) == list(range(16))


@pytest.mark.parametrize(
    ("name", "parameters", "settings", "words"),
    [
        ("sobol", {"demand.growth": {"low": 0.01, "high": 0.01}}, {"samples": 8}, "demand.growth has low = 0.01 and"),
        ("sobol", {"demand.growth": [0.01]}, {"samples": 8}, "demand.growth has only one value"),
        ("lhs", {"demand.growth": {"low": 0.02, "high": 0.01}}, {"samples": 8}, "Swap"),
        ("lhs", {"demand.growth": {"low": 0, "high": 3}}, {"samples": 8}, "demand.growth = 3 is not allowed"),
        ("lhs", {"demand.growth": {"min": 0, "high": 0.1}}, {"samples": 8}, "unknown key min"),
        ("lhs", {"pricing.rule": UNIT}, {"samples": 8}, "List its values"),
        ("lhs", THREE, {}, "needs sweep.samples"),
        ("grid", THREE, {}, "steps = N"),
        ("grid", {"demand.growth": [0, 0.1]}, {"samples": 8}, "takes no samples"),
        ("grid", {"demand.growth": [0, 0.0]}, {}, "twice"),
        ("grid", {"demand.growth": []}, {}, "needs a list"),
        ("grid", {"demand.growth": [0, float("nan")]}, {}, "nan is not allowed"),
        ("grid", {"demand.grwth": [0]}, {}, "Did you mean demand.growth"),
        ("grid", {"run.replicates": [1, 2]}, {}, "paired"),
        ("grid", {"firms.*.count": [1], "firms.imitator.count": [2]}, {}, "both set"),
        ("grid", dict.fromkeys(THREE, UNIT | {"steps": 10_000}), {}, "limit of 1,000,000,000 runs"),
        ("points", {"demand.growth": [0, 0.1], "run.periods": [4]}, {}, "run.periods has 1"),
        ("morris", THREE, {"samples": 8, "levels": 3}, "even"),
    ],
)
def test_an_unusable_design_is_refused_by_name(name, parameters, settings, words):
    with pytest.raises(InputError, match=words):
        design(name, parameters, **settings)
