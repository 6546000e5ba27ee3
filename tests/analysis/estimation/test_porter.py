"""The switching regression, against a likelihood written here, known markets, the simulator and Porter's own data."""

import numpy as np
import pandas as pd
import pytest
from one_good import SWITCHING_DEMAND, SWITCHING_SUPPLY, switching
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import evoind
from evoind import InputError

DATA = switching(0, 200)
BOTH = SWITCHING_SUPPLY, SWITCHING_DEMAND


def porter(data=DATA, formula=SWITCHING_SUPPLY, demand=SWITCHING_DEMAND, **options):
    return evoind.estimate("porter", data, formula, demand=demand, **options)


@pytest.mark.parametrize(("form", "warned"), [("{}", ["lp", "lq"]), ("exp({})", [])])
def test_columns_named_like_logs_are_not_taken_as_levels_in_silence(form, warned):
    data = DATA.assign(lp=np.log(100 * DATA["price"]), lq=np.log(100 * DATA["quantity"]))
    names = {"price": form.format("lp"), "quantity": form.format("lq")}
    fit = porter(data, "lp ~ 1 + wage + lq", "lq ~ 1 + income + lp", **names)
    assert [warning.split()[0] for warning in fit.warnings if "If it holds logs" in warning] == warned


def densities(values, data):
    """Of log price and log quantity, from their reduced form: with collusion, and without."""
    b0, wage, slope, shift, a0, income, elasticity, sigma, tau, rho, share = values
    solved = np.linalg.inv([[1, -slope], [-elasticity, 1]])
    spread = solved @ [[sigma**2, rho * sigma * tau], [rho * sigma * tau, tau**2]] @ solved.T
    seen = np.log(data[["price", "quantity"]].to_numpy())
    means = ((solved @ [b0 + wage * data.wage + shift * on, a0 + income * data.income]).T for on in (1, 0))
    return np.array([stats.multivariate_normal.pdf(seen - mean, cov=spread) for mean in means]) * [[share], [1 - share]]


def test_it_maximises_the_likelihood_of_the_reduced_form():
    data = switching(1, 200, shift=0.3)  # the regimes overlap
    found, robust = porter(data, cov="classical"), porter(data, cov="robust", small_sample=False)

    def terms(values):
        return np.log(densities(values, data).sum(axis=0) + 1e-300)

    start, bounds = [0, 0.2, 0.2, 0.3, 5, 0.5, -1, 0.1, 0.2, 0.3, 0.6], [(None, None)] * 7 + [(0.01, 0.99)] * 4
    theirs = optimize.minimize(lambda b: -terms(b).sum(), start, method="SLSQP", bounds=bounds, tol=1e-12)
    values = found.estimates.to_numpy()[:11]
    assert values == pytest.approx(theirs.x, abs=1e-4)
    assert found.diagnostics.statistic["log_likelihood"] == pytest.approx(-theirs.fun)
    bread, scores = np.linalg.inv(-approx_hess(values, lambda b: terms(b).sum())), approx_fprime(values, terms)
    assert found.std_errors[:10].tolist() == pytest.approx(np.sqrt(bread.diagonal())[:10], rel=1e-3)
    assert robust.std_errors[:10].tolist() == pytest.approx(np.linalg.norm(scores @ bread, axis=0)[:10], rel=1e-3)

    def chances(values):
        return densities(values, data)[0] / densities(values, data).sum(axis=0)

    def stakes(values):
        return (data.price * data.quantity).to_numpy() * (1 - np.exp(-values[3] / (1 - values[2] * values[6])))

    p, slopes = chances(values), approx_fprime(values, lambda b: chances(b) @ stakes(b), centered=True)
    assert found.tables["regimes"].probability.tolist() == pytest.approx(p)
    assert [found.estimates["damages"], found.tables["regimes"].damages.sum()] == pytest.approx(
        [p @ stakes(values)] * 2
    )
    variance = slopes @ bread @ slopes + p * (1 - p) @ stakes(values) ** 2
    assert found.std_errors["damages"] == pytest.approx(np.sqrt(variance), rel=1e-3)


@pytest.mark.parametrize("share", [0.15, 0.85])
@pytest.mark.parametrize("logs", [True, False])
def test_collusion_is_the_regime_of_the_higher_price(share, logs):
    data = switching(2, 300, share=share, shift=0.8, logs=logs)
    found = porter(data) if logs else porter(data, "price ~ 1 + wage + quantity", "quantity ~ 1 + income + price")
    truths = {"collusion": 0.8, "overcharge": (data.price / data.but_for)[data.cartel].mean() - 1}
    truths["damages"] = (data.price - data.but_for) @ data.quantity
    truths["elasticity"] = -1 if logs else -(data.price / data.quantity).mean()
    rows = pd.concat([found.to_frame(), found.derived])
    for name, truth in truths.items():
        assert abs(rows.estimate[name] - truth) < 3.5 * rows.std_error[name] < 0.25 * abs(truth), name
    assert ((found.tables["regimes"].probability > 0.5) == data.cartel).mean() > 0.99
    assert ("theta" in rows.index) == logs
    assert found.warnings == []


def test_units_logged_columns_markets_and_purchases():
    def totals(*arguments, **options):
        found = porter(*arguments, **options, cluster="period")
        return found.to_frame().loc[["collusion", "overcharge", "damages"], ["estimate", "std_error"]].to_numpy()

    usual = totals()
    scaled = DATA.eval("price = price * 1e9 \n quantity = quantity / 1e5").sample(frac=1, random_state=0)
    assert totals(scaled) == pytest.approx(usual * [[1], [1], [1e4]], rel=1e-5)
    logged = DATA.eval("p = log(price) \n q = log(quantity)"), "p ~ 1 + wage + q", "q ~ 1 + income + p"
    assert totals(*logged, price="exp(p)", quantity="exp(q)") == pytest.approx(usual, rel=1e-5)
    assert totals(purchases="quantity / 4") == pytest.approx(usual * [[1], [1], [0.25]], rel=1e-5)
    twice = pd.concat([DATA.assign(market=1), DATA.assign(market=2, quantity=3 * DATA.quantity)])
    both = totals(twice, *(f"{text} + C(market)" for text in BOTH))
    assert both[:, 0] == pytest.approx(usual[:, 0] * [1, 1, 4], rel=1e-5)
    assert both[0, 1] == pytest.approx(usual[0, 1], rel=1e-3)  # a copy is no new evidence


def test_the_regime_alone_identifies_demand():
    found = porter(DATA, "log(price) ~ 1 + wage + log(quantity)", "log(quantity) ~ 1 + income + wage + log(price)")
    assert abs(found.derived.estimate["elasticity"] + 1) < 3.5 * found.derived.std_error["elasticity"] < 0.4


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (switching(0, 200, shift=0), "no second regime"),
        (switching(0, 200, shift=2, share=0.02), "may be outliers"),
        (switching(0, 400, shift=0, skewed=True), "skewed shocks"),
        (switching(0, 400, skewed=True), "not normal"),
        pytest.param(switching(0, 5000, shift=0.27), "regimes overlap", marks=pytest.mark.slow),
        (DATA.assign(income=np.sin(DATA.period)), "Weak instruments for log(quantity)"),
    ],
)
def test_doubts_are_named(data, words):
    assert any(words in warning for warning in porter(data).warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"demand": "log(quantity) ~ 1 + income + [log(price) ~ wage]"}, "no square brackets"),
        ({"formula": SWITCHING_DEMAND, "demand": SWITCHING_SUPPLY}, "outcome must be price or its log"),
        ({"demand": "log(quantity) ~ 1 + income"}, "needs the term log"),
        ({"demand": "log(quantity) ~ 1 + income + price"}, "cannot take price"),
        ({"demand": SWITCHING_DEMAND + " + log(price):income"}, "cannot take"),
        ({"demand": "log(quantity) ~ 1 + log(price)"}, "not identified"),
        ({"demand": "log(quantity) ~ 0 + income + log(price)"}, "need a constant"),
        ({"data": DATA.assign(collusion=DATA.cartel), "formula": SWITCHING_SUPPLY + " + collusion"}, "its estimates"),
        ({"data": DATA.assign(price=2.0)}, "never varies"),
        ({"where": "period < 15"}, "too few"),
    ],
)
def test_what_has_no_answer_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        porter(**options)


def test_porters_railroads(shared_data):
    """His two-stage estimates are not reproduced exactly by these data either, so his figures are only near."""
    data = pd.read_csv(shared_data("jec.csv"))
    found = porter(
        data,
        "log(price) ~ 1 + dm1 + dm2 + dm3 + dm4 + C(season) + log(quantity)",
        "log(quantity) ~ 1 + ice + C(season) + log(price)",
        time="week",
    )
    rows = pd.concat([found.to_frame(), found.derived])
    for name, published in {"elasticity": -0.800, "collusion": 0.545, "log(quantity)": 0.090, "theta": 0.336}.items():
        assert abs(rows.estimate[name] - published) < min(0.06, rows.std_error[name]), name
    assert ((found.tables["regimes"].probability > 0.5) == data.pn).sum() == 278  # as the manual says


STUDY = """
scenario = "textbook-cournot"
ladder = false

[changes]
demand = { form = "log_linear", elasticity = 2.0, noise = 0.05 }
pricing = { rule = "porter", conduct = 0.5, war_trigger = 1.5, war_length = 6 }
production.marginal_cost = "constant"
rotator.common = 0.0
wage.firm = 0.0
cost_shock.common = 0.04

[estimands]
elasticity = "demand_elasticity"
theta = "pricing.conduct"
collusive_share = "collusion"

[estimators.porter]
method = "porter"
formula = "log(price) ~ 1 + log(wage + materials_price)"
demand = "log(quantity) ~ 1 + shifter + log(price)"
"""


@pytest.mark.slow
def test_a_study_of_the_simulators_price_wars(tmp_path):
    (file := tmp_path / "wars.toml").write_text(STUDY)
    fits = evoind.validate(file, replicates=10, workers=1).estimates.eval("error = estimate - truth")
    assert len(fits) == 30
    largest = fits["error"].abs().groupby(fits["estimand"], observed=True).max()
    assert largest["elasticity"] < 0.1 and largest["theta"] < 0.04 and largest["collusive_share"] < 0.011


@pytest.mark.slow
def test_the_interval_covers_the_samples_damages_when_regimes_are_in_doubt():
    misses = []
    for seed in range(100):
        data = switching(seed, 300, shift=0.35)
        row = porter(data).to_frame().loc["damages"]
        misses.append((row.estimate - (data.price - data.but_for) @ data.quantity) / row.std_error)
    assert abs(np.mean(misses)) < 0.25
    assert np.std(misses) == pytest.approx(1, abs=0.2)
