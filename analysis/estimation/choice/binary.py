"""Yes or no: P(y = 1) = F(x′β + offset)."""

from typing import Literal

import numpy as np
from pydantic import Field

from analysis.estimation.choice.forecasts import with_forecast
from analysis.estimation.choice.frame import ChoiceOptions, Likelihood, add_tests, smaller_span
from analysis.estimation.choice.links import LINKS
from analysis.estimation.choice.outcomes import binary_equation, choice_formula, repeated_periods
from analysis.estimation.choice.separation import CERTAIN, refuse_separation
from analysis.estimation.core.columns import Column
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.expressions import lacks, parse_column
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.likelihood import likelihood_fit, preconditioner
from analysis.estimation.core.linear import solve
from analysis.estimation.core.margins import Margins, Span
from analysis.estimation.core.options import Absorbing
from analysis.estimation.core.sample import select
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.regression import with_margins


class BinaryOptions(ChoiceOptions):
    offset: str | None = Field(None, description='A term whose coefficient is 1, as in "log(exposure)"')
    information: Literal["observed", "expected"] = Field("observed", description="The information matrix in errors")


def linear_probability(table: Table, formula: str, options: Absorbing) -> Fit:
    solution = solve(binary_equation(parse_formula(formula), table, options))
    fit, sample = with_margins(solution, "Linear probability"), solution.equation.sample
    fitted = sample.within(sample.values[solution.equation.outcome.name]) - solution.residuals
    if outside := int((abs(fitted - 0.5) > 0.5 + 1e-9).sum()):
        fit.notes.append(f"{outside:,} fitted probabilities are outside 0 to 1.")
    if options.covariance == "classical":
        fit.warnings.append("A linear probability's error is heteroskedastic, so classical errors do not hold.")
    fit.warnings += repeated_periods(sample)
    return fit


def probit(table: Table, formula: str, options: BinaryOptions) -> Fit:
    return _binary(table, formula, options, "probit")


def binary_logit(table: Table, formula: str, options: BinaryOptions) -> Fit:
    return _binary(table, formula, options, "logit")


def cloglog(table: Table, formula: str, options: BinaryOptions) -> Fit:
    return _binary(table, formula, options, "cloglog")


def _binary(table: Table, formula: str, options: BinaryOptions, link: str) -> Fit:
    offsets = [Column(text, (parse_column(text, table),))] if (text := options.offset) else []
    without = lacks(offsets[0].factors[0], table) if offsets else None
    equation, form = solve(binary_equation(choice_formula(formula), table, options, without)).equation, LINKS[link]
    sample, regressors, y = equation.sample, equation.data[:, :-1], equation.data[:, -1]
    x = regressors @ (basis := preconditioner(regressors))
    names, shift = [each.name for each in equation.exogenous], np.zeros(len(y))
    for offset in offsets:
        unused = {"unused": ~np.isin(np.arange(len(table)), sample.rows)}
        select(sample.table, offset.factors, options, unused)  # names the rows where it is not finite
        shift = sample.within(offset.values(sample, {}))

    def information(values: Floats) -> Floats:
        index = x @ values + shift
        return -x.T * (form.terms(index, 1)[1] * form.terms(index, 0)[1]) @ x

    def mean(values: Floats, cells: Floats) -> dict[str, Floats]:
        return {"probability": form.chance(cells @ np.append(values, np.ones(len(offsets))))}

    constants, (model, hessian) = [name == "Intercept" for name in names], form.likelihood(x, y, shift)
    start = np.array(constants) * (form.quantile(y.mean()) - shift.mean())
    likelihood = Likelihood(model, start, hessian, expected=information)
    top = likelihood.maximum()
    refuse_separation(regressors * (2 * y - 1)[:, None], top.terms > -CERTAIN, names, sample.table, sample.rows)
    if options.information == "expected":
        top = top._replace(information=information(top.values))
    fit = likelihood_fit(form.title, names, top, basis, sample.errors, sample.dropped)
    fit.errors = fit.errors.replace("observed", options.information)
    fit.warnings = list(dict.fromkeys(equation.cautions + fit.warnings)) + repeated_periods(sample)
    fit.notes += [f"The offset {offset.name} has the coefficient 1." for offset in offsets]
    add_tests(fit, likelihood, top, constants, smaller_span(x, sample, options.restricted))
    margins = Margins(sample, equation.exogenous + offsets, mean, spans=[Span.of(equation)])
    return with_forecast(fit, margins, options.forecast)
