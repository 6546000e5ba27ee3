"""Difference in differences by two-way fixed effects, with an event study. `imputation` has the staggered kind."""

from dataclasses import replace
from functools import cache
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from analysis.estimation.core.equation import Equation, build
from analysis.estimation.core.fit import Diagnostic, Fit, critical_value
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.formula.syntax import column
from analysis.estimation.core.formula.terms import Formula, parse_formula
from analysis.estimation.core.linear import COLLINEAR, Unidentified, solve
from analysis.estimation.core.options import Absorbing
from analysis.estimation.core.table import Indices, Mask, Table
from analysis.estimation.panels.dynamic_sample import undated
from analysis.estimation.panels.firms import all_zero, cells_of, firms_of, gaps, lengths, with_effects
from analysis.estimation.panels.imputation import EFFECT, FEW_TREATED, by_imputation
from analysis.estimation.panels.timing import timing
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError

STAGGERED = (
    "Adoption is staggered, so units treated earlier serve as controls. If effects change with time or differ by "
    "date, the estimate, the event study and its test can all mislead, even in sign (Goodman-Bacon 2021; Sun and "
    "Abraham 2021). Use --staggered."
)


class DidOptions(Absorbing):
    treatment: str = Field(description='1 in the rows under treatment: a column, or as "merged and year >= 2010"')
    window: Annotated[int, Field(ge=2, le=200)] = Field(4, description="Periods on each side in the event study")
    staggered: bool = Field(False, description="For treatment at different dates: impute from the untreated rows")
    weights: str | None = Field(None, description="With --staggered, each row's weight, such as sales before treatment")


def did(table: Table, formula: str, options: DidOptions) -> Fit:
    try:
        fit = _fitted(table, formula, options)
    except Unidentified as error:
        raise Unidentified(" ".join([str(error), *_blank_dates(table, options.treatment)])) from None
    fit.warnings += _blank_dates(table, options.treatment)
    return fit


def _blank_dates(table: Table, treatment: str) -> list[str]:
    """A date of adoption is often left empty for the units that never adopt, which are the best controls."""
    known, units = ~np.isnan(numbers(treatment, table)), table.calendar.units
    if not (lost := ~np.isin(units, units[known]) & (units >= 0)).any():
        return []
    return [
        f"Whole units are left out, because --treatment is missing in all their rows ({table.name_rows(lost)}). If an "
        """empty date means never treated, say so, as in "adopted != '' and year >= adopted"."""
    ]


def _fitted(table: Table, formula: str, options: DidOptions) -> Fit:
    parsed, without, calendar = parse_formula(formula), undated(table), table.calendar
    if parsed.endogenous:
        raise InputError("did takes no instruments. Use panel, with --absorb for the periods.")
    if any(EFFECT in factor.columns for factor in parsed.factors.values()):
        raise InputError(f"did calls its estimate {EFFECT}. Rename the column of that name.")
    treatment = numbers(options.treatment, table)
    if len(odd := np.flatnonzero(~np.isin(treatment, (0, 1)) & ~np.isnan(treatment))):
        raise InputError(f'--treatment is neither 0 nor 1 in {table.name_rows(odd)}. Compare it, as in "dose > 0".')
    unit = cells_of(calendar.unit)
    runs = [name for name in table.usual("run") if name in calendar.unit]  # they are separate worlds
    period = cells_of([*runs, calendar.time])
    settled = with_effects(table, options, unit, [unit, period])
    without = without | {"missing treatment": np.isnan(treatment)}
    if options.staggered:
        fit = by_imputation(table, parsed, treatment, settled, without)
        fit.warnings += _lagged_outcome(parsed, table)
        return fit
    if options.weights:
        raise InputError("--weights needs --staggered, which also serves when there is only one date.")
    # The treatment comes last, so that it is what is lost if the controls repeat it.
    equation = build(
        replace(parsed, exogenous=(*parsed.exogenous, (column(EFFECT),))),
        table.plus({EFFECT: treatment}),
        settled,
        without,
    )
    moves = lengths(equation.data) > COLLINEAR * equation.lengths
    if not moves[-1]:
        raise InputError(f"The outcome {equation.outcome.name} never varies, but for the effects of units and periods.")
    place = [term.name for term in equation.exogenous].index(EFFECT)
    if not moves[place] or EFFECT not in (solution := solve(equation)).names:
        raise Unidentified(
            "The treatment cannot be told from the fixed effects and controls. Some units must be seen before and "
            "after it, and others must be untreated meanwhile. Leave the treatment itself out of the formula."
        )
    fit = linear_fit(solution)
    fit.title = "Difference in differences, by two-way fixed effects"
    rows = equation.sample.rows
    treated, units = treatment[rows] == 1, firms_of(equation)
    since, ever, staggered = timing(table, rows, treated, options.treatment)
    warnings = [STAGGERED] if staggered else []
    if since is None:
        warnings.append("Some units leave the treatment. The estimate assumes that its effect ends with it.")
    weights = solution.loadings[treated, solution.names.index(EFFECT)]
    if warnings and (negative := weights[weights < -1e-9 * abs(weights).max()]).size:
        warnings[0] += f" Here {len(negative):,} of {len(weights):,} treated rows have a negative weight."
    fit.warnings += warnings + _few_treated(equation, ever, units) + _lagged_outcome(parsed, table)
    fit.notes += [f"{len(np.unique(units[ever])):,} of {units.max() + 1:,} units are treated.", *gaps(equation)]

    @cache
    def events() -> tuple[list[Diagnostic], dict[str, pd.DataFrame]]:
        if since is not None:
            try:
                return _event_study(solution.equation, since, ever, options.window)
            except InputError:  # it needs more rows than the estimate did
                pass
        return [Diagnostic("earlier_trends", np.nan, text="these data give no event study")], {}

    fit.diagnose, fit.tabulate = lambda: events()[0], lambda: events()[1]
    return fit


def _lagged_outcome(formula: Formula, table: Table) -> list[str]:
    outcome = set(map(table.find, formula.outcome.columns))
    return [
        f"The treatment moves {factor.text} too, so {EFFECT} is only that within one period. For the whole effect, "
        "leave it out."
        for factor in formula.factors.values()
        if factor.text != formula.outcome.text and factor.depth and outcome.issuperset(map(table.find, factor.columns))
    ]


def _few_treated(equation: Equation, ever: Mask, units: Indices) -> list[str]:
    clusters = equation.sample.errors.clusters
    ways, word = ([way.codes for way in clusters], "cluster") if clusters else ([units], "unit")
    warnings = []
    for side, rows in (("treated", ever), ("untreated", ~ever)):
        if 0 < (count := min(len(np.unique(codes[rows])) for codes in ways)) < FEW_TREATED:
            warnings.append(
                f"With only {count} {side} {word}{'s' * (count > 1)}, standard errors may be far too small, however "
                "many others there are (MacKinnon and Webb 2017)."
            )
    return warnings


def _event_study(
    equation: Equation, since: Indices, ever: Mask, window: int
) -> tuple[list[Diagnostic], dict[str, pd.DataFrame]]:
    """Against the last period before treatment. Each end of the window takes in all the periods beyond it."""
    since = since.clip(-window, window)
    seen = np.unique(since[ever])
    base = seen[seen < 0].max(initial=-window)
    times = seen[seen != base]
    kept = [place for place, term in enumerate(equation.exogenous) if term.name != EFFECT]
    solution = solve(equation.keeping(kept).adding({str(time): 1.0 * (ever & (since == time)) for time in times}))
    if len(solution.values) < len(kept) + len(times):
        raise Unidentified("The periods of the event study repeat the fixed effects.")
    values, covariance = solution.values[len(kept) :], solution.covariance()[len(kept) :, len(kept) :]
    freedom = equation.sample.errors.freedom(solution.equation.spent)
    errors = np.sqrt(covariance.diagonal())
    half = critical_value(freedom) * errors
    columns = {"estimate": values, "std_error": errors, "low": values - half, "high": values + half}
    frame = pd.DataFrame(columns, pd.Index(times, name="since"))
    frame.loc[base] = [0.0, np.nan, np.nan, np.nan]
    test = Diagnostic("earlier_trends", np.nan, text="it takes two periods before the treatment")
    if (before := times < 0).any():
        text = "the treated and the rest moved in parallel before"
        test = all_zero("earlier_trends", values[before], covariance[np.ix_(before, before)], solution.equation, text)
    return [test], {"event_study": frame.sort_index()}
