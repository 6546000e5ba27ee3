"""Absorbed effects use the degrees of freedom of their dummies, however many of those are redundant."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.estimation.core import absorb
from evoind import estimate

PANEL = Path(__file__).parents[2] / "data" / "faults" / "panel.csv"
WAYS = ["a", "b", "c", "age", "block", "a:b", "a:c", "b:c", "block:a", "block:b", "block:age", "pair:c"]
SETS = st.lists(st.sampled_from(WAYS), min_size=2, max_size=5, unique=True)


def crossed(seed, rows):
    """With nested, disconnected and linearly tied categories. Each cell has two rows, so none is a singleton."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.integers(6, size=(rows, 4)).repeat(2, axis=0), columns=["a", "b", "c", "block"])
    x, z, e = random.normal(size=(3, 2 * rows))
    return data.assign(age=data.a + 2 * data.b, pair=data.a // 2, x=x, z=z, p=z + e, y=x + e)


def codes_of(data, ways):
    return [data.groupby(way.split(":")).ngroup().to_numpy() for way in ways]


def dummies(data, ways):
    return np.hstack([np.eye(codes.max() + 1)[codes] for codes in codes_of(data, ways)])


@pytest.mark.parametrize("ways", list(permutations(["firm", "year", "state:year"])))
def test_years_within_states(ways):
    fit = estimate("ols", PANEL, "y ~ x", absorb=" + ".join(ways), cov="classical")
    assert fit.std_errors["x"] == pytest.approx(0.0895413, abs=5e-8)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(10, 120), SETS, st.sampled_from(["nonrobust", "HC1", "cluster"]))
def test_errors_equal_those_of_statsmodels_with_dummies(seed, rows, ways, kind):
    data = crossed(seed, rows).assign(group=np.arange(2 * rows) % 7)
    vectors, roots, _ = np.linalg.svd(dummies(data, ways), full_matrices=False)
    more = {"cov_kwds": {"groups": data.group}} if kind == "cluster" else {}
    theirs = sm.OLS(data.y.to_numpy(), np.column_stack([data.x, vectors[:, roots > 1e-9]])).fit(cov_type=kind, **more)
    options = {"nonrobust": {"cov": "classical"}, "HC1": {}, "cluster": {"cluster": "group"}}[kind]
    ours = estimate("ols", data, "y ~ x", absorb=ways, **options)
    assert ours.std_errors["x"] == pytest.approx(theirs.bse[0], rel=1e-8)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(5, 200), SETS, st.sampled_from([0, 20]))
def test_sparse_elimination_gives_the_rank(seed, rows, ways, dense):
    data = crossed(seed, rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(absorb, "DENSE_COLUMNS", dense)
        assert absorb.dummy_rank(codes_of(data, ways)) == (np.linalg.matrix_rank(dummies(data, ways)), True)


def test_gravity_has_its_closed_form():
    origin, destination, year = np.indices((80, 80, 12)).reshape(3, -1)
    ways = [origin * 80 + destination, origin * 12 + year, destination * 12 + year]
    assert absorb.dummy_rank(ways) == (80 * 80 * 12 - 79 * 79 * 11, True)


@pytest.mark.parametrize("method", ["iv", "gmm"])
def test_instrumented_fits_equal_those_with_dummies(method):
    data = crossed(0, 100)
    absorbed = estimate(method, data, "y ~ x + [p ~ z]", absorb="a + b + age")
    written = estimate(method, data, "y ~ 1 + C(a) + C(b) + C(age) + x + [p ~ z]")
    assert absorbed.std_errors["p"] == pytest.approx(written.std_errors["p"], rel=1e-8)


@pytest.mark.parametrize(("needed", "redundant"), [("firm + year", "state"), ("firm + state:year", "year")])
def test_a_redundant_set_changes_no_clustered_error(needed, redundant):
    first, second = (
        estimate("ols", PANEL, "y ~ x", absorb=absorb, cluster="firm") for absorb in (needed, f"{redundant} + {needed}")
    )
    assert second.std_errors["x"] == pytest.approx(first.std_errors["x"], rel=1e-10)


def test_a_bound_is_announced_and_errs_on_the_safe_side(monkeypatch):
    data = crossed(0, 100)
    exact = estimate("ols", data, "y ~ x", absorb="a + b + age")
    for limit in ("DENSE_COLUMNS", "MAX_DENSE_COLUMNS", "MAX_ENTRIES"):
        monkeypatch.setattr(absorb, limit, 0)
    bound = estimate("ols", data, "y ~ x", absorb="a + b + age")
    assert not exact.warnings and "upper bound" in bound.warnings[0]
    assert bound.std_errors["x"] > exact.std_errors["x"]
