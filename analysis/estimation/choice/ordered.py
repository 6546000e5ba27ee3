"""Ordered outcomes: P(y ≤ j) = F(cut_j − x′β)."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from analysis.estimation.choice.forecasts import with_forecast
from analysis.estimation.choice.frame import ChoiceOptions, Likelihood, add_tests, expected_information, smaller_span
from analysis.estimation.choice.links import LINKS
from analysis.estimation.choice.outcomes import choice_formula, coded_equation
from analysis.estimation.choice.separation import CERTAIN, refuse_separation
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.likelihood import likelihood_fit, preconditioner
from analysis.estimation.core.margins import Margins, Span
from analysis.estimation.core.options import Names
from analysis.estimation.core.table import Floats, Indices, Mask, Table
from evoind_errors import InputError, listing


class OrderedOptions(ChoiceOptions):
    link: Literal["probit", "logit"] = Field("probit", description="A normal or a logistic error")
    order: Names | None = Field(None, description='The categories from low to high, as in "wait, replace, expand"')


def ordered(table: Table, formula: str, options: OrderedOptions) -> Fit:
    parsed, link = choice_formula(formula).with_constant(), LINKS[options.link]
    equation, y, labels = coded_equation(parsed, table, options)
    if options.order or _lacks_order(parsed.outcome, table):
        given = options.order or []
        order = [label.strip() for label in given.split(",")] if isinstance(given, str) else given
        if sorted(order) != sorted(labels):
            raise InputError(f"--order must list each category once, from low to high. They are {listing(labels)}.")
        y, labels = np.array([order.index(label) for label in labels])[y], order
    sample, columns = equation.sample, equation.exogenous[1:]  # the cuts are the constant
    size, cuts = len(columns), np.eye(len(labels))[:, :-1]
    whole = preconditioner(equation.data[:, :-1])
    x, basis = equation.data[:, :-1] @ whole[:, 1:], block_diag(whole[1:, 1:], np.eye(len(labels) - 1))
    basis[size:, :size] = -whole[0, 1:]  # x is centred, which moves every cut

    def ends(y: Indices) -> tuple[Floats, Floats, Mask, Mask]:
        return np.hstack([-x, cuts[y]]), np.hstack([-x, cuts[y - 1]]), y == len(labels) - 1, y == 0

    def terms(values: Floats, upper: Floats, lower: Floats, last: Mask, first: Mask) -> tuple[Floats, Floats]:
        high, low = np.where(last, np.inf, upper @ values), np.where(first, -np.inf, lower @ values)
        sign = np.where(low > 0, -1, 1)  # the upper tail keeps its digits if it is reflected
        chance = sign * (link.chance(sign * high) - link.chance(sign * low))
        return np.log(chance), (upper * density(high)[:, None] - lower * density(low)[:, None]) / chance[:, None]

    def expected(values: Floats) -> Floats:
        return expected_information(terms(values, *ends(np.full(len(y), place))) for place in range(len(labels)))

    def density(z: Floats) -> Floats:
        logs, slopes, _ = link.terms(-abs(z).clip(max=700), 1)
        return np.exp(logs) * slopes

    def mean(values: Floats, cells: Floats) -> dict[str, Floats]:
        below = link.chance(values[size:, None] - cells @ values[:size])
        return dict(zip(labels, np.diff(below, axis=0, prepend=0, append=1), strict=True))

    names = [each.name for each in columns] + [f"cut[{label}]" for label in labels[:-1]]
    start = np.append(np.zeros(size), link.quantile(np.bincount(y).cumsum()[:-1] / len(y)))
    upper, lower, last, first = ends(y)
    likelihood = Likelihood(lambda values: terms(values, upper, lower, last, first), start, expected=expected)
    top = likelihood.maximum()
    leads, rows = np.vstack([upper[~last], -lower[~first]]), np.append(sample.rows[~last], sample.rows[~first])
    refuse_separation(leads @ np.linalg.inv(basis), link.chance(-leads @ top.values) < CERTAIN, names, table, rows)
    fit = likelihood_fit(f"Ordered {options.link}", names, top, basis, sample.errors, sample.dropped)
    fit = replace(fit, warnings=list(dict.fromkeys(equation.cautions + fit.warnings)))
    fit.notes.append(f"The order is {' < '.join(labels)}. A cut is its category's upper end, and replaces a constant.")
    span = smaller_span(x, sample, options.restricted, lambda cells: cells - cells.mean(axis=0))
    add_tests(fit, likelihood, top, [place >= size for place in range(len(names))], span)
    return with_forecast(fit, Margins(sample, columns, mean, spans=[Span.of(equation)]), options.forecast)


def _lacks_order(outcome: Node, table: Table) -> bool:
    """Numbers order themselves, and so do categories that pandas was told are ordered."""
    node = outcome.arguments[0] if outcome.action == "C" else outcome
    if node.action != "column" or not table.is_text(node.value):
        return False
    return not getattr(table.columns[table.resolve(node.value)].dtype, "ordered", False)
