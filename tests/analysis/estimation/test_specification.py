import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS, IVGMM
from pytest import approx
from statsmodels.stats.diagnostic import acorr_breusch_godfrey, het_breuschpagan, linear_reset

from evoind import estimate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

OLS, IV = "y ~ 1 + x + z", "q ~ 1 + x + [p ~ z + w]"
NULLS = ["overidentification", "endogeneity", "heteroskedasticity", "autocorrelation", "reset"]


def panel(seed, firms=1, periods=200, rho=0.0, spread=0.0, bend=0.0, endogenous=0.6, invalid=0.0, effects=0.0):
    rng = np.random.default_rng(seed)
    x, z, w, v, u = rng.normal(size=(5, periods, firms))
    for t in range(1, periods):
        u[t] += rho * u[t - 1]
    u *= np.exp(spread * x)
    level = effects * rng.normal(size=firms)
    p = z + w + 0.5 * x + v + endogenous * u + level
    rest = 1 + x + bend * (z + w - 0.5 * x) ** 2 + u + level
    columns = {"x": x, "z": z, "w": w, "p": p, "y": rest + z, "q": rest - p + invalid * w}
    columns |= dict(zip(("period", "firm"), np.indices(x.shape), strict=True))
    return {name: column.ravel() for name, column in columns.items()}


def found(method, data, formula, **options):
    return estimate(method, data, formula, **options).diagnostics


@pytest.fixture(scope="module")
def series():
    return pd.DataFrame(panel(1, rho=0.1, spread=0.1, bend=0.1)).assign(one=1.0)


def test_least_squares_agrees_with_statsmodels_in_any_row_order(series):
    ours = found("ols", series.sample(frac=1, random_state=0), OLS, cov="classical")
    peer = sm.OLS(series.y, series[["one", "x", "z"]]).fit()
    ramsey = linear_reset(peer, power=3, use_f=True)
    assert ours.statistic["r_squared"] == approx(peer.rsquared)
    for key, expected in {
        "heteroskedasticity": het_breuschpagan(peer.resid, peer.model.exog)[:2],
        "autocorrelation": tuple(acorr_breusch_godfrey(peer, nlags=1, result_object=False))[:2],
        "reset": (ramsey.fvalue, ramsey.pvalue),
    }.items():
        assert (ours.statistic[key], ours.p_value[key]) == approx(expected), key
    assert "reverse_regression" not in ours.index


def test_r_squared_is_about_zero_without_a_constant_and_within_absorbed_effects(series):
    assert found("ols", series, "y ~ 0 + x").statistic["r_squared"] == approx(sm.OLS(series.y, series.x).fit().rsquared)
    data = pd.DataFrame(panel(2, 20, 5, effects=3))
    within = data - data.groupby("firm").transform("mean")
    assert found("ols", data, "y ~ x", absorb="firm").statistic["r_squared"] == approx(within.y.corr(within.x) ** 2)
    spanned, constant = (found("ols", data, f"y ~ {c} + x + C(firm)").statistic["r_squared"] for c in "01")
    assert spanned == approx(constant)


@pytest.mark.parametrize("method", ["iv", "gmm"])
@pytest.mark.parametrize("cov", ["classical", "robust", "cluster", "hac"])
def test_overidentification_agrees_with_linearmodels(series, method, cov):
    data = series.assign(group=series.period // 5)
    ours, weights = {
        "classical": ({"cov": "classical"}, {}),
        "robust": ({}, {"weight_type": "robust"}),
        "cluster": ({"cluster": "group"}, {"weight_type": "clustered", "clusters": data.group}),
        "hac": ({"bandwidth": 3}, {"weight_type": "kernel", "bandwidth": 3}),
    }[cov]
    peer = (
        IVGMM.from_formula(IV, data, **weights).fit().j_stat if weights else IV2SLS.from_formula(IV, data).fit().sargan
    )
    test = found(method, data, IV, **ours).loc["overidentification"]
    assert (test.statistic, test.p_value) == approx((peer.stat, peer.pval))


@pytest.mark.parametrize(("cov", "kind"), [("classical", "nonrobust"), ("robust", "HC1")])
def test_endogeneity_is_the_test_of_the_control_function(series, cov, kind):
    data = series.assign(v=sm.OLS(series.p, series[["one", "x", "z", "w"]]).fit().resid)
    peer = sm.OLS(data.q, data[["one", "x", "p", "v"]]).fit(cov_type=kind)
    assert found("iv", data, IV, cov=cov).statistic["endogeneity"] == approx(peer.tvalues["v"] ** 2)


def test_the_tests_after_iv_by_hand(series):
    ours = found("iv", series, IV, cov="classical").statistic
    x, z, n = series[["one", "x", "p"]].to_numpy(), series[["one", "x", "z", "w"]].to_numpy(), len(series)
    projected = z @ np.linalg.lstsq(z, x)[0]
    b = np.linalg.lstsq(projected, series.q)[0]
    u, bread = series.q.to_numpy() - x @ b, np.linalg.inv(projected.T @ projected / n)
    m2, m3, m4 = (np.mean(u**k) for k in (2, 3, 4))

    psi = z[:, 1:] - z[:, 1:].mean(axis=0)
    d, gamma = psi.T @ (u**2 - m2) / n, psi.T @ (x * u[:, None]) / n
    b2 = -2 * m3 * (psi.T @ projected / n) @ bread @ gamma.T
    variance = (m4 - m2**2) * psi.T @ psi / n + b2 + b2.T + 4 * m2 * gamma @ bread @ gamma.T
    assert ours["heteroskedasticity"] == approx(n * d @ np.linalg.solve(variance, d))

    past = np.r_[0, u[:-1]]
    g, h = x.T @ past / n, projected.T @ past / n
    assert ours["autocorrelation"] == approx((past @ u) ** 2 / (n * m2 * (past @ past / n + g @ bread @ (g - 2 * h))))

    index = projected @ b - series.q.mean()
    data = series.assign(f2=index**2, f3=index**3)
    wider = IV2SLS.from_formula(IV + " + f2 + f3", data).fit(cov_type="unadjusted", debiased=True)
    assert ours["reset"] == approx(wider.wald_test(formula="f2 = 0, f3 = 0").stat / 2)


def test_reverse_regression(series):
    reverse = IV2SLS.from_formula("p ~ 1 + x + [q ~ z + w]", series).fit().params["q"]
    assert found("iv", series, IV).statistic["reverse_regression"] == approx(1 / reverse)
    simple = found("ols", series, "q ~ 1 + p").statistic["reverse_regression"]
    assert simple == approx(1 / np.polyfit(series.q, series.p, 1)[0])


@pytest.mark.parametrize(
    ("key", "fault"), list(zip(NULLS, ["invalid", "endogenous", "spread", "rho", "bend"], strict=True))
)
@pytest.mark.parametrize("options", [{"cov": "classical"}, {"absorb": "firm"}, {"absorb": "firm", "cluster": "firm"}])
def test_each_finds_its_fault(key, fault, options):
    data = panel(3, 500, 8, **{fault: 0.5})
    assert found("iv", data, "q ~ 1 + x + [p ~ z + w]", **options).p_value[key] < 0.001


def test_what_cannot_be_computed_is_left_out(series):
    assert list(found("ols", series.assign(y=series.x - series.z), OLS).index) == ["r_squared"]
    assert found("ols", series.assign(y=3.0), OLS).empty
    assert list(found("ols", series.drop(columns="period"), "y ~ 1").index) == ["r_squared"]
    for data in (series.drop(columns="period"), series.assign(period=series.period // 2), series.assign(period="a")):
        assert "autocorrelation" not in found("ols", data, OLS).index
    assert "reset" not in found("ols", series, "y ~ 1 + I(x > 0)").index
    assert "endogeneity" not in found("iv", series.assign(p=series.z + series.w), IV).index
    assert not set(NULLS) & set(found("iv", series.assign(g=series.period % 2), IV, cluster="g").index)
    pairs = found("ols", panel(4, 100, 2), OLS, absorb="firm")
    assert not {"heteroskedasticity", "autocorrelation"} & set(pairs.index)
    for rows in range(5, 10):
        assert np.isfinite(found("iv", series.head(rows), IV).statistic.drop("anderson_rubin")).all()


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_units_do_not_matter(series, scale):
    scaled = found("iv", series.assign(q=series.q * scale, x=series.x / scale), IV)
    assert scaled.statistic[NULLS].tolist() == approx(found("iv", series, IV).statistic[NULLS].tolist())


def weekly(seed, rho):
    data = panel(seed, periods=328, rho=rho)
    return data | {"season": data["period"] // 4 % 13}


@pytest.mark.parametrize(("formula", "absorb"), [(OLS + " + C(season)", None), (OLS, "season")])
def test_seasons_on_one_series_get_breusch_godfrey_less_the_bias_of_each_row(formula, absorb):
    data = pd.DataFrame(weekly(0, 0.2))
    ours = found("ols", data, formula, absorb=absorb, cov="classical").loc["autocorrelation"]
    x = np.column_stack([data.x, data.z, np.eye(13)[data.season]])
    annihilator, lag = np.eye(328) - x @ np.linalg.pinv(x), np.eye(328, k=-1)
    u = annihilator @ data.y
    past = annihilator @ (lag @ u - np.diag(lag @ annihilator) / np.diag(annihilator).mean() * u)
    lost = 13 if absorb else 0
    assert "Breusch-Godfrey" in ours.text
    assert ours.statistic == approx((328 - lost) * (past @ u) ** 2 / (past @ past * (u @ u)), rel=1e-9)


def test_a_panel_and_short_groups_keep_wooldridge():
    data = panel(0, 40, 10)
    assert "Wooldridge" in found("ols", data, OLS, absorb="firm").text["autocorrelation"]
    data = weekly(0, 0)
    years = found("ols", data | {"year": data["period"] // 4}, OLS, absorb="year")
    assert "Wooldridge" in years.text["autocorrelation"]


@pytest.mark.slow
@pytest.mark.parametrize(("rho", "low", "high"), [(0, 0.02, 0.08), (0.2, 0.87, 1)])
def test_size_and_power_with_seasons(rho, low, high):
    tails = [found("ols", weekly(seed, rho), OLS + " + C(season)").p_value["autocorrelation"] for seed in range(600)]
    assert low < np.mean(np.array(tails) < 0.05) < high


SHORT = {"firms": 150, "periods": 4, "effects": 2}
DESIGNS = {
    "ols": ("ols", OLS, {}, {"cov": "classical"}),
    "iv": ("iv", IV, {}, {"cov": "classical"}),
    "exogenous": ("iv", IV, {"endogenous": 0}, {"cov": "classical"}),
    "heteroskedastic": ("gmm", IV, {"endogenous": 0, "spread": 0.4, "periods": 400}, {}),
    "autocorrelated": ("iv", IV, {"rho": 0.5, "periods": 400}, {"cov": "hac"}),
    "short panel": ("iv", IV, SHORT, {"absorb": "firm", "cov": "classical"}),
    "clustered": ("iv", IV, SHORT, {"absorb": "firm + period", "cluster": "firm"}),
    "few firms": ("ols", OLS, {"firms": 3, "periods": 60, "effects": 2}, {"absorb": "firm + period"}),
    "dummies": ("ols", OLS + " + C(firm)", {"firms": 40, "periods": 4, "effects": 2}, {"cov": "classical"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_size_under_the_null(name):
    method, formula, design, options = DESIGNS[name]
    tails = pd.DataFrame([found(method, panel(seed, **design), formula, **options).p_value for seed in range(600)])
    false = {"endogeneity": design.get("endogenous", 1), "heteroskedasticity": design.get("spread")}
    false["autocorrelation"] = design.get("rho")
    sizes = (tails[[key for key in NULLS if key in tails and not false.get(key)]] < 0.05).mean()
    assert len(sizes) >= 2 and sizes.between(0.02, 0.08).all(), sizes  # 5%, give or take 3.4 standard errors
