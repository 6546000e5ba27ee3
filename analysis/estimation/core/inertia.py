"""Partial adjustment: sales = ι × last period's sales + (1 − ι) × long-run demand.

The static model then holds for the long-run quantity (q − ι q₋₁) / (1 − ι). Last period's sales carry any shock that
persists, so the instruments for ι are last period's exogenous variables.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from analysis.estimation.core.adjustment import STEP, Adjustment
from analysis.estimation.core.columns import Column, current_in
from analysis.estimation.core.equation import Equation, build
from analysis.estimation.core.fit import Fit, critical_value
from analysis.estimation.core.formula.terms import Formula
from analysis.estimation.core.linear import COLLINEAR, Solution, Unidentified, independent, solve, triangle
from analysis.estimation.core.options import Options
from analysis.estimation.core.relation import Relation, gauss_newton
from analysis.estimation.core.table import Floats, Mask, Table
from analysis.estimation.core.weak import WEAK, effective_f
from evoind_errors import InputError

INERTIA = "inertia"
HIGHEST = 0.99
EDGE = 1e-4  # from the highest inertia that the data allow, at which the search gives up
TOLERANCE = 1e-6  # in standard errors, and above the rounding of a numerical derivative
SLIVER = 0.1  # of a row's sales: a long-run quantity below it has great leverage in logs
SAME = 1 - 1e-6  # the correlation of a column with its rounded copy
NEEDS = "The lag needs shifters of cost or demand that vary over time, since their past values are its instruments."
IN_LOGS = (
    "Habit may be in logs, or sales too noisy for it to be in levels. Use longer periods, or leave out --inertia and "
    "instrument a lag in the formula, as in [log(p) + lag(log(q)) ~ z + lag(z)]."
)


def previous(table: Table, quantities: Floats) -> Floats:
    if table.calendar.time is None:
        raise InputError("--inertia needs to know the time of each row. Give --time COLUMN, and in a panel --unit.")
    if np.isnan(past := table.lagged(quantities, 1)).all():
        raise InputError(
            f"--inertia needs a product's sales in consecutive periods, and no row has a previous {table.calendar.time}"
            ". One period cannot show inertia. If there are more, check that --time counts them, and --unit."
        )
    return past


def with_lagged_instruments(
    formula: Formula, static: Equation, options: Options, without: Mapping[str, Mask], past: Floats
) -> Equation:
    """The equation on the rows that have a previous period, whose exogenous columns are further instruments.

    Dummies among the controls are left out: their lags mark only the rows at which a level starts or ends.
    """
    sample, table, lags = static.sample, static.sample.table, {}
    for column in (*(each for each in static.exogenous if each.factors and not each.levels), *static.instruments):
        cells = np.array(column.values(sample), float)
        for text, _ in column.levels:
            cells[sample.levels[text].codes < 0] = np.nan
        lags[f"lag({column.name})"] = table.lagged(cells, 1)
    lacking = np.asarray(~np.isfinite([past, *lags.values()]).all(axis=0))
    equation = build(formula, table, options, {**without, "no previous period": lacking})
    own = len(equation.exogenous) + len(equation.instruments)
    wider = equation.adding(instruments={name: equation.sample.within(cells) for name, cells in lags.items()})
    known = own + len(lags)
    new = [at for at in independent(triangle(wider.data[:, :known]), COLLINEAR * wider.lengths) if at >= own]
    if not new and len(equation.instruments) <= len(equation.endogenous):
        raise Unidentified(f"Inertia is not identified: the lag has no instrument. {NEEDS}")
    return wider.keeping([*range(own), *new, *range(known, wider.data.shape[1] - 1)])


def check_static(equation: Equation, options: Options, adjustment: Adjustment, sales: Sequence[Floats]) -> None:
    table, quantities = equation.sample.table, adjustment.names
    for name in ("gmm", "joint"):
        if getattr(options, name, False):
            raise InputError(
                f"--{name} does not go with --inertia: weights that allow for autocorrelation are too noisy, and "
                "intervals would be too narrow. Leave it out."
            )
    for column in (equation.outcome, *equation.regressors):
        if column.name == INERTIA:
            raise InputError(f"{INERTIA} is the name of the estimate that --inertia adds. Rename the column.")
        if holds_past(column, table, quantities):
            raise InputError(f"--inertia adds last period's quantity itself. Take {column.name} out of the formula.")
    if copy := ready_made_lag(equation, sales):
        raise InputError(f"--inertia adds last period's quantity itself. Take {copy} out of the formula.")
    if given := current_in(equation.exogenous + equation.instruments, table, *quantities):
        raise InputError(f"With --inertia, {given[0]} cannot be exogenous. Make it the outcome, or instrument it.")


def holds_past(column: Column, table: Table, names: frozenset[str]) -> bool:
    """Whether it is made from a lag of one of these columns."""
    return any(
        factor.has("lag", "diff") and not names.isdisjoint(map(table.find, factor.columns)) for factor in column.factors
    )


def ready_made_lag(equation: Equation, sales: Sequence[Floats]) -> str | None:
    """The control, if any, that is the lag of one of these measures of sales or of its log, in any units and up to
    rounding. The measures are on all the table's rows."""
    sample = equation.sample
    with np.errstate(all="ignore"):
        pasts = [sample.within(sample.table.lagged(form, 1)) for each in sales for form in (each, np.log(each))]
        for column in (each for each in equation.exogenous if each.factors and not each.levels):
            cells = sample.within(column.values(sample))
            for past in pasts:
                if (known := np.isfinite(past)).sum() > 2 and np.corrcoef(cells[known], past[known])[0, 1] > SAME:
                    return column.name
    return None


@dataclass
class _Adjusted:
    """The static relation in long-run quantities. Inertia is the last of its coefficients."""

    static: Relation
    adjustment: Adjustment
    of_outcome: bool  # whether quantity is on the left

    def _impossible(self, inertia: float) -> Mask:
        """The rows in which a column has no value, as the log of a negative quantity has none."""
        sample, instead = self.static.equation.sample, self.adjustment.instead(inertia)
        columns = self.static.equation.outcome, *self.static.equation.endogenous
        with np.errstate(all="ignore"):
            cells = sum(column.values(sample, instead) for column in columns)
        return ~np.isfinite(sample.within(cells))

    def residual(self, values: Floats) -> Floats:
        if values[-1] > HIGHEST or self._impossible(values[-1] + 2 * STEP).any():
            return np.full(len(self.adjustment.past), np.nan)
        return self.static.residual(values, self.adjustment.instead(values[-1]))

    def check(self, inertia: float) -> None:
        """Refuses an inertia at the edge of what the data allow, or past it."""
        if inertia > HIGHEST - EDGE:
            raise Unidentified(
                "Inertia is estimated at 1 or more, so sales never settle and there is no long run. The formula may "
                "lack a trend or fixed effects."
            )
        if (impossible := self._impossible(inertia + EDGE)).any():
            raise InputError(too_fast(self.static.equation.sample.name_rows(impossible), inertia))

    def held_down(self) -> list[str]:
        """In logs, the steepest fall in sales caps the estimate, however slow the other rows show customers to be."""
        equation, sample = self.static.equation, self.static.equation.sample
        if not self.of_outcome or not self._impossible(HIGHEST).any():
            return []
        past = sample.within(sample.table.lagged(equation.outcome.values(sample), 1))
        if not np.isfinite(past).all():
            return []
        lagged = solve(equation.adding(endogenous={INERTIA: past}), NEEDS)
        half = critical_value(sample.errors.freedom(lagged.equation.spent)) * np.sqrt(lagged.covariance()[-1, -1])
        if not (impossible := self._impossible(min(lagged.values[-1] - half, HIGHEST))).any():
            return []
        return [
            f"Inertia is held down by steep changes of sales in {sample.name_rows(impossible)}: in logs, "
            f"{lagged.values[-1]:.0%} carries over, which those rows rule out in levels. {IN_LOGS}"
        ]

    def linearised(self, values: Floats) -> tuple[Floats, Floats]:
        equation, inertia = self.static.equation, values[-1]
        self.check(inertia)
        residuals, regressors = self.static.linearised(values[:-1], self.adjustment.instead(inertia))
        column = -equation.within(self.adjustment.slope(self.static, values, inertia))
        if self.of_outcome:
            # The error of observed sales is (1 − ι) times the residual. Least squares on that is the usual regression
            # on a lag, whose column has no part of today's shock to bias it.
            column += residuals / (1 - inertia)
        return residuals, np.column_stack([regressors, column])


def too_fast(rows: str, inertia: float) -> str:
    return (
        f"Sales change faster in {rows} than an inertia of {inertia:.2f} allows: the long-run quantity, or that of the "
        f"outside good, would not be above zero. {IN_LOGS}"
    )


def solve_adjusted(static: Relation, start: Floats, adjustment: Adjustment, of_outcome: bool = True) -> Solution:
    """Nonlinear two-stage least squares, from no inertia. Gives the equation linearised at the estimates."""
    relation, values = _Adjusted(static, adjustment, of_outcome), np.append(start, 0.0)
    equation = static.equation.adding(endogenous={INERTIA: relation.linearised(values)[1][:, -1]})
    try:
        solution, converged = gauss_newton(relation, equation, values, NEEDS, tolerance=TOLERANCE)
        if solution is None or not converged:
            relation.check(0.0 if solution is None else solution.values[-1])  # where its last step led
            raise InputError(f"The search for inertia found no estimate. {IN_LOGS}")
    except InputError as failure:
        raise blaming_instruments(failure, solve(equation, NEEDS)) from None
    solution.equation.cautions = [*solution.equation.cautions, *relation.held_down()]
    return solution


def blaming_instruments(failure: InputError, solution: Solution) -> InputError:
    """If the lag's instruments are weak, that is the likelier cause, and another form of habit is no mend."""
    if (strength := effective_f(solution)[-1]) >= WEAK:
        return failure
    return Unidentified(
        f"{str(failure).removesuffix(IN_LOGS).strip()} The lag's instruments are weak (the effective F is "
        f"{strength:.2f}, below {WEAK:.0f}), so these data cannot tell slow customers from persistent shocks. {NEEDS}"
    )


def second_step_name(name: str, demand: Fit) -> str:
    """Of one of demand's coefficients. Inertia has the same name in every method."""
    return name if name == INERTIA and demand.adjustment is not None else f"demand:{name}"


def describe(fit: Fit, adjustment: Adjustment, table: Table) -> None:
    """Adds what the user must know of the estimated inertia, which is the last coefficient."""
    inertia, half = fit.values[-1], critical_value(fit.freedom) * fit.std_errors[-1]
    fit.adjustment = adjustment
    fit.notes.append(
        "Sales are inertia times last period's, plus the rest times long-run demand. Coefficients, elasticities, "
        "margins and forecasts are those of the long run. The lag's instruments are last period's exogenous terms."
    )
    if inertia + half >= 1:
        fit.warnings.append("The interval for inertia reaches 1, where there is no long run. Trust no interval here.")
    elif inertia + half < 0:
        fit.notes.append("Inertia is below 0: high sales are followed by low ones, as when buyers stock up.")
    if (slight := adjustment.long_run(inertia) < SLIVER * adjustment.observed).any():
        fit.warnings.append(
            f"The long-run quantity is under {SLIVER:.0%} of sales in {table.name_rows(slight)}, which may decide the "
            f"estimates. {IN_LOGS}"
        )
