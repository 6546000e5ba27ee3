import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from evoind import estimate
from evoind_errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MONTHS, DAYS = pd.date_range("2019-01-01", periods=30, freq="MS"), pd.date_range("2021-03-10", periods=30)
CLOCKS = {
    "years": np.arange(1990, 2020),
    "censuses": np.arange(1870, 2020, 5),
    "fractions": 2000 + np.arange(30) / 4,
    "days": DAYS,
    "days across summer time": DAYS.tz_localize("Europe/Lisbon"),
    "hours": pd.date_range("2021-03-10", periods=30, freq="h"),
    "hours across summer time": pd.date_range("2021-03-27 12:00", periods=30, freq="h", tz="Europe/Lisbon"),
    "weeks": pd.date_range("2021-01-03", periods=30, freq="W"),
    "four weeks": pd.date_range("2021-01-03", periods=30, freq="4W"),
    "months": MONTHS,
    "month ends": pd.date_range("2019-01-01", periods=30, freq="ME"),
    "last working days": pd.date_range("2019-01-01", periods=30, freq="BME"),
    "periods": pd.period_range("2019Q1", periods=30, freq="Q"),
    "quarters as text": pd.period_range("2019Q1", periods=30, freq="Q").astype(str),
    "months as text": MONTHS.strftime("%Y-%m"),
    "days as text": DAYS.strftime("%Y-%m-%d"),
    "date objects": MONTHS.date,
    "arrow dates": pd.array(DAYS.date, dtype="date32[pyarrow]"),
    "202012": MONTHS.strftime("%Y%m").astype(int),
    "20204": np.array([20190 + 10 * (t // 4) + t % 4 + 1 for t in range(30)]),
    "20201231": DAYS.strftime("%Y%m%d").astype(int),
}


@pytest.fixture
def panel():
    """Shuffled, with gaps."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.repeat(["Itaú", "b", "10", "Z z"], 30), "t": np.tile(np.arange(30), 4)})
    return frame.assign(x=rng.normal(size=120), y=rng.normal(size=120)).sample(frac=0.85, random_state=0)


def shifted(panel, periods):
    known = panel.dropna(subset=["id", "t"])
    return panel[["id", "t"]].merge(known.assign(t=known.t + periods), how="left").x.to_numpy()


def assert_slope(fit, regressor, outcome):
    kept = np.isfinite(regressor)
    assert (fit.observations, sum(fit.dropped.values())) == (kept.sum(), (~kept).sum())
    assert_allclose(fit.estimates[::-1], np.polyfit(regressor[kept], outcome[kept], 1))


@pytest.mark.parametrize("clock", CLOCKS)
def test_lags_follow_time(panel, clock):
    data = panel.assign(when=CLOCKS[clock][panel.t.to_numpy()])
    assert_slope(estimate("ols", data, "y ~ 1 + lag(x)", time="when", unit="id"), shifted(panel, 1), panel.y)


def test_leads_differences_and_missing_ids_with_clustered_errors(panel):
    panel = panel.assign(id=panel.id.mask(panel.x > 1.5), t=panel.t.mask(panel.x < -1.5))
    terms = {"lag(x, 3)": shifted(panel, 3), "lag(x, -2)": shifted(panel, -2), "lag(lag(x), 0)": shifted(panel, 1)}
    for term, expected in (terms | {"diff(x, 2)": panel.x.to_numpy() - shifted(panel, 2)}).items():
        assert_slope(estimate("ols", panel, f"y ~ 1 + {term}", time="t", unit="id", cluster="id"), expected, panel.y)


def test_a_lag_reaches_a_row_that_lacks_its_outcome(panel):
    panel = panel.assign(y=panel.y.mask(panel.t % 3 == 0))
    fit = estimate("ols", panel.rename(columns={"id": "firm", "t": "period"}), "y ~ 1 + lag(x)")
    assert_slope(fit, np.where(panel.y.isna(), np.nan, shifted(panel, 1)), panel.y)
    assert fit.dropped["missing y"] == panel.y.isna().sum()


@pytest.mark.parametrize("clock", ["years", "months", "202012"])
def test_newey_west_follows_time_within_units(panel, clock):
    data = panel.assign(
        when=CLOCKS[clock][panel.t.to_numpy()], id=panel.id.mask(panel.x > 1.5), y=panel.y.mask(panel.x < -1)
    )
    fit = estimate("ols", data, "y ~ 1 + x", time="when", unit="id", bandwidth=3, small_sample=False)
    assert fit.dropped == {"missing time or unit": (panel.x > 1.5).sum(), "missing y": (panel.x < -1).sum()}
    kept = data.dropna()
    x, t, ids = np.vander(kept.x, 2, increasing=True), kept.t.to_numpy(), kept.id.to_numpy()
    scores = np.linalg.pinv(x) * (kept.y.to_numpy() - x @ np.linalg.lstsq(x, kept.y)[0])
    weights = (1 - abs(t - t[:, None]) / 4).clip(0) * (ids == ids[:, None])
    assert_allclose(fit.covariance, scores @ weights @ scores.T)


def test_newey_west_says_when_irregular_dates_leave_it_no_neighbours(panel):
    seconds = np.cumsum(np.random.default_rng(1).integers(80_000, 90_000, 30))
    options = {"time": "when", "unit": "id", "bandwidth": 2}
    assert "previous period" in estimate("ols", panel.assign(when=seconds[panel.t]), "y ~ 1 + x", **options).warnings[0]
    assert not estimate("ols", panel.assign(when=panel.t), "y ~ 1 + x", **options).warnings


def test_unclear_time_is_refused(panel):
    with pytest.raises(InputError, match="--time"):
        estimate("ols", panel, "y ~ 1 + lag(x)")
    with pytest.raises(InputError, match=r"same t.*--unit"):
        estimate("ols", panel, "y ~ 1 + x", time="t", cov="hac")
    for clock in (DAYS.strftime("%d/%m/%Y"), 2000 + np.arange(30) / 10, [f"2021-13-{day:02}" for day in range(30)]):
        with pytest.raises(InputError, match="cannot serve as --time"):
            estimate("ols", panel.assign(when=np.asarray(clock)[panel.t]), "y ~ 1 + lag(x)", time="when", unit="id")


def test_a_condition_does_not_make_distant_periods_neighbours():
    data = {"period": [1, 2, 3, 4, 5, 6, 7, 8, 9], "y": [1.0, 4, 2, 8, 5, 7, 3, 9, 6]}
    with pytest.raises(InputError, match="no earlier value"):
        estimate("ols", data, "y ~ 0 + lag(y)", where="period == 1 or period == 5 or period == 9")
