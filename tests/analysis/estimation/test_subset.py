"""--subset chooses rows after lags are taken, and --where before."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from method_cases import CASES, EACH, fitted, numbers, panel
from numpy.testing import assert_allclose

from evoind import InputError, estimate

PANEL = Path(__file__).parents[2] / "data" / "faults" / "panel.csv"
LAGGED = ("ols", "panel", "replicator", "rotterdam", "dynamic-panel", "blundell-bond")
PROXIES = ("olley-pakes", "levinsohn-petrin", "acf")


def points_to_subset(fit):
    return any("--subset" in note for note in fit.notes)


def test_a_lag_reaches_behind_the_subset_but_not_behind_where():
    subset = estimate("ols", PANEL, "y ~ 1 + lag(x)", time="year", subset="year >= 2005")
    assert (subset.estimates["lag(x)"], subset.observations) == (pytest.approx(0.3472103, abs=5e-8), 120)
    assert subset.dropped == {"not year >= 2005": 120} and not points_to_subset(subset)
    where = estimate("ols", PANEL, "y ~ 1 + lag(x)", time="year", where="year >= 2005")
    assert (where.estimates["lag(x)"], where.observations) == (pytest.approx(0.28909, abs=5e-6), 90)
    assert points_to_subset(where)


@pytest.mark.parametrize(
    ("term", "where", "costs"),
    [
        ("x", "period > 1", False),
        ("lag(x)", "period < 4", False),
        ("lag(x)", "firm > 9", False),
        ("lag(x, -1)", "period < 4", True),
        ("diff(x)", "period != 3", True),
    ],
)
def test_where_points_to_subset_only_if_it_costs_lags(term, where, costs):
    assert points_to_subset(estimate("ols", panel(), f"y ~ 1 + {term}", where=where)) == costs


def test_refusals_name_the_option():
    with pytest.raises(InputError, match=r"No row can be used.*--subset"):
        estimate("ols", panel(), "y ~ 1 + lag(x)", where="period == 3")
    with pytest.raises(InputError, match="No row meets --subset"):
        estimate("ols", panel(), "y ~ 1 + x", subset="period > 9")


@pytest.mark.parametrize("method", [each for each in EACH if each.values[0] not in LAGGED + PROXIES])
def test_without_lags_it_equals_where(method):
    make, _, options = CASES[method]
    condition = "period >= 2" if "period" in make() else "group >= 2"
    where = fitted(method, where=" and ".join(filter(None, [condition, options.get("where")])))
    subset = fitted(method, subset=condition)
    assert subset.observations == where.observations
    assert_allclose(numbers(subset), numbers(where), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("method", LAGGED[:4] + PROXIES)
def test_with_one_lag_it_equals_where_from_a_period_earlier(method):
    subset, where = fitted(method, subset="period >= 2"), fitted(method, where="period >= 1")
    assert_allclose(numbers(subset), numbers(where), rtol=1e-5, atol=1e-8)
    assert points_to_subset(where)


def test_first_differences_reach_behind_a_subset_with_a_hole():
    data = panel()
    changes = data.groupby("firm")[["y", "x"]].diff()[data.period.isin([2, 4, 5])]
    fit = estimate("panel", data, "y ~ x", model="first-differences", subset="period > 1 and period != 3", cov="robust")
    theirs = smf.ols("y ~ 0 + x", changes).fit(cov_type="HC1")
    assert_allclose([fit.estimates["x"], fit.std_errors["x"]], [theirs.params["x"], theirs.bse["x"]])
    assert fit.observations + sum(fit.dropped.values()) == len(data)


def test_dynamic_panels_have_equations_only_in_the_subset_and_instruments_from_before():
    data = panel(300)
    y = data.lasting.to_numpy().reshape(300, 6)
    options = {"subset": "period == 5", "period_effects": False, "max_lag": 2}
    fit = estimate("dynamic-panel", data, "lasting ~ 0 + lag(lasting)", **options)
    now, before = y[:, 5] - y[:, 4], y[:, 4] - y[:, 3]
    assert fit.estimates.item() == pytest.approx(y[:, 3] @ now / (y[:, 3] @ before))  # Anderson and Hsiao (1981)

    # The two moments of system GMM, as instruments of the equations in levels of periods 4 and 5.
    system = estimate("dynamic-panel", data, "lasting ~ 0 + lag(lasting)", system=True, **options)
    z = np.block([[-y[:, [3]], np.zeros((300, 1))], [y[:, [3]], before[:, None]]])
    fitted_lag = z @ np.linalg.lstsq(z, np.r_[y[:, 3], y[:, 4]])[0]
    slope = fitted_lag @ np.r_[y[:, 4], y[:, 5]] / (fitted_lag @ fitted_lag)
    assert (system.estimates.item(), system.observations) == (pytest.approx(slope), 300)


def test_period_effects_of_system_gmm_take_up_any_shift_before_the_subset():
    data = panel(300).assign(z=lambda data: data.x + data.w)
    shifted = data.assign(y=data.y + 5.0 * (data.period == 2))
    options = {"subset": "period >= 3", "system": True, "instruments": "lag(z)"}
    first, second = (estimate("dynamic-panel", each, "y ~ x", **options).estimates for each in (data, shifted))
    assert_allclose(first, second)


def test_predictions_are_for_the_subset_or_for_all_of_other_data():
    data = panel()
    fit = estimate("ols", data, "y ~ 1 + lag(x)", subset="period >= 4")
    pd.testing.assert_frame_equal(fit.predict(), fit.predict(data).loc[data.index[data.period >= 4]], check_names=False)
