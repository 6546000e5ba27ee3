"""The answer in plain sentences, from the scores and nothing else: a paragraph for each estimator and estimand."""

import math
from collections.abc import Mapping

import pandas as pd

from analysis.presentation.documents import records
from analysis.presentation.words import listed
from analysis.validation.definition.ladder import TEXTBOOK
from analysis.validation.definition.study import CHOICE, Study
from analysis.validation.report.causes import damage, together, warned_of, worst_feature
from analysis.validation.report.phrases import Row, in_numbers, on, rates_on, undecided_score
from analysis.validation.report.rates import of_menu, of_test
from analysis.validation.scoring import grading
from analysis.validation.scoring.grading import BROKEN, FAILING, SOUND, UNDECIDED, UNJUDGED
from analysis.validation.scoring.rung_faults import RungFault
from analysis.validation.scoring.scores import KEYS

# With this many fits, a row lacks a verdict because a score lies near its limit, and more replicates may not settle it.
PLENTY = 250
_NEAR = "near a limit"

_IT = {
    grading.UNIDENTIFIED: "is unidentified",
    grading.FAILS: "often gives no estimate",
    grading.BIASED: "is biased",
    grading.OVERCONFIDENT: "is overconfident",
    grading.ERRATIC: "is erratic",
    grading.UNINFORMATIVE: "has intervals too wide to be of use",
    grading.SLIGHT: "has a bias too small to matter",
    grading.PASSES: "passes",
    _NEAR: "is too near a limit to call",
    UNDECIDED: "has too few replicates to tell",
    UNJUDGED: "has no truth to be judged by",
}


def paragraphs(
    scores: pd.DataFrame, choices: pd.DataFrame, study: Study, faults: Mapping[str, RungFault] | None = None
) -> list[list[str]]:
    """Rows that their rung spoilt are named first, and count neither for nor against an estimator."""
    spoilt, texts = scores[scores["verdict"].isin(grading.UNFAIR)], []
    for rung, own in spoilt.groupby("rung", sort=False):
        fault, names = (faults or {})[str(rung)], listed(own["estimator"].unique())
        texts.append([*fault.sentences(study.rungs[str(rung)]), f"So that rung is no fair test of {names}."])
        choices = choices[(choices["rung"] != rung) | ~choices["estimator"].isin(own["estimator"])]
    scores, places = scores.drop(spoilt.index), {name: place for place, name in enumerate(study.estimators)}
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in records(scores):
        groups.setdefault((row["estimator"], row["estimand"]), []).append(row)
    for (estimator, estimand), rows in sorted(groups.items(), key=lambda item: places.get(item[0][0], len(places))):
        name = estimator if estimand == CHOICE else f"For {estimand}, {estimator}"
        if all(row["failure_rate"] == 1 for row in rows):
            fits = sum(row["replicates"] for row in rows)
            texts.append([f"{name} gave no answer in any of its {fits:,} fits.", *_reason(rows)])
        elif (most := max(row["replicates"] for row in rows)) < grading.FEWEST_TO_FAULT:
            few = f"{name} has too few replicates to tell anything: {most} on a rung, and judging takes at least"
            texts.append([f"{few} {grading.FEWEST_TO_FAULT}.", *_failures(rows)])
        elif estimand == CHOICE:
            texts.append([*of_menu(name, choices[choices["estimator"] == estimator]), *_failures(rows)])
            texts[-1] += warned_of(rows)
        elif all(math.isnan(row["truth"]) for row in rows):
            texts.append([*of_test(name, rows), *_failures(rows)])
        else:
            lost = (spoilt[KEYS] == [TEXTBOOK, estimator, estimand]).all(axis=1).any()
            texts.append(_of_estimator(name, rows, study, lost))
    return texts


def _of_estimator(name: str, rows: list[Row], study: Study, control_spoilt: bool) -> list[str]:
    by_rung = {row["rung"]: row for row in rows}
    ladders: dict[str, list[Row]] = {}
    for row in rows:
        if (base := study.rungs[row["rung"]].base) not in ("", row["rung"]):
            ladders.setdefault(base, []).append(row)
    control, steps = by_rung.get(TEXTBOOK), ladders.pop(TEXTBOOK, [])
    sentences = [f"{name} has no control." if control_spoilt else _control(name, control)]
    if steps:
        sentences.append(f"Up the ladder, it {_grouped(steps)}.")
        sentences += worst_feature(steps, control, study) + together(steps, study)
    for base, above in ladders.items():
        sentences += _others([by_rung[base]] if base in by_rung else [], first=False)
        sentences.append(f"With features added to {base}, it {_grouped(above, base)}.")
        sentences += worst_feature(above, by_rung.get(base), study, f" on {base}")
    told = {TEXTBOOK, *ladders, *(row["rung"] for above in (steps, *ladders.values()) for row in above)}
    sentences += _others([row for row in rows if row["rung"] not in told], first=not told & by_rung.keys())
    if all(math.isnan(row["coverage"]) for row in rows) and any(row["scored"] for row in rows):
        sentences.append("It reports no standard errors, so its coverage is not judged.")
    return sentences + warned_of(rows)


def _control(name: str, row: Row | None) -> str:
    if row is None:
        return f"{name} has no control, since it was not run on {TEXTBOOK}."
    if row["verdict"] in SOUND:
        slight = ", with a bias too small to matter" if row["verdict"] == grading.SLIGHT else ""
        return f"{name} passes its control{slight}: on {TEXTBOOK}, {in_numbers(row)}."
    if row["verdict"] in BROKEN:
        return f"{name} fails its control, since it {_IT[row['verdict']]} even on {TEXTBOOK}: {in_numbers(row)}."
    if row["verdict"] == UNJUDGED:
        return f"{name} has no control, since there is no true value on {TEXTBOOK}."
    reason = "is too near a limit" if _kind(row) == _NEAR else "has too few replicates"
    return f"{name} {reason} to tell whether it passes its control: on {TEXTBOOK}, {in_numbers(row)}."


def _kind(row: Row) -> str:
    return _NEAR if row["verdict"] == UNDECIDED and row["scored"] >= PLENTY else str(row["verdict"])


def _with_numbers(row: Row) -> str:
    return _IT[_kind(row)] + ("" if row["verdict"] == UNJUDGED else f": {in_numbers(row)}")


def _grouped(rows: list[Row], base: str = "") -> str:
    rows = [row | {"rung": row["rung"].removeprefix(f"{base}+")} for row in rows]
    clauses = []
    for verdict, words in _IT.items():
        if alike := [row for row in rows if _kind(row) == verdict]:
            where = rates_on(alike, "coverage") if verdict == grading.OVERCONFIDENT else on(alike)
            where = on(alike) if "(–)" in where else where.replace("%)", "% coverage)", 1)
            if verdict == _NEAR:
                where = "on " + listed(f"{row['rung']} ({undecided_score(row)})" for row in alike)
            clauses.append(f"{words} {f'on all {len(rows)} rungs' if len(alike) == len(rows) > 2 else where}")
    return clauses[0] if len(clauses) == 1 else f"{'; '.join(clauses[:-1])}; and {clauses[-1]}"


def _others(rows: list[Row], first: bool) -> list[str]:
    """Rungs that stand on no ladder."""
    if len(rows) <= 2:
        return [f"On {row['rung']} it {_with_numbers(row)}." for row in rows]
    sentences = [f"{'It' if first else 'Elsewhere it'} {_grouped(rows)}."]
    if broken := [row for row in rows if row["verdict"] in BROKEN]:
        worst = max(broken, key=damage)
        opening = f"The worst of these is {worst['rung']}, where" if broken[1:] else f"On {worst['rung']},"
        sentences.append(f"{opening} {in_numbers(worst)}.")
    return sentences


def _failures(rows: list[Row]) -> list[str]:
    failing = [row for row in rows if row["verdict"] in FAILING or row["failure_rate"] > grading.MOST_MISSES]
    return [f"Fits fail {rates_on(failing, 'failure_rate')}, and count in none of the other rates."] if failing else []


def _reason(rows: list[Row]) -> list[str]:
    reasons = [row["commonest_failure"] for row in rows if row["commonest_failure"]]
    return [f"The commonest reason: {max(reasons, key=reasons.count).rstrip('.')}."] if reasons else []
