"""Censored, selected and counted outcomes: gradients, peers, refusals, and known values."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import evoind
from analysis.estimation.limited import bivariate, censored, counts, lognormal, selection
from evoind_errors import InputError

CHOICE = "d ~ 1 + x + z"


def drawn(seed, n=600, rho=0.5):
    random = np.random.default_rng(seed)
    x, z, e, other, third, noise = random.standard_normal((6, n))
    u = rho * e + (1 - rho**2) ** 0.5 * noise
    d, large, latent = 0.2 + 0.4 * x + z + u > 0, third + 0.3 * x > 0.3, 1 + x + 1.5 * e
    rate, some = np.exp(0.5 + 0.4 * x), other + 0.5 * x > -0.6
    mixed = random.poisson(rate * random.gamma(2, 0.5, n) * np.exp(0.3 * (z + other > 0)))
    spread = random.poisson(rate * random.gamma(2, 0.5, n))
    zero = stats.nbinom.cdf(0, 2, 2 / (2 + 2 * rate))
    columns = {
        "latent": latent,
        "y": latent.clip(0),
        "capped": latent.clip(0, 3),
        "seen": np.where(d, latent, np.nan),
        "switched": np.where(d, latent, 0.5 * x + other),
        "count": random.poisson(rate),
        "spread": spread,
        "hurdled": some * stats.nbinom.ppf(random.uniform(zero, 1), 2, 2 / (2 + 2 * rate)),
        "used": mixed,
        "visits": random.poisson(rate * np.exp(0.4 * d + 0.7 * e)),
        "claim": 0.3 * x + e > 0.4,
        "amount": some * np.exp(1 + 0.3 * x + random.uniform(-1, 1, n) + large),
        "simple": some * np.exp(1 + 0.3 * x + 0.7 * e),
    }
    flags = {"d": d, "large": some & large, "insured": z + other > 0}
    return pd.DataFrame(columns | flags | {"x": x, "z": z, "years": np.exp(z / 3), "town": np.arange(n) // 5}) * 1


DATA = drawn(1)
Y, SIDES = np.array([0.0, 1, 2, 7, 40, 3]), np.array([-1.0, 0, 1, 0, 1, -1])
D = 1.0 * (SIDES >= 0)
TERMS = [
    (partial(censored.tobit_terms, Y / 10, SIDES), 2),
    (partial(censored.truncated_terms, Y / 10, (-1, 5)), 2),
    (partial(censored.truncated_terms, Y / 10, (-1, np.inf)), 2),
    (partial(selection.selection_terms, Y / 10, D, [D == 1]), 4),
    (partial(selection.selection_terms, Y / 10, D, [D == 1, D == 0]), 7),
    *((partial(terms, Y + 1), size) for terms in (counts.count_terms, counts.positive_terms) for size in (1, 2)),
    (partial(lognormal.lognormal_terms, Y, D, 4), 2),
    (partial(lognormal.joint_terms, Y, D, Y != 2, 5), 4),
    (partial(bivariate.bivariate_terms, 2 * D - 1, 1 - 2 * (Y % 2)), 3),
]


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.integers(0, 10**6))
def test_every_gradient_by_differences(seed):
    for terms, size in TERMS:
        at = np.random.default_rng(seed).uniform(-0.9, 0.9, (size, 6))
        moves = 1e-5 * np.eye(size)[:, :, None]
        differences = [(terms(*(at + move))[0] - terms(*(at - move))[0]) / 2e-5 for move in moves]
        assert np.array(terms(*at)[1]) == pytest.approx(np.array(differences), rel=1e-5, abs=1e-6)


def test_the_integrals():
    for y in (0, 3, 900):

        def density(e, y=y):
            return stats.poisson.pmf(y, np.exp(1 + 1.2 * e)) * stats.norm.pdf(e) * special.ndtr((0.3 + 0.6 * e) / 0.8)

        exact = integrate.quad(density, -9, 9, points=[(np.log(y + 1) - 1) / 1.2], epsabs=0, limit=200)[0]
        found = lognormal.lognormal_terms(np.array([y]), 1, 24, 1.0, np.log(1.2), np.arctanh(0.6), 0.3)[0]
        assert found == pytest.approx(np.log(exact), abs=1e-6)
    for a, b in [(0, 0), (0, -1), (0.5, 0), (-2, 1), (-1, -0.3)]:
        exact = integrate.quad(lambda e, b=b: stats.norm.pdf(e) * special.ndtr((b + 0.6 * e) / 0.8), -9, a)[0]
        assert bivariate.both_below(np.float64(a), np.float64(b), -0.6) == pytest.approx(exact)


def test_counts_against_statsmodels():
    from statsmodels.discrete import discrete_model, truncated_model

    cells, exposure = np.column_stack([np.ones(len(DATA)), DATA.x]), DATA.years.to_numpy()
    peer = discrete_model.Poisson(DATA.spread, cells, exposure=exposure)
    peer = peer.fit(disp=0, cov_type="cluster", cov_kwds={"groups": DATA.town, "use_correction": False})
    found = evoind.estimate("poisson", DATA, "spread ~ 1 + x", exposure="years", cluster="town", small_sample=False)
    assert np.r_[found.estimates, found.std_errors] == pytest.approx(np.r_[peer.params, peer.bse])
    assert found.predict().estimate.to_numpy() == pytest.approx(peer.predict())

    peer = discrete_model.NegativeBinomial(DATA.spread, cells).fit(disp=0, method="newton")
    found = evoind.estimate("negative-binomial", DATA, "spread ~ 1 + x")
    assert np.r_[found.estimates, found.std_errors] == pytest.approx(np.r_[peer.params, peer.bse])
    effect = peer.get_margeff()
    assert list(found.marginal_effects().iloc[0, :2]) == pytest.approx([*effect.margeff, *effect.margeff_se], rel=1e-5)

    peer = truncated_model.HurdleCountModel(DATA.hurdled, cells).fit(disp=0, method="newton")
    found = evoind.estimate("hurdle", DATA, "hurdled ~ 1 + x", counts="poisson", link="cloglog")
    assert found.estimates.to_numpy()[[2, 3, 0, 1]] == pytest.approx(peer.params.to_numpy(), rel=1e-5)
    assert found.predict().estimate.xs("mean", level=1).to_numpy() == pytest.approx(peer.predict(), rel=1e-5)


def test_tobit_effects_and_predictions_by_hand():
    found = evoind.estimate("tobit", DATA, "y ~ 1 + x")
    a, b, sigma = found.estimates
    lead = (a + b * DATA.x) / sigma
    mills, density = stats.norm.pdf(lead) / special.ndtr(lead), stats.norm.pdf(lead)
    factors = [1, special.ndtr(lead).mean(), (1 - mills * (lead + mills)).mean(), density.mean() / sigma]
    effects = found.marginal_effects().loc["x"]
    assert list(effects.index) == ["latent", "mean", "conditional", "probability"]
    assert list(effects.estimate) == pytest.approx(b * np.array(factors))

    found = evoind.estimate("tobit", DATA, "capped ~ 1 + x", upper=3)
    a, b, sigma = found.estimates
    latent = stats.norm(a + b, sigma)
    means = [a + b, integrate.quad(latent.sf, 0, 3)[0], latent.expect(lb=0, ub=3, conditional=True)]
    assert list(found.predict(pd.DataFrame({"x": [1.0]})).estimate[:3]) == pytest.approx(means)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_and_signs_do_not_matter(unit):
    plain = evoind.estimate("tobit", DATA, "y ~ 1 + x")
    turned = evoind.estimate("tobit", DATA.assign(y=-unit * DATA.y), "y ~ 1 + x", lower="none", upper=0)
    assert list(turned.estimates / unit * [-1, -1, 1]) == pytest.approx(list(plain.estimates))
    assert list(turned.std_errors / unit) == pytest.approx(list(plain.std_errors), rel=1e-5)


def test_the_unselected_need_no_regressors():
    whole = evoind.estimate("heckman", DATA, "seen ~ 1 + years", selection=CHOICE)
    found = evoind.estimate(
        "heckman", DATA.assign(years=DATA.years.where(DATA.d == 1)), "seen ~ 1 + years", selection=CHOICE
    )
    assert list(found.estimates) == pytest.approx(list(whole.estimates))
    assert found.observations == len(DATA)
    assert "latent_mean" not in found.derived.index
    assert len(found.predict()) == 3 * DATA.d.sum()
    gappy = DATA.assign(seen=DATA.seen.mask(DATA.index == DATA.d.idxmax()))
    assert evoind.estimate("heckman", gappy, "seen ~ 1 + x", selection=CHOICE).dropped == {
        "selected, but a value is missing": 1
    }


@pytest.mark.parametrize(
    ("method", "formula", "options", "words"),
    [
        ("tobit", "0 * y ~ 1 + x", {}, "never varies"),
        ("tobit", "y + 1 ~ 1 + x", {}, "never censored"),
        ("tobit", "d ~ 1 + x", {"upper": 1}, "always censored"),
        ("tobit", "latent ~ 1 + x", {}, "outside the limits"),
        ("tobit", "y ~ 1 + x + I(latent < -1)", {}, "separation"),
        ("tobit", "y ~ 1 + latent", {}, "sigma runs to 0"),
        ("tobit", "y ~ 1 + [x ~ z]", {}, "no .endogenous"),
        ("truncated", "y ~ 1 + x", {}, "strictly between"),
        ("truncated", "exp(latent) ~ 1", {}, "infinity"),
        ("heckman", "seen ~ 1 + x", {"selection": "d"}, "no exclusion restriction"),
        ("heckman", "seen ~ 1 + x", {"selection": "d ~ 1 + x + I(x^2)"}, "no exclusion restriction"),
        ("heckman", "seen ~ 1 + x", {"selection": "z > 0 ~ 1 + z"}, "separation"),
        ("heckman", "seen ~ 1 + x", {"selection": "count ~ 1 + z"}, "must be 0 or 1"),
        ("heckman", "latent ~ 1 + x", {"selection": "latent + z > 1 ~ 1 + x + z"}, "boundary"),
        ("roy", "switched ~ 1 + x + d", {"treatment": CHOICE}, "Among the treated rows"),
        ("poisson", "count - 1 ~ 1 + x", {}, "negative in"),
        ("poisson", "y ~ 1 + x", {}, "not a whole number"),
        ("poisson", "count ~ 1 + x", {"exposure": "y"}, "not a finite number"),
        ("poisson", "count * d ~ 1 + x + d", {}, "separation"),
        ("negative-binomial", "d ~ 1 + x", {}, "no overdispersion"),
        ("poisson-lognormal", "d ~ 1 + x", {}, "no overdispersion"),
        ("poisson-lognormal", "visits ~ 1 + x", {"treatment": CHOICE}, "not in the formula"),
        ("hurdle", "count + 1 ~ 1 + x", {}, "never varies"),
        ("hurdle", "d ~ 1 + x", {}, "never varies"),
        ("excess-use", "used ~ 1 + x", {"treatment": CHOICE}, "only --fitted-probability"),
        ("chiappori-salanie", "claim * d ~ 1 + x", {"treatment": "d"}, "boundary"),
        ("two-part", "latent ~ 1 + x", {}, "negative in"),
        ("two-part", "years ~ 1 + x", {}, "never 0"),
        ("four-part", "amount ~ 1 + x", {"large": "d"}, "0 although"),
    ],
)
def test_what_cannot_be_estimated_is_named(method, formula, options, words):
    with pytest.raises(InputError, match=words):
        evoind.estimate(method, DATA, formula, **options)


def mills(data, sign):
    lead = sign * (0.2 + 0.4 * data.x + data.z)
    return sign * stats.norm.pdf(lead) / special.ndtr(lead)


def roy_truth(data):
    gain = 1 + 0.5 * data.x
    sorted_gains = {"effect_on_treated": (gain + 0.75 * mills(data, 1))[data.d == 1].mean()}
    sorted_gains["effect_on_untreated"] = (gain + 0.75 * mills(data, -1))[data.d == 0].mean()
    return sorted_gains | {"average_effect": gain.mean(), "treated:x": 1, "untreated:x": 0.5}


def spending(data, factor):
    return (special.ndtr(0.6 + 0.5 * data.x) * np.exp(1 + 0.3 * data.x) * factor).mean()


def excess(data):
    return {
        "excess_use": np.exp(0.5 + 0.4 * data.x)[data.insured == 1].mean() * np.expm1(0.3),
        "use_ratio": np.exp(0.3),
    }


KNOWN = {
    "tobit": ("capped", {"upper": 3}, lambda _: {"x": 1, "sigma": 1.5}),
    "truncated": ("y", {"where": "y > 0"}, lambda _: {"x": 1, "sigma": 1.5}),
    "heckman": (
        "seen",
        {"selection": CHOICE, "two_step": True, "cov": "robust"},
        lambda _: {"x": 1, "inverse_mills": 0.75},
    ),
    "roy": ("switched", {"treatment": CHOICE}, roy_truth),
    "roy by two steps": ("switched", {"treatment": CHOICE, "two_step": True}, roy_truth),
    "hurdle": ("hurdled", {"link": "probit"}, lambda _: {"x": 0.4, "alpha": 0.5, "participation:x": 0.5}),
    "excess-use": ("used", {"treatment": "insured"}, excess),
    "poisson-lognormal treated": (
        "visits",
        {"treatment": CHOICE, "nodes": 8},
        lambda _: {"d": 0.4, "sigma": 0.7, "rho": 0.5},
    ),
    "poisson-lognormal selected": ("visits", {"selection": CHOICE, "nodes": 8}, lambda _: {"Intercept": 0.9, "x": 0.4}),
    "chiappori-salanie": ("claim", {"treatment": CHOICE}, lambda _: {"x": 0.3, "rho": 0.5}),
    "two-part": ("simple", {}, lambda data: {"smearing": np.exp(0.245), "mean": spending(data, np.exp(0.245))}),
    "four-part": (
        "amount",
        {"large": "large", "cov": "robust"},
        lambda data: {
            "kind:x": 0.3,
            "mean": spending(data, np.sinh(1) * (1 + (np.e - 1) * special.ndtr(0.3 * data.x - 0.3))),
        },
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", KNOWN)
def test_intervals_cover_known_values(case):
    outcome, options, truth = KNOWN[case]
    replicates, errors = 40 if case.startswith("poisson") or case == "roy" else 150, []
    for seed in range(replicates):
        data = drawn(seed)
        found = evoind.estimate(
            case.split()[0], data, f"{outcome} ~ 1 + x" + " + d" * case.endswith("treated"), **options
        )
        rows, true = pd.concat([found.to_frame(), found.derived]), pd.Series(truth(data))
        errors.append([rows.estimate[true.index] - true, rows.std_error[true.index]])
    errors, reported = np.array(errors).transpose(1, 0, 2)
    assert (abs(errors.mean(axis=0)) < 3.5 * stats.sem(errors)).all()
    assert (abs((errors / reported).std(axis=0) - 1) < 3.5 / (2 * replicates) ** 0.5).all()
    assert ((abs(errors) > 1.96 * reported).sum(axis=0) <= stats.binom.ppf(0.999, replicates, 0.05)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "formula", "options", "key"),
    [
        ("poisson", "count ~ 1 + x", {}, "overdispersion"),
        ("chiappori-salanie", "claim ~ 1 + x", {"treatment": "d"}, "chiappori_salanie"),
    ],
)
def test_the_tests_hold_their_size(method, formula, options, key):
    tails = [
        evoind.estimate(method, drawn(seed, rho=0), formula, **options).diagnostics.p_value[key] for seed in range(200)
    ]
    assert 0.01 <= np.mean(np.array(tails) < 0.05) <= 0.1


@pytest.mark.slow
def test_the_fitted_probability_counts_its_first_step():
    """Against the jackknife, with an outcome in which the fitted probability matters much."""
    data = drawn(1, 400)
    data["used"] = np.random.default_rng(2).poisson(np.exp(2 + 2 * special.ndtr(data.z * 0.7)))
    asked = {"treatment": "insured ~ 1 + z", "fitted_probability": True, "counts": "poisson", "cluster": "town"}
    found = evoind.estimate("excess-use", data, "used ~ 1 + x", **asked)
    others = [evoind.estimate("excess-use", data[data.town != town], "used ~ 1 + x", **asked) for town in range(80)]
    spread = np.std([each.estimates for each in others], axis=0) * 79**0.5
    assert found.std_errors.to_numpy() == pytest.approx(spread, rel=0.1)
    assert "no valid correction" in found.warnings[-1]


@pytest.mark.parametrize(
    ("method", "outcome", "options", "flag", "limit"),
    [
        ("tobit", "capped", {}, "upper", 3),
        ("truncated", "latent", {"where": "latent > 2"}, "lower", 2),
        ("truncated", "latent", {"where": "latent < 2", "lower": -20}, "upper", 2),
    ],
)
def test_a_limit_that_was_not_given_gets_a_warning(method, outcome, options, flag, limit):
    (warning,) = evoind.estimate(method, DATA, f"{outcome} ~ 1 + x", **options).warnings
    assert f"give --{flag}" in warning
    assert not evoind.estimate(method, DATA, f"{outcome} ~ 1 + x", **options, **{flag: limit}).warnings


def test_a_regressor_that_is_filled_in_for_the_unselected_gets_a_warning():
    data, formula = DATA.assign(filled=DATA.spread * DATA.d), "seen ~ 1 + x + filled"
    assert "one value of filled" in evoind.estimate("heckman", data, formula, selection=CHOICE).warnings[0]
    assert not evoind.estimate("heckman", data.assign(filled=DATA.spread), formula, selection=CHOICE).warnings


def test_a_panel_is_told_how_to_cluster():
    data = DATA.assign(firm=DATA.town, period=np.arange(len(DATA)) % 5)
    assert '--cluster "firm"' in " ".join(evoind.estimate("tobit", data, "y ~ 1 + x").notes)
    assert "--cluster" not in " ".join(evoind.estimate("tobit", data, "y ~ 1 + x", cluster="firm").notes)


def test_roys_effects_are_the_mean_gains_of_each_group():
    x, z, u, one, other = np.random.default_rng(0).normal(size=(5, 20_000))
    treated, with_it, without = z + u > 0, 1 + 2 * x + 0.7 * u + one, x - 0.3 * u + other
    data = {"x": x, "z": z, "treated": treated, "y": np.where(treated, with_it, without)}
    found = evoind.estimate("roy", data, "y ~ 1 + x", treatment="treated ~ 1 + z", two_step=True).derived
    for name, rows in (("effect_on_treated", treated), ("effect_on_untreated", ~treated)):
        assert abs(found.estimate[name] - (with_it - without)[rows].mean()) < 3 * found.std_error[name] < 0.15
