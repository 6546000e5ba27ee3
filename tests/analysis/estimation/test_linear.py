"""Least squares, 2SLS and GMM against linearmodels, dummies and published figures."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS, IVGMM
from linearmodels.panel import PanelOLS
from numpy.testing import assert_allclose
from pytest import approx

from evoind import estimate
from evoind_errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
IV = "y ~ 1 + x0 + [p0 ~ z0 + z1]"


def problem(seed, rows=240, controls=1, endogenous=1, instruments=2):
    rng = np.random.default_rng(seed)
    x, z, u = rng.normal(size=(rows, controls)), rng.normal(size=(rows, instruments)), rng.standard_t(5, rows)
    p = z @ (np.eye(instruments, endogenous) + 0.3) + rng.normal(size=(rows, endogenous)) + 0.5 * u[:, None]
    data = {
        f"{name}{j}": column for name, block in zip("xzp", (x, z, p), strict=True) for j, column in enumerate(block.T)
    }
    data |= {name: rng.integers(count, size=rows) for name, count in (("a", 30), ("b", 22), ("c", 5))}
    data["y"] = 1 + x.sum(axis=1) - p.sum(axis=1) + u * (1 + abs(z[:, 0]))
    data["y"] += rng.normal(size=30)[data["a"]] + rng.normal(size=22)[data["b"]]
    return pd.DataFrame(data).assign(Intercept=1.0)


def same(ours, values, covariance, tolerance=1e-8):
    names = ours.estimates.index
    scale = np.sqrt(np.diag(covariance.loc[names, names]))
    assert_allclose(ours.estimates / scale, values[names] / scale, rtol=tolerance, atol=tolerance)
    assert_allclose((ours.covariance - covariance.loc[names, names]) / np.outer(scale, scale), 0, atol=tolerance)


@pytest.mark.parametrize("method", ["ols", "iv", "gmm"])
@pytest.mark.parametrize("cov", ["classical", "robust", "cluster", "hac"])
@pytest.mark.parametrize("small", [True, False])
@settings(max_examples=5, derandomize=True, deadline=None)
@given(
    st.integers(0, 2**31), st.integers(60, 300), st.integers(0, 3), st.integers(1, 2), st.integers(0, 3), st.booleans()
)
def test_equals_linearmodels(method, cov, small, seed, rows, controls, endogenous, spare, centre):
    data = problem(seed, rows, controls, endogenous, endogenous + spare)
    x, p, z = (list(data.filter(regex=f"^{letter}")) for letter in "xpz")
    x, p, z = (x + p, [], []) if method == "ols" else (x, p, z)
    formula = " + ".join(["y ~ 1", *x]) + (f" + [{' + '.join(p)} ~ {' + '.join(z)}]" if p else "")
    options, kind, settings = {
        "classical": ({"cov": "classical"}, "unadjusted", {}),
        "robust": ({}, "robust", {}),
        "cluster": ({"cluster": "a"}, "clustered", {"clusters": data.a}),
        "hac": ({"bandwidth": seed % 6}, "kernel", {"kernel": "bartlett", "bandwidth": seed % 6}),
    }[cov]
    columns = data.y, data[["Intercept", *x]], data[p] if p else None, data[z] if p else None
    if method == "gmm":
        model, options = IVGMM(*columns, weight_type=kind, center=centre, **settings), options | {"centre": centre}
    else:
        model = IV2SLS(*columns)
    peer = model.fit(cov_type=kind, debiased=small, **settings)
    ours = estimate(method, data, formula, small_sample=small, **options)
    same(ours, peer.params, peer.cov)
    if not (small and cov == "cluster"):  # there our t has a degree of freedom for each cluster but one
        assert_allclose(ours.to_frame().p_value, peer.pvalues, atol=1e-8)
        assert_allclose(ours.intervals(0.9), peer.conf_int(0.9), atol=1e-8)


def test_clustered_p_values_equal_statsmodels():
    data = problem(0)
    peer = sm.OLS(data.y, data[["Intercept", "x0"]]).fit(cov_type="cluster", cov_kwds={"groups": data.a}, use_t=True)
    assert_allclose(estimate("ols", data, "y ~ 1 + x0", cluster="a").to_frame().p_value, peer.pvalues, rtol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_two_way_clusters(seed):
    data = problem(seed, 900)
    peer = IV2SLS.from_formula(IV, data).fit(cov_type="clustered", clusters=data[["a", "b"]].to_numpy())
    same(estimate("iv", data, IV, cluster="a + b", small_sample=False), peer.params, peer.cov)
    same(estimate("iv", data, IV, cluster=["a", "b"]), peer.params, peer.cov * 899 / 897 * 22 / 21)


@pytest.mark.parametrize("method", ["iv", "gmm"])
@pytest.mark.parametrize("options", [{}, {"cluster": "a + b"}, {"absorb": "a + b"}, {"bandwidth": 2}])
def test_badly_scaled_columns_lose_no_digits(method, options):
    data = problem(1)
    wild = data.assign(x0=data.x0 * 1e12, p0=data.p0 * 1e-9, z0=data.z0 * 1e-14, z1=data.z1 + 1e5, y=data.y * 1e6)
    plain, ours = (estimate(method, frame, IV, **options) for frame in (data, wild))
    units = pd.Series({"Intercept": 1e6, "x0": 1e-6, "p0": 1e15})[plain.estimates.index]
    same(ours, plain.estimates * units, plain.covariance * np.outer(units, units))
    assert_allclose(ours.diagnostics.p_value, plain.diagnostics.p_value, atol=1e-7)


def test_a_cubic_in_the_year_keeps_its_digits():
    year = np.arange(1980.0, 2025)
    y = np.random.default_rng(0).normal(size=45)
    ours = estimate("ols", {"y": y, "t": year}, "y ~ 1 + t + t**2 + t**3", cov="classical").to_frame().iloc[-1]
    peer = sm.OLS(y, np.vander(year - 2002, 4)).fit()
    assert (ours.estimate, ours.std_error) == approx((peer.params[0], peer.bse[0]), rel=1e-6)


@pytest.mark.parametrize("ways", ["a", "a + b", "a + b + c", "b:c", "C(a) + C(b)", "C(b):C(c)"])
@pytest.mark.parametrize(("method", "cov"), [("iv", "classical"), ("iv", "robust"), ("gmm", "robust")])
def test_absorbed_effects_equal_dummies(ways, method, cov):
    data = problem(2, 1500)
    cells = [
        data[way.replace("C(", "").replace(")", "").split(":")].astype(str).sum(axis=1) for way in ways.split(" + ")
    ]
    cells = [data.b * 5 + data.c] if ":" in ways else cells
    dummies = [pd.get_dummies(cell, prefix=f"d{i}", drop_first=True, dtype=float) for i, cell in enumerate(cells)]
    columns = data.y, pd.concat([data[["Intercept", "x0"]], *dummies], axis=1), data.p0, data[["z0", "z1"]]
    peer = (IVGMM if method == "gmm" else IV2SLS)(*columns)
    peer = peer.fit(cov_type=cov.replace("classical", "unadjusted"), debiased=True)
    ours = estimate(method, data, IV, absorb=ways, cov=cov)
    if method == "gmm":  # with dummies, the second step moves the effects and so the residuals
        assert_allclose(ours.estimates, peer.params[["x0", "p0"]], rtol=1e-8)
        assert_allclose(ours.std_errors, peer.std_errors[["x0", "p0"]], rtol=0.01)
    else:
        same(ours, peer.params, peer.cov)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("islands", [1, 3])
def test_barely_connected_effects(islands):
    place = np.arange(1200)
    data = problem(3, 1200).assign(a=place // 6, b=(place + 1) // 6 + 1000 * (place * islands // 1200))
    data = data[data.groupby("b").b.transform("size") > 1]
    data = data.assign(x0=data.x0 + data.a / 10, y=data.y + data.b % 1000)
    design = pd.concat([data[["x0"]], *(pd.get_dummies(data[way], prefix=way, dtype=float) for way in "ab")], axis=1)
    peer = sm.OLS(data.y, design).fit()
    same(estimate("ols", data, "y ~ x0", absorb="a + b", cov="classical"), peer.params, peer.cov_params())


def test_singletons_are_dropped_until_none_is_left():
    data = problem(4)
    chain = data.head(3).assign(a=[100, 101, 101], b=[100, 100, 0])
    ours, clean = (estimate("iv", frame, IV, absorb="a + b") for frame in (pd.concat([chain, data]), data))
    same(ours, clean.estimates, clean.covariance)
    assert ours.dropped == {"alone in a fixed effect": 3 + 240 - clean.observations}


def test_effects_nested_in_clusters_use_no_degrees_of_freedom():
    data = problem(5, 600).assign(firm=np.arange(600) // 4, year=np.arange(600) % 4).set_index(["firm", "year"])
    peer = PanelOLS(data.y, data[["Intercept", "x0"]], entity_effects=True)
    peer = peer.fit(cov_type="clustered", cluster_entity=True, group_debias=True)
    same(estimate("ols", data, "y ~ x0", absorb="firm", cluster="firm"), peer.params, peer.cov)


def test_many_effects_without_the_small_sample_correction_get_a_warning():
    data = problem(5, 600).assign(a=np.arange(600) // 2)
    assert "too small" in estimate("ols", data, "y ~ x0", absorb="a", small_sample=False).warnings[0]
    assert not estimate("ols", data, "y ~ x0", absorb="a", cluster="a", small_sample=False).warnings


def test_collinear_columns_are_dropped_and_named():
    data = problem(6).assign(level=lambda d: np.sin(d.a) + np.cos(d.b), product=np.arange(240))
    formula = "y ~ x0 + level + I(a == 3) + [p0 ~ z0 + z1 + others_sum(x0, c, product) + I(z0 - z1)]"
    ours, clean = (estimate("iv", data, text, absorb="a + b") for text in (formula, IV))
    same(ours, clean.estimates, clean.covariance)
    assert all(name in ours.warnings[0] for name in ("level", "I(a == 3)", "others_sum", "I(z0 - z1)"))


@pytest.mark.parametrize(
    ("formula", "why"),
    [
        ("y ~ 1 + [p0 ~ ]", "p0 has no excluded instrument.*cost shifter"),
        ("y ~ 1 + x0 + [p0 ~ x0]", "no excluded instrument"),
        ("y ~ 1 + x0 + [p0 ~ I(2 * x0)]", r"since I\(2 \* x0\)"),
        ("y ~ 1 + [p0 + x0 ~ z0]", "only 1 excluded instrument"),
        ("y ~ 1 + [p0 + I(2 * p0) ~ z0 + z1]", "combination of the other regressors"),
    ],
)
def test_unidentified_models_are_refused(formula, why):
    with pytest.raises(InputError, match=why):
        estimate("iv", problem(7), formula)


def published(fit, **rows):
    """To the seven digits that R prints."""
    names = {"c": "Intercept", "lp": "log(price)", "lq": "log(quantity)"}
    for name, expected in rows.items():
        assert tuple(fit.to_frame().loc[names.get(name, name)][:2]) == approx(expected, rel=6e-7), name


def test_fulton_fish_market(shared_data):
    path = shared_data("fulton.csv")
    published(estimate("ols", path, "q ~ 1 + p", cov="classical"), c=(8.418673, 0.07622477), p=(-0.5408731, 0.1786382))
    stormy = estimate("iv", path, "q ~ 1 + [p ~ Stormy]", cov="classical")
    published(stormy, c=(8.313787, 0.1146225), p=(-1.082409, 0.4657196))
    days = estimate("iv", path, "q ~ 1 + Mon + Tue + Wed + Thu + [p ~ Stormy]")
    published(days, c=(8.505911, 0.1520696), p=(-1.119417, 0.4431933), Mon=(-0.02540216, 0.2214379))
    published(days, Tue=(-0.5307694, 0.2020915), Wed=(-0.5663511, 0.2069265), Thu=(0.1092673, 0.1784386))


def test_railroad_demand(shared_data):
    path, formula = shared_data("jec.csv"), "log(quantity) ~ 1 + ice + C(season) + [log(price) ~ cartel]"
    plain = estimate("ols", path, "log(quantity) ~ 1 + ice + C(season) + log(price)")
    published(plain, c=(8.728412, 0.1754753), lp=(-0.6388847, 0.07328038), ice=(0.4477537, 0.1349287))
    robust, classical = estimate("iv", path, formula), estimate("iv", path, formula, cov="classical")
    published(robust, c=(8.442561, 0.2140986), lp=(-0.8665866, 0.1338322), ice=(0.4229339, 0.1346247))
    published(classical, c=(8.442561, 0.2187611), lp=(-0.8665866, 0.1321231), ice=(0.4229339, 0.1215691))
    assert robust.diagnostics.statistic["first_stage_f"] == approx(182.9799, abs=5e-5)
    assert classical.diagnostics.statistic["first_stage_f"] == approx(207.2224, abs=5e-5)


def test_porters_demand_and_supply(shared_data):
    data, shifters = pd.read_csv(shared_data("jec.csv")).eval("lakes = 1 - ice"), "cartel + dm1 + dm2 + dm3 + dm4"
    demand = estimate("iv", data, f"log(quantity) ~ 1 + lakes + C(season) + [log(price) ~ {shifters}]", cov="classical")
    published(demand, c=(9.045114, 0.1801096), lp=(-0.7349371, 0.1199388), lakes=(-0.4372839, 0.120238))
    supply = estimate("iv", data, f"log(price) ~ 1 + {shifters} + C(season) + [log(quantity) ~ lakes]", cov="classical")
    published(supply, c=(-3.945387, 1.758285), lq=(0.2529096, 0.1730401), cartel=(0.3681084, 0.05384786))
    published(supply, dm1=(-0.2019133, 0.05529724), dm2=(-0.1726671, 0.08059004), dm3=(-0.3186862, 0.06471482))
    published(supply, dm4=(-0.20818, 0.1721881))
    assert demand.estimates["log(price)"] * np.expm1(-supply.estimates["cartel"]) == approx(0.2263296, abs=5e-8)


def test_dummies_for_one_cluster_or_row_get_a_warning():
    data = problem(8)
    assert "C(a)[T.1] and 28 more" in estimate("ols", data, "y ~ 1 + x0 + C(a)", cluster="a").warnings[0]
    assert not estimate("ols", data, "y ~ 1 + x0 + C(c)", cluster="a").warnings
    data.loc[0, "c"] = 9
    assert "C(c)[T.9]" in estimate("ols", data, "y ~ 1 + x0 + C(c)").warnings[0]
    assert not estimate("ols", data, "y ~ 1 + x0 + C(c)", cov="classical").warnings


def test_a_column_in_another_letter_case_is_not_its_own_instrument():
    with pytest.raises(InputError, match="no column P0"):
        estimate("iv", problem(8), "y ~ 1 + [p0 ~ P0]")
