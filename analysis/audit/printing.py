"""An audit as text, and the tables that its page shares."""

import pandas as pd

from analysis.audit import phrases
from analysis.audit.answer import paragraphs
from analysis.audit.phrases import Findings, Numbers
from analysis.audit.verdicts import LEAST_COVERAGE, OVERCONFIDENT
from analysis.presentation.tables import aligned
from analysis.presentation.words import DASH, p_value, percent, wrapped

_COLUMNS = ["rung", "your data", "p-value", "truth", "estimate", "bias", "coverage", "estimator"]


def text(findings: Findings) -> str:
    blocks = [wrapped(paragraph, indent="") for paragraph in paragraphs(findings)]
    if findings["rungs"]:
        main = phrases.in_order(findings)[0]
        table = rung_table(main, findings)
        lines = aligned([list(table), *table.to_numpy().tolist()], left=(0, 1, 7))
        blocks.append([f"The {phrases.name_of(main)} in twins of your market:", *lines])
    blocks.append([line for note in findings["notes"] for line in wrapped(note)])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def rung_table(estimand: str, findings: Findings) -> pd.DataFrame:
    numbers, rows = Numbers(estimand, findings["estimands"][estimand]), []
    for name, rung in findings["rungs"].items():
        fit = [name, phrases.status_of(rung), DASH if rung["p_value"] is None else p_value(rung["p_value"])]
        rows.append(fit + score_cells(rung["scores"].get(estimand), numbers))
    return pd.DataFrame(rows, columns=_COLUMNS)


def score_cells(scores: Findings | None, numbers: Numbers) -> list[str]:
    if not scores:
        return [DASH] * 5
    coverage = DASH if scores["coverage"] is None else percent(scores["coverage"])
    middles = [numbers(scores[key]) for key in ("truth", "estimate", "median_bias")]
    too_narrow = scores["coverage"] is not None and scores["coverage"] < LEAST_COVERAGE
    return [*middles, coverage, "fails" if scores["fails"] else OVERCONFIDENT if too_narrow else "works"]
