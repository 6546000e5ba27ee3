import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import evoind
from analysis.estimation.choice import utilities
from evoind_errors import InputError

TRAVEL = "choice ~ 1 + gcost + wait + income:I(mode == 'air')"
MODES = {"chooser": "individual", "alternative": "mode", "base": "car"}
SETS = {"chooser": "who", "alternative": "what"}


@pytest.fixture
def travel(shared_data):
    data = pd.read_csv(shared_data("travelmode.csv")).sample(frac=1, random_state=1)
    return data.assign(nest=np.where(data["mode"] == "air", "fly", "ground"))


@pytest.fixture(scope="module")
def ratings():
    x, z, error = np.random.default_rng(1).normal(size=(3, 300))
    return pd.DataFrame({"x": x, "z": z, "y": np.digitize(x - 0.5 * z + error, [-0.5, 0.8])})


def long_data(count, noise):
    random = np.random.default_rng(1)
    x = random.normal(size=(count, 3))
    utility = noise(random, x + np.array([0, 0.5, -0.3]))
    columns = {"who": np.repeat(np.arange(count), 3), "what": list("abc") * count, "nest": list("mnn") * count}
    return pd.DataFrame(columns | {"x": x.ravel(), "y": 1 * (utility == utility.max(axis=1, keepdims=True)).ravel()})


def gumbel(random, utility):
    return utility + random.gumbel(size=utility.shape)


def nested_by(scale):
    def noise(random, utility):
        inclusive = special.logsumexp(utility[:, 1:] / scale, axis=1, keepdims=True)
        return gumbel(random, np.hstack([utility[:, :1], utility[:, 1:] / scale + (scale - 1) * inclusive]))

    return noise


# R's nested logits stop short of the top, in the fifth digit.
@pytest.mark.parametrize(
    ("method", "options", "values", "errors", "top", "tolerance"),
    [
        (
            "conditional-logit",
            {},
            "5.207433 3.16319 3.869036 -0.01550151 -0.09612462 0.01328701",
            "0.7790551 0.4502659 0.4431269 0.004407993 0.01043985 0.01026241",
            -199.1284,
            1e-5,
        ),
        (
            "nested-choice",
            {"cov": "outer-product"},
            "2.671792 2.143082 2.621681 -0.01506366 -0.05978997 0.01466949 0.5170838",
            "0.8821127 0.3860233 0.4438542 0.003461885 0.01009644 0.01090211 0.1034802",
            -194.9439,
            1e-4,
        ),
        (
            "nested-choice",
            {"cov": "outer-product", "normalised": False},
            "6.042373 4.096326 5.06462 -0.03158784 -0.1126176 0.02616173 0.5860089 0.3889621",
            "1.331325 0.62887 0.6760096 0.007434047 0.01182561 0.01984147 0.1130563 0.1579044",
            -193.6561,
            1e-4,
        ),
    ],
)
def test_travel_mode_in_any_row_order(travel, method, options, values, errors, top, tolerance):
    found = evoind.estimate(method, travel, TRAVEL, **MODES, **options)
    assert list(found.estimates.index[:3]) == ["Intercept[air]", "Intercept[bus]", "Intercept[train]"]
    assert_allclose(found.estimates, np.array(values.split(), float), rtol=tolerance)
    assert_allclose(found.std_errors, np.array(errors.split(), float), rtol=tolerance)
    assert found.diagnostics.statistic["log_likelihood"] == pytest.approx(top, abs=5e-5)


def test_hausman_mcfadden_compares_two_fits(travel):
    full = evoind.estimate("conditional-logit", travel, TRAVEL, **MODES)
    flyers = travel.individual[(travel["mode"] == "air") & (travel.choice == "yes")]
    rest = travel[(travel["mode"] != "air") & ~travel.individual.isin(flyers)]
    small = evoind.estimate("conditional-logit", rest, "choice ~ 1 + gcost + wait", **MODES)
    names = small.estimates.index
    gap, variance = small.estimates - full.estimates[names], small.covariance - full.covariance.loc[names, names]
    test = full.diagnostics.loc["hausman_mcfadden[air]"]
    assert (test.statistic, test.distribution) == (pytest.approx(gap @ np.linalg.solve(variance, gap)), "chi2(4)")


@pytest.mark.parametrize("method", ["conditional-logit", "nested-choice"])
def test_effects_and_forecasts_are_changes_in_mean_predictions(travel, method):
    travel = travel[(travel.choice == "yes") | (np.arange(840) % 9 > 0)]  # unequal choice sets
    found = evoind.estimate(method, travel, TRAVEL, **MODES, forecast="gcost = gcost + 0.001 * (mode == 'bus')")

    def shares(**columns):
        return found.predict(travel.assign(**columns)).estimate.groupby(travel["mode"].to_numpy()).sum() / 210

    effects, dearer = found.marginal_effects().estimate, shares(gcost=travel.gcost + 0.001 * (travel["mode"] == "bus"))
    assert shares().sum() == pytest.approx(1)
    assert_allclose(effects["gcost[bus]"], (dearer - shares()) / 0.001, rtol=1e-3)
    assert_allclose(effects["income"], (shares(income=travel.income + 0.001) - shares()) / 0.001, rtol=1e-3)
    assert_allclose(found.derived.estimate.filter(like="forecast"), dearer)


@pytest.mark.parametrize("link", ["probit", "logit"])
def test_ordered_equals_statsmodels(ratings, link):
    model = OrderedModel(ratings.y, ratings[["x", "z"]], distr=link)
    peer = model.fit(method="newton", disp=0)
    worded = ratings.assign(y=np.array(["wait", "replace", "expand"])[ratings.y])
    found = evoind.estimate("ordered", worded, "y ~ x + z", link=link, order="wait, replace, expand")
    assert_allclose(found.estimates, [*peer.params[:2], *model.transform_threshold_params(peer.params)[1:-1]], 1e-5)
    assert_allclose(found.std_errors[:3], peer.bse[:3], 1e-4)
    assert_allclose(found.predict().estimate, np.ravel(peer.predict()), 1e-4)
    assert found.diagnostics.statistic["lr"] == pytest.approx(peer.llr)
    with pytest.raises(InputError, match="--order"):
        evoind.estimate("ordered", worded, "y ~ x")


def test_multinomial_equals_statsmodels(ratings):
    peer, small = (sm.MNLogit(ratings.y, sm.add_constant(ratings[list(x)])).fit(disp=0) for x in ("xz", "x"))
    found = evoind.estimate("multinomial", ratings, "y ~ 1 + x + z", restricted="1 + x")
    assert_allclose(found.estimates, np.ravel(peer.params), 1e-6)
    assert_allclose(found.std_errors, np.ravel(peer.bse), 1e-6)
    assert_allclose(found.marginal_effects().estimate, peer.get_margeff().margeff.ravel(), 1e-5)
    assert_allclose(found.marginal_effects().std_error, peer.get_margeff().margeff_se.ravel(), 1e-4)
    assert_allclose(found.diagnostics.statistic[["lr", "lr_restricted"]], [peer.llr, peer.llr - small.llr])


def test_fixed_effects_logit_equals_statsmodels(ratings):
    data = ratings.assign(firm=np.random.default_rng(2).integers(60, size=300), y=1 * (ratings.y > 0))
    found = evoind.estimate("fixed-effects-logit", data, "y ~ x + z")
    movers = data[data.groupby("firm").y.transform("nunique") == 2]
    peer = ConditionalLogit(movers.y, movers[["x", "z"]], groups=movers.firm).fit(method="newton", disp=0)
    assert_allclose(found.estimates, peer.params, 1e-5)
    assert_allclose(found.std_errors, peer.bse, 1e-4)
    assert (found.observations, sum(found.dropped.values())) == (len(movers), 300 - len(movers))
    for changed, formula, message in [
        ({"period": 1}, "y ~ x", "same firm and period"),
        ({}, "y ~ x + firm", "firm does not vary within units"),
        ({}, "x > 0 ~ x + z", "separation"),
    ]:
        with pytest.raises(InputError, match=message):
            evoind.estimate("fixed-effects-logit", data.assign(**changed), formula)


def root(own):
    return np.array([[0, 0, 0], [1.4, 0, 0], [own[0], 1, 0], [0.2, -0.4, own[1]]])


@pytest.mark.parametrize(
    "rule",
    [
        utilities.nested(np.array([0, 0, 1, 1]), np.ones(2, bool), True),
        utilities.nested(np.array([0, 1, 1, 1]), np.ones(2, bool), False),
        utilities.probit(root, 4, 32),
    ],
)
def test_gradients_equal_differences(rule):
    utility, own, chosen = np.random.default_rng(1).normal(size=(8, 4)), np.array([0.6, 0.8]), np.arange(8) % 4
    utility[0, 2:] = utility[5, 0] = -np.inf

    def logs(move):
        return rule(utility + move[:4], own + move[4:], chosen)[0]

    differences = np.transpose([(logs(move) - logs(-move)) / 2e-6 for move in 1e-6 * np.eye(6)])
    assert_allclose(np.hstack(rule(utility, own, chosen)[1:]), differences, atol=1e-7)


def test_ghk_gives_the_normal_probability():
    utility, own, contrast = np.array([0.3, -0.2, 0.5, 0]), np.array([0.6, 0.8]), np.eye(4)[2] - np.eye(4)[[0, 1, 3]]
    exact = stats.multivariate_normal(cov=contrast @ root(own) @ root(own).T @ contrast.T, seed=1).cdf(
        contrast @ utility
    )
    found = utilities.probit(root, 4, 256)(utility[None], own, np.array([2]))[0]
    assert np.exp(found[0]) == pytest.approx(exact, abs=1e-3)


@pytest.mark.slow
def test_known_values_are_recovered():
    def normal(random, utility):
        return utility + random.normal(size=(len(utility), 2)) @ np.array([[0, 2**0.5, 1.0], [0, 0, 0.7]])

    for method, noise, own, options in [
        ("nested-choice", nested_by(0.5), [0.5], {}),
        ("multinomial-probit", normal, [1.0, 0.7], {"nodes": 64}),
    ]:
        found = evoind.estimate(method, long_data(5000, noise), "y ~ 1 + x", **SETS, **options)
        assert (abs(found.estimates - [0.5, -0.3, 1, *own]) < 3 * found.std_errors).all()
        assert found.std_errors.max() < 0.08


def test_a_nesting_parameter_above_one_gets_a_warning():
    found = evoind.estimate("nested-choice", long_data(1000, nested_by(2)), "y ~ 1 + x", **SETS)
    assert "outside (0, 1]" in found.warnings[0]


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (lambda d: d.assign(y=d.y * (d.who != 1)), "y ~ 1 + x", "Nothing is chosen .* row 4"),
        (lambda d: d.assign(y=d.y | (d.who == 1)), "y ~ 1 + x", "More than one .* row 4"),
        (lambda d: d.assign(who=d.who // 2), "y ~ 1 + x", "repeated within a choice set"),
        (lambda d: d, "y ~ 1 + x + who", "who does not vary within choice sets"),
        (lambda d: d.assign(z=d.y * (d.who < 3)), "y ~ 1 + x + z", "z predicts .*quasi"),
        (lambda d: d[~d.who.isin(d.who[(d.what == "c") & (d.y == 1)])], "y ~ 1 + x", r"Intercept\[c\] predicts"),
    ],
)
def test_faulty_choice_sets_are_named(change, formula, message):
    with pytest.raises(InputError, match=message):
        evoind.estimate("conditional-logit", change(long_data(60, gumbel)), formula, **SETS)


def test_a_missing_value_drops_its_whole_choice_set():
    data = long_data(60, gumbel)
    found = evoind.estimate("conditional-logit", data.assign(x=data.x.mask(data.index == 4)), "y ~ 1 + x", **SETS)
    assert (found.observations, found.dropped) == (59, {"in an incomplete choice set": 3})
