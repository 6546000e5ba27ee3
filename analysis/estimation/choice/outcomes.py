"""The outcomes and columns of choice models, and what makes them unusable."""

from collections.abc import Container, Mapping
from dataclasses import replace

import numpy as np

from analysis.estimation.core.equation import Equation, build
from analysis.estimation.core.formula.expressions import categories, evaluate, lacks
from analysis.estimation.core.formula.syntax import Node, column
from analysis.estimation.core.formula.terms import Formula, without_instruments
from analysis.estimation.core.linear import Unidentified, independent, solve
from analysis.estimation.core.options import Options
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.table import Floats, Indices, Mask, Table, compact, first_repeat, grouped
from evoind_errors import InputError, listing, suggest

MAX_CATEGORIES = 50
MAX_CELLS = 100_000_000

_WORDS = {"yes": 1.0, "no": 0.0, "true": 1.0, "false": 0.0, "sim": 1.0, "não": 0.0, "nao": 0.0, "1": 1.0, "0": 0.0}


def choice_formula(text: str) -> Formula:
    return without_instruments(text, "Remove them, or use linear-probability.")


def zero_one(table: Table, outcome: Node) -> Table:
    """The table with an outcome of yes and no as 1 and 0."""
    if outcome.action != "column" or not table.is_text(outcome.value):
        return table
    codes, labels = table.groups(outcome.value)
    if strange := [label for label in labels if label.strip().lower() not in _WORDS]:
        raise InputError(
            f"The outcome {outcome.text} must be 0 or 1, or yes or no, but has {strange[-1][:40]!r}. Write a "
            f"condition, as in {outcome.text} == {strange[-1][:40]!r}."
        )
    numbers = np.array([*(_WORDS[label.strip().lower()] for label in labels), np.nan])
    return table.plus({table.resolve(outcome.value): numbers[codes]})


def binary_equation(
    formula: Formula, table: Table, options: Options, without: Mapping[str, Mask] | None = None
) -> Equation:
    """As `build`, for an outcome that is 0 or 1, true or false, yes or no, or a condition."""
    equation = build(formula, zero_one(table, formula.outcome), options, without)
    sample, name = equation.sample, formula.outcome.text
    check_binary(sample.within(sample.values[name]), name, sample)
    return equation


def check_binary(outcome: Floats, name: str, sample: Sample) -> None:
    if (strange := (outcome != 0) & (outcome != 1)).any():
        raise InputError(
            f"The outcome {name} must be 0 or 1, and is not in {sample.name_rows(strange)}. "
            f"Write a condition, as in {name} > 0."
        )
    if outcome.min() == outcome.max():
        raise InputError(f"The outcome {name} never varies: it is {outcome[0]:.0f} in every row that can be used.")


def repeated_periods(sample: Sample) -> list[str]:
    calendar, options = sample.table.calendar, sample.errors.options
    if calendar.time is None or not (options.unit or sample.table.usual("firm")):
        return []
    if not len(twins := first_repeat(sample.rows, sample.table.groups(calendar.time).codes, calendar.units)):
        return []
    rows = sample.table.name_rows(twins).capitalize()
    return [f"{rows} have the same {' and '.join([*calendar.unit, calendar.time])}, and count as separate choices."]


def coded_equation(formula: Formula, table: Table, options: Options) -> tuple[Equation, Indices, list[str]]:
    """Without collinear columns, with each row's category and the categories' labels."""
    outcome, name = formula.outcome, f"the category of {formula.outcome.text}"
    text = categories(outcome, table)
    groups = text or grouped(np.broadcast_to(evaluate(outcome, table), len(table)))
    without = lacks(outcome, table) | {f"no value for {outcome.text}": groups.codes < 0}
    coded = table.plus({name: groups.codes.astype(float)})
    equation = build(replace(formula, outcome=column(name)), coded, options, without)
    codes, labels = compact(groups, equation.sample.rows)
    if infinite := [code for code, label in enumerate(labels) if label in ("inf", "-inf") and text is None]:
        rows = table.name_rows(equation.sample.rows[np.isin(codes, infinite)])
        raise InputError(f"The outcome {outcome.text} is infinite in {rows}. Mend it, or leave those rows out.")
    if len(labels) == 1:
        raise InputError(f"The outcome {outcome.text} never varies: it is {labels[0]} in every row that can be used.")
    if len(labels) > MAX_CATEGORIES:
        raise InputError(f"The outcome {outcome.text} has over {MAX_CATEGORIES} values. Group them, or use ols.")
    equation.cautions += repeated_periods(equation.sample)
    return solve(equation).equation, codes, labels


def base_of(labels: list[str], base: str | None) -> int:
    if base is not None and base not in labels:
        raise InputError(f"--base {base} is none of the alternatives. {suggest(base, labels)}")
    return 0 if base is None else labels.index(base)


def refuse_large(choosers: int, alternatives: int, columns: int) -> None:
    if choosers * alternatives * max(columns, 1) > MAX_CELLS:
        raise InputError(f"The model needs over {MAX_CELLS:,} cells. Use fewer rows, alternatives, terms or nodes.")


def varying(
    centred: Floats, cells: Floats, names: list[str], within: str, mend: str, last: Container[str] = ()
) -> tuple[list[int], list[str]]:
    """The columns to keep, and a warning of the others. Those named in `last` are the first to go."""
    floors = 1e-9 * np.linalg.norm(cells, axis=0)
    if fixed := [names[place] for place in np.flatnonzero(np.linalg.norm(centred, axis=0) <= floors)]:
        raise Unidentified(f"{fixed[0]} does not vary within {within}, so it cancels. {mend}, or remove it.")
    if not names:
        raise Unidentified(f"There is nothing to estimate. Add a term that varies within {within}.")
    order = sorted(range(len(names)), key=lambda place: names[place] in last)
    kept = sorted(order[place] for place in independent(centred[:, order], floors[order]))
    lost = [name for place, name in enumerate(names) if place not in kept]
    return kept, [f"Dropped as collinear within {within}: {listing(lost)}."] if lost else []
