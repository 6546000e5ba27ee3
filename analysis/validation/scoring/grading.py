"""The rule that gives each row of scores a verdict."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd
from scipy import special

from analysis.presentation.documents import records
from analysis.validation.definition.study import CHOICE, Study
from analysis.validation.scoring.scores import KEYS

PASSES, SLIGHT, UNDECIDED, UNJUDGED = "passes", "slightly biased", "too few replicates to tell", "no truth to judge by"
UNIDENTIFIED, FAILS, BIASED = "unidentified", "fits fail", "biased"
OVERCONFIDENT, ERRATIC, UNINFORMATIVE = "overconfident", "erratic", "uninformative"
MISLEADING = "misleading"
COLLAPSED, REMOVED = "industry collapsed", "instrument removed"
UNFAIR = (COLLAPSED, REMOVED)  # faults of the rung, and not of the estimator
SOUND = (PASSES, SLIGHT)
FAILING = (UNIDENTIFIED, FAILS)
BROKEN = (UNIDENTIFIED, FAILS, BIASED, OVERCONFIDENT, ERRATIC, UNINFORMATIVE, MISLEADING)

DEFAULT_TOLERANCE = 0.1  # of the truth
MOST_MISSES = 0.1  # of fits that fail, and of 95% intervals that miss
FAR = 10  # tolerances
FEWEST_TO_FAULT, FEWEST_TO_PASS = 5, 30
ROUNDING = 1e-9

RULE = (
    "The tolerance is the bias that matters. It is the estimand's own, or else 10% of the truth; where the truth is "
    "0, it is half the standard deviation of the errors. “Surely” means that the score's whole 95% Monte Carlo "
    "interval lies on that side. Tails are heavy when the mean bias has over twice the Monte Carlo error of the "
    "median bias, and the median then stands in for the mean, unless the mean alone is surely off. "
    "A row gets the first verdict that fits it. Under 5 scored fits allow no verdict but on the failures, and the "
    "RMSE and the intervals' width, which are taken as they stand, are judged only from 30."
)
MEANINGS = {
    COLLAPSED: (
        "The estimator does not pass, but over 10% of the rung's runs died out, lost their sales or could not be "
        "simulated."
    ),
    REMOVED: "The estimator does not pass, but a column that it uses no longer varies once the rung's steps are added.",
    UNIDENTIFIED: "Surely over 10% of fits fail, most of them as unidentified.",
    FAILS: "Surely over 10% of fits fail. The other scores describe only those that are left.",
    UNJUDGED: "A test that has only a rate of rejection, or a menu on a rung with no true conduct.",
    MISLEADING: "Surely over 10% of the time, a menu rejects the true model, or leaves a false one standing alone.",
    BIASED: "The bias is surely beyond the tolerance.",
    OVERCONFIDENT: "95% intervals surely cover less than 90%; or, with no intervals, a true null is surely "
    "rejected over 10% of the time.",
    ERRATIC: "The RMSE is over 10 tolerances.",
    UNINFORMATIVE: "The median interval reaches over 10 tolerances to each side; or over one, and three times as "
    "far as the errors call for. Or a menu surely singles out no model most of the time.",
    UNDECIDED: "Under 30 fits were scored, or the bias, the coverage or the failures could lie on either side of "
    "the limit.",
    SLIGHT: "It passes, with a bias that is over 3 Monte Carlo errors from 0 but surely within the tolerance.",
    PASSES: "The bias, the coverage and the failures are all surely within their limits.",
}


class Graded(NamedTuple):
    """`bias` is the one that was judged: the median's, if `by_median`."""

    verdict: str
    tolerance: float
    bias: float
    bias_mcse: float
    by_median: bool


def with_verdicts(scores: pd.DataFrame, choices: pd.DataFrame, estimates: pd.DataFrame, study: Study) -> pd.DataFrame:
    fits = estimates[estimates["failure"] == ""]
    widths = (fits["high"] - fits["low"]).astype(float).groupby([fits[key] for key in KEYS]).median().to_dict()
    keys = scores[KEYS].itertuples(index=False, name=None)
    table = scores.assign(median_width=pd.Series([widths.get(key, math.nan) for key in keys], scores.index, float))
    tolerances = {name: each.tolerance for name, each in study.estimands.items()}
    graded = [grade(row, tolerances.get(row["estimand"])) for row in records(table)]
    table["tolerance"] = pd.Series([each.tolerance for each in graded], table.index, float)
    verdicts = [
        _of_menu(row, choices) if (row["estimand"], each.verdict) == (CHOICE, UNJUDGED) else each.verdict
        for row, each in zip(records(table), graded, strict=True)
    ]
    table.insert(len(KEYS), "verdict", pd.Series(verdicts, table.index, str))
    return table


def bounds(share: float, count: float) -> tuple[float, float]:
    """An exact 95% interval for a rate (Clopper and Pearson 1934). Unlike ± 2 errors, it does not vanish at 0 or 1."""
    if not count > 0 or math.isnan(share):
        return math.nan, math.nan
    hits, misses = share * count, (1 - share) * count
    low = special.betaincinv(hits, misses + 1, 0.025) if hits > ROUNDING else 0
    high = special.betaincinv(hits + 1, misses, 0.975) if misses > ROUNDING else 1
    return float(low), float(high)


def truth_is_zero(row: Mapping[str, Any]) -> bool:
    return bool(abs(row["truth"]) <= ROUNDING or abs(row["truth"]) <= 2 * row["truth_mcse"])


def grade(row: Mapping[str, Any], tolerance: float | None) -> Graded:
    if tolerance is None:
        tolerance = DEFAULT_TOLERANCE * abs(row["truth"])
        if truth_is_zero(row):
            # An outlier must not widen the tolerance, so heavy tails give the spread that the median's error implies.
            robust = row["median_bias_mcse"] * math.sqrt(2 * row["scored"] / math.pi)
            tolerance = max((robust if _heavy(row) else row["empirical_se"]) / 2, ROUNDING)
    critical = float(special.stdtrit(max(row["scored"] - 1, 1), 0.975))
    mean_is_off, median_is_off = (
        abs(row[n]) - critical * row[f"{n}_mcse"] > tolerance for n in ("bias", "median_bias")
    )
    by_median = _heavy(row) and (median_is_off or not mean_is_off)
    bias, error = (row[("median_bias" if by_median else "bias") + end] for end in ("", "_mcse"))
    return Graded(_verdict(row, tolerance, abs(bias), error, critical), tolerance, bias, error, by_median)


def _heavy(row: Mapping[str, Any]) -> bool:
    return bool(row["bias_mcse"] > 2 * row["median_bias_mcse"] + ROUNDING * abs(row["truth"]) + 1e-14)


def _verdict(row: Mapping[str, Any], tolerance: float, bias: float, error: float, critical: float) -> str:
    """A comparison with NaN is false, so a score that is missing faults nothing."""
    count, failures = row["scored"], bounds(row["failure_rate"], row["replicates"])
    if failures[0] > MOST_MISSES:
        return UNIDENTIFIED if row["unidentified_rate"] > row["failure_rate"] / 2 else FAILS
    if math.isnan(row["truth"]):
        return UNJUDGED
    if count < FEWEST_TO_FAULT:
        return UNDECIDED
    size = row["rejection_rate"] if row["test"] == "size" else math.nan
    misses = bounds(size, count) if math.isnan(row["coverage"]) else bounds(1 - row["coverage"], row["intervals"])
    if bias - critical * error > tolerance:
        return BIASED
    if misses[0] > MOST_MISSES:
        return OVERCONFIDENT
    if count < FEWEST_TO_PASS:
        return UNDECIDED
    if row["rmse"] > FAR * tolerance:
        return ERRATIC
    if row["median_width"] / 2 > min(FAR * tolerance, max(tolerance, 3 * 1.96 * row["rmse"])):
        return UNINFORMATIVE
    if not bias + critical * error <= tolerance or misses[1] > MOST_MISSES or failures[1] > MOST_MISSES:
        return UNDECIDED
    return SLIGHT if bias > max(3 * error, 1e-6 * tolerance) else PASSES


def _of_menu(row: Mapping[str, Any], choices: pd.DataFrame) -> str:
    models = choices[(choices["rung"] == row["rung"]) & (choices["estimator"] == row["estimator"])]
    if not models["true_conduct"].astype(bool).any():
        return UNJUDGED
    count = row["scored"]
    true = models["model"] == models["true_conduct"]
    wrong = bounds(min(max([models.loc[~true, "alone"].sum(), *(1 - models.loc[true, "not_rejected"])]), 1), count)
    if count >= FEWEST_TO_FAULT and wrong[0] > MOST_MISSES:
        return MISLEADING
    if count < FEWEST_TO_PASS:
        return UNDECIDED
    decides = bounds(min(models["alone"].sum(), 1), count)
    if decides[1] < 0.5:
        return UNINFORMATIVE
    failures = bounds(row["failure_rate"], row["replicates"])
    return PASSES if max(wrong[1], failures[1]) <= MOST_MISSES and decides[0] >= 0.5 else UNDECIDED
