"""A study's scores for a terminal."""

import pandas as pd

from analysis.presentation.documents import records
from analysis.presentation.tables import aligned
from analysis.presentation.words import DASH, number, percent, shortened, wrapped
from analysis.validation.definition.study import CHOICE

WIDTH = 120
_NUMBERS = {"truth": "truth", "bias": "bias", "bias_mcse": "±", "median_bias": "median", "rmse": "rmse"}
_RATES = {"coverage": "cover", "rejection_rate": "reject", "failure_rate": "fail", "warning_rate": "warn"}


def text(paragraphs: list[list[str]], scores: pd.DataFrame, choices: pd.DataFrame) -> str:
    return "\n\n".join([*(_filled(" ".join(sentences)) for sentences in paragraphs), *compact_tables(scores, choices)])


def _filled(text: str) -> str:
    return "\n".join(wrapped(text, WIDTH, indent=""))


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
        tables.append(f"{_filled(f'{estimator}: {estimand}')}\n{_aligned(list(rows['rung']), columns, last)}")
    return tables


def _of_menu(choices: pd.DataFrame, rungs: list[str]) -> dict[str, list[str]]:
    best = {row["rung"]: row for row in records(choices.dropna(subset="chosen").sort_values("chosen", kind="stable"))}
    cells = {"true_conduct": "truth", "model": "most chosen", "chosen": "chosen", "alone": "alone"}
    return {
        head: [_menu_cell(best[rung][name]) if rung in best else DASH for rung in rungs] for name, head in cells.items()
    }


def _menu_cell(value: str | float) -> str:
    return shortened(value, 14) if isinstance(value, str) else percent(value)


def _aligned(rungs: list[str], columns: dict[str, list[str]], verdicts: list[str]) -> str:
    """The rungs' names are shortened to the room that the scores leave."""
    rest = [[head, *cells] for head, cells in (columns | {"verdict": verdicts}).items()]
    room = WIDTH - sum(max(map(len, cells)) + 2 for cells in rest)
    rows = list(zip([shortened(rung, room) for rung in ["rung", *rungs]], *rest, strict=True))
    return "\n".join(aligned(rows, left=(0, len(rest))))
