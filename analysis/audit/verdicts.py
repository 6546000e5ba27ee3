"""From the twins' scores to a verdict on each estimate, and an interval that holds on every rung that is left."""

from collections.abc import Mapping
from statistics import median_high, median_low
from typing import Any

import numpy as np
import pandas as pd

from analysis.validation.definition.schema import Estimand

Scores = dict[str, Any]

HOLDS, OVERCONFIDENT, UNCERTAIN, UNRELIABLE = "holds", "overconfident", "cannot tell", "unreliable"
UNINFORMATIVE = "uninformative"
NO_RUNG_FITS, NOT_IDENTIFIED = "no rung fits", "not identified"

MOST_MISLED = 0.2  # of a rung's twins, where a sound estimator has at most 0.05
LEAST_COVERAGE = 0.85
LEAST_TOLERANCE = 0.01  # for a margin or a price change near 0
FEWEST_SCORED = 20
LESS_PRECISE = 1.5
TOO_WIDE = 3.0
FAR = 4.0  # standard deviations


def scores_of(fits: pd.DataFrame, estimand: Estimand) -> Scores | None:
    """One estimator on one rung. A twin is misled if its fit fails, or misses the truth by an error that matters."""
    fits = fits[fits["truth"].notna()]
    if len(fits) < FEWEST_SCORED:
        return None
    truth, done = fits["truth"], (fits["failure"] == "") & fits["estimate"].notna()
    errors = (fits["estimate"] - truth)[done]
    tolerance = estimand.tolerance or max(0.1 * abs(truth.median()), LEAST_TOLERANCE)
    with_interval = done & fits["low"].notna() & fits["high"].notna()
    covered = (fits["low"] <= truth) & (truth <= fits["high"])
    if with_interval.any():
        misled = ~done | (~covered & (errors.abs() > tolerance).reindex(fits.index, fill_value=False))
        fails = misled.mean() > MOST_MISLED
    else:
        misled = ~done | (errors.abs() > tolerance).reindex(fits.index, fill_value=False)
        fails = (~done).mean() > MOST_MISLED or abs(errors.median()) > tolerance
    scores = {
        **_middle_95("truth", truth),
        **_middle_95("estimate", fits["estimate"][done]),
        **_middle_95("error", errors),
        "bias": errors.mean(),
        "median_bias": errors.median(),
        "rmse": np.sqrt((errors**2).mean()),
        "coverage": covered[done].mean() if with_interval.any() else np.nan,
        "misled": misled.mean(),
        "failure_rate": 1 - done.mean(),
        "tolerance": tolerance,
    }
    known = {name: float(value) if np.isfinite(value) else None for name, value in scores.items()}
    return known | {"twins": len(fits), "fails": bool(fails)}


def _middle_95(name: str, values: pd.Series) -> dict[str, float]:
    """Weibull's positions, with which one more draw falls between the ends 95% of the time."""
    ends = np.quantile(values, [0.025, 0.5, 0.975], method="weibull") if len(values) else [np.nan] * 3
    return dict(zip((f"{name}_low", name, f"{name}_high"), ends, strict=True))


def _range(estimate: float | None, scores: Scores) -> tuple[float, float, float]:
    """Where the truth lies if this rung made the data: the estimate less its errors on the twins.

    That is robust to a twin that is a little off. The twins' own truths serve if the estimator is much less precise.
    """
    truths = scores["truth_low"], scores["truth"], scores["truth_high"]
    if estimate is None or scores["error"] is None or scores["failure_rate"] > MOST_MISLED:
        return truths
    corrected = np.array([estimate - scores[key] for key in ("error_high", "error", "error_low")])
    if np.ptp(corrected) > LESS_PRECISE * (truths[2] - truths[0]):
        return truths
    # An elasticity or a margin keeps the sign that it has in every twin.
    low, middle, high = corrected.clip(0 if truths[0] >= 0 else -np.inf, 0 if truths[2] < 0 else np.inf).tolist()
    return low, middle, high


def is_unlike(estimate: float, fits: pd.DataFrame) -> bool:
    """Whether the user's estimate lies well outside those that the same estimator gives on the twins."""
    theirs = fits["estimate"].dropna().to_numpy()
    if len(theirs) < FEWEST_SCORED or theirs.min() <= estimate <= theirs.max():
        return False
    low, middle, high = np.quantile(theirs, [0.16, 0.5, 0.84])
    return bool(abs(estimate - middle) > FAR * ((high - middle) if estimate > middle else (middle - low)))


def judge(own: Mapping[str, Any], by_rung: Mapping[str, Scores | None]) -> dict[str, Any]:
    """`by_rung` has the rungs that fit the data. One without scores gives the estimand no meaning."""
    scored = {rung: scores for rung, scores in by_rung.items() if scores}
    failing = [rung for rung, scores in scored.items() if scores["fails"]]
    if not by_rung or len(scored) < len(by_rung):
        return {"verdict": NOT_IDENTIFIED if by_rung else NO_RUNG_FITS, "audited": None, "failing": failing}
    coverages = [scores["coverage"] for scores in scored.values() if scores["coverage"] is not None]
    if failing:
        verdict = UNRELIABLE if len(failing) == len(scored) else UNCERTAIN
    else:
        verdict = OVERCONFIDENT if coverages and np.median(coverages) < LEAST_COVERAGE else HOLDS
    lows, middles, highs = zip(*(_range(own["estimate"], scores) for scores in scored.values()), strict=True)
    # Of two middle rungs, the nearer to the estimate: no industry need lie halfway between them.
    middle = min(median_low(middles), median_high(middles), key=lambda value: abs(value - (own["estimate"] or 0.0)))
    audited = {"estimate": middle, "low": min(lows), "high": max(highs)}
    if verdict == HOLDS and own["low"] is not None and own["high"] is not None:
        tolerance = max(scores["tolerance"] for scores in scored.values())
        if own["high"] - own["low"] > TOO_WIDE * max(audited["high"] - audited["low"], 2 * tolerance):
            verdict = UNINFORMATIVE
    # A twin that moves the estimate far, though the estimator works on it, has missed something in the data.
    if not failing and own["low"] is not None and (audited["high"] < own["low"] or audited["low"] > own["high"]):
        return {"verdict": NO_RUNG_FITS, "audited": None, "failing": failing}
    return {"verdict": verdict, "audited": audited, "failing": failing}
