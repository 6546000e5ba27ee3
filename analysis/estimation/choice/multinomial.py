"""One row for each chooser, whose traits have other coefficients for each outcome."""

import numpy as np
from pydantic import Field
from scipy import special

from analysis.estimation.choice.forecasts import with_forecast
from analysis.estimation.choice.frame import ChoiceOptions, add_tests, smaller_span
from analysis.estimation.choice.grid import ChoiceArray, add_hausman_mcfadden
from analysis.estimation.choice.outcomes import base_of, choice_formula, coded_equation, refuse_large
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.likelihood import likelihood_fit, preconditioner
from analysis.estimation.core.margins import Margins, Span
from analysis.estimation.core.table import Floats, Table


class BaseOptions(ChoiceOptions):
    base: str | None = Field(None, description="The alternative that others are compared with [default: the first]")


def multinomial(table: Table, formula: str, options: BaseOptions) -> Fit:
    equation, y, labels = coded_equation(choice_formula(formula), table, options)
    sample, x, base = equation.sample, equation.data[:, :-1], base_of(labels, options.base)
    x = x @ (by_term := preconditioner(x))
    basis = np.kron(by_term, np.eye(len(labels) - 1)).astype(np.float64)
    others = np.delete(np.eye(len(labels)), base, axis=1)
    names = [f"{each.name}[{label}]" for each in equation.exogenous for label in labels if label != labels[base]]
    refuse_large(len(y), len(labels), len(names))
    cells = np.einsum("nk,jm->njkm", x, others).reshape(len(y), len(labels), -1)
    grid = ChoiceArray(cells, np.ones(cells.shape[:2], bool), y)
    found = grid.logit(basis, names, table, sample.rows)
    fit = likelihood_fit("Multinomial logit", names, found, basis, sample.errors, sample.dropped)
    fit.warnings = list(dict.fromkeys(equation.cautions + fit.warnings))
    fit.notes.append(f"The base is {labels[base]}.")
    span = smaller_span(x, sample, options.restricted)
    span = None if span is None else np.kron(span, np.eye(len(labels) - 1)).astype(np.float64)
    add_tests(fit, grid.likelihood(), found, [name.startswith("Intercept[") for name in names], span)
    add_hausman_mcfadden(fit, grid, found, labels)

    def mean(values: Floats, cells: Floats) -> dict[str, Floats]:
        utility = cells @ values.reshape(x.shape[1], -1) @ others.T
        return dict(zip(labels, special.softmax(utility, axis=1).T, strict=True))

    return with_forecast(fit, Margins(sample, equation.exogenous, mean, spans=[Span.of(equation)]), options.forecast)
