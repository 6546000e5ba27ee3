"""What the choice models share: their equation, and the tests against a smaller model."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from analysis.estimation.core.columns import expand, matrix
from analysis.estimation.core.fit import Diagnostic, Fit, chi_squared
from analysis.estimation.core.formula.terms import parse_terms
from analysis.estimation.core.likelihood import LikelihoodOptions, Maximum, Model, information_at, maximise, positive
from analysis.estimation.core.linear import independent, inverse_variance
from analysis.estimation.core.sample import Sample, select
from analysis.estimation.core.table import Floats
from evoind_errors import InputError


class RestrictedOptions(LikelihoodOptions):
    restricted: str | None = Field(None, description='A smaller model for LR and LM tests, as in "1 + size"')


class ChoiceOptions(RestrictedOptions):
    forecast: str | None = Field(None, description='Shares after a change, as in "cost = 1.1 * cost"')


class BaseOptions(ChoiceOptions):
    base: str | None = Field(None, description="The alternative that others are compared with [default: the first]")


class Likelihood(NamedTuple):
    """`anchor` has the values that a restriction gives the coefficients, which are usually zeros.

    `expected` gives the expected information, where that is not the observed.
    """

    model: Model
    start: Floats
    hessian: Callable[[Floats], Floats] | None = None
    anchor: Floats | float = 0.0
    expected: Callable[[Floats], Floats] | None = None

    def maximum(self) -> Maximum:
        return maximise(self.model, [self.start], self.hessian)

    def within(self, span: Floats) -> Maximum:
        """The best point among the anchor plus combinations of the columns of `span`, in those columns' weights."""

        def model(weights: Floats) -> tuple[Floats, Floats]:
            terms, scores = self.model(self.anchor + span @ weights)
            return terms, scores @ span

        if not span.shape[1]:
            return Maximum(np.empty(0), *model(np.empty(0)), np.empty((0, 0)), "")
        return maximise(model, [np.linalg.lstsq(span, self.start - self.anchor)[0].astype(np.float64)])


def expected_information(outcomes: Iterable[tuple[Floats, Floats]]) -> Floats:
    """From the log probabilities and the scores that the rows would have, under each outcome in turn."""
    total = np.zeros(())
    with np.errstate(all="ignore"):
        for logs, scores in outcomes:
            possible = logs > -700
            total = total + scores[possible].T * np.exp(logs[possible]) @ scores[possible]
    return total


def smaller_span(
    cells: Floats,
    sample: Sample,
    text: str | None,
    centre: Callable[[Floats], Floats] | None = None,
    constants: Floats | None = None,
) -> Floats | None:
    """The combinations of `cells` that give the restricted formula's columns.

    `centre` removes what cancels, and `constants` are the columns that a 1 stands for.
    """
    if not text:
        return None
    terms = parse_terms(text.rpartition("~")[2])
    own = select(sample.table, [factor for term in terms for factor in term], sample.errors.options)
    if not np.isin(sample.rows, own.rows).all():
        raise InputError(f'--restricted "{text}" has no value in some rows, so it is no special case of the formula.')
    own = replace(own, rows=sample.rows)
    wanted = matrix(expand(terms, own, {frozenset()} if centre else set()), own)
    wanted = np.hstack([constants, wanted]) if constants is not None and () in terms else wanted
    sizes = np.linalg.norm(wanted, axis=0)
    cells, wanted = (centre(cells), centre(wanted)) if centre else (cells, wanted)
    wanted = wanted[:, independent(wanted, 1e-9 * sizes)]
    scale = np.linalg.norm(cells, axis=0)
    span = np.linalg.lstsq(cells / scale, wanted)[0] / scale[:, None]
    if (np.linalg.norm(cells @ span - wanted, axis=0) > 1e-7 * np.linalg.norm(wanted, axis=0)).any():
        raise InputError(f'--restricted "{text}" is no special case of the formula. Use only terms that it has.')
    if span.shape[1] == len(span):
        raise InputError(f'--restricted "{text}" restricts nothing. Leave a term out of it.')
    return span


def add_tests(
    fit: Fit, likelihood: Likelihood, top: Maximum, constants: list[bool], span: Floats | None, null: str = ""
) -> None:
    """Against the coefficients marked in `constants` alone, and against the restricted `span` of the first ones.

    `null` names the first of those models, if it is more than constants.
    """
    measures, size, high = fit.diagnose, len(top.values), float(top.terms.sum())

    def against(span: Floats, suffix: str, text: str) -> tuple[float, list[Diagnostic]]:
        span = np.linalg.qr(span)[0]  # type: ignore[assignment]
        best, degrees = likelihood.within(span), size - span.shape[1]
        if best.trouble or not degrees:
            return np.nan, []
        point = likelihood.anchor + span @ best.values
        scores, low = likelihood.model(point)[1], float(best.terms.sum())
        # Away from the top the observed information can be near singular, which would make LM huge.
        expected = likelihood.expected
        information = expected(point) if expected else information_at(likelihood.model, point, scores, None)
        tests = [chi_squared("lr" + suffix, max(2 * (high - low), 0.0), degrees, text)]
        if (weight := inverse_variance(information)) is not None and positive(information):
            tests.append(chi_squared("lm" + suffix, scores.sum(axis=0) @ weight @ scores.sum(axis=0), degrees, text))
        return low, tests

    def diagnose() -> list[Diagnostic]:
        tests = list(measures())
        if top.trouble:
            return tests
        text = "against " + (null or ("constants alone" if any(constants) else "no terms"))
        low, more = against(np.eye(size)[:, constants], "", text)
        tests += [Diagnostic("pseudo_r_squared", 1 - high / low, text="McFadden's")] if more and not null else []
        tests += more
        if span is not None:
            whole = block_diag(span, np.eye(size - len(span)))
            untested = Diagnostic("lr_restricted", np.nan, text="untested: the restricted formula has no maximum")
            tests += against(whole, "_restricted", "against the restricted formula")[1] or [untested]
        return tests

    fit.diagnose = diagnose
    if fit.errors.startswith(("robust", "clustered", "Newey")):
        fit.notes.append("The LR and LM tests take the likelihood to be right, unlike these errors and a Wald test.")
