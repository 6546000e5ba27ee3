"""Sentences about tests and menus of models, which have rates and no bias."""

import math

import pandas as pd

from analysis.validation.grading import FEWEST_TO_PASS, records, wilson
from analysis.validation.ladder import TEXTBOOK
from analysis.validation.phrases import Row, listed, number, on, percent, rates_on

CARTEL = "cartel"


def of_test(name: str, rows: list[Row]) -> list[str]:
    tested = [row for row in rows if not math.isnan(row["rejection_rate"])]
    if not tested:
        means = listed(f"{number(row['mean_estimate'])} on {row['rung']}" for row in rows if row["scored"])
        return [f"{name} has no true value to be judged by. Its mean estimate is {means}."]
    first = next((row for row in tested if row["rung"] == TEXTBOOK), tested[0])
    low, high = wilson(first["rejection_rate"], first["scored"])
    sentences = [
        f"{name} rejects at the 5% level in {percent(first['rejection_rate'])} of runs on {first['rung']} "
        f"({percent(low)} to {percent(high)}, allowing for Monte Carlo error)."
    ]
    rest = sorted((row for row in tested if row is not first), key=lambda row: -row["rejection_rate"])
    more = [row for row in rest if wilson(row["rejection_rate"], row["scored"])[0] > high]
    less = [row for row in reversed(rest) if wilson(row["rejection_rate"], row["scored"])[1] < low]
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
    where = f"On {first[0]['rung']}, " + f"where the true conduct is {true}, " * bool(true)
    sentences = [f"{where}{name} chooses {shares or 'no model'}."]
    known = [models for models in rungs.values() if models[0]["true_conduct"]]
    if own := [row for models in known if models is not first for row in models if row["model"] == row["true_conduct"]]:
        sentences.append(f"Elsewhere it chooses the true conduct {_span(own, 'chosen')}.")
    cartel = [next((row for row in models if row["model"] == CARTEL), None) for models in known]
    if innocent := [row for row in cartel if row and row["true_conduct"] != CARTEL]:
        sentences.append(_false_cartels(innocent))
    missed = [
        models[0] | {"missed": 1 - row["chosen"] if row else 1.0, "rejected": 1 - row["not_rejected"] if row else 1.0}
        for models, row in zip(known, cartel, strict=True)
        if models[0]["true_conduct"] == CARTEL
    ]
    if any(row["missed"] > 0 for row in missed):
        worst = percent(max(row["rejected"] for row in missed))
        sentences.append(
            f"It misses a true cartel {_span(missed, 'missed')}, and rejects it outright in "
            f"{'up to ' * (len(missed) > 1)}{worst}."
        )
    elif missed:
        sentences.append(f"It misses a true cartel in no run {on(missed)}.")
    return sentences + _few([models[0] for models in rungs.values()])


def _false_cartels(rows: list[Row]) -> str:
    taken = sorted((row for row in rows if row["chosen"] > 0), key=lambda row: -row["chosen"])
    if not taken:
        return f"It takes an industry with no cartel for one in none of {sum(row['scored'] for row in rows):,} runs."
    most = max(rows, key=lambda row: row["alone"])
    alone = f"in up to {percent(most['alone'])} of runs, on {most['rung']}" if most["alone"] else "in no run"
    return (
        f"It takes an industry with no cartel for one {rates_on(taken, 'chosen')}; "
        f"the cartel is the only model left standing {alone}."
    )


def _span(rows: list[Row], column: str) -> str:
    least, most = (pick(rows, key=lambda row: row[column]) for pick in (min, max))
    if percent(least[column]) == percent(most[column]):
        return f"in {percent(most[column])} of runs {on(rows)}"
    return f"in {percent(least[column])} of runs on {least['rung']} and " + (
        f"{'up to ' * (len(rows) > 2)}{percent(most[column])} on {most['rung']}"
    )


def _few(rows: list[Row]) -> list[str]:
    few = [row for row in rows if row["scored"] < FEWEST_TO_PASS]
    where = "" if len(few) == len(rows) else f" {on(few)}"
    return [f"With under {FEWEST_TO_PASS} fits, there are too few replicates to trust these rates{where}."] * bool(few)
