from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from evoind import describe, estimate
from evoind_errors import InputError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MONTHS, DAYS = pd.date_range("2019-01-01", periods=30, freq="MS"), pd.date_range("2021-03-10", periods=30)
FAULTS = Path(__file__).parents[2] / "data" / "faults"
QUARTERS = [(2019 + t // 4, t % 4 + 1) for t in range(30)]
HALVES = [(2005 + t // 2, t % 2 + 1) for t in range(30)]
WEEKS = pd.date_range("2019-10-07", periods=30, freq="7D")
LONG_YEAR = pd.date_range("2020-10-05", periods=30, freq="7D")  # ISO's 2020 has 53 weeks
STATA_WEEKS = [(2020 + t // 52, t % 52 + 1) for t in range(40, 70)]
WORKING_DAYS = pd.bdate_range("2021-03-10", periods=30)
MESES = ["jan", "fev", "março", "abr", "maio", "jun", "jul", "ago", "set", "out", "nov", "dez"]


def written(layout, periods):
    return np.array([layout.format(*period) for period in periods])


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
    "20201201": MONTHS.strftime("%Y%m%d").astype(int),
    "2020123123": pd.date_range("2020-12-31", periods=30, freq="h").strftime("%Y%m%d%H").astype(int),
    "2020366": pd.date_range("2020-12-20", periods=30).strftime("%Y%j").astype(int),
    "201952": WEEKS.strftime("%G%V").astype(int),
    "202053": LONG_YEAR.strftime("%G%V").astype(int),
    "2019.52": WEEKS.strftime("%G.%V").astype(float),
    "2020-W53": LONG_YEAR.strftime("%G-W%V"),
    "2020-W53-1": LONG_YEAR.strftime("%G-W%V-%u"),
    "KW53 2020": LONG_YEAR.strftime("KW%V %G"),
    "12.2020": MONTHS.strftime("%m.%Y").astype(float),
    "2019-52": WEEKS.strftime("%G-%V"),
    "weeks from 0": (WEEKS + pd.Timedelta(days=2)).strftime("%Y%U").astype(int),
    "2019w5": written("{}w{}", WEEKS.isocalendar().to_numpy()),
    "2020w52, in Stata's calendar": written("{}w{}", STATA_WEEKS),
    "semana 5/2020": WEEKS.strftime("Semana %V/%G"),
    "Stata's weeks as dates": pd.DatetimeIndex(
        [pd.Timestamp(y, 1, 1) + pd.Timedelta(weeks=w - 1) for y, w in STATA_WEEKS]
    ),
    "weeks moved by holidays": WEEKS + pd.to_timedelta(np.isin(np.arange(30), [4, 12]) * -1, "D"),
    "fractions for weeks": (2019.5 + np.arange(30) / 52).round(3),
    "fractions for months": (2019 + np.arange(30) / 12).round(2),
    "middles of quarters": 2019.125 + np.arange(30) / 4,
    "2012.10": MONTHS.strftime("%Y.%m").astype(float),
    "2012.10 in 4 bytes": MONTHS.strftime("%Y.%m").to_numpy().astype(np.float32),
    "2012.1 and 2012.10": written("{0.year}.{0.month}", zip(MONTHS)),
    "20129 and 201210": written("{0.year}{0.month}", zip(MONTHS)).astype(int),
    "2012m1": written("{0.year}m{0.month}", zip(MONTHS)),
    "122012": MONTHS.strftime("%m%Y").astype(int),
    "12/2012": MONTHS.strftime("%m/%Y"),
    "jan/2012": np.array([f"{MESES[month.month - 1]}/{month.year}" for month in MONTHS]),
    "2012 January": MONTHS.strftime("%Y %B"),
    "2012.4": written("{}.{}", QUARTERS).astype(float),
    "2012:4": written("{}:{}", QUARTERS),
    "1T2012": written("{1}T{0}", QUARTERS),
    "Q1 2012": written("Q{1} {0}", QUARTERS),
    "1º trimestre de 2012": written("{1}º trimestre de {0}", QUARTERS),
    "2012.IV": np.array([f"{year}.{['I', 'II', 'III', 'IV'][quarter - 1]}" for year, quarter in QUARTERS]),
    "2012h1": written("{}h{}", HALVES),
    "1S2012": written("{1}S{0}", HALVES),
    "2012/13": np.array([f"{year}/{(year + 1) % 100:02}" for year in range(1990, 2020)]),
    "31/03/2021": DAYS.strftime("%d/%m/%Y"),
    "03312021": DAYS.strftime("%m%d%Y"),
    "31mar2021": DAYS.strftime("%d%b%Y"),
    "March 31, 2021": DAYS.strftime("%B %d, %Y"),
    "every 30 days": pd.date_range("2021-01-01", periods=30, freq="30D"),
    "Stata's count of days": np.arange(20_110, 20_140),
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
    fit = estimate("ols", data, "y ~ 1 + lag(x)", time="when", unit="id")
    assert_slope(fit, shifted(panel, 1), panel.y)
    assert not fit.warnings


OPEN = {
    "working days": (WORKING_DAYS, "weekdays"),
    "trading days": (pd.bdate_range("2021-03-10", periods=31).delete(7), "consecutive"),
    "twice a month": (pd.date_range("2021-01-01", periods=30, freq="SMS"), "consecutive"),
    "201204": (written("{}{:02}", QUARTERS).astype(int), "quarterly"),
    "2012.2": (written("{}.{}", HALVES).astype(float), "halfyearly"),
    "201213": (np.array([201901 + 100 * (t // 13) + t % 13 for t in range(30)]), "consecutive"),
    "20126": (np.array([20191 + 10 * (t // 6) + t % 6 for t in range(30)]), "consecutive"),
    "1952": (WEEKS.strftime("%g%V").astype(int), "consecutive"),
    "202052, then 202101": (written("{}{:02}", STATA_WEEKS).astype(int), "weekly"),
}


@pytest.mark.parametrize("case", OPEN)
def test_a_warning_gives_the_spelling_that_settles_open_time(panel, case):
    clock, reading = OPEN[case]
    data = panel.assign(when=clock[panel.t.to_numpy()])
    warnings = estimate("ols", data, "y ~ 1 + x", time="when", unit="id", bandwidth=1).warnings
    assert any(f'"{reading}(when)"' in warning for warning in warnings)
    fit = estimate("ols", data, "y ~ 1 + lag(x)", time=f"{reading}(when)", unit="id", where="y > -99")
    assert_slope(fit, shifted(panel, 1), panel.y)
    assert not fit.warnings


@pytest.mark.parametrize(
    ("layout", "reading"), [("%d/%m/%Y", "dmy"), ("%d%m%Y", "dmy"), ("%m/%d/%y", "mdy"), ("%b-%y", "monthly")]
)
def test_a_spelling_settles_dates_that_are_refused(panel, layout, reading):
    data = panel.assign(when=MONTHS.strftime(layout)[panel.t.to_numpy()])
    with pytest.raises(InputError, match=rf"{reading}\(" if reading != "mdy" else "two digits"):
        estimate("ols", data, "y ~ 1 + lag(x)", time="when", unit="id")
    fit = estimate("ols", data, "y ~ 1 + lag(x)", time=f"{reading}(when)", unit="id")
    assert_slope(fit, shifted(panel, 1), panel.y)


def test_months_with_a_point_may_stand_beside_decimal_commas(panel, tmp_path):
    data = panel.assign(when=MONTHS.strftime("%Y.%m")[panel.t.to_numpy()])
    data.to_csv(tmp_path / "ipeadata.csv", sep=";", decimal=",", index=False)
    fit = estimate("ols", tmp_path / "ipeadata.csv", "y ~ 1 + lag(x)", time="when", unit="id")
    assert_slope(fit, shifted(panel, 1), panel.y)


def test_a_named_reading_keeps_its_gaps():
    def rows(time, codes):
        return estimate("ols", {"t": codes, "y": [1.0, 4, 2, 8, 5, 7, 3, 9]}, "y ~ 0 + lag(y)", time=time).observations

    winters = [201901, 201902, 201903, 201904, 202001, 202002, 202003, 202004]
    assert (rows("monthly(t)", winters), rows("quarterly(t)", winters)) == (6, 7)
    weeks = [202049, 202050, 202051, 202052, 202101, 202102, 202103, 202104]
    assert (rows("isoweekly(t)", weeks), rows("weekly(t)", weeks), rows("number(t)", weeks)) == (6, 7, 6)
    with pytest.raises(InputError, match="cannot be read as monthly, but can as weekly"):
        rows("monthly(t)", weeks)


@pytest.mark.parametrize(("clock", "warned"), [("202012", 1), ("2012.4", 1), ("years", 0), ("fractions for months", 0)])
def test_a_code_is_no_trend(panel, clock, warned):
    fit = estimate("ols", panel.assign(when=CLOCKS[clock][panel.t.to_numpy()]), "y ~ 1 + when", time="when", unit="id")
    assert sum("no trend" in warning for warning in fit.warnings) == warned


def test_event_times_cross_the_year_in_weeks():
    fit = estimate("did", FAULTS / "year-week.csv", "y ~ 1", unit="store", time="week", treatment="D")
    counted = estimate("did", FAULTS / "year-week.csv", "y ~ 1", unit="store", time="k", treatment="D")
    events = fit.tables["event_study"]
    pd.testing.assert_frame_equal(events, counted.tables["event_study"])
    assert events.estimate[0] == pytest.approx(1.1123, abs=5e-5)
    assert fit.diagnostics.statistic["earlier_trends"] == pytest.approx(28.32, abs=5e-3)


def test_months_after_a_point():
    fit = estimate("ols", FAULTS / "year-dot-month.csv", "y ~ 1 + lag(x)", time="Data")
    assert (fit.estimates["lag(x)"], fit.observations) == (pytest.approx(0.03082511, abs=5e-9), 35)


def test_january_and_october_stay_apart_in_a_file(tmp_path):
    lines = [f"{month.year}.{month.month},{t % 7}" for t, month in enumerate(MONTHS)]
    (tmp_path / "a.csv").write_text("\n".join(["month,y", *lines]))
    assert estimate("ols", tmp_path / "a.csv", "y ~ 1 + lag(y)", time="month").observations == 29


def test_stata_weeks():
    fit = estimate("ols", FAULTS / "weekly.dta", "y ~ 1 + lag(x)", time="week")
    assert (fit.estimates["lag(x)"], fit.observations) == (pytest.approx(0.06666632, abs=5e-9), 103)
    fit = estimate("ols", FAULTS / "weekly.dta", "y ~ 1 + x", time="week", bandwidth=4)
    assert fit.std_errors["x"] == pytest.approx(0.0956785, abs=5e-8)


def test_dynamic_panels_and_describe_follow_weeks():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"firm": np.repeat(range(40), 6), "t": np.tile(range(6), 40), "size": rng.lognormal(size=240)})
    data["week"] = np.array([201950, 201951, 201952, 202001, 202002, 202003])[data.t]
    coded, counted = (estimate("dynamic-panel", data, "size ~ lag(size)", time=time) for time in ("week", "t"))
    assert_allclose(coded.estimates, counted.estimates)
    coded, counted = (describe(data, time=time, size="size", draws=0) for time in ("week", "t"))
    assert_allclose(coded.estimates, counted.estimates)
    data["day"] = WORKING_DAYS[data.t.to_numpy()]
    assert any("weekdays(day)" in warning for warning in describe(data, time="day", size="size", draws=0).warnings)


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
    for clock in (["2020Q1", "2020-05"] * 15, 2000 + np.arange(30) / 10, [f"2021-13-{day:02}" for day in range(30)]):
        with pytest.raises(InputError, match="cannot serve as --time"):
            estimate("ols", panel.assign(when=np.asarray(clock)[panel.t]), "y ~ 1 + lag(x)", time="when", unit="id")


def test_a_condition_does_not_make_distant_periods_neighbours():
    data = {"period": [1, 2, 3, 4, 5, 6, 7, 8, 9], "y": [1.0, 4, 2, 8, 5, 7, 3, 9, 6]}
    with pytest.raises(InputError, match="no earlier value"):
        estimate("ols", data, "y ~ 0 + lag(y)", where="period == 1 or period == 5 or period == 9")
