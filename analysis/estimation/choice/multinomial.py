"""The likelihood of choices among alternatives, Hausman and McFadden's (1984) test, and the multinomial logit."""

from typing import NamedTuple

import numpy as np
from scipy import special

from analysis.estimation.choice import utilities
from analysis.estimation.choice.forecasts import with_forecast
from analysis.estimation.choice.frame import BaseOptions, Likelihood, add_tests, expected_information, smaller_span
from analysis.estimation.choice.outcomes import base_of, choice_formula, coded_equation, refuse_large
from analysis.estimation.choice.separation import CERTAIN, refuse_separation
from analysis.estimation.core.fit import Diagnostic, Fit, chi_squared
from analysis.estimation.core.likelihood import Maximum, likelihood_fit, preconditioner
from analysis.estimation.core.linear import independent, inverse_variance
from analysis.estimation.core.margins import Margins, Span
from analysis.estimation.core.table import Floats, Indices, Mask, Table

MOST_TESTS = 8
NONE = np.empty(0)


class ChoiceArray(NamedTuple):
    """`cells` is choosers × alternatives × columns."""

    cells: Floats
    offered: Mask
    chosen: Indices

    def likelihood(self, rule: utilities.Rule = utilities.logit, own: Floats = NONE) -> Likelihood:
        size = self.cells.shape[2]

        def model(values: Floats) -> tuple[Floats, Floats]:
            logs, slopes, others = rule(self.utility(values), values[size:], self.chosen)
            return logs, np.hstack([np.einsum("nj,njk->nk", slopes, self.cells), others])

        def expected(values: Floats) -> Floats:
            return expected_information(
                ChoiceArray(self.cells[rows], self.offered[rows], np.full(rows.sum(), place))
                .likelihood(rule)
                .model(values)
                for place, rows in enumerate(self.offered.T)
            )

        start = np.append(np.zeros(size), own)
        return Likelihood(model, start, anchor=start, expected=expected)

    def utility(self, values: Floats) -> Floats:
        return np.where(self.offered, self.cells @ values[: self.cells.shape[2]], -np.inf)

    def chances(self, rule: utilities.Rule, values: Floats) -> Floats:
        utility, chances = self.utility(values), np.zeros(self.offered.shape)
        for place, rows in enumerate(self.offered.T):
            logs = rule(utility[rows], values[self.cells.shape[2] :], np.full(rows.sum(), place))[0]
            chances[rows, place] = np.exp(logs)
        return chances

    def leads(self) -> Floats:
        """The columns of what was chosen, less those of each alternative on offer."""
        return (self.cells[np.arange(len(self.chosen)), self.chosen, None] - self.cells)[self.offered]

    def logit(self, basis: Floats, names: list[str], table: Table, rows: Indices) -> Maximum:
        """`cells` are the terms of `names` times `basis`."""
        top = self.likelihood().maximum()
        rival = (self.chosen[:, None] != np.arange(self.offered.shape[1]))[self.offered]
        certain = self.chances(utilities.logit, top.values)[self.offered] < CERTAIN
        leads = self.leads()[rival] @ np.linalg.inv(basis)
        refuse_separation(leads, certain[rival], names, table, rows[self.offered.nonzero()[0]][rival])
        return top


def add_hausman_mcfadden(fit: Fit, grid: ChoiceArray, top: Maximum, labels: list[str]) -> None:
    """If irrelevant alternatives do not matter, leaving one out moves the coefficients by chance alone."""
    earlier = fit.diagnose

    def without(place: int) -> list[Diagnostic]:
        rows = grid.chosen != place
        rest = ChoiceArray(grid.cells[rows], grid.offered[rows] & (np.arange(len(labels)) != place), grid.chosen[rows])
        leads = rest.leads()
        if not (kept := independent(leads, 1e-7 * np.linalg.norm(grid.leads(), axis=0))):
            return []
        smaller = rest._replace(cells=rest.cells[:, :, kept]).likelihood().maximum()
        wide, narrow = inverse_variance(smaller.information), inverse_variance(top.information)
        if smaller.trouble or wide is None or narrow is None:
            return []
        same = np.linalg.lstsq(leads[:, kept], leads)[0]  # the full model, in what the smaller one can tell apart
        half = np.linalg.cholesky(smaller.information).T
        roots, vectors = np.linalg.eigh(half @ (wide - same @ narrow @ same.T) @ half.T)
        gaps, used = half @ (smaller.values - same @ top.values) @ vectors, abs(roots) > 1e-7
        key, statistic = f"hausman_mcfadden[{labels[place]}]", float((gaps[used] ** 2 / roots[used]).sum())
        if roots[0] < -1e-7:
            return [Diagnostic(key, statistic, text="no test: the variances' difference is not positive")]
        return [chi_squared(key, statistic, int(used.sum()), f"the same without {labels[place]}")] if used.any() else []

    if not top.trouble and 3 <= len(labels) <= MOST_TESTS:
        fit.diagnose = lambda: [*earlier(), *(test for place in range(len(labels)) for test in without(place))]


def multinomial(table: Table, formula: str, options: BaseOptions) -> Fit:
    """One row for each chooser, whose traits have other coefficients for each outcome."""
    equation, y, labels = coded_equation(choice_formula(formula), table, options)
    sample, x, base = equation.sample, equation.data[:, :-1], base_of(labels, options.base)
    x = x @ (by_term := preconditioner(x))
    basis = np.kron(by_term, np.eye(len(labels) - 1)).astype(np.float64)
    others = np.delete(np.eye(len(labels)), base, axis=1)
    names = [f"{each.name}[{label}]" for each in equation.exogenous for label in labels if label != labels[base]]
    refuse_large(len(y), len(labels), len(names))
    cells = np.einsum("nk,jm->njkm", x, others).reshape(len(y), len(labels), -1)
    grid = ChoiceArray(cells, np.ones(cells.shape[:2], bool), y)
    top = grid.logit(basis, names, table, sample.rows)
    fit = likelihood_fit("Multinomial logit", names, top, basis, sample.errors, sample.dropped)
    fit.warnings = list(dict.fromkeys(equation.cautions + fit.warnings))
    fit.notes.append(f"The base is {labels[base]}.")
    span = smaller_span(x, sample, options.restricted)
    span = None if span is None else np.kron(span, np.eye(len(labels) - 1)).astype(np.float64)
    add_tests(fit, grid.likelihood(), top, [name.startswith("Intercept[") for name in names], span)
    add_hausman_mcfadden(fit, grid, top, labels)

    def mean(values: Floats, cells: Floats) -> dict[str, Floats]:
        utility = cells @ values.reshape(x.shape[1], -1) @ others.T
        return dict(zip(labels, special.softmax(utility, axis=1).T, strict=True))

    return with_forecast(fit, Margins(sample, equation.exogenous, mean, spans=[Span.of(equation)]), options.forecast)
