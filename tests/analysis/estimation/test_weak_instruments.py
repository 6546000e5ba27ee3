import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import linalg, stats

from evoind import estimate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ONE, TWO = "y ~ 1 + x + [p ~ z0 + z1 + z2]", "y ~ 1 + x + [p + r ~ z0 + z1 + z2]"
ROWS = 200
GROUPS = np.arange(ROWS) // 4
ERRORS = {
    "classical": ({"cov": "classical"}, {}),
    "robust": ({}, {"cov_type": "HC1"}),
    "cluster": ({"cluster": "g"}, {"cov_type": "cluster", "cov_kwds": {"groups": GROUPS}}),
    "hac": ({"bandwidth": 3}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 3, "use_correction": True}}),
}


def market(seed, strength, invalid=0.0, kind="classical"):
    x, z0, z1, z2, u, v, e = draws = np.random.default_rng(seed).normal(size=(7, ROWS))
    if kind == "cluster":
        draws += draws[:, ::4].repeat(4, axis=1)
    if kind == "hac":
        draws += 0.5 * np.roll(draws, 1, axis=1)
    if kind == "robust":
        u *= abs(z0)
    p, r = strength * (z0 + z1) + x + 0.9 * u + 0.4 * v, z2 + 0.5 * z1 + 0.5 * u + e
    columns = {"x": x, "z0": z0, "z1": z1, "z2": z2, "p": p, "r": r, "g": GROUPS}
    return columns | {"y": 1 + x - p + u + invalid * (z0 - z1)}


def exogenous(data):
    return np.column_stack([np.ones(ROWS), *(data[name] for name in ("x", "z0", "z1", "z2"))])


def without(controls, columns):
    return columns - controls @ np.linalg.lstsq(controls, columns)[0]


def tail(data, b, kind):
    """The p-value of the Anderson-Rubin test that the slope is b."""
    z, left = exogenous(data), data["y"] - b * data["p"]
    if kind == "classical":
        return sm.OLS(left, z).fit().f_test(np.eye(5)[2:]).pvalue
    scores = without(z[:, :2], z[:, 2:]) * without(z[:, :2], left)[:, None]
    related = {
        "robust": np.eye(ROWS),
        "cluster": np.equal.outer(GROUPS, GROUPS),
        "hac": linalg.toeplitz((1 - np.arange(ROWS) / 4).clip(0)),
    }[kind]
    return stats.chi2.sf(scores.sum(axis=0) @ np.linalg.solve(scores.T @ related @ scores, scores.sum(axis=0)), 3)


def holds(bounds, value):
    return any(low <= value <= high for low, high in bounds)


def shape(bounds):
    return {(0, 0): "empty", (1, 2): "bounded", (2, 2): "rays", (1, 0): "everything"}.get(
        (len(bounds), np.isfinite(bounds).sum())
    )


@pytest.mark.parametrize("kind", ERRORS)
def test_first_stage_and_effective_f_by_hand(kind):
    data = market(0, 0.3, kind=kind)
    z = exogenous(data)
    first = sm.OLS(data["p"], z).fit(**ERRORS[kind][1])
    pi, variance, cleared = first.params[2:], first.cov_params()[2:, 2:], without(z[:, :2], z[:, 2:])
    ours = estimate("iv", data, ONE, **ERRORS[kind][0]).diagnostics.statistic
    assert ours["first_stage_f"] == approx(pi @ np.linalg.solve(variance, pi) / 3)
    assert ours["effective_f"] == approx(pi @ cleared.T @ cleared @ pi / np.trace(variance @ cleared.T @ cleared))


def test_with_several_endogenous_columns_it_is_sanderson_and_windmeijers_f():
    data = market(1, 0.3)
    z = exogenous(data)
    others = np.column_stack([z[:, :2], data["r"]])
    left = data["p"] - others @ np.linalg.lstsq(others - without(z, others), data["p"])[0]
    expected = sm.OLS(left, z).fit().f_test(np.eye(5)[2:]).fvalue * 3 / 2
    assert estimate("iv", data, TWO, cov="classical").diagnostics.statistic["effective_f:p"] == approx(expected)


@pytest.mark.parametrize("kind", ERRORS)
def test_anderson_rubin_sets_of_every_shape_match_a_grid(kind):
    options = ERRORS[kind][0]
    examples = {}
    for seed in range(60):
        data = market(seed, *[(0.5, 0), (0.08, 0), (0, 0), (1, 2)][seed % 4], kind=kind)
        bounds = estimate("iv", data, ONE, **options).diagnostics.bounds["anderson_rubin"]
        examples.setdefault(shape(bounds), (data, bounds))
        if {"empty", "bounded", "rays", "everything"} <= set(examples):
            break
    else:
        pytest.fail(f"Only {list(examples)} came up.")
    for data, bounds in examples.values():
        for b in np.tan(np.linspace(-1.57, 1.57, 61)):
            assert holds(bounds, b) == (tail(data, b, kind) >= 0.05)
        for end in filter(np.isfinite, np.ravel(bounds)):
            assert tail(data, end, kind) == approx(0.05, abs=1e-8)


@pytest.mark.parametrize(("strength", "invalid"), [(0.5, 0), (0.1, 0), (0.05, 0), (0, 0), (1, 2)])
def test_subset_sets_match_a_grid(strength, invalid):
    data = market(2, strength, invalid)
    z, bounds = exogenous(data), estimate("iv", data, TWO, cov="classical").diagnostics.bounds
    for own, other in ("pr", "rp"):
        for b in np.tan(np.linspace(-1.57, 1.57, 101)):
            columns = np.column_stack([data["y"] - b * data[own], data[other]])
            short, long = without(z[:, :2], columns), without(z, columns)
            smallest = linalg.eigh(short.T @ short, long.T @ long)[0][0] - 1
            assert holds(bounds[f"anderson_rubin:{own}"], b) == (smallest * 195 / 2 <= stats.f.ppf(0.95, 2, 195))


def test_subset_sets_count_effects_that_are_nested_in_clusters():
    data = market(3, 0.5)
    classical, clustered = (
        estimate("iv", data, TWO, absorb="g", **ERRORS[kind][0]) for kind in ("classical", "cluster")
    )
    bounds = [np.ravel(fit.diagnostics.bounds["anderson_rubin:p"]) for fit in (classical, clustered)]
    assert bounds[1] == approx(bounds[0])


def test_weak_instruments_get_a_warning_with_the_set():
    assert not estimate("iv", market(4, 1), ONE).warnings
    (warning,) = estimate("iv", market(4, 0.02), ONE).warnings
    assert "Weak instruments for p" in warning and "Anderson-Rubin" in warning
    assert "classical errors" in estimate("iv", market(4, 0.02), TWO).warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "formula"), [*((kind, ONE) for kind in ERRORS), ("classical", TWO)])
def test_the_sets_cover_where_the_usual_interval_does_not(kind, formula):
    covered = []
    for seed in range(600):
        fit = estimate("iv", market(seed, 0.03, kind=kind), formula, **ERRORS[kind][0])
        bounds = fit.diagnostics.bounds.filter(like="anderson_rubin").iloc[0]
        covered.append((holds(bounds, -1), holds([fit.intervals().loc["p"]], -1)))
    sets, usual = pd.DataFrame(covered).mean()
    assert 0.92 < sets < 0.98 and usual < 0.8  # 95%, give or take 3.4 standard errors


def test_an_instrument_made_from_the_endogenous_column_is_named():
    price, shock = np.random.default_rng(0).uniform(1, 2, size=(2, 50))
    found = estimate("iv", {"q": shock - price, "p": price}, "q ~ 1 + [log(p) ~ p]")
    assert "p is no instrument" in found.warnings[0]
