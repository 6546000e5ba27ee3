"""The two tables of a study's folder."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy import special

from analysis.validation.definition.study import Study
from analysis.validation.scoring.answers import Answer

_PLACE = {
    "run": "The run's id, from 0",
    "rung": "The rung",
    "point": "The point of a feedback design, or 0",
    "replicate": "The replicate, from 0; it has the same draws on every rung",
}
_NUMBERS = {
    "truth": "The estimand's true value in this run",
    "estimate": "The estimate, or a test's statistic",
    "std_error": "Its reported standard error",
    "low": "The lower end of its 95% interval",
    "high": "The upper end",
    "p_value": "Of the test that the estimand has its null value",
}
_WORDS = {
    "selected": "The models that a menu did not reject, the best first",
    "warning": "The estimator's first warning",
    "failure": '"unidentified", "refused", "not converged", "no estimate", "error", "simulation failed", or empty',
    "reason": "Why it failed",
}


class Row(NamedTuple):
    place: int  # of the run, among those at hand
    estimator: str
    estimand: str
    truth: float
    answer: Answer


def meanings(study: Study) -> dict[str, dict[str, str]]:
    about_run = {"status": '"ok", "extinct" or "failed"', "reason": "Why the simulation failed"}
    return {
        "runs": _PLACE | about_run | {f"true_{name}": f"The true {name}" for name in study.estimands},
        "estimates": _PLACE | {"estimator": "The estimator", "estimand": "What it aims at"} | _NUMBERS | _WORDS,
    }


def runs(
    identity: dict[str, Any], statuses: list[str], reasons: dict[int, str], truths: Mapping[str, Any]
) -> dict[str, Any]:
    columns = {name: identity[name] for name in _PLACE} | {"status": _text(statuses)}
    columns |= {"reason": _text([reasons.get(place, "") for place in range(len(statuses))])} | identity
    columns["rung"] = _text(identity["rung"])
    return columns | {f"true_{name}": np.asarray(values, float) for name, values in truths.items()}


def estimates(identity: dict[str, Any], rows: list[Row], study: Study) -> dict[str, Any]:
    rows = sorted(rows, key=lambda row: row.place)
    places = np.array([row.place for row in rows], np.intp)
    answers = dict(
        zip(Answer._fields, zip(*(row.answer for row in rows), strict=True) if rows else [()] * 10, strict=True)
    )
    numbers = {name: np.array(answers[name], float) for name in (*list(_NUMBERS)[1:], "freedom")}
    nulls = np.array([study.estimands[row.estimand].null if row.estimand in study.estimands else 0.0 for row in rows])
    columns = {name: identity[name][places] for name in _PLACE} | {"rung": _text(identity["rung"][places])}
    columns |= {"estimator": _text([row.estimator for row in rows]), "estimand": _text([row.estimand for row in rows])}
    columns |= {"truth": np.array([row.truth for row in rows], float)} | completed(numbers, nulls)
    return columns | {name: _text(answers[name]) for name in _WORDS}


def completed(numbers: dict[str, Any], nulls: Any) -> dict[str, Any]:
    """Intervals and p-values from the standard errors, where the estimator gave none. `freedom` is Student's."""
    estimate, error, freedom = numbers["estimate"], numbers["std_error"], np.minimum(numbers["freedom"], 1e12)
    kinds, kind = np.unique(freedom, return_inverse=True)
    half = special.stdtrit(kinds, 0.975)[kind] * error
    with np.errstate(all="ignore"):
        tail = 2 * special.stdtr(freedom, -abs(estimate - nulls) / error)
    # An interval of the estimator's own is then the test, lest the two disagree.
    tail[~np.isnan(numbers["low"]) & ~np.isnan(numbers["high"])] = np.nan
    implied = {"low": estimate - half, "high": estimate + half, "p_value": tail}
    given = {name: np.where(np.isnan(numbers[name]), values, numbers[name]) for name, values in implied.items()}
    return {"estimate": estimate, "std_error": error} | given


def _text(values: Any) -> Any:
    return pa.array(list(values), pa.string())
