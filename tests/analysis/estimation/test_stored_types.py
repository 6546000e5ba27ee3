"""Dates and 4-byte floats in formulas and conditions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from analysis.estimation.core.precision import widened
from evoind import estimate, read_table
from evoind_errors import InputError

FAULTS = Path(__file__).parents[2] / "data" / "faults"
Y = np.random.default_rng(0).normal(size=24)
# The first of 24 of Stata's numbers, and the step between them.
STATA = {"tw": (3110, 1), "tm": (720, 3), "tq": (236, 1), "th": (100, 2), "ty": (1990, 1), "td": (22_270, 1)}
STATA["tc"] = (1_900_000_000_000, 3_600_000)


def stata_file(path, kind):
    counts = STATA[kind][0] + STATA[kind][1] * np.arange(24.0)
    pd.DataFrame({"when": counts, "y": Y}).to_stata(path, write_index=False, version=118)
    path.write_bytes(path.read_bytes().replace(b"%10.0g", f"%{kind}\0\0\0".encode(), 1))
    return counts


@pytest.mark.parametrize("kind", STATA)
def test_a_stata_date_is_its_number(tmp_path, kind):
    counts = stata_file(path := tmp_path / "a.dta", kind)
    for data in (path, read_table(path)):
        fit = estimate("ols", data, "y ~ 1 + when")
        assert_allclose(fit.estimates[::-1], np.polyfit(counts, Y, 1), rtol=1e-7)
        assert not fit.warnings
    assert estimate("ols", path, "y ~ 1 + lag(y)", time="when").observations == 23
    assert estimate("ols", path, "y ~ 1 + when", where=f"when >= {counts[4]:.0f}").observations == 20


def test_a_stata_date_is_still_a_date(tmp_path):
    counts = stata_file(path := tmp_path / "a.dta", "tq")  # from 2019q1
    assert estimate("ols", path, "y ~ 1", where="when <= '2020-12-31'").observations == 8
    twice = pd.concat([read_table(path), read_table(path).assign(y=Y[::-1])])
    fit = estimate("ols", twice, "y ~ 0 + C(when)")
    assert fit.estimates["C(when)[2019-01-01]"] == pytest.approx((Y[0] + Y[-1]) / 2)
    later = pd.DataFrame({"when": pd.to_datetime(["2030-01-01"])})
    predicted = estimate("ols", path, "y ~ 1 + when").predict(later).iloc[0, 0]
    assert predicted == pytest.approx(np.polyval(np.polyfit(counts, Y, 1), 280))


DAYS = pd.date_range("2020-12-20", periods=24)


@pytest.mark.parametrize(
    "when", [DAYS, DAYS.date, DAYS.tz_localize("Asia/Tokyo"), pd.period_range("2020Q1", periods=24)]
)
def test_other_dates_are_a_trend_with_a_warning(when):
    data = pd.DataFrame({"when": when, "y": Y})
    fit = estimate("ols", data, "y ~ 1 + when")
    assert fit.estimates["when"] == pytest.approx(np.polyfit(np.arange(24), Y, 1)[0])
    assert "C(when) gives a dummy" in fit.warnings[0]
    assert not estimate("ols", data, "y ~ 1 + I(when)").warnings


def test_periods_as_text_get_dummies_with_a_warning():
    data = {"quarter": [f"2020Q{t % 4 + 1}" for t in range(24)], "y": Y}
    assert "write C(quarter)" in estimate("ols", data, "y ~ 1 + quarter").warnings[0]
    assert not estimate("ols", data, "y ~ 1 + C(quarter)").warnings


def test_a_date_is_compared_with_dates_only():
    data = pd.DataFrame({"day": DAYS, "start": DAYS[10], "y": Y})
    assert estimate("ols", data, "y ~ 1", where="day >= start").observations == 14
    for slip in ("day >= 2021", "day >= 2020-12-31", "20201231 < day"):
        with pytest.raises(InputError, match="in quotes"):
            estimate("ols", data, "y ~ 1", where=slip)


def test_a_stata_float_meets_its_condition():
    fit = estimate("ols", FAULTS / "float32.dta", "y ~ 1 + x", where="rate <= 0.2")
    assert (fit.estimates["x"], fit.observations) == (pytest.approx(1.653425, abs=5e-7), 16)


@pytest.mark.parametrize("kind", ["dict", "parquet", "float32", "float16", "Float32", "float32[pyarrow]", "category"])
def test_narrow_floats_are_the_decimals_that_were_typed(tmp_path, kind):
    data = {"rate": np.repeat(np.float32([0.1, 0.2, 0.7]), 8), "y": Y}
    if kind == "parquet":
        pd.DataFrame(data).to_parquet(data := tmp_path / "a.parquet")
    elif kind != "dict":
        data = pd.DataFrame(data).astype({"rate": kind})
    for condition, rows in {"rate == 0.2": 8, "100 * rate <= 20": 16, "rate >= 0.7": 8, "rate == '0.1'": 8}.items():
        assert estimate("ols", data, "y ~ 1", where=condition).observations == rows
    assert list(estimate("ols", data, "y ~ 1 + C(rate, 0.2)").estimates.index)[1:] == [
        "C(rate, 0.2)[T.0.1]",
        "C(rate, 0.2)[T.0.7]",
    ]


@settings(derandomize=True, deadline=None)
@given(st.integers(-999_999, 999_999), st.integers(0, 18), st.floats(width=32, allow_nan=False))
def test_widening_recovers_six_digits_and_loses_nothing(digits, places, any_float):
    typed = float(f"{digits}e-{places}")
    wide = widened(np.float32([typed, any_float, 123_456_792]))
    assert (wide[0], np.float32(wide[1]), wide[2]) == (typed, any_float, 123_456_792)
