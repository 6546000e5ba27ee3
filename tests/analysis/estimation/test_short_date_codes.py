"""Dates that are written as numbers with no century."""

import numpy as np
import pandas as pd
import pytest

import evoind


def daily(start, layout):
    dates = pd.date_range(start, periods=120)
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(120, 2)), columns=["x", "y"])
    return data.assign(code=dates.strftime(layout).astype(int))


@pytest.mark.parametrize("start", ["1991-12-02", "1999-11-15", "2007-01-20"])
def test_year_first_codes_are_dates(start):
    data = daily(start, "%y%m%d")
    fit = evoind.estimate("ols", data, "y ~ 1 + lag(x)", time="code")
    assert fit.estimates.iloc[1] == pytest.approx(np.polyfit(data["x"][:-1], data["y"][1:], 1)[0])
    assert any("YYMMDD" in note for note in fit.notes)


def test_other_orders_are_not_taken_for_a_count_in_silence():
    data = daily("1991-12-02", "%m%d%y")
    assert any(
        "code for dates" in text for text in evoind.estimate("ols", data, "y ~ 1 + x", time="code", cov="hac").warnings
    )
