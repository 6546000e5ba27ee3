"""The answer in plain sentences, from the scores and nothing else: a paragraph for each estimator and estimand."""

import math

import pandas as pd

from analysis.validation import grading
from analysis.validation.grading import BROKEN, SOUND, UNJUDGED, UNTOLD, records, wilson
from analysis.validation.ladder import TEXTBOOK, in_words
from analysis.validation.phrases import Row, graded, in_numbers, listed, on, percent, rates_on
from analysis.validation.rates import of_menu, of_test
from analysis.validation.study import CHOICE, Study

_FAILING = (grading.FAILS, grading.UNIDENTIFIED)
_IT = {
    grading.UNIDENTIFIED: "is unidentified",
    grading.FAILS: "often gives no estimate",
    grading.BIASED: "is biased",
    grading.OVERCONFIDENT: "is overconfident",
    grading.ERRATIC: "is erratic",
    grading.UNINFORMATIVE: "has intervals too wide to be of use",
    grading.SLIGHT: "has a bias too small to matter",
    grading.PASSES: "passes",
    UNTOLD: "has too few replicates to tell",
    UNJUDGED: "has no truth to be judged by",
}


def paragraphs(scores: pd.DataFrame, choices: pd.DataFrame, study: Study) -> list[list[str]]:
    found, places = [], {name: place for place, name in enumerate(study.estimators)}
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in records(scores):
        groups.setdefault((row["estimator"], row["estimand"]), []).append(row)
    for (estimator, estimand), rows in sorted(groups.items(), key=lambda item: places.get(item[0][0], len(places))):
        name = estimator if estimand == CHOICE else f"For {estimand}, {estimator}"
        if all(row["failure_rate"] == 1 for row in rows):
            fits = sum(row["replicates"] for row in rows)
            found.append([f"{name} gave no answer in any of its {fits:,} fits.", *_reason(rows)])
        elif estimand == CHOICE:
            found.append([*of_menu(name, choices[choices["estimator"] == estimator]), *_failures(rows)])
        elif all(math.isnan(row["truth"]) for row in rows):
            found.append([*of_test(name, rows), *_failures(rows)])
        else:
            found.append(_of_estimator(name, rows, study))
    return found


def _of_estimator(name: str, rows: list[Row], study: Study) -> list[str]:
    by_rung = {row["rung"]: row for row in rows}
    ladders: dict[str, list[Row]] = {}
    for row in rows:
        if (base := study.rungs[row["rung"]].base) not in ("", row["rung"]):
            ladders.setdefault(base, []).append(row)
    control, steps = by_rung.get(TEXTBOOK), ladders.pop(TEXTBOOK, [])
    sentences = [_control(name, control)]
    if steps:
        sentences.append(f"Up the ladder, it {_grouped(steps)}.")
        sentences += _harm(steps, control, study) + _together(steps, study)
    for base, above in ladders.items():
        start = f"On {base} it {_with_numbers(by_rung[base])}. " if base in by_rung else ""
        sentences += [*filter(None, [start.strip()]), f"With features added to {base}, it {_grouped(above, base)}."]
        sentences += _harm(above, by_rung.get(base), study, f" on {base}")
    told = {TEXTBOOK, *ladders, *(row["rung"] for above in (steps, *ladders.values()) for row in above)}
    sentences += _others([row for row in rows if row["rung"] not in told], first=len(sentences) == 1)
    if all(math.isnan(row["coverage"]) for row in rows) and any(row["scored"] for row in rows):
        sentences.append("It reports no standard errors, so its coverage is not judged.")
    return sentences + _warnings(rows)


def _control(name: str, row: Row | None) -> str:
    if row is None:
        return f"{name} has no control, since it was not run on {TEXTBOOK}."
    if row["verdict"] in SOUND:
        slight = ", with a bias too small to matter" * (row["verdict"] == grading.SLIGHT)
        return f"{name} passes its control{slight}: on {TEXTBOOK}, {in_numbers(row)}."
    if row["verdict"] in BROKEN:
        return f"{name} fails its control: even on {TEXTBOOK} it {_with_numbers(row)}."
    if row["verdict"] == UNJUDGED:
        return f"{name} has no control, since there is no true value on {TEXTBOOK}."
    return f"{name} has too few replicates to tell whether it passes its control: on {TEXTBOOK}, {in_numbers(row)}."


def _with_numbers(row: Row) -> str:
    return _IT[row["verdict"]] + ("" if row["verdict"] == UNJUDGED else f", as {in_numbers(row)}")


def _grouped(rows: list[Row], base: str = "") -> str:
    rows = [row | {"rung": row["rung"].removeprefix(f"{base}+")} for row in rows]
    clauses = []
    for verdict, words in _IT.items():
        if alike := [row for row in rows if row["verdict"] == verdict]:
            where = rates_on(alike, "coverage") if verdict == grading.OVERCONFIDENT else on(alike)
            where = on(alike) if "(–)" in where else where.replace("%)", "% coverage)", 1)
            clauses.append(f"{words} {f'on all {len(rows)} rungs' if len(alike) == len(rows) > 2 else where}")
    return clauses[0] if len(clauses) == 1 else f"{'; '.join(clauses[:-1])}; and {clauses[-1]}"


def _others(rows: list[Row], first: bool) -> list[str]:
    """Rungs that stand on no ladder."""
    if len(rows) <= 2:
        return [f"On {row['rung']} it {_with_numbers(row)}." for row in rows]
    sentences = [f"{'It' if first else 'Elsewhere it'} {_grouped(rows)}."]
    if broken := [row for row in rows if row["verdict"] in BROKEN]:
        worst = max(broken, key=_damage)
        sentences.append(f"The worst of these is {worst['rung']}, where {in_numbers(worst)}.")
    return sentences


def _damage(row: Row) -> tuple[int, float, float]:
    """The kind of damage, the gravest highest; its size; and that size's Monte Carlo error."""
    verdict, found = row["verdict"], graded(row)
    if verdict in _FAILING:
        return 5 if row["failure_rate"] >= 0.5 else 3, row["failure_rate"], row["failure_rate_mcse"]
    if verdict == grading.BIASED:
        return 4, abs(found.bias), found.bias_mcse
    if verdict == grading.OVERCONFIDENT and math.isnan(row["coverage"]):
        return 2, row["rejection_rate"], row["rejection_rate_mcse"]
    if verdict == grading.OVERCONFIDENT:
        return 2, 1 - row["coverage"], row["coverage_mcse"]
    return int(verdict in BROKEN), row["rmse"], row["rmse_mcse"]


def _worse(row: Row, than: Row) -> bool:
    (kind, size, error), (other_kind, other_size, other_error) = _damage(row), _damage(than)
    return kind > other_kind if kind != other_kind else size - other_size > 2 * math.hypot(error, other_error)


def _added(row: Row, study: Study) -> list[str]:
    rung = study.rungs[row["rung"]]
    had = study.rungs[rung.base].features if rung.base in study.rungs else []
    return [feature for feature in rung.features if feature not in had]


def _harm(steps: list[Row], base: Row | None, study: Study, where: str = "") -> list[str]:
    singles = [row for row in steps if len(_added(row, study)) == 1]
    harmed = [row for row in singles if row["verdict"] in BROKEN and (base is None or _worse(row, base))]
    if not harmed:
        already = base is not None and base["verdict"] in BROKEN and singles
        return [f"No single feature makes it clearly worse{where}."] if already else []
    worst = max(harmed, key=_damage)
    words = in_words(_added(worst, study))
    if len(singles) == 1:
        return [f"With {words}{where}, {in_numbers(worst)}."]
    close = [in_words(_added(row, study)) for row in harmed if row is not worst and not _worse(worst, row)]
    rivals = f" (within Monte Carlo error of {listed(close)})" if close else ""
    return [f"The single feature that does most harm{where} is {words}{rivals}: {in_numbers(worst)}."]


def _together(steps: list[Row], study: Study) -> list[str]:
    joint = max(steps, key=lambda row: len(_added(row, study)))
    features = _added(joint, study)
    if len(features) < 2 or joint["verdict"] == UNJUDGED:
        return []
    singles = [row for row in steps if len(own := _added(row, study)) == 1 and own[0] in features]
    comparison = ""
    if singles and joint["verdict"] != UNTOLD:
        worst = max(singles, key=_damage)
        biased = joint["verdict"] == worst["verdict"] == grading.BIASED
        all_told = len(singles) == len(features) and all(row["verdict"] != UNTOLD for row in singles)
        alone = f"{in_words(_added(worst, study))} alone"
        if joint["verdict"] in BROKEN and _worse(joint, worst) and (all_told or worst["verdict"] in BROKEN):
            alone = "any one of them alone" if all_told else alone
            comparison = f": {'a larger bias' if biased else 'worse'} than with {alone}"
        elif worst["verdict"] in BROKEN and _worse(worst, joint) and (biased or joint["verdict"] in SOUND):
            comparison = f": {'a smaller bias' if biased else 'better'} than with {alone}"
    return [f"With {len(features)} features at once ({joint['rung']}), {in_numbers(joint)}{comparison}."]


def _warnings(rows: list[Row]) -> list[str]:
    """A fit that fails gives itself away. The danger is in those that answer wrongly and say nothing."""
    wrong = [row for row in rows if row["verdict"] in BROKEN and row["verdict"] not in _FAILING]
    if not wrong:
        return []
    if not any(row["warning_rate"] > 0 for row in wrong):
        return ["It gives no warning of the trouble."]
    sound = [row for row in rows if row["verdict"] in SOUND]
    usual = sum(row["warning_rate"] for row in sound) / len(sound) if sound else 0.0
    if usual >= 0.5:
        return [f"Its warnings are no guide, since it also warns in {percent(usual)} of fits where it passes."]
    loud = [
        row for row in wrong if row["warning_rate"] >= 0.5 and wilson(row["warning_rate"], row["scored"])[0] > usual
    ]
    quiet = [row for row in wrong if all(row is not other for other in loud)]
    if not loud:
        most = percent(max(row["warning_rate"] for row in quiet))
        return [f"Its warnings do not give the trouble away: where it breaks, at most {most} of fits warn."]
    least = percent(min(row["warning_rate"] for row in loud))
    rest = f", but not {rates_on(quiet, 'warning_rate')}" if quiet else ""
    return [
        f"Its own warning gives the trouble away {on(loud)} ({'at least ' * (len(loud) > 1)}{least} of fits){rest}."
    ]


def _failures(rows: list[Row]) -> list[str]:
    failing = [row for row in rows if row["verdict"] in _FAILING or row["failure_rate"] > grading.MOST_MISSES]
    return [f"Fits fail {rates_on(failing, 'failure_rate')}, and those rates leave them out."] if failing else []


def _reason(rows: list[Row]) -> list[str]:
    reasons = [row["commonest_failure"] for row in rows if row["commonest_failure"]]
    return [f"The commonest reason: {max(reasons, key=reasons.count).rstrip('.')}."] if reasons else []
