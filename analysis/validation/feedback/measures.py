"""Bias, coverage and failures in the cells of the map, and at the points of the check."""

import math
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from analysis.sensitivity.methods import Array
from analysis.validation.feedback.axes import Axis
from analysis.validation.feedback.region import Limits
from analysis.validation.feedback.stage import Fits
from analysis.validation.scoring.grading import bounds
from analysis.validation.scoring.scores import Scored, rate, with_mcse

HELD, BROKE, UNDECIDED = "held", "did not hold", "cannot tell"
LEVEL = 0.01  # the significance level of each of a point's three tests


def pooled(values: Array) -> Scored:
    """The mean of `[point, replicate]`, without missing values. Its standard error is clustered by point."""
    counts, sums = (~np.isnan(values)).sum(axis=1), np.nansum(values, axis=1)
    if not counts.any():
        return math.nan, math.nan
    mean, points = float(sums.sum() / counts.sum()), int((counts > 0).sum())
    if points < 2:
        return mean, math.nan
    return mean, math.sqrt(((sums - mean * counts) ** 2).sum() * points / (points - 1)) / int(counts.sum())


def measured(fits: Fits) -> dict[str, Any]:
    outcomes = {"bias": fits.error, "coverage": fits.covered, "failure_rate": fits.failed}
    return {"runs": fits.error.size} | with_mcse({name: pooled(values) for name, values in outcomes.items()})


def by_cell(axes: list[Axis], inputs: pd.DataFrame, fits: Fits) -> pd.DataFrame:
    """A row for every cell, empty or not, with the last key changing fastest."""
    cells = np.column_stack([axis.cells(inputs[axis.key]) for axis in axes])
    return pd.DataFrame(
        {axis.key: axis.middle(cell) for axis, cell in zip(axes, place, strict=True)}
        | measured(fits.at(np.asarray((cells == place).all(axis=1))))
        for place in product(*(range(len(axis)) for axis in axes))
    )


def by_point(fits: Fits, limits: Limits) -> pd.DataFrame:
    """A point `passes` if its scores, as measured, are within the limits; and `surely_fails` if a test rejects that."""
    rows = []
    for point in range(len(fits.error)):
        errors, covered = (values[point][~np.isnan(values[point])] for values in (fits.error, fits.covered))
        runs, count = fits.error.shape[1], len(errors)
        bias, coverage = (values.mean() if len(values) else math.nan for values in (errors, covered))
        error = errors.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan
        failures = (runs - count) / runs
        passes = abs(bias) <= limits.tolerance and not coverage < limits.coverage and failures <= limits.failure_rate
        fails = (
            abs(bias) - special.stdtrit(count - 1, 1 - LEVEL) * error > limits.tolerance
            or special.bdtr(covered.sum(), len(covered), limits.coverage) < LEVEL
            or special.bdtr(count, runs, 1 - limits.failure_rate) < LEVEL
        )
        rows.append((bias, error, coverage, failures, bool(passes), bool(fails)))
    return pd.DataFrame(rows, columns=["bias", "bias_mcse", "coverage", "failure_rate", "passes", "surely_fails"])


def by_side(fits: Fits, inside: NDArray[np.bool_], limits: Limits) -> list[dict[str, Any]]:
    points = by_point(fits, limits)
    return [
        {"where": where, "points": int(side.sum())}
        | measured(fits.at(side))
        | with_mcse({name: rate(points[name].to_numpy()[side]) for name in ("passes", "surely_fails")})
        for where, side in (("inside", inside), ("outside", ~inside))
        if side.any()
    ]


def verdict(row: dict[str, Any], limits: Limits) -> str:
    """Of the points inside. Their mean can hide a bad corner, so those that surely fail are counted too."""
    critical = special.stdtrit(row["points"] - 1, 0.975)
    bias, error, scored = abs(row["bias"]), critical * row["bias_mcse"], row["runs"] * (1 - row["failure_rate"])
    margins = [(limits.tolerance - bias - error, limits.tolerance - bias + error)]
    low, high = _rate_interval(row["failure_rate"], critical * row["failure_rate_mcse"], row["runs"])
    margins.append((limits.failure_rate - high, limits.failure_rate - low))
    if not math.isnan(row["coverage"]):
        low, high = _rate_interval(row["coverage"], critical * row["coverage_mcse"], scored)
        margins.append((low - limits.coverage, high - limits.coverage))
    failing = round(row["surely_fails"] * row["points"])
    p_value = special.bdtr(row["points"] - failing, row["points"], 1 - 3 * LEVEL)  # of so many failing by chance
    if p_value < 0.05 or any(most < 0 for _, most in margins):
        return BROKE
    return HELD if all(least >= 0 for least, _ in margins) else UNDECIDED


def _rate_interval(share: float, half: float, count: float) -> tuple[float, float]:
    """No narrower than the exact one of independent runs, which does not vanish at 0 or 1."""
    low, high = bounds(share, count)
    return min(low, share - half), max(high, share + half)
