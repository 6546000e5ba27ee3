"""Sentences about tests and menus of models, which have rates and no bias."""

import math

import pandas as pd

from analysis.presentation.documents import records
from analysis.presentation.words import listed, number, percent
from analysis.validation.definition.ladder import TEXTBOOK
from analysis.validation.report.phrases import Row, on, rates_on
from analysis.validation.scoring.grading import FEWEST_TO_PASS, bounds

CARTEL = "cartel"


def of_test(name: str, rows: list[Row]) -> list[str]:
    tested = [row for row in rows if not math.isnan(row["rejection_rate"])]
    if not tested:
        means = listed(f"{number(row['mean_estimate'])} on {row['rung']}" for row in rows if row["scored"])
        return [f"{name} has no true value to be judged by. Its mean estimate is {means}."]
    first = next((row for row in tested if row["rung"] == TEXTBOOK), tested[0])
    low, high = bounds(first["rejection_rate"], first["scored"])
    sentences = [
        f"{name} rejects at the 5% level in {percent(first['rejection_rate'])} of runs on {first['rung']} "
        f"({percent(low)} to {percent(high)}, allowing for Monte Carlo error)."
    ]
    rest = sorted((row for row in tested if row is not first), key=lambda row: -row["rejection_rate"])
    more = [row for row in rest if bounds(row["rejection_rate"], row["scored"])[0] > high]
    less = [row for row in reversed(rest) if bounds(row["rejection_rate"], row["scored"])[1] < low]
    for words, some in (("more", more), ("less", less)):
        if some:
            sentences.append(f"It rejects {words} often {rates_on(some, 'rejection_rate')}.")
    if alike := [row for row in rest if row["rung"] not in {other["rung"] for other in more + less}]:
        sentences.append(f"These replicates show no clear difference {on(alike)}.")
    return sentences + _few(tested)


def of_menu(name: str, choices: pd.DataFrame) -> list[str]:
    """`choices` are those of one menu. It chooses the model that fits best, and may leave others standing."""
    rungs: dict[str, list[Row]] = {}
    for row in records(choices[choices["scored"] > 0]):
        rungs.setdefault(row["rung"], []).append(row)
    if not rungs:
        return [f"{name} left no model standing in any run."]
    first = rungs.get(TEXTBOOK) or next(iter(rungs.values()))
    chosen = [row for row in sorted(first, key=lambda row: -row["chosen"]) if row["chosen"] > 0]
    shares = listed(f"{r['model']} in {percent(r['chosen'])} of runs (alone in {percent(r['alone'])})" for r in chosen)
    true = first[0]["true_conduct"]
    where = f"where the true conduct is {true}, " if true else ""
    sentences = [f"On {first[0]['rung']}, {where}{name} chooses {shares or 'no model'}."]
    known = [models for models in rungs.values() if models[0]["true_conduct"]]
    others = [models for models in known if models is not first and models[0]["true_conduct"] != CARTEL]
    own = [row for models in others for row in models if row["model"] == row["true_conduct"]]
    if poor := sorted((row for row in own if row["chosen"] < 0.9), key=lambda row: row["chosen"]):
        sentences.append(f"It chooses the true conduct in under 90% of runs {rates_on(poor, 'chosen')}.")
    elif own:
        least = percent(min(row["chosen"] for row in own))
        share = least if least == "100%" else f"at least {least}"
        sentences.append(f"It chooses the true conduct in {share} of runs {on(own)}.")
    offered = set(choices["model"])
    if absent := [max(m, key=lambda row: row["chosen"]) for m in others if m[0]["true_conduct"] not in offered]:
        picks = listed(f"{row['model']} on {row['rung']} ({percent(row['chosen'])})" for row in absent if row["chosen"])
        if picks:
            sentences.append(f"Where the true conduct is none of its choices, it favours {picks}.")
    cartel = [next((row for row in models if row["model"] == CARTEL), None) for models in known]
    if innocent := [row for row in cartel if row and row["true_conduct"] != CARTEL]:
        sentences.append(_false_cartels(innocent))
    missed = [
        models[0] | {"missed": 1 - row["chosen"] if row else 1.0, "rejected": 1 - row["not_rejected"] if row else 1.0}
        for models, row in zip(known, cartel, strict=True)
        if models[0]["true_conduct"] == CARTEL
    ]
    if lost := sorted((row for row in missed if row["missed"] > 0), key=lambda row: -row["missed"]):
        most = max(lost, key=lambda row: row["rejected"])
        sentences.append(
            f"It misses a true cartel {rates_on(lost, 'missed')}; it rejects the cartel outright "
            f"{_at_most(most, 'rejected', len(lost))}."
        )
        if caught := [row for row in missed if not row["missed"] > 0]:
            sentences.append(f"It chooses the cartel in every run {on(caught)}.")
    elif missed:
        sentences.append(f"It misses a true cartel in no run {on(missed)}.")
    return sentences + _few([models[0] for models in rungs.values()])


def _false_cartels(rows: list[Row]) -> str:
    taken = sorted((row for row in rows if row["chosen"] > 0), key=lambda row: -row["chosen"])
    if not taken:
        return f"It takes an industry with no cartel for one in none of {sum(row['scored'] for row in rows):,} runs."
    most = max(rows, key=lambda row: row["alone"])
    return (
        f"It takes an industry with no cartel for one {rates_on(taken, 'chosen')}; "
        f"the cartel is the only model left standing {_at_most(most, 'alone', len(taken))}."
    )


def _at_most(row: Row, column: str, among: int) -> str:
    if not row[column] > 0:
        return "in no run"
    share = f"{percent(row[column])} of runs"
    return f"in up to {share}, on {row['rung']}" if among > 1 else f"in {share}"


def _few(rows: list[Row]) -> list[str]:
    few = [row for row in rows if row["scored"] < FEWEST_TO_PASS]
    if not few:
        return []
    where = "" if len(few) == len(rows) else f" {on(few)}"
    return [f"With under {FEWEST_TO_PASS} fits, there are too few replicates to trust these rates{where}."]
