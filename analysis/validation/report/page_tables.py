"""The sections of a study's report that are tables."""

import json
import math
from typing import Any

import pandas as pd

from analysis.presentation.documents import records
from analysis.presentation.page import Section, captioned
from analysis.presentation.words import DASH, listed, number
from analysis.reports import results_page
from analysis.validation.definition.carried import CARRY_KEYS
from analysis.validation.definition.ladder import TEXTBOOK
from analysis.validation.definition.schema import Observe
from analysis.validation.definition.study import CHOICE, Rung, Study
from analysis.validation.report.phrases import Row
from analysis.validation.scoring.grading import MEANINGS, RULE
from scenarios.storage.manifest import leaves
from scenarios.storage.results import Results

_ACCURACY = {"truth": "Truth", "tolerance": "Tolerance", "bias": "Bias", "median_bias": "Median bias", "rmse": "RMSE"}
_INFERENCE = {
    "empirical_se": "Empirical s.e.",
    "reported_se": "Reported s.e.",
    "se_error": "Error of s.e.",
    "median_width": "Median width",
    "coverage": "Coverage",
    "rejection_rate": "Rejects",
}
_CHOICES = {"chosen": "Chosen", "alone": "Alone", "not_rejected": "Not rejected"}
_SHARES = {"se_error", "coverage", "rejection_rate", "failure_rate", "warning_rate", *_CHOICES}
_MOST_CHANGES, _MOST_VALUES = 14, 40
_HARM = (
    "To find the feature that does most harm, losing most fits ranks first, then bias, losing fewer fits, lost "
    "coverage, and the RMSE. A feature counts only if its rung is worse than the one that it is added to. A warning "
    "gives the trouble away if at least half of the fits carry one, and surely more than on average where the "
    "estimator passes."
)


def _table(caption: str, rows: list[dict[str, Any]]) -> pd.DataFrame:
    return captioned(pd.DataFrame(rows), caption)


def _cell(row: Row, name: str) -> str:
    value, error = row[name], row.get(f"{name}_mcse", math.nan)
    if math.isnan(value):
        return DASH
    if name in _SHARES:
        text = f"{value:,.1%} ± {100 * error:,.1f}" if error > 0 else f"{value:,.1%}"
    elif error > 1e-9 * abs(value) and name != "truth":
        text = f"{number(value)} ± {number(error, 2)}"
    else:
        text = number(value)
    if name == "rejection_rate" and row["test"]:
        text += f" ({row['test']})"
    return text.replace(" ", "\N{NO-BREAK SPACE}").replace("-", "\N{MINUS SIGN}")


def _cells(row: Row, heads: dict[str, str], among: pd.DataFrame) -> dict[str, str]:
    return {head: _cell(row, name) for name, head in heads.items() if among[name].notna().any()}


def score_tables(scores: pd.DataFrame, choices: pd.DataFrame) -> Section:
    words = (
        "Each score is followed by its Monte Carlo error, in percentage points for a rate. Failed fits count in no "
        "score. The error of the standard error is the reported one over the empirical one, less 1. The rate of "
        "rejection is the test's size where its null is true, and its power elsewhere. scores.csv has every digit."
    )
    section = Section("Scores", [words])
    for (estimator, estimand), among in scores.groupby(["estimator", "estimand"], sort=False):
        rows, judged = records(among), among["truth"].notna().any()
        heads = _ACCURACY if judged else {"mean_estimate": "Mean estimate", "rejection_rate": "Rejects"}
        first = [
            {"Rung": row["rung"], "Verdict": row["verdict"], "Fits": row["scored"]} | _cells(row, heads, among)
            for row in rows
        ]
        section.tables.append(_table(f"{estimator}: {estimand}", first))
        if judged and among["empirical_se"].notna().any():
            second = [{"Rung": row["rung"]} | _cells(row, _INFERENCE, among) for row in rows]
            section.tables.append(_table(f"{estimator}: standard errors and intervals for {estimand}", second))
        if estimand == CHOICE and len(menu := choices[choices["estimator"] == estimator]):
            models = [
                {"Rung": row["rung"], "True conduct": row["true_conduct"], "Model": row["model"]}
                | _cells(row, _CHOICES, menu)
                for row in records(menu)
            ]
            section.tables.append(_table(f"{estimator}: each model", models))
    return section


def rule() -> Section:
    meanings = [{"Verdict": verdict, "When": words} for verdict, words in MEANINGS.items()]
    return Section("How the verdicts are reached", [RULE, _HARM], [_table("", meanings)])


def troubles(scores: pd.DataFrame) -> Section:
    section = Section("Failures and warnings")
    for kind, caption in (("failure", "Fits that failed"), ("warning", "Fits that answered, with a warning")):
        rate, reason = f"{kind}_rate", f"commonest_{kind}"
        # An estimator's estimands mostly share their fits, and so their troubles.
        alike = scores[scores[rate] > 0].groupby(["estimator", "rung", rate, reason], sort=False)
        aims = scores.groupby("estimator")["estimand"].nunique()
        rows = []
        for _, same in alike:
            row = records(same)[0]
            name = row["estimator"]
            if len(same) < aims[name]:
                name += f" ({listed(same['estimand'])})"
            rows.append(
                {"Estimator": name, "Rung": row["rung"], "Share": _cell(row, rate), "Commonest reason": row[reason]}
            )
        if rows:
            section.tables.append(_table(caption, sorted(rows, key=lambda row: row["Estimator"])))
        elif scores[rate].notna().any():
            section.paragraphs.append("No fit failed." if kind == "failure" else "No fit gave a warning.")
    return section


def rungs(study: Study) -> Section:
    rows = [
        {"Rung": name, "About": rung.description, "Changes": _changes(rung, study), "Seen": seen(rung.observe)}
        for name, rung in study.rungs.items()
    ]
    section = Section("The rungs, and what was seen")
    if len({row["Seen"] for row in rows}) == 1:
        section.paragraphs.append(f"On every rung the estimators see {rows[0]['Seen']}.")
        rows = [{head: text for head, text in row.items() if head != "Seen"} for row in rows]
    estimands, estimators = (
        [{head: name, "Definition": _pairs(each.model_dump(exclude_defaults=True))} for name, each in parts.items()]
        for head, parts in (("Estimand", study.estimands), ("Estimator", study.estimators))
    )
    section.tables = [_table("", table) for table in (rows, estimands, estimators) if table]
    return section


def seen(observe: Observe) -> str:
    columns = ", ".join(observe.columns) if observe.columns else "its observable columns"
    words = [f"the {observe.frequency} {observe.table} table ({columns})"]
    if observe.first > 1 or observe.last:
        words.append(f"from period {observe.first} to {observe.last or 'the end'}")
    if observe.survivors:
        words.append("for survivors only")
    if noise := observe.noise | observe.added_noise:
        words.append(f"with measurement error in {listed(noise)}")
    if carried := [name for name in observe.carry if name not in CARRY_KEYS]:
        words.append(f"with the study's own {listed(carried)}")
    words += [f"with {name} = {expression}" for name, expression in observe.derive.items()]
    words += [f"with {name} called {new}" for name, new in observe.rename.items()]
    return ", ".join(words)


def _changes(rung: Rung, study: Study) -> str:
    if rung.scenario is None:
        return f"Designed data, {rung.data}: {_pairs(rung.settings)}"
    first = next(each for each in study.rungs.values() if each.scenario)
    base = study.rungs.get(rung.base if rung.base != rung.name else TEXTBOOK, first)
    base = base if base.scenario else first
    if base is rung or base.scenario is None:
        return "The starting point; see Scenario below"
    before, after = (dict(leaves(each.as_tree(complete=True))) for each in (base.scenario, rung.scenario))
    changed = {key: value for key, value in after.items() if before.get(key) != value}
    kept = {key.rpartition(".")[0] for key in after}
    for key in (key for key in before if key not in after):
        table = key.rpartition(".")[0]
        changed[key if table in kept else table] = "removed"
    changed = {key: value for key, value in changed.items() if key not in ("name", "description")}
    more = f"; and {len(changed) - _MOST_CHANGES} more, in manifest.json" if len(changed) > _MOST_CHANGES else ""
    return f"From {base.name}: {_pairs(dict(list(changed.items())[:_MOST_CHANGES])) or 'none in the industry'}{more}"


def _pairs(values: dict[str, Any]) -> str:
    return "; ".join(f"{key} = {value if isinstance(value, str) else _brief(value)}" for key, value in leaves(values))


def _brief(value: Any) -> str:
    many = isinstance(value, list) and len(value) > _MOST_VALUES
    return f"{len(value):,} values" if many else json.dumps(value, ensure_ascii=False, default=str)


def provenance(results: Results, study: Study) -> Section:
    first = next((rung for rung in study.rungs.values() if rung.scenario), None)
    if first is None:
        return Section("Versions", [f"{results_page.versions(results)}."])
    section = results_page.provenance(results, first.scenario)
    section.paragraphs.insert(0, f"That of the rung {first.name}. manifest.json has every rung's.")
    return section
