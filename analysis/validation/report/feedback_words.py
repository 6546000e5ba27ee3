"""The feedback's findings in sentences."""

import math
from typing import Any

from analysis.presentation.words import joined
from analysis.validation.feedback.axes import in_words
from analysis.validation.feedback.measures import BROKE, HELD
from analysis.validation.feedback.result import FeedbackFindings

FEWEST_MAP_RUNS = 500
_FAULTS = {"bias": "the bias is too large", "coverage": "coverage is too low", "failure_rate": "too many fits fail"}


def summary(feedback: FeedbackFindings) -> list[str]:
    return [*drivers(feedback), *region(feedback), *check(feedback), *cautions(feedback)]


def drivers(feedback: FeedbackFindings) -> list[str]:
    subject = f"the error of {feedback.estimator} for {feedback.estimand} on the rung {feedback.rung}"
    if not feedback.kept and feedback.stages["screen"].fits(*feedback.aim).failed.mean() > 0.5:
        return [f"Most fits failed, so the screen cannot say what moves {subject}."]
    if not feedback.kept:
        return [
            f"The screen finds no key, of the {len(feedback.screen)} tried, that moves {subject} more than luck does."
        ]
    texts = [
        f"The screen of {subject} keeps {len(feedback.kept)} of {len(feedback.screen)} keys: {joined(feedback.kept)}."
    ]
    indices = feedback.indices[feedback.indices["total_order"] > feedback.indices["noise_floor"]]
    if len(feedback.kept) > 1 and len(indices):
        shares = [
            f"{row.total_order:.2f} ({row.total_order_low:.2f} to {row.total_order_high:.2f}) for {row.Index}"
            for row in indices.itertuples()
        ]
        texts.append(f"The total Sobol index of the bias is {joined(shares)}.")
    if weak := [key for key in feedback.kept if key not in indices.index]:
        texts.append(f"The Sobol design cannot tell the effect of {joined(weak)} on the bias from luck.")
    return texts


def limits(feedback: FeedbackFindings) -> str:
    parts = [f"a bias within ±{feedback.tolerance:.3g}"]
    if feedback.check["coverage"].iloc[: len(feedback.sides)].notna().any():
        parts.append(f"coverage of at least {100 * feedback.limits.coverage:g}%")
    return joined([*parts, f"at most {feedback.limits.failure_rate:.0%} of fits failing"])


def region(feedback: FeedbackFindings) -> list[str]:
    box, share, faults, undecided = feedback.search
    whole = {factor.key: factor.values.tolist() for factor in feedback.stages["map"].design.factors}
    if box is None:
        texts = [f"The map shows no region where {feedback.estimator} can be trusted to have {limits(feedback)}."]
    elif share == 1:
        return [f"On the map, {feedback.estimator} has {limits(feedback)} over the whole space that was tried."]
    else:
        narrowed = [
            f"{key} is {in_words(span)}"
            for key, span in box.items()
            if (span if isinstance(span, list) else list(span.values())) != whole[key]
        ]
        texts = [
            f"On the map, {feedback.estimator} has {limits(feedback)} where {joined(narrowed)}: "
            f"{share:.{0 if 0.02 < share < 0.98 else 1}%} of the space that was tried."
        ]
    if barred := [f"{_FAULTS[name]} in {part:.0%}" for name, part in faults.items() if part >= 0.005]:
        texts.append(f"Of the whole map, {joined(barred)}.")
    if (runs := math.prod(feedback.stages["map"].shape)) < FEWEST_MAP_RUNS:
        texts.append(f"With only {runs} runs, the map may pool sound parts with faulty ones; raise feedback.samples.")
    elif undecided >= 0.1:
        texts.append(f"In {undecided:.0%} of it the runs are too few to tell; raise feedback.samples.")
    return texts


def _scores(row: dict[str, Any]) -> str:
    if math.isnan(row["bias"]):
        return f"every fit failed, at all {row['points']:,} points"
    parts = [f"the bias is {row['bias']:.3g} (Monte Carlo error {row['bias_mcse']:.2g})"]
    if not math.isnan(row["coverage"]):
        parts.append(f"coverage is {row['coverage']:.1%} ({row['coverage_mcse']:.1%})")
    if row["failure_rate"]:
        parts.append(f"{row['failure_rate']:.1%} of fits fail")
    passing, failing = (round(row[name] * row["points"]) for name in ("passes", "surely_fails"))
    return f"{joined(parts)}; of {row['points']:,} points, {passing:,} pass and {failing:,} surely fail"


def check(feedback: FeedbackFindings) -> list[str]:
    sides, fresh = feedback.sides, "fresh draws, with every key varying"
    if feedback.region is None:
        return [f"On {fresh}, {_scores(sides['outside'])}."]
    opening = {
        HELD: f"The region held on {fresh}.",
        BROKE: f"The region did not hold on {fresh}, so do not rely on it.",
    }.get(str(feedback.verdict), f"The check on {fresh}, cannot tell whether the region holds; raise feedback.checks.")
    return [opening, *(f"{where.capitalize()} it, {_scores(row)}." for where, row in sides.items())]


def cautions(feedback: FeedbackFindings) -> list[str]:
    """The summary is read alone, so it says what changes the meaning of its numbers."""
    texts = []
    if any("heavy tails" in text for text in feedback.warnings):
        texts.append("The errors have heavy tails, so the indices are of clipped errors, and mean biases are rough.")
    if any("gave no estimate" in text for text in feedback.warnings):
        texts.append("Some fits failed, and the indices, biases and coverage describe only the others.")
    if any(text.startswith("Indices:") and "too small to rank" in text for text in feedback.warnings):
        texts.append("The Sobol design is too small to rank all the keys; raise feedback.samples.")
    if all(math.isnan(row["coverage"]) and not math.isnan(row["bias"]) for row in feedback.sides.values()):
        texts.append(f"{feedback.estimator} gives no intervals, so coverage is not judged.")
    return texts
