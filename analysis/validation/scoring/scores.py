"""How estimators did over replicates, each score with its Monte Carlo error (Morris, White and Crowther 2019).

The truth can differ between runs, so the scores are about each run's error: its estimate less its own truth.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from analysis.validation.definition.study import CHOICE, Study

KEYS = ["rung", "estimator", "estimand"]
SCORES = [
    *("truth", "mean_estimate", "bias", "median_bias", "rmse", "empirical_se", "reported_se", "se_error"),
    *("coverage", "rejection_rate", "failure_rate", "unidentified_rate", "warning_rate"),
]
_COLUMNS = [*KEYS, "replicates", "scored", "intervals", *(name + end for name in SCORES for end in ("", "_mcse"))]
_CHOICES = ["chosen", "alone", "not_rejected"]
LEVEL = 0.05

Scored = tuple[float, float]  # with its Monte Carlo error
_NONE = (math.nan, math.nan)


def scores(estimates: pd.DataFrame, study: Study) -> pd.DataFrame:
    """A row for each rung, estimator and estimand. Failed fits count in `failure_rate`, and in no other score."""
    rows = [
        dict(zip(KEYS, key, strict=True)) | score(fits, study.nulls.get(key[2], math.nan))
        for key, fits in estimates.groupby(KEYS, sort=False)
    ]
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "null", "test", "commonest_failure", "commonest_warning"])
    return _in_order(table, study)


def score(fits: pd.DataFrame, null: float) -> dict[str, Any]:
    failed = (fits["failure"] != "").to_numpy()
    estimate, truth, se, low, high, p_value = (
        fits[name].to_numpy(float)[~failed] for name in ("estimate", "truth", "std_error", "low", "high", "p_value")
    )
    judged = np.isfinite(estimate - truth)
    errors, variances = (estimate - truth)[judged], se[judged & np.isfinite(se)] ** 2
    bounded = ~np.isnan(low) & ~np.isnan(high)
    empirical, reported = _spread(errors), _root(mean(variances))
    rejects = np.where(np.isnan(p_value), (low > null) | (high < null), p_value < LEVEL)
    measures = {
        "truth": mean(truth[judged] if judged.any() else fits["truth"].dropna().to_numpy(float)),
        "mean_estimate": mean(estimate[judged if judged.any() else np.isfinite(estimate)]),
        "bias": mean(errors),
        "median_bias": _median(errors),
        "rmse": _root(mean(errors**2)),
        "empirical_se": empirical,
        "reported_se": reported,
        "se_error": _relative(reported, empirical),
        "coverage": rate(covers(low, high, truth)[judged & bounded]),
        "rejection_rate": rate(rejects[bounded | ~np.isnan(p_value)]),
        "failure_rate": rate(failed),
        "unidentified_rate": rate((fits["failure"] == "unidentified").to_numpy()),
        "warning_rate": rate((fits["warning"] != "").to_numpy()[~failed]),
    }
    at_null = abs(truth[judged] - null) <= 1e-8 * (1 + abs(null))
    return {
        "replicates": len(fits),
        "scored": int(judged.sum() if fits["truth"].notna().any() else (~failed).sum()),
        "intervals": int((judged & bounded).sum()),
        **with_mcse(measures),
        "null": null,
        "test": "" if not judged.any() else "size" if at_null.all() else "power",
        "commonest_failure": commonest(fits["reason"]),
        "commonest_warning": commonest(fits["warning"]),
    }


def covers(low: np.ndarray, high: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Rounding must not decide whether an exact estimate's interval, of no width, covers."""
    slack = 1e-10 * abs(truth) + 1e-13
    return (low - slack <= truth) & (truth <= high + slack)


def with_mcse(measures: dict[str, Scored]) -> dict[str, float]:
    """As the columns NAME and NAME_mcse."""
    return {name + end: x for name, pair in measures.items() for end, x in zip(("", "_mcse"), pair, strict=True)}


def mean(values: np.ndarray) -> Scored:
    if not len(values):
        return _NONE
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))) if len(values) > 1 else math.nan


def rate(events: np.ndarray) -> Scored:
    if not len(events):
        return _NONE
    share = float(events.mean())
    return share, math.sqrt(share * (1 - share) / len(events))


def _root(square: Scored) -> Scored:
    root = math.sqrt(square[0])
    return root, square[1] / (2 * root) if root else square[1]


def _spread(errors: np.ndarray) -> Scored:
    """Its error allows for the errors' kurtosis. For normal errors it is s / √(2(n − 1)), as in the paper, which
    would be far too small for the heavy tails of instrumental variables."""
    count = len(errors)
    if count < 2:
        return _NONE
    variance = errors.var(ddof=1)
    fourth = ((errors - errors.mean()) ** 4).mean()
    return _root((float(variance), math.sqrt(max(fourth - variance**2 * (count - 3) / (count - 1), 0) / count)))


def _median(errors: np.ndarray) -> Scored:
    """Its error is from the order statistics that bound a 95% interval, and so assumes no distribution."""
    if len(errors) < 2:
        return mean(errors)
    half = min(1.959964 / (2 * math.sqrt(len(errors))), 0.5)
    low, middle, high = np.quantile(errors, [0.5 - half, 0.5, 0.5 + half])
    return float(middle), float((high - low) / (4 * half * math.sqrt(len(errors))))


def _relative(reported: Scored, empirical: Scored) -> Scored:
    """The reported standard error over the empirical one, less 1."""
    if not (reported[0] > 0 and empirical[0] > 0):
        return _NONE
    ratio = reported[0] / empirical[0]
    return ratio - 1, ratio * math.hypot(reported[1] / reported[0], empirical[1] / empirical[0])


def commonest(messages: Iterable[str]) -> str:
    """One of the commonest kind. Messages that differ only in their numbers are of one kind."""
    kinds: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for message, count in Counter(filter(None, messages)).items():
        kind = re.sub(r"[-+\d.,]+(e[-+]?\d+)?", "", message)[:60]
        kinds[kind] += count
        examples.setdefault(kind, message)
    return examples[kinds.most_common(1)[0][0]] if kinds else ""


def choices(estimates: pd.DataFrame, study: Study) -> pd.DataFrame:
    """For each menu and model, how often it fits best, is the only one left, and is not rejected, in the fits that
    did not fail."""
    rows = []
    for estimator, menus in estimates[estimates["estimand"] == CHOICE].groupby("estimator", sort=False):
        models = [model for kept in menus["selected"].unique() for model in kept.split(" + ") if model]
        options = study.estimators[estimator].model_extra if estimator in study.estimators else None
        listed = (options or {}).get("conducts", [])
        listed = [name.strip() for name in re.split("[+,]", listed)] if isinstance(listed, str) else listed
        for rung, fits in menus.groupby("rung", sort=False):
            kept = [text.split(" + ") for text in fits.loc[fits["failure"] == "", "selected"]]
            for model in dict.fromkeys([*listed, *models]):
                events = [(names[0] == model, names == [model], model in names) for names in kept]
                rates = (rate(np.array([event[place] for event in events])) for place in range(3))
                true = study.rungs[rung].true_conduct
                rows.append([rung, estimator, true, model, len(kept), *(value for pair in rates for value in pair)])
    columns = ["rung", "estimator", "true_conduct", "model", "scored"]
    return _in_order(pd.DataFrame(rows, columns=columns + [n + end for n in _CHOICES for end in ("", "_mcse")]), study)


def _in_order(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    places = {name: place for place, name in enumerate(study.rungs)}
    return table.sort_values("rung", key=lambda rungs: rungs.map(places), kind="stable").reset_index(drop=True)
