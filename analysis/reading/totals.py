"""Rows of totals, which would pass for observations."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import is_bool_dtype, is_numeric_dtype, is_string_dtype

from analysis.reading.cells import flags, matches
from evoind_errors import InputError, listing, log

_LABEL = r"(?i)(?:(?:grand |sub-? ?)?tota(?:l|ls|is)\b.{0,30}|(?:soma|sum|média|mean|average):?)"


def check_totals(frame: pd.DataFrame, where: str) -> None:
    """Total is also an oil company, so the label alone gets a warning. With sums beside it, it is refused."""
    labelled = np.zeros(len(frame), bool)
    for name in [name for name in frame if is_string_dtype(frame[name].dtype)][:3]:
        found = flags(matches(pa.array(frame[name], pa.large_string()), _LABEL))
        if 2 * found.sum() <= len(frame):
            labelled |= found
    numbers = [frame[n].to_numpy() for n in frame if is_numeric_dtype(frame[n]) and not is_bool_dtype(frame[n])]
    rows = np.flatnonzero(labelled)
    for row in dict.fromkeys([*rows[:1], *rows[-1:], len(frame) - 1]):
        others = ~labelled
        others[row] = False
        sums = [_is_sum(column[row], column[others], labelled[row]) for column in numbers if np.isfinite(column[row])]
        nameless = frame.iloc[row, :1].isna().all()
        if (labelled[row] and any(sums)) or (nameless and sums and all(sums) and len(frame) > 3):
            raise InputError(
                f"{where}, line {frame.index[row]} holds the totals of the other rows. Delete it; or, if it is an "
                "observation, give it another name."
            )
        if not labelled[row] and len(frame) > 3 and len(sums) > 1 and all(sums):
            log.warning(f"{where}, line {frame.index[row]} is the sum of the other rows. If it is a total, delete it.")
    if len(rows):
        log.warning(
            f"{where}: line {listing(frame.index[rows], 5)} is named like a total or a mean, and is read as an "
            "observation. If it is not one, delete it."
        )


def _is_sum(value: float, others: np.ndarray, rounded: bool) -> bool:
    others = others[np.isfinite(others)]
    with np.errstate(all="ignore"):
        gap = abs(others.sum(dtype=float) - value)
    return bool(np.count_nonzero(others) > 1 and value != 0 and gap <= abs(value) * (2e-3 if rounded else 1e-6))
