"""Dates as numbers. As in Stata, they count periods since the start of 1960."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

UNITS = "date_units"  # the key, in a DataFrame's attrs, of each column's unit where its file gave one
_MONTHS = {"months": 1, "quarters": 3, "half-years": 6}


def holds_dates(column: Any) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    return column.dtype == object and isinstance(next(iter(pd.Series(column).dropna()), None), date)


def unit_of(column: Any) -> str:
    return "periods" if isinstance(column.dtype, pd.PeriodDtype) else "days"


def elapsed(column: Any, unit: str) -> NDArray[np.float64]:
    """NaN for a missing date."""
    dates = pd.Series(column)
    if isinstance(dates.dtype, pd.PeriodDtype):
        if unit == "periods":
            return np.where(dates.isna(), np.nan, dates.astype("int64") - pd.Period("1960", dates.dt.freq).ordinal)
        dates = dates.dt.to_timestamp()
    index = pd.DatetimeIndex(pd.to_datetime(dates, errors="coerce") if dates.dtype == object else dates)
    index = index.tz_localize(None)
    years = index.year.to_numpy(float) - 1960
    if unit in _MONTHS:
        return (12 * years + index.month.to_numpy(float) - 1) // _MONTHS[unit]
    if unit == "weeks":
        return 52 * years + np.minimum((index.day_of_year.to_numpy(float) - 1) // 7, 51)
    length = np.timedelta64(1, "ms" if unit == "milliseconds" else "D")
    return (index.to_numpy() - np.datetime64("1960-01-01")) / length
