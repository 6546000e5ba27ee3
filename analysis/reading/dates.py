"""Columns of dates."""

from typing import Any

import pandas as pd
import pyarrow.compute as pc

from analysis.reading.cells import all_match
from evoind_errors import log

_TIME = r"((?:[T ]\d\d?:\d\d(?::\d\d(?:\.\d{1,6})?)?)?)"
_YEAR_FIRST = rf"(\d{{4}})[-/](\d\d?)[-/](\d\d?){_TIME}"
_YEAR_LAST = rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}){_TIME}"
_SHORT_YEAR = rf"\d\d?/\d\d?/\d\d{_TIME}"


def dates(cells: Any, where: str) -> Any:
    """The dates as a NumPy array, or None unless they can be read in exactly one way."""
    if not all_match(cells, f"{_YEAR_FIRST}|{_YEAR_LAST}|{_SHORT_YEAR}"):
        return None
    distinct = pc.unique(cells)
    iso = pc.replace_substring_regex(distinct, f"^{_YEAR_FIRST}$", r"\1-\2-\3\4")
    readings = []
    if all_match(distinct, f"{_YEAR_FIRST}|{_YEAR_LAST}"):
        for order in (r"\3-\2-\1\4", r"\3-\1-\2\4"):
            text = pc.replace_substring_regex(iso, f"^{_YEAR_LAST}$", order).to_pandas()
            reading = pd.to_datetime(text, format="ISO8601", errors="coerce")
            if reading.isna().sum() == distinct.null_count:
                readings.append(reading)
    if readings and readings[0].equals(readings[-1]):
        return readings[0].to_numpy().astype("datetime64[us]")[pc.index_in(cells, distinct).to_numpy()]
    why = "could have the day or the month first" if readings else "include some that are impossible or lack a century"
    log.warning(
        f"{where} stays text, and does not sort by time: its dates, such as {distinct.drop_null()[0]}, {why}. "
        "Write them as 2024-01-31."
    )
    return None
