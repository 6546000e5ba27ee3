"""Floats of 4 bytes or fewer, which Stata stores by default."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def widened(narrow: NDArray[Any]) -> NDArray[np.float64]:
    """The shortest decimals that round to these floats. A plain cast makes 0.2 into 0.200000003, which exceeds 0.2."""
    wide = narrow.astype(np.float64)
    rows = np.flatnonzero(np.isfinite(wide) & (wide != np.rint(wide)))
    leading = np.floor(np.log10(abs(wide[rows]))) + 1
    certain = np.finfo(narrow.dtype).precision
    for digits in range(certain, certain + 3):
        scale = 10.0 ** np.maximum(digits - leading, 0)
        decimals = np.rint(wide[rows] * scale) / scale
        fits = decimals.astype(narrow.dtype) == narrow[rows]
        wide[rows[fits]] = decimals[fits]
        rows, leading = rows[~fits], leading[~fits]
    return wide
