"""Single rows of scores, in words."""

import math
from collections.abc import Iterable
from typing import Any

from analysis.presentation.words import joined, listed, number, percent
from analysis.validation.scoring import grading
from analysis.validation.scoring.grading import bounds, grade, truth_is_zero

Row = dict[str, Any]


def on(rows: Iterable[Row]) -> str:
    return "on " + listed(row["rung"] for row in rows)


def rates_on(rows: Iterable[Row], column: str) -> str:
    return "on " + listed(f"{row['rung']} ({percent(row[column])})" for row in rows)


def graded(row: Row) -> grading.Graded:
    return grade(row, row["tolerance"])


def in_numbers(row: Row) -> str:
    """The scores behind a row's verdict, as a clause."""
    failures = f"{percent(row['failure_rate'])} of fits fail"
    if row["verdict"] == grading.UNIDENTIFIED:
        failures = f"{percent(row['unidentified_rate'])} of fits are refused as unidentified"
    if not row["scored"] or math.isnan(row["bias"]):
        return failures if row["failure_rate"] else "no run has a true value"
    if row["failure_rate"] >= 0.5:
        return f"{failures}, and the {row['scored']:,} left may not be typical"
    parts = [failures] if row["failure_rate"] >= 0.01 else []
    parts.append(_bias(row))
    if row["verdict"] == grading.ERRATIC or graded(row).by_median:
        parts.append(f"the RMSE is {number(row['rmse'], 2)}")
    if not math.isnan(row["coverage"]):
        wide = row["verdict"] == grading.UNINFORMATIVE or row["median_width"] / 2 > grading.FAR * row["tolerance"]
        link = "but" if row["coverage"] >= 1 - grading.MOST_MISSES else "though they"
        width = f" {link} are typically {number(row['median_width'], 2)} wide" if wide else ""
        parts.append(f"95% intervals cover {percent(row['coverage'])}{width}")
    elif row["test"] == "size" and not math.isnan(row["rejection_rate"]):
        parts.append(f"a true null is rejected {percent(row['rejection_rate'])} of the time")
    return joined(parts)


def undecided_score(row: Row) -> str:
    """The score that keeps a row from a verdict."""
    if bounds(1 - row["coverage"], row["intervals"])[1] > grading.MOST_MISSES:
        return f"{percent(row['coverage'])} coverage"
    if bounds(row["failure_rate"], row["replicates"])[1] > grading.MOST_MISSES:
        return f"{percent(row['failure_rate'])} of fits fail"
    sized = math.isnan(row["coverage"]) and row["test"] == "size"
    if sized and bounds(row["rejection_rate"], row["scored"])[1] > grading.MOST_MISSES:
        return f"a size of {percent(row['rejection_rate'])}"
    judged = graded(row)
    bias = f"{number(judged.bias, 2, '+')} ± {number(judged.bias_mcse, 2)}"
    return f"a {_bias_name(judged)} of {bias} against a tolerance of {number(judged.tolerance, 2)}"


def _bias_name(judged: grading.Graded) -> str:
    return "median bias" if judged.by_median else "bias"


def _bias(row: Row) -> str:
    judged = graded(row)
    if row["rmse"] <= grading.ROUNDING * max(abs(row["truth"]), 1e-3):
        return "the estimates are exact"
    words = f"the {_bias_name(judged)} is {number(judged.bias, 2, '+')}"
    rough = row["scored"] < grading.FEWEST_TO_PASS or not abs(judged.bias) > 3 * judged.bias_mcse
    if rough and judged.bias_mcse > 0 and row["verdict"] != grading.BIASED:
        return f"{words} ± {number(judged.bias_mcse, 2)}"
    if truth_is_zero(row) or abs(row["truth"]) < row["tolerance"]:
        return f"{words} (the truth is {number(round(row['truth'], 9))})"
    size = abs(judged.bias / row["truth"])
    share = percent(size) if size < 0.5 else f"{size:,.0%}"
    return f"{words} ({share} of the true {number(row['truth'])})"
