"""A study's scores for a terminal."""

import textwrap

import pandas as pd

from analysis.validation.definition.study import CHOICE
from analysis.validation.report.phrases import number, percent
from analysis.validation.scoring.grading import records

WIDTH = 120
_NUMBERS = {"truth": "truth", "bias": "bias", "bias_mcse": "±", "median_bias": "median", "rmse": "rmse"}
_RATES = {"coverage": "cover", "rejection_rate": "reject", "failure_rate": "fail", "warning_rate": "warn"}


def wrapped(text: str) -> str:
    return textwrap.fill(_printable(text), WIDTH, break_on_hyphens=False)


def compact_tables(scores: pd.DataFrame, choices: pd.DataFrame) -> list[str]:
    """One for each estimator and estimand, without the columns that say nothing of it."""
    tables = []
    for (estimator, estimand), rows in scores.groupby(["estimator", "estimand"], sort=False):
        judged = rows["truth"].notna().any()
        columns = {
            head: [number(value, 3 if name == "truth" else 2) for value in rows[name]]
            for name, head in _NUMBERS.items()
            if judged
        }
        rates = [name for name in _RATES if name != "rejection_rate" or rows["coverage"].isna().all()]
        columns |= {_RATES[name]: list(map(percent, rows[name])) for name in rates if rows[name].notna().any()}
        last = list(rows["verdict"])
        if estimand == CHOICE:
            columns = _of_menu(choices[choices["estimator"] == estimator], list(rows["rung"])) | columns
        tables.append(f"{wrapped(f'{estimator}: {estimand}')}\n{_aligned(list(rows['rung']), columns, last)}")
    return tables


def _of_menu(choices: pd.DataFrame, rungs: list[str]) -> dict[str, list[str]]:
    best = {row["rung"]: row for row in records(choices.dropna(subset="chosen").sort_values("chosen", kind="stable"))}
    cells = {"true_conduct": "truth", "model": "most chosen", "chosen": "chosen", "alone": "alone"}
    return {
        head: [
            "–" if rung not in best else _cut(cell, 14) if isinstance(cell := best[rung][name], str) else percent(cell)
            for rung in rungs
        ]
        for name, head in cells.items()
    }


def _aligned(rungs: list[str], columns: dict[str, list[str]], verdicts: list[str]) -> str:
    lines = [""] * (len(rungs) + 1)
    for head, cells in columns.items():
        width = max(map(len, [head, *cells]))
        lines = [f"{line}  {cell:>{width}}" for line, cell in zip(lines, [head, *cells], strict=True)]
    lines = [f"{line}  {verdict}" for line, verdict in zip(lines, ["verdict", *verdicts], strict=True)]
    room = min(max(map(len, ["rung", *rungs])), WIDTH - max(map(len, lines)))
    return "\n".join(f"{_cut(rung, room):<{room}}{line}" for rung, line in zip(["rung", *rungs], lines, strict=True))


def _cut(text: str, room: int) -> str:
    """From the middle, since the rungs of one ladder differ in their ends."""
    text = _printable(text)
    return text if len(text) <= room else f"{text[: room // 3]}…{text[len(text) - (room - room // 3 - 1) :]}"


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
