"""Sentences that compare rungs: which feature does most harm, what they do together, and whether warnings tell."""

import math
from collections.abc import Callable

from analysis.presentation.words import listed, percent
from analysis.validation.definition.ladder import TEXTBOOK, in_words
from analysis.validation.definition.study import Study
from analysis.validation.report.phrases import Row, graded, in_numbers, on, rates_on
from analysis.validation.scoring import grading
from analysis.validation.scoring.grading import BROKEN, FAILING, SOUND, UNDECIDED, UNJUDGED, bounds


def damage(row: Row) -> tuple[int, float, float]:
    """The kind of damage, the gravest highest; its size; and that size's Monte Carlo error."""
    verdict, grade = row["verdict"], graded(row)
    if verdict in FAILING:
        return 5 if row["failure_rate"] >= 0.5 else 3, row["failure_rate"], row["failure_rate_mcse"]
    if verdict == grading.BIASED:
        return 4, abs(grade.bias), grade.bias_mcse
    if verdict == grading.OVERCONFIDENT and math.isnan(row["coverage"]):
        return 2, row["rejection_rate"], row["rejection_rate_mcse"]
    if verdict == grading.OVERCONFIDENT:
        return 2, 1 - row["coverage"], row["coverage_mcse"]
    return int(verdict in BROKEN), row["rmse"], row["rmse_mcse"]


def _worse(row: Row, than: Row) -> bool:
    (kind, size, error), (other_kind, other_size, other_error) = damage(row), damage(than)
    return kind > other_kind if kind != other_kind else size - other_size > 2 * math.hypot(error, other_error)


def _added(row: Row, study: Study) -> list[str]:
    rung = study.rungs[row["rung"]]
    had = study.rungs[rung.base].features if rung.base in study.rungs else []
    return [feature for feature in rung.features if feature not in had]


def worst_feature(steps: list[Row], base: Row | None, study: Study, where: str = "") -> list[str]:
    singles = [row for row in steps if len(_added(row, study)) == 1]
    harmed = [row for row in singles if row["verdict"] in BROKEN and (base is None or _worse(row, base))]
    if not harmed:
        already = base is not None and base["verdict"] in BROKEN and singles
        return [f"No single feature makes it clearly worse{where}."] if already else []
    worst = max(harmed, key=damage)
    words = in_words(_added(worst, study))
    if len(singles) == 1:
        return [f"With {words}{where}, {in_numbers(worst)}."]
    close = [row for row in harmed if row is not worst and not _worse(worst, row)]
    # A rung that cannot be judged may yet hide a larger bias.
    kind, size, _ = damage(worst)
    close += [
        row
        for row in singles
        if row["verdict"] == UNDECIDED and kind < 5 and _largest_bias(row) > (size if kind == 4 else row["tolerance"])
    ]
    milder = [row for row in singles if row["verdict"] in BROKEN and damage(row)[0] < 3]
    close += [row for row in milder if kind == 4 and _largest_bias(row) > size]
    names = listed(in_words(_added(row, study)) for row in close)
    rivals = f" (though Monte Carlo error leaves room for {names})" if close else ""
    return [f"The single feature that does most harm{where} is {words}{rivals}: {in_numbers(worst)}."]


def _largest_bias(row: Row) -> float:
    grade = graded(row)
    return abs(grade.bias) + 2 * grade.bias_mcse


def together(steps: list[Row], study: Study) -> list[str]:
    joint = max(steps, key=lambda row: len(_added(row, study)))
    features = _added(joint, study)
    if len(features) < 2 or joint["verdict"] == UNJUDGED:
        return []
    singles = [row for row in steps if len(own := _added(row, study)) == 1 and own[0] in features]
    comparison = ""
    if singles and joint["verdict"] != UNDECIDED:
        worst = max(singles, key=damage)
        biased = joint["verdict"] == worst["verdict"] == grading.BIASED
        all_decided = len(singles) == len(features) and all(row["verdict"] != UNDECIDED for row in singles)
        alone = f"{in_words(_added(worst, study))} alone"
        # The rungs' truths differ, so the percentages just given may rank the other way.
        shares = abs(graded(joint).bias * worst["truth"]) > abs(graded(worst).bias * joint["truth"])
        bias = "bias" if shares == _worse(joint, worst) else "bias in absolute terms"
        if joint["verdict"] in BROKEN and _worse(joint, worst) and (all_decided or worst["verdict"] in BROKEN):
            alone = "any one of them alone" if all_decided else alone
            comparison = f": {f'a larger {bias}' if biased else 'worse'} than with {alone}"
        elif worst["verdict"] in BROKEN and _worse(worst, joint) and (biased or joint["verdict"] in SOUND):
            comparison = f": {f'a smaller {bias}' if biased else 'better'} than with {alone}"
    return [f"With {len(features)} features at once ({joint['rung']}), {in_numbers(joint)}{comparison}."]


def warned_of(rows: list[Row]) -> list[str]:
    """Whether an estimator's own warnings reveal its wrong answers. Failed fits are left out, being plain to see."""
    wrong = [row for row in rows if row["verdict"] in BROKEN and row["verdict"] not in FAILING]
    if not wrong or all(math.isnan(row["warning_rate"]) for row in wrong):
        return []
    if not any(row["warning_rate"] > 0 for row in wrong):
        return ["It gives no warning of the trouble."]
    sound = [row for row in rows if row["verdict"] in SOUND]
    sound = sound or [row for row in rows if (row["rung"], row["verdict"]) == (TEXTBOOK, UNDECIDED) and row["scored"]]
    usual = sum(row["warning_rate"] for row in sound) / len(sound) if sound else 0.0
    if usual >= 0.5:
        return [f"Its warnings are no guide, since it also warns in {percent(usual)} of fits where it does not break."]
    loud = [
        row for row in wrong if row["warning_rate"] >= 0.5 and bounds(row["warning_rate"], row["scored"])[0] > usual
    ]
    quiet = [row for row in wrong if all(row is not other for other in loud)]
    if not loud:
        often = any(row["warning_rate"] >= 0.5 for row in quiet)
        words = "do not clearly give the trouble away" if often else "mostly miss the trouble"
        return [f"Its warnings {words}: where it breaks, {_warned(quiet, max)} warn."]
    where = f"{on(loud)} (" if quiet or len(loud) == 1 else "wherever its answers are wrong ("
    rest = f", but not {on(quiet)} ({_warned(quiet, max)})" if quiet else ""
    sentences = [f"Its own warning gives the trouble away {where}{_warned(loud, min)}){rest}."]
    if alarms := [row for row in sound if row["warning_rate"] >= 0.5]:
        sentences.append(f"But it also warns where it does not break, {rates_on(alarms, 'warning_rate')}.")
    return sentences


def _warned(rows: list[Row], pick: Callable[[list[float]], float]) -> str:
    rates = [row["warning_rate"] for row in rows]
    bound = "" if percent(min(rates)) == percent(max(rates)) else "at most " if pick is max else "at least "
    return f"{bound}{percent(pick(rates))} of fits"
