import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import evoind
from analysis.estimation.choice.links import LINKS
from evoind_errors import InputError

MROZ = "lfp ~ 1 + nwifeinc + educ + exper + I(exper^2) + age + kids5 + kids618"
PEERS = {
    "probit": sm.families.links.Probit,
    "binary-logit": sm.families.links.Logit,
    "cloglog": sm.families.links.CLogLog,
}


@pytest.fixture(scope="module")
def firms():
    random = np.random.default_rng(1)
    data = pd.DataFrame({"x": random.normal(size=400), "size": random.lognormal(size=400)})
    data = data.assign(d=random.integers(2, size=400), kind=random.choice(list("abc"), 400), g=np.arange(400) // 10)
    return data.assign(y=1 * (0.7 * data.x + 0.5 * data.d - 0.3 + random.normal(size=400) > 0))


def design(firms):
    return sm.add_constant(firms[["x", "d"]])


def test_mroz_probit_is_that_of_r(shared_data):
    found = evoind.estimate("probit", shared_data("mroz87.csv"), MROZ, information="expected")
    values = [0.2700768, -0.01202374, 0.1309047, 0.1233476, -0.00188708, -0.05285267, -0.8683285, 0.03600496]
    errors = [0.5080923, 0.004939233, 0.02539952, 0.01875905, 0.0005999316, 0.008462692, 0.118382, 0.04403157]
    assert_allclose(found.estimates, values, rtol=1e-6)
    assert_allclose(found.std_errors, errors, rtol=1e-6)
    assert found.diagnostics.statistic["log_likelihood"] == pytest.approx(-401.3022, abs=5e-5)


def test_the_command_gives_json_with_effects_and_predictions(cli, shared_data):
    asked = ["--formula", MROZ, "--json", "--marginal-effects", "--predict"]
    document = cli("estimate", "probit", str(shared_data("mroz87.csv")), *asked).json
    assert document["coefficients"]["educ"]["std_error"] == pytest.approx(0.025254, abs=5e-7)
    assert (len(document["marginal_effects"]), len(document["predictions"])) == (6, 753)


@pytest.mark.parametrize("method", PEERS)
def test_binary_models_with_an_offset_equal_statsmodels(firms, method):
    model = sm.GLM(firms.y, design(firms), sm.families.Binomial(PEERS[method]()), offset=0.2 * np.log(firms["size"]))
    peer = model.fit(method="newton", tol=1e-12)
    found = evoind.estimate(method, firms, "y ~ 1 + x + d", offset="0.2 * log(size)", restricted="0 + x")
    assert_allclose(found.estimates, peer.params, rtol=1e-6)
    assert_allclose(found.std_errors, peer.bse, rtol=1e-6)
    assert_allclose(found.predict().estimate, peer.fittedvalues, rtol=1e-6)
    small = sm.GLM(firms.y, firms[["x"]], model.family, offset=model.offset).fit(tol=1e-12)
    point, tests = np.array([0, small.params["x"], 0]), found.diagnostics.statistic
    score = model.score(point)
    assert tests["lr_restricted"] == pytest.approx(2 * (peer.llf - small.llf))
    assert tests["lm_restricted"] == pytest.approx(
        -score @ np.linalg.solve(model.hessian(point, observed=False), score)
    )


@pytest.mark.parametrize(("at", "theirs"), [("average", "overall"), ("means", "mean")])
def test_effects_and_clustered_errors_equal_statsmodels(firms, at, theirs):
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": firms.g, "use_correction": False}}
    peer = sm.Probit(firms.y, design(firms)).fit(disp=0, **clustered)
    found = evoind.estimate("probit", firms, "y ~ 1 + x + d", cluster="g", small_sample=False)
    effects, expected = found.marginal_effects(at), peer.get_margeff(theirs, dummy=True)
    assert_allclose(effects.estimate, expected.margeff, rtol=1e-6)
    assert_allclose(effects.std_error, expected.margeff_se, rtol=1e-5)
    assert_allclose(found.predict().std_error, peer.get_prediction().se, rtol=1e-5)
    assert found.diagnostics.statistic["lr"] == pytest.approx(peer.llr)


@pytest.mark.parametrize("method", ["probit", "linear-probability", "ols"])
def test_effects_go_through_interactions_and_transformations(firms, method):
    found = evoind.estimate(method, firms, "y ~ 1 + x * C(kind, 'b') + log(size):d + I(x**2) + size")

    def mean(**columns):
        return found.predict(firms.assign(**columns)).estimate.mean()

    expected = {name: (mean(**{name: firms[name] + 1e-6}) - mean()) / 1e-6 for name in ("x", "size")}
    expected |= {f"kind[T.{level}]": mean(kind=level) - mean(kind="b") for level in "ac"} | {"d": mean(d=1) - mean(d=0)}
    assert found.marginal_effects().estimate.to_dict() == pytest.approx(expected, rel=1e-4)
    assert_allclose(found.derive("effect:x").iloc[0], found.marginal_effects().loc["x"])
    with pytest.raises(InputError, match="kind is z in row 1"):
        mean(kind="z")


def test_a_lag_is_a_variable_of_its_own_and_absorbed_effects_allow_no_prediction(firms):
    found = evoind.estimate("ols", firms.assign(period=np.arange(400)), "y ~ x + lag(x)", absorb="g")
    assert_allclose(found.marginal_effects().iloc[:, :2], found.to_frame().iloc[:, :2], rtol=1e-5)
    with pytest.raises(InputError, match="absorbed"):
        found.predict()


def test_a_forecast_is_the_mean_prediction(firms):
    found = evoind.estimate("binary-logit", firms, "y ~ 1 + x", forecast="x = x + 1")
    later = special.expit(found.estimates @ np.array([np.ones(400), firms.x + 1])).mean()
    assert_allclose(found.derived.estimate, [firms.y.mean(), later, later - firms.y.mean()])


@pytest.mark.parametrize(
    ("yes", "no", "outcome"),
    [(True, False, "y"), ("Yes", "no", "y"), ("bankrupt", "", 'y != ""'), ("bankrupt", None, 'y != ""')],
)
def test_outcomes_can_be_written_in_many_ways(firms, yes, no, outcome):
    found = evoind.estimate("probit", firms.assign(y=[yes if y else no for y in firms.y]), f"{outcome} ~ 1 + x")
    assert_allclose(found.estimates, evoind.estimate("probit", firms, "y ~ 1 + x").estimates)


@pytest.mark.parametrize("method", [*PEERS, "ordered", "multinomial"])
def test_separation_and_a_fixed_outcome_are_named(firms, method):
    with pytest.raises(InputError, match=r": x\S* predicts .*perfect separation"):
        evoind.estimate(method, firms, "x > 0.3 ~ 1 + d + x")
    with pytest.raises(InputError, match=r": rare\S* predicts .*quasi-complete"):
        evoind.estimate(method, firms.assign(rare=firms.y * (firms.g == 0)), "y ~ 1 + x + rare")
    with pytest.raises(InputError, match="never varies"):
        evoind.estimate(method, firms.assign(y=1), "y ~ 1 + x")


def test_an_outlier_is_no_separation(firms):
    assert evoind.estimate("probit", firms.assign(x=firms.x + 50 * firms.y * (firms.g == 0)), "y ~ 1 + x").converged


def test_other_faults_are_named(firms):
    with pytest.raises(InputError, match="binary-logit"):
        evoind.estimate("logit", firms, "y ~ 1 + x")
    with pytest.raises(InputError, match="must be 0 or 1"):
        evoind.estimate("probit", firms, "g ~ 1 + x")
    with pytest.raises(InputError, match="no special case"):
        evoind.estimate("probit", firms, "y ~ 1 + x", restricted="1 + d")
    repeated = evoind.estimate("probit", firms.assign(firm=firms.g, period=1), "y ~ 1 + x")
    assert "same firm and period" in repeated.warnings[0]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.sampled_from(list(LINKS)), st.floats(-20, 5), st.integers(0, 1))
def test_links_have_the_right_derivatives(name, z, y):
    logs, slopes, curves = LINKS[name].terms(z + np.array([-1e-5, 0, 1e-5]), y)
    assert_allclose(
        [np.diff(logs).mean(), np.diff(slopes).mean()] / np.float64(1e-5), [slopes[1], curves[1]], 1e-5, 1e-7
    )
