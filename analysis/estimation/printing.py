"""A result as a regression table, in plain text and in LaTeX."""

import math

import pandas as pd

from analysis.estimation.core.fit import Fit
from analysis.estimation.result import FittedModel, fit_of
from analysis.presentation.latex import escaped, maths, probability, tabular
from analysis.presentation.tables import aligned, frame_lines
from analysis.presentation.words import p_value, significant, warning_lines, wrapped

SHOWN_ROWS = 30


def _estimate_lines(frame: pd.DataFrame, freedom: float) -> list[str]:
    head = ["", "estimate", "std. error", "z" if freedom == math.inf else "t", "p", "95% from", "to"]
    rows = [
        [
            str(row.Index),
            significant(row.estimate),
            significant(row.std_error),
            f"{row.statistic:.2f}" if abs(row.statistic) < 1e6 else "",
            p_value(row.p_value),
            significant(row.low),
            significant(row.high),
        ]
        for row in frame.itertuples()
    ]
    return aligned([head, *rows])


def table_lines(title: str, table: pd.DataFrame, whole: bool = False) -> list[str]:
    shown = table if whole or len(table) <= SHOWN_ROWS else table.head(5)
    more = [f"... and {len(table) - len(shown):,} more rows"] if len(shown) < len(table) else []
    return ["", title, *frame_lines(shown, lambda value: significant(value, 4)), *more]


def _sample(fit: Fit) -> str:
    reasons = "; ".join(f"{count:,} {why}" for why, count in fit.dropped.items())
    dropped = f", and {sum(fit.dropped.values()):,} dropped: {reasons}" if reasons else ""
    return f"{fit.observations:,} observations{dropped}. Standard errors: {fit.errors}."


def _remarks(fit: Fit) -> list[str]:
    selected = [] if fit.selected is None else [f"Not rejected: {', '.join(fit.selected) or 'none'}."]
    return [*selected, *fit.notes, *fit.verdicts, *warning_lines(fit.warnings)]


def text(model: FittedModel) -> str:
    fit, frame, derived = fit_of(model), model.to_frame(), model.derived
    lines = [fit.title + ("" if fit.converged else ": NOT CONVERGED"), *wrapped(model.formula), *wrapped(_sample(fit))]
    if len(frame) + len(derived):
        body = _estimate_lines(pd.concat([frame, derived]), fit.freedom)
        if len(frame) and len(derived):
            body.insert(len(frame) + 1, "")
        lines += ["", *body]
    if tests := fit.diagnostics:
        rows = [[t.key, significant(t.statistic, 4), p_value(t.p_value), t.distribution, t.text] for t in tests]
        lines += ["", *aligned([["", "statistic", "p", "", ""], *rows], left=(0, 3, 4))]
    for name, table in model.tables.items():
        lines += table_lines(name, table)
    if remarks := _remarks(fit):
        lines += ["", *(line for remark in remarks for line in wrapped(remark))]
    return "\n".join(lines)


def latex(model: FittedModel) -> str:
    fit = fit_of(model)
    estimates = [
        [escaped(row.Index), maths(row.estimate), maths(row.std_error), probability(row.p_value)]
        for row in pd.concat([model.to_frame(), model.derived]).itertuples()
    ]
    tests = [
        [escaped(test.key.replace("_", " ")), maths(test.statistic), "", probability(test.p_value)]
        for test in fit.diagnostics
        if not math.isnan(test.statistic)
    ]
    head, sample = ["", "Estimate", "Std.\\ error", "$p$"], ["Observations", str(fit.observations), "", ""]
    return tabular([[head], estimates, [sample, *tests]], [f"{fit.title}. {_sample(fit)}", *_remarks(fit)])
