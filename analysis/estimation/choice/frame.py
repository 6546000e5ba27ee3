"""What the choice models share: their equation, and the tests against a smaller model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from analysis.estimation.core.columns import expand, matrix
from analysis.estimation.core.equation import Equation, build
from analysis.estimation.core.fit import Diagnostic, Fit, chi_squared
from analysis.estimation.core.formulas import Formula, parse_formula, parse_terms
from analysis.estimation.core.likelihood import LikelihoodOptions, Maximum, Model, information_at, maximise, positive
from analysis.estimation.core.linear import independent, inverse_variance
from analysis.estimation.core.options import Options
from analysis.estimation.core.sample import Sample, select
from analysis.estimation.core.syntax import Node
from analysis.estimation.core.table import Floats, Mask, Table
from evoind_errors import InputError

_WORDS = {"yes": 1.0, "no": 0.0, "true": 1.0, "false": 0.0, "sim": 1.0, "não": 0.0, "nao": 0.0, "1": 1.0, "0": 0.0}


class ChoiceOptions(LikelihoodOptions):
    restricted: str | None = Field(None, description='A smaller model for LR and LM tests, as in "1 + size"')


class Likelihood(NamedTuple):
    model: Model
    start: Floats
    hessian: Callable[[Floats], Floats] | None = None

    def maximum(self) -> Maximum:
        return maximise(self.model, [self.start], self.hessian)

    def within(self, span: Floats) -> Maximum:
        """The best point among the start plus combinations of the columns of `span`, in those columns' weights."""

        def model(weights: Floats) -> tuple[Floats, Floats]:
            terms, scores = self.model(self.start + span @ weights)
            return terms, scores @ span

        if not span.shape[1]:
            return Maximum(np.empty(0), *model(np.empty(0)), np.empty((0, 0)), "")
        return maximise(model, [np.zeros(span.shape[1])])


def without_instruments(formula: str) -> Formula:
    parsed = parse_formula(formula)
    if parsed.endogenous:
        raise InputError("This method takes no [endogenous ~ instruments]. Remove them, or use linear-probability.")
    return parsed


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
            f"The outcome {name} must be 0 or 1, and is not in {sample.table.name_rows(sample.rows[strange])}. "
            f"Write a condition, as in {name} > 0."
        )
    if outcome.min() == outcome.max():
        raise InputError(f"The outcome {name} never varies: it is {outcome[0]:.0f} in every row that can be used.")


def repeated_periods(sample: Sample) -> list[str]:
    calendar, options = sample.table.calendar, sample.errors.options
    if calendar.time is None or not (options.unit or "firm" in calendar.unit):
        return []
    places = sample.table.groups(calendar.time).codes[sample.rows], calendar.units[sample.rows]
    keys = np.where(np.minimum(*places) < 0, -1 - sample.rows, places[0] * (places[1].max() + 1) + places[1])
    if len(twins := (ordered := np.sort(keys))[1:][np.diff(ordered) == 0]) == 0:
        return []
    rows = sample.table.name_rows(sample.rows[keys == twins[0]]).capitalize()
    return [f"{rows} have the same {' and '.join([*calendar.unit, calendar.time])}, and count as separate choices."]


def smaller_span(cells: Floats, sample: Sample, text: str, centre: Callable[[Floats], Floats] | None = None) -> Floats:
    """The combinations of `cells` that give the restricted formula's columns. `centre` removes what cancels."""
    terms = parse_terms(text.rpartition("~")[2])
    own = select(sample.table, [factor for term in terms for factor in term], sample.errors.options)
    if not np.isin(sample.rows, own.rows).all():
        raise InputError(f'--restricted "{text}" has no value in some rows, so it is no special case of the formula.')
    own = replace(own, rows=sample.rows)
    wanted = matrix(expand(terms, own, {frozenset()} if centre else set()), own)
    sizes = np.linalg.norm(wanted, axis=0)
    cells, wanted = (centre(cells), centre(wanted)) if centre else (cells, wanted)
    wanted = wanted[:, independent(wanted, 1e-9 * sizes)]
    scale = np.linalg.norm(cells, axis=0)
    span = np.linalg.lstsq(cells / scale, wanted)[0] / scale[:, None]
    if (np.linalg.norm(cells @ span - wanted, axis=0) > 1e-7 * np.linalg.norm(wanted, axis=0)).any():
        raise InputError(f'--restricted "{text}" is no special case of the formula. Use only terms that it has.')
    if span.shape[1] == len(span):
        raise InputError(f'--restricted "{text}" restricts nothing. Leave a term out of it.')
    return span  # type: ignore[no-any-return]


def add_tests(fit: Fit, likelihood: Likelihood, found: Maximum, constants: list[bool], span: Floats | None) -> None:
    """Against the coefficients marked in `constants` alone, and against the restricted `span` of the first ones."""
    measures, size, top = fit.diagnose, len(found.values), float(found.terms.sum())

    def against(span: Floats, suffix: str, text: str) -> tuple[float, list[Diagnostic]]:
        null, degrees = likelihood.within(span), size - span.shape[1]
        if null.trouble or not degrees:
            return np.nan, []
        point = likelihood.start + span @ null.values
        scores, low = likelihood.model(point)[1], float(null.terms.sum())
        information = information_at(likelihood.model, point, scores, likelihood.hessian)
        tests = [chi_squared("lr" + suffix, max(2 * (top - low), 0.0), degrees, text)]
        if (weight := inverse_variance(information)) is not None and positive(information):
            tests.append(chi_squared("lm" + suffix, scores.sum(axis=0) @ weight @ scores.sum(axis=0), degrees, text))
        return low, tests

    def diagnose() -> list[Diagnostic]:
        tests = list(measures()) if measures else []
        if found.trouble:
            return tests
        text = "against constants alone" if any(constants) else "against no terms"
        low, more = against(np.eye(size)[:, constants], "", text)
        tests += [Diagnostic("pseudo_r_squared", 1 - top / low, text="McFadden's"), *more] if more else []
        if span is not None:
            whole = block_diag(span, np.eye(size - len(span)))
            tests += against(whole, "_restricted", "against the restricted formula")[1]
        return tests

    fit.diagnose = diagnose
    if fit.errors.startswith(("robust", "clustered", "Newey")):
        fit.notes.append("The LR and LM tests take the likelihood to be right, unlike these errors and a Wald test.")
