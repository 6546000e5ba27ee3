"""What all estimators of a Cobb-Douglas function share: which terms are inputs, and what follows from them."""

from contextlib import suppress

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from analysis.estimation.core.fit import Diagnostic, Fit
from analysis.estimation.core.formula.syntax import Node, named_as_log
from analysis.estimation.core.formula.terms import Formula, parse_terms, term_name, without_instruments
from analysis.estimation.core.options import Names, Options
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.table import Floats, Indices, Table
from analysis.estimation.panels.firms import cells_of
from evoind_errors import InputError, listing

LARGEST_LOG = 50.0


class WithControls(BaseModel):
    controls: Names | None = Field(None, description="Terms of the formula that are no inputs, such as age or a trend")


def clustered_by_firm(table: Table, options: Options) -> Options:
    """In a panel, unless other errors are asked for."""
    is_panel = table.calendar.unit and 1 < table.calendar.units.max(initial=0) + 1 < len(table)
    return options.clustered_by(cells_of(table.calendar.unit)) if is_panel else options


def cobb_douglas(text: str) -> Formula:
    return without_instruments(text, "Remove the brackets, or use the method iv.")


def factors_of(given: Names | None, option: str) -> list[Node]:
    terms = [term for text in ([given] if isinstance(given, str) else given or ()) for term in parse_terms(text)]
    if odd := [term for term in terms if len(term) != 1]:
        raise InputError(f"{option} cannot have {term_name(odd[0])}. Name single variables, joined by +.")
    return list(dict.fromkeys(term[0] for term in terms))


def columns_of(node: Node, table: Table) -> set[str]:
    return {table.resolve(name) for name in node.columns}


def term_for(wanted: Node, terms: list[Node], table: Table) -> Node | None:
    """A term may be named in full, or by its only column."""
    if wanted in terms:
        return terms[terms.index(wanted)]
    alike = [term for term in terms if columns_of(term, table) == columns_of(wanted, table)]
    return alike[0] if len(alike) == 1 and wanted.action == "column" else None


def chosen(given: Names | None, option: str, terms: list[Node], table: Table) -> list[Node]:
    matches = []
    for wanted in factors_of(given, option):
        if (term := term_for(wanted, terms, table)) is None:
            raise InputError(
                f"{option} names {wanted.text}, which is not in the formula. Choose among "
                f"{listing(term.text for term in terms)}."
            )
        matches.append(term)
    return list(dict.fromkeys(matches))


def numeric_terms(formula: Formula, sample: Sample) -> list[Node]:
    """All but the constant and the categories."""
    terms = [term for term in formula.exogenous if any(factor.text not in sample.levels for factor in term)]
    if crossed := [term for term in terms if len(term) > 1]:
        raise InputError(
            f"A Cobb-Douglas function has no interaction such as {term_name(crossed[0])}. Remove it, or fit this form "
            "with the method ols."
        )
    return [term[0] for term in terms]


def inputs_of(formula: Formula, sample: Sample, controls: Names | None) -> tuple[list[str], list[str]]:
    """The names of the inputs, and a warning if they may not be logs."""
    table, terms = sample.table, numeric_terms(formula, sample)
    others = chosen(controls, "--controls", terms, table)
    inputs = [term for term in terms if term not in others]
    if not inputs:
        raise InputError('The formula has no input. Write it as in "log(output) ~ log(labour) + log(fixed_capital)".')
    for place, term in enumerate(inputs):
        for other in inputs[:place]:
            part, whole = sorted((term, other), key=lambda node: len(node.columns))
            remainder = whole.action == "log" and not whole.has("*", "/")  # as in log(labour - skilled)
            ours, theirs = columns_of(part, table), columns_of(whole, table)
            if ours == theirs or (ours < theirs and not remainder):
                raise InputError(
                    f"{other.text} and {term.text} measure the same input, and a Cobb-Douglas function has one term "
                    "for each. Remove one, or fit this form with the method ols."
                )
        if columns_of(term, table) <= columns_of(formula.outcome, table):
            raise InputError(f"{formula.outcome.text} is made from the input {term.text}. Use the log of output alone.")
        if term.has("log10") != formula.outcome.has("log10"):
            raise InputError(f"{formula.outcome.text} and {term.text} are logs to different bases. Write log() in all.")
    return [term.text for term in inputs], _warnings(formula.outcome, inputs, sample)


def _warnings(outcome: Node, inputs: list[Node], sample: Sample) -> list[str]:
    """Each says why the sum of the coefficients may not be the returns to scale."""
    warnings, table = [], sample.table
    values = {node: sample.within(sample.values[node.text]) for node in (outcome, *inputs)}
    logged = {node for node in values if node.has("log", "log10", "log1p") or named_as_log(node.text)}
    if large := [node.text for node in values if node.action != "log" and abs(values[node]).max() > LARGEST_LOG]:
        warnings.append(
            f"Too large to be logs: {listing(large)}. Elasticities and returns to scale need the logs of output and "
            "inputs. Write log(), or name in --controls what is no input."
        )
    written = any(node.has("log") for node in inputs)
    plain = [node for node in inputs if node not in logged and (written or np.isin(values[node], (0, 1)).all())]
    if odd := [node.text for node in plain if node.text not in large]:
        warnings.append(f"Counted as the log of an input: {listing(odd)}. Name in --controls what is no input.")
    if shared := set.intersection(*(columns_of(node, table) for node in values)):
        warnings.append(
            f"{min(shared)} enters output and every input. That suits a deflator. If it is an input, as in output per "
            "worker, the form imposes constant returns, and returns_to_scale leaves its part out."
        )
    if outcome.has("diff"):
        warnings.append("The formula is in differences, so what is reported as productivity is its change.")
    return warnings


def add_productivity(
    fit: Fit, sample: Sample, outcome: Node, inputs: list[str], rows: Indices, noise: Floats | None = None
) -> None:
    """Returns to scale, and log output less the inputs' part. `noise` is what firms did not anticipate of that."""
    places, tests, tables = [fit.names.index(name) for name in inputs], fit.diagnose, fit.tabulate or dict
    explained = [fit.values[place] * sample.values[name][rows] for place, name in zip(places, inputs, strict=True)]
    productivity = sample.values[outcome.text][rows] - np.sum(explained, axis=0)
    columns = {"productivity": productivity} | ({} if noise is None else {"anticipated": productivity - noise})
    fit.derive = lambda values: {"returns_to_scale": float(values[places].sum())}
    fit.diagnose = lambda: [*tests(), *_productivity_summary(sample.table, rows, productivity)]
    fit.tabulate = lambda: {**tables(), "productivity": by_firm_and_period(sample.table, rows, **columns)}


def _productivity_summary(table: Table, rows: Indices, productivity: Floats) -> list[Diagnostic]:
    """These have no standard errors, as the coefficients' are only a part."""
    calendar, kept = table.calendar, np.full(len(table), np.nan)
    kept[rows] = productivity
    timed = calendar.time is not None
    rows = rows[calendar.dated[rows]] if timed else rows
    periods = table.groups(*table.usual("run"), *([calendar.time] if timed else [])).codes[rows]
    _, periods, sizes = np.unique(periods, return_inverse=True, return_counts=True)
    gaps, firms = kept[rows] - (np.bincount(periods, kept[rows]) / sizes)[periods], sizes[periods]
    tests = []
    if (several := firms > 1).any():
        variance = (gaps[several] ** 2 * firms[several] / (firms[several] - 1)).mean()
        tests.append(Diagnostic("productivity_variance", variance, text="of its log, among the firms of a period"))
    if timed and calendar.unit:
        with suppress(InputError):  # least squares allows a firm several rows in a period
            if np.isfinite(changes := kept - calendar.lagged(kept, 1)).any():
                text = "mean change in a firm's log productivity, a period"
                tests.append(Diagnostic("productivity_growth", float(np.nanmean(changes)), text=text))
    return tests


def by_firm_and_period(table: Table, rows: Indices, **columns: Floats) -> pd.DataFrame:
    calendar = table.calendar
    keys = [table.resolve(name) for name in (*calendar.unit, calendar.time) if name is not None]
    index = table.index(rows)
    index = index.set_names([None if name in keys else name for name in index.names])  # or groupby cannot choose
    return pd.DataFrame({key: np.asarray(table.columns[key])[rows] for key in keys} | columns, index)
