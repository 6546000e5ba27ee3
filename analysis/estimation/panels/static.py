"""Static linear models of a firm panel, with distributed lags."""

from typing import Literal

import numpy as np
from pydantic import Field

from analysis.estimation.core.equation import Equation, build
from analysis.estimation.core.fit import Diagnostic, Fit
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.linear import COLLINEAR, solve
from analysis.estimation.core.options import Absorbing
from analysis.estimation.core.table import Table
from analysis.estimation.panels.dynamic_sample import earlier_in, undated
from analysis.estimation.panels.effects import ErrorComponents
from analysis.estimation.panels.firms import (
    cells_of,
    firms_of,
    gaps,
    lengths,
    on_rows,
    varying,
    with_effects,
    without_fixed,
)
from analysis.estimation.panels.long_run import add_long_run
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError

TITLES = {
    "pooled": "Pooled panel",
    "within": "Fixed effects (within)",
    "between": "Between firms",
    "first-differences": "First differences",
    "random-effects": "Random effects",
    "mundlak": "Random effects with firms' means (Mundlak)",
}
# These take residuals to be independent, as those of a firm are not.
_UNSUITED = {"heteroskedasticity", "autocorrelation", "reset", "reverse_regression"}


class PanelOptions(Absorbing):
    model: Literal["pooled", "within", "between", "first-differences", "random-effects", "mundlak"] = Field(
        "within", description="How firms' effects are treated. Errors are clustered by firm unless you choose others"
    )


def panel(table: Table, formula: str, options: PanelOptions) -> Fit:
    model, parsed, without = options.model, parse_formula(formula), undated(table)
    if options.absorb and model not in ("pooled", "within"):
        raise InputError(f"--model {model} cannot absorb effects. Write them in the formula, as C(year).")
    firm = cells_of(table.calendar.unit)
    settled = with_effects(table, options, firm, [firm] if model == "within" else [])
    levels = build(parsed, table.with_previous_period() if model == "first-differences" else table, settled, without)
    if np.ptp(levels.outcome.values(levels.sample)[levels.sample.rows]) == 0:
        raise InputError(f"The outcome {levels.outcome.name} never varies, so there is nothing to explain.")
    effects = None if levels.effects else ErrorComponents(levels)
    solution = solve(
        _differenced(levels, table) if model == "first-differences" else _transformed(levels, effects, model)
    )
    fit = linear_fit(solution, TITLES[model])
    if model in ("random-effects", "mundlak"):
        fit.title = fit.title.replace(", by ", ", by generalised ")
    general = fit.diagnose

    def diagnose() -> list[Diagnostic]:
        found = [test for test in general() if test.key not in _UNSUITED]
        if model in ("random-effects", "mundlak") and effects:
            found = [test for test in found if test.key != "r_squared"]
            texts = {"error_sd": "of the error", "effect_sd": "of the firms' effects"}
            found += [
                Diagnostic(key, variance**0.5, text=f"standard deviation {text}")
                for (key, text), variance in zip(texts.items(), effects.variances, strict=True)
            ]
        if options.absorb or model in ("between", "first-differences"):
            return found
        pooled = with_effects(table, options, firm, [])
        return found + (effects or ErrorComponents(build(parsed.with_constant(), table, pooled, without))).tests()

    fit.diagnose = diagnose
    fit.notes += [f"{firms_of(solution.equation).max() + 1:,} firms.", *gaps(levels)]
    if options.absorb:
        fit.notes.append("For the Hausman, Mundlak and Breusch-Pagan tests, write absorbed effects as C(...) instead.")
    if model == "first-differences":
        fit.notes.append("The formula is in levels, so its constant drops out. For a trend, add the time column.")
    if model in ("random-effects", "mundlak") and effects and not effects.variances[1]:
        fit.warnings.append("The variance of firms' effects is estimated at zero, so this is the pooled estimate.")
    fit.warnings += parsed.circular
    add_long_run(fit, solution.equation, biased=model != "between")
    return fit


def _transformed(levels: Equation, effects: ErrorComponents | None, model: str) -> Equation:
    if model == "within":
        raw = np.column_stack([column.values(levels.sample)[levels.sample.rows] for column in levels.columns])
        return without_fixed(levels, varying(raw.astype(float), firms_of(levels)))
    if effects is None or model == "pooled":
        return levels
    if model == "between":
        errors = levels.sample.errors
        if errors.kind == "hac" or any(
            varying(way.codes[:, None].astype(float), effects.firms) for way in errors.clusters
        ):
            raise InputError("--model between has one row for each firm. Cluster by what never changes within a firm.")
        return effects.between()
    return effects.mundlak() if model == "mundlak" else effects.generalised(levels)


def _differenced(levels: Equation, table: Table) -> Equation:
    before = earlier_in(table, levels.sample.rows, 1)
    if not len(places := np.flatnonzero(before >= 0)):
        raise InputError("No firm has two usable periods in a row, so there is no difference. Check --time.")
    equation = on_rows(levels, places, levels.data[places] - levels.data[before[places]])
    equation.sample.dropped = levels.sample.dropped | {"no usable period before": len(before) - len(places)}
    return without_fixed(equation, lengths(equation.data) > COLLINEAR * lengths(levels.data))
