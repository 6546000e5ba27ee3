"""Rows of totals, which would pass for observations."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import is_bool_dtype, is_numeric_dtype, is_string_dtype

from analysis.reading.cells import flags, matches
from evoind_errors import InputError, listing, log

_LABEL = r"(?i)(?:(?:grand |sub-? ?)?tota(?:l|ls|is)\b.{0,30}|.{1,60} total|(?:soma|sum|média|mean|average):?)"


def check_totals(frame: pd.DataFrame, where: str) -> None:
    """Total is also an oil company, so the label alone gets a warning. With sums beside it, it is refused."""
    labelled = np.zeros(len(frame), bool)
    for name in [name for name in frame if is_string_dtype(frame[name].dtype)][:3]:
        named = flags(matches(pa.array(frame[name], pa.large_string()), _LABEL))
        if 2 * named.sum() <= len(frame):
            labelled |= named
    numbers = [frame[n].to_numpy() for n in frame if is_numeric_dtype(frame[n]) and not is_bool_dtype(frame[n])]
    rows = np.flatnonzero(labelled)
    word, lines = ("line", frame.index) if frame.index.name == "line" else ("row", frame.index + 1)
    for row in dict.fromkeys([*rows[:1], *rows[-1:], len(frame) - 1, 0]):
        others = ~labelled
        others[row] = False
        pairs = [(column[row], column[others]) for column in numbers if np.isfinite(column[row])]
        sums = [_is_sum(value, rest, labelled[row]) for value, rest in pairs]
        # Half of a market equals the other shares together, and is no total.
        halves = [not labelled[row] and value in (0.5, 50) for value, _ in pairs]
        if not any(adds_up and not half for adds_up, half in zip(sums, halves, strict=True)):
            continue
        # Beside the sum of quantities there is often the mean of prices.
        whole = len(frame) > 3 and all(adds_up or _is_mean(*pair) for adds_up, pair in zip(sums, pairs, strict=True))
        if labelled[row] or (whole and frame.iloc[row, :1].isna().all()):
            raise InputError(
                f"{where}, {word} {lines[row]} holds the totals of the other rows. Delete it; or, if it is an "
                "observation, give it another name."
            )
        many = any(
            adds_up and not (rest < 0).any() and (rest > 0).sum() > 5
            for adds_up, (_, rest) in zip(sums, pairs, strict=True)
        )
        if many or (whole and len(sums) > 1):
            log.warning(f"{where}, {word} {lines[row]} is the sum of the other rows. If it is a total, delete it.")
    if len(rows):
        log.warning(
            f"{where}: {word} {listing(lines[rows], 5)} is named like a total or a mean, and is read as an "
            "observation. If it is not one, delete it."
        )


def _is_mean(value: float, others: np.ndarray) -> bool:
    """Weighted or not, it lies among the others."""
    return bool((others <= value).any() and (others >= value).any())


def _is_sum(value: float, others: np.ndarray, rounded: bool) -> bool:
    others = others[np.isfinite(others)]
    with np.errstate(all="ignore"):
        gap = abs(others.sum(dtype=float) - value)
    return bool(np.count_nonzero(others) > 1 and value != 0 and gap <= abs(value) * (2e-3 if rounded else 1e-6))
