"""No estimate depends on the origin or the units of a regressor, such as a year and its square, or billions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from method_cases import CASES, EACH, fitted, panel
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

from evoind import InputError, estimate

FAULTS = Path(__file__).parents[2] / "data" / "faults"
TERMS = "x + year + year**2"
SCALES = pytest.mark.parametrize(("origin", "unit"), [(2005, 1e9), (2005, 1e-9)])
ON_X = [each for each in EACH if " x" in CASES[each.values[0]][1]]


def dated(data):
    """Eleven years around 0, which all the goods of a market share."""
    keys = data.period * 7 + data.group if "labour" in data else data.period if "period" in data else data.index**2
    return data.assign(year=keys % 11 - 5.0)


def test_a_probit_on_a_year_and_its_square():
    fit = estimate("probit", FAULTS / "year-squared.csv", f"yb ~ 1 + {TERMS}")
    assert fit.converged and not fit.warnings
    assert (fit.estimates["x"], fit.std_errors["x"]) == pytest.approx((0.6797266, 0.0884142), abs=5e-8)


PEERS = {
    "probit": ("yes", sm.Probit),
    "binary-logit": ("yes", sm.Logit),
    "multinomial": ("rank", sm.MNLogit),
    "ordered": ("rank", lambda y, x: OrderedModel(y, x.drop(columns="const"))),
    "poisson": ("count", sm.Poisson),
    "negative-binomial": ("count", sm.NegativeBinomial),
}


@SCALES
@pytest.mark.parametrize("method", PEERS)
def test_likelihoods_agree_with_statsmodels_on_centred_terms(method, origin, unit):
    data, (outcome, model) = dated(panel()), PEERS[method]
    design = sm.add_constant(data[["x", "year"]].assign(square=data.year**2))
    peer = model(data[outcome], design).fit(method="newton", maxiter=200, disp=False)
    fit = estimate(method, data.assign(year=(data.year + origin) * unit), f"{outcome} ~ 1 + {TERMS}")
    assert fit.converged
    assert fit.diagnostics.statistic["log_likelihood"] == pytest.approx(peer.llf, abs=1e-6)
    for ours, theirs, factor in (("x", "x", 1), ("year**2", "square", unit**2)):
        rows = fit.to_frame()[[name.partition("[")[0] == ours for name in fit.estimates.index]]
        assert_allclose(rows.estimate * factor, np.ravel(peer.params.loc[theirs]), 1e-5)
        assert_allclose(rows.std_error * factor, np.ravel(peer.bse.loc[theirs]), 1e-4)


@SCALES
@pytest.mark.parametrize("method", ON_X)
def test_every_method_is_blind_to_origin_and_units(method, origin, unit):
    make, formula, options = CASES[method]
    data, formula = dated(make()), formula.replace(" x", f" {TERMS}", 1)
    options = {name: options[name].replace(" x", f" {TERMS}") for name in {"selection", "treatment"} & set(options)}
    if method == "cost-function":
        options["controls"] = TERMS
    plain, moved = (
        fitted(method, data.assign(year=year), formula, **options) for year in (data.year, (data.year + origin) * unit)
    )
    assert plain.converged and moved.converged
    # The constants and the year's own coefficient mean something else at another origin.
    same = plain.estimates.index[~plain.estimates.index.str.contains(r"Intercept|alpha\[|top_alpha|cut|year(?!\*)")]
    assert_allclose(moved.to_frame().statistic[same], plain.to_frame().statistic[same], 1e-3, 1e-4)
    assert_allclose(moved.derived.iloc[:, :2], plain.derived.iloc[:, :2], 2e-3, 1e-6)
    pd.testing.assert_series_equal(moved.diagnostics.statistic, plain.diagnostics.statistic, rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("method", "outcome"),
    [
        ("probit", "yes"),
        ("ordered", "rank"),
        ("multinomial", "rank"),
        ("fixed-effects-logit", "yes"),
        ("tobit", "spent"),
        ("poisson", "yes"),
    ],
)
def test_separation_is_still_named(method, outcome):
    data = dated(panel())
    data = data.assign(year=data.year + 2005, rare=1 * ((data[outcome] == 0) & (data.index % 5 == 0)))
    with pytest.raises(InputError, match=r"no maximum: rare"):
        estimate(method, data, f"{outcome} ~ 1 + {TERMS} + rare")


@SCALES
@pytest.mark.parametrize("method", ["olley-pakes", "acf"])
def test_a_production_function_takes_such_controls(method, origin, unit):
    data, formula = dated(panel(200)), CASES[method][1] + " + year + year**2"
    plain, moved = (
        fitted(method, data.assign(year=year), formula, controls="year + year**2", draws=20)
        for year in (data.year, (data.year + origin) * unit)
    )
    assert plain.converged and moved.converged
    assert_allclose(moved.to_frame().iloc[:2, :2], plain.to_frame().iloc[:2, :2], 1e-4)


def test_a_restricted_formula_may_be_badly_scaled_too():
    data = dated(panel())
    whole, small = (
        sm.Probit(data.yes, np.column_stack([data.year**0, data.year, data.year**2, *more])).fit(disp=False)
        for more in ([data.x], [])
    )
    fit = estimate("probit", data.assign(year=data.year + 2005), f"yes ~ 1 + {TERMS}", restricted="1 + year + year**2")
    assert fit.diagnostics.statistic["lr_restricted"] == pytest.approx(2 * (whole.llf - small.llf))
