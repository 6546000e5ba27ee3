"""Each scheme against analytic standard errors, on data that suit it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import evoind
from analysis.estimation.core.bootstrap import bootstrap, resampled_clusters
from analysis.estimation.core.options import Options
from analysis.estimation.core.resampling import scheme
from analysis.estimation.core.sample import prepared
from analysis.estimation.core.table import Table
from evoind_errors import InputError

IV = "y ~ 1 + [x ~ z + w]"


def panel(periods=400, rho=0.0, common=0.0, endogenous=0.0):
    """Four series. `rho` is the persistence of both z and the error, and `common` their part that a period shares."""
    random = np.random.default_rng(1)

    def series():
        news = random.normal(size=(periods, 4)) + common * random.normal(size=(periods, 1))
        return lfilter([np.sqrt(1 - rho**2)], [1, -rho], news, axis=0).ravel()

    z, w, u, v = series(), series(), series(), series()
    x = z + 0.5 * w + v + endogenous * u
    period, firm = np.indices((periods, 4)).reshape(2, -1)
    return pd.DataFrame({"period": period, "firm": firm, "z": z, "w": w, "x": x, "y": 1 + 2 * x + u})


def drawer(name, data, formula="y ~ 1 + x", method="ols", length=None, **options):
    fit = evoind.estimate(method, data, formula, **options)._fit
    table = prepared(Table.of(data), Options())[0]
    return scheme(name, fit, table, data.period.to_numpy(), data.firm.to_numpy(), length).draw, fit


def spread(name, *data, **options):
    """Of the slope's draws, over its analytic standard error. With 600 draws it has an error of 3%."""
    draw, fit = drawer(name, *data, **options)
    slopes = bootstrap(draw, len(fit.values), 600, 1).values[:, -1]
    assert abs(slopes.mean() - fit.values[-1]) < 0.25 * slopes.std()
    return slopes.std() / fit.std_errors[-1]


@pytest.mark.parametrize("name", ["asymptotic", "markets", "residual", "autoregressive", "block"])
def test_with_independent_errors_every_scheme_gives_the_classical_error(name):
    assert spread(name, panel(), cov="classical") == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("name", ["iv", "markets", "residual"])
def test_with_instruments(name):
    assert spread(name, panel(endogenous=0.8), IV, "iv", cov="classical") == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("name", ["markets", "residual"])
def test_a_market_keeps_the_correlation_among_its_products(name):
    data = panel(common=1.5)
    assert spread(name, data, cluster="period") == pytest.approx(1, abs=0.12)
    assert spread(name, data, cov="classical") > 1.3


def test_only_the_schemes_for_time_series_widen_under_serial_correlation():
    data, truth = panel(rho=0.7), np.sqrt((1 + 0.7**2) / (1 - 0.7**2))  # 1.71 times the classical error
    found = {name: spread(name, data, cov="classical") for name in ("residual", "autoregressive", "block")}
    assert found["residual"] == pytest.approx(1, abs=0.12)
    assert [found["autoregressive"], found["block"]] == pytest.approx([truth, truth], rel=0.15)


@pytest.mark.parametrize(("formula", "options"), [(IV, {"absorb": "firm"}), ("y ~ C(period) + [x ~ z + w]", {})])
def test_a_draw_of_markets_is_the_estimate_on_those_markets(formula, options):
    data = panel(20, endogenous=0.8)
    rows = resampled_clusters(data.period.to_numpy(), np.random.default_rng(3))[0]
    again = evoind.estimate("iv", data.iloc[rows], formula, **options).estimates["x"]
    assert drawer("markets", data, formula, "iv", **options)[0](np.random.default_rng(3))[-1] == pytest.approx(again)


def test_a_draw_of_the_reduced_form_is_the_estimate_on_data_made_from_it():
    data = panel(20, endogenous=0.8)
    draw, fit = drawer("iv", data, IV, "iv")
    first = evoind.estimate("ols", data, "x ~ 1 + z + w").estimates
    explained = first["Intercept"] + first["z"] * data.z + first["w"] * data.w
    errors = np.array([data.x - explained, data.y - fit.values[0] - fit.values[1] * data.x]).reshape(2, 20, 4)
    errors = (errors - errors.mean(axis=1, keepdims=True)) * np.sqrt(80 / 78)
    v, u = errors[:, np.random.default_rng(3).integers(20, size=20)].reshape(2, -1)
    made = data.assign(x=explained + v, y=fit.values[0] + fit.values[1] * (explained + v) + u)
    assert draw(np.random.default_rng(3)) == pytest.approx(evoind.estimate("iv", made, IV).estimates.to_numpy())


@pytest.mark.parametrize(
    ("name", "data", "length", "words"),
    [
        ("iv", panel(20), None, "with instruments"),
        ("block", panel(20), 11, "too long"),
        ("autoregressive", panel(20).drop(7), None, "every series once"),
        ("markets", panel(5), None, "Too few markets"),
    ],
)
def test_data_that_do_not_suit_a_scheme_are_refused(name, data, length, words):
    with pytest.raises(InputError, match=words):
        drawer(name, data, length=length)
