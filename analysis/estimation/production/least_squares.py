"""A production function by least squares, pooled or within firms."""

from pydantic import Field

from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.linear import Unidentified, solve
from analysis.estimation.core.options import Absorbing
from analysis.estimation.core.table import Table
from analysis.estimation.panels.firms import cells_of
from analysis.estimation.production.inputs import (
    WithControls,
    add_productivity,
    clustered_by_firm,
    cobb_douglas,
    inputs_of,
)
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError


class ProductionOptions(WithControls, Absorbing):
    within: bool = Field(False, description="Give each firm its own intercept")


def production(table: Table, formula: str, options: ProductionOptions) -> Fit:
    parsed, units = cobb_douglas(formula), table.calendar.unit
    if parsed.silent:  # mean productivity
        parsed = parsed.with_constant()
    if units and table.calendar.time:
        table.calendar.earlier(1)  # refuses repeated firm-periods
    if options.within:
        if not units:
            raise InputError("--within needs to know the firms. Give --unit COLUMN.")
        options = options.model_copy(update={"absorb": [cells_of(units), *table.split_names(options.absorb, "+,")]})
    equation = build(parsed, table, clustered_by_firm(table, options))
    sample = equation.sample
    inputs, warnings = inputs_of(parsed, sample, options.controls)
    fit = linear_fit(solve(equation), "Production function" + " within firms" * options.within)
    if lost := [name for name in inputs if name not in fit.names]:
        raise Unidentified(
            f"The model is not identified: {lost[0]} does not vary apart from the other inputs and the fixed effects, "
            "as when inputs are used in fixed proportions. Remove it, or find data in which it does.",
            lost[0],
        )
    fit.warnings += warnings
    known = "what changes in their productivity" if options.within else "their productivity"
    fit.notes.append(f"This assumes that firms choose inputs without knowing {known}.")
    add_productivity(fit, sample, parsed.outcome, inputs, sample.rows)
    return fit
