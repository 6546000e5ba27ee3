"""What the data say of a static model's assumptions: slow customers, persistent shocks, sticky or cost-plus prices.

These tests are run only when a result is shown, so that a study does not pay for them.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from analysis.estimation.core.columns import Column, current_in
from analysis.estimation.core.covariance import Errors, SeriesErrors, errors_for
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.fit import Diagnostic, Finding, Fit, f_test, t_test, wald
from analysis.estimation.core.formula.terms import Formula
from analysis.estimation.core.inertia import holds_past, ready_made_lag, with_lagged_instruments
from analysis.estimation.core.linear import Solution, solve
from analysis.estimation.core.options import Adjusting, Options
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.specification import EXACT, autocorrelation
from analysis.estimation.core.table import Floats, Mask, Table, nested_in
from analysis.estimation.core.weak import WEAK, effective_f
from evoind_errors import InputError, listing

SIZE = 0.05
FEWEST_ROWS = 20
# Tests whose rejection is no fault of a demand, or that have a sentence of their own.
_HARMLESS = ("first_stage_f", "endogeneity", "heteroskedasticity", "autocorrelation")


@dataclass
class History:
    """A static demand, and what it takes to fit it again with a lag. `cells` mark one market in one period."""

    formula: Formula
    static: Equation
    options: Adjusting
    without: Mapping[str, Mask]
    cells: str
    quantity: Column
    price: Column | None  # if it is endogenous
    endogenous: frozenset[str]  # the table's columns of price and quantity
    solution: Solution
    sales: list[Floats]  # each measure of them whose lag the data may hold

    def findings(self, cost: Equation | None = None) -> list[Finding]:
        """`cost` has the terms of a second step's cost equation, and the price as its outcome."""
        findings = []
        tests: list[Callable[[], list[Finding]]] = [] if cost is None else [partial(self._of_markups, cost)]
        if self.static.sample.table.calendar.time is not None:
            tests = [self._of_customers, self._of_prices, *tests]
        for test in tests:
            # The calendar may be unusable, or the rows too few, where the estimate needed neither.
            with np.errstate(all="ignore"), suppress(InputError):
                findings += test()
        return [finding for finding in findings if finding.test and math.isfinite(finding.test.statistic)]

    @property
    def _linked(self) -> Options:
        """With the errors of --inertia."""
        cluster = self.options.cluster or [self.cells]
        return self.options.model_copy(update={"inertia": True, "cov": None, "bandwidth": None, "cluster": cluster})

    def _lagged(self, column: Column) -> tuple[Equation, Floats, Floats]:
        """The equation with last period's instruments; and the column on its rows, now and a period before."""
        sample = self.static.sample
        now = np.where(sample.table.in_subset(), column.values(sample), np.nan)
        past = sample.table.lagged(now, 1)
        equation = with_lagged_instruments(self.formula, self.static, self._linked, self.without, past)
        if len(equation.data) < FEWEST_ROWS:
            raise InputError("There are too few rows with a previous period.")
        return equation, equation.sample.within(now), equation.sample.within(past)

    def _of_customers(self) -> list[Finding]:
        if self.options.inertia:
            return _persistence(self.solution, warn=False)
        if any(holds_past(each, self.static.sample.table, self.endogenous) for each in self.static.regressors):
            return []  # the formula has dynamics of its own
        equation, _, past = self._lagged(self.quantity)
        if copy := ready_made_lag(equation, self.sales):
            sentence = (
                f"{copy} is last period's sales, so elasticities are those within one period, and biased if shocks "
                "persist. For the long run, take it out and add --inertia."
            )
            return [Finding(each.test, sentence) for each in _persistence(self.solution, warn=False)]
        solution = solve(equation.adding(endogenous={"lag": past}))
        test, lag, is_weak = _lag_test("slow_customers", solution, "customers adjust at once")
        if self.quantity != equation.outcome:  # in an inverse demand, the lag offsets today's quantity
            lag /= -solution.values[solution.names.index(self.quantity.name)]
        shocks = _persistence(solution, warn=not (is_weak or _follows_series(self.static.sample.errors)))
        sentence = ""
        if is_weak and (test.p_value < SIZE or _rejects(_autocorrelation(solve(self.static)))):
            sentence = (
                "Sales seem to depend on their past, but the lag's instruments are too weak to tell slow customers "
                "from persistent shocks. If customers are slow, the long-run response to price is larger than this."
            )
        elif test.p_value < SIZE and lag > 0:
            sentence = (
                f"Customers seem to adjust slowly: {lag:.0%} of last period's sales carry over, apart from any "
                "persistent shock. These estimates then understate the long-run response to price. Add --inertia."
            )
        elif test.p_value < SIZE:
            sentence = (
                "High sales seem to be followed by low ones, as when buyers stock up. These estimates then overstate "
                "the long-run response to price. Add --inertia."
            )
        return [Finding(test, sentence), *shocks]

    def _of_prices(self) -> list[Finding]:
        if self.price is None:
            return []
        equation, now, past = self._lagged(self.price)
        lags = [each for each in equation.instruments if not each.factors and not each.levels]
        known = equation.exogenous + equation.instruments
        reduced = replace(
            equation.keeping(range(len(known))), exogenous=known[: len(known) - len(lags)], instruments=lags
        )
        solution = solve(reduced.with_outcome(now).adding(_trend(equation.sample), endogenous={"lag": past}))
        test, lag, is_weak = _lag_test("sticky_prices", solution, "prices adjust at once")
        sentence = (
            f"Prices seem sticky, or the shifters act with a delay: {lag:.0%} of last period's price carries over. "
            "Margins and forecasts that take firms to optimise anew in each period are then in doubt."
        )
        return [Finding(test, sentence if test.p_value < SIZE and lag > 0 and not is_weak else "")]

    def _of_markups(self, cost: Equation) -> list[Finding]:
        """Whether demand's own shifters move prices, given the exogenous terms of cost."""
        sample, table = cost.sample, cost.sample.table
        shifters = [each for each in self.static.exogenous if each.factors and not each.levels]
        moving = current_in([*shifters, *cost.exogenous], table, *self.endogenous, "theta")
        cells = {
            f"demand {each.name}": sample.within(each.values(self.static.sample))
            for each in shifters
            if each.name not in moving
        }
        cells = {name: column for name, column in cells.items() if np.isfinite(column).all()}
        trend = {}
        if table.calendar.time is not None and table.calendar.dated[sample.rows].all():
            trend = _trend(sample)
            sample = replace(sample, errors=errors_for(table, self._linked, sample.rows))
        controls = [place for place, each in enumerate(cost.exogenous) if each.name not in moving]
        if not cells:
            return []
        solution = solve(replace(cost.keeping(controls), sample=sample).adding(trend | cells))
        _require_noise(solution)
        tested = [place for place, name in enumerate(solution.names) if name in cells]
        return [_cost_plus(solution, tested)] if tested else []


def simplest(columns: list[Column], table: Table, name: str) -> Column | None:
    """Of the columns that move with this one of the table, the first with the fewest factors."""
    moving = current_in(columns, table, name)
    return min(
        (each for each in columns if each.name in moving),
        key=lambda each: len(each.factors) + len(each.levels),
        default=None,
    )


def _trend(sample: Sample) -> dict[str, Floats]:
    """For an equation of price, in which technical change would otherwise look like stickiness, or drown demand."""
    steps = sample.table.calendar.steps[sample.rows]
    return {"trend in time": steps - steps.mean()}


def _follows_series(errors: Errors) -> bool:
    """Whether the errors allow for autocorrelation."""
    steps = errors.table.calendar.steps[errors.rows]
    return errors.kind == "hac" or not all(nested_in(way.codes, steps) for way in errors.clusters)


def _lag_test(key: str, solution: Solution, null: str) -> tuple[Diagnostic, float, bool]:
    """The t test of the last coefficient, its value, and whether its instruments are weak."""
    equation, lag = solution.equation, float(solution.values[-1])
    _require_noise(solution)
    strength, error = effective_f(solution)[-1], math.sqrt(solution.covariance()[-1, -1])
    text = f"{null} (instrumented lag; effective F {strength:.3g})"
    return t_test(key, lag / error, equation.sample.errors.freedom(equation.spent), text), lag, strength < WEAK


def _require_noise(solution: Solution) -> None:
    if not np.linalg.norm(solution.residuals) > 1e3 * EXACT * solution.equation.lengths[-1]:
        raise InputError("The fit is exact, so there is nothing to test.")


def _autocorrelation(solution: Solution) -> Diagnostic | None:
    """Under the null, periods need no link, and the test has more power without one."""
    equation, errors = solution.equation, solution.equation.sample.errors
    _require_noise(solution)
    if isinstance(errors, SeriesErrors):
        unlinked = replace(equation, sample=replace(equation.sample, errors=errors.plain))
        if (test := autocorrelation(replace(solution, equation=unlinked))) is not None:
            return test
    return autocorrelation(solution)


def _rejects(test: Diagnostic | None) -> bool:
    return test is not None and test.p_value < SIZE


def _persistence(solution: Solution, warn: bool) -> list[Finding]:
    if (test := _autocorrelation(solution)) is None:
        return []
    test = test._replace(key="persistent_shocks", text="shocks do not persist, once the lag is allowed for")
    sentence = (
        "Unseen shocks to demand persist, which these standard errors ignore. Use --cov hac, or cluster by series."
    )
    return [Finding(test, sentence if warn and _rejects(test) else "")]


def plain_lag(solution: Solution, names: Iterable[str]) -> list[str]:
    """A warning if a lag of one of these columns is taken as exogenous, though the residuals are autocorrelated."""
    equation, table = solution.equation, solution.equation.sample.table
    dated = [column for column in equation.exogenous if any(factor.depth for factor in column.factors)]
    if not dated:
        return []
    columns = frozenset(filter(None, map(table.find, names)))
    if not (lags := [column.name for column in dated if holds_past(column, table, columns)]):
        return []
    with np.errstate(all="ignore"), suppress(InputError):
        if _rejects(_autocorrelation(solution)):
            return [
                f"{listing(lags)} is taken as exogenous, but the residuals are autocorrelated. It then picks up "
                "persistent shocks, which biases the estimates. Instrument it with lags of the exogenous terms; for a "
                "demand, --inertia does that."
            ]
    return []


def _cost_plus(solution: Solution, tested: list[int]) -> Finding:
    errors, text = solution.equation.sample.errors, "demand does not move prices, given cost's terms"
    freedom, variance = errors.freedom(solution.equation.spent), solution.covariance()[np.ix_(tested, tested)]
    test = wald("cost_plus", solution.values[tested], variance, freedom, text)
    if isinstance(errors, SeriesErrors) and len(tested) <= freedom < math.inf:  # Hotelling's correction
        left = freedom - len(tested) + 1
        test = f_test("cost_plus", test.statistic * left / freedom, len(tested), left, text)
    names = listing(solution.names[place].removeprefix("demand ") for place in tested)
    sentence = (
        f"Prices show no response to demand ({names}), given the terms of cost. So they may be cost-plus, and then "
        "margins that take firms to optimise are wrong. Competition at a constant cost would look the same, and so "
        "would a response that is lost in noise."
    )
    return Finding(test, sentence if test.p_value >= SIZE else "")


def rejections(demand: Fit) -> list[str]:
    """The tests that speak against a demand, for a forecast to repeat."""
    tests = [test for test in demand.diagnose() if not any(word in test.key for word in _HARMLESS)]
    return [f"The test {test.key} rejects that {test.text} ({_p(test)})." for test in tests if _rejects(test)]


def _p(test: Diagnostic) -> str:
    return "p < 0.001" if test.p_value < 0.001 else f"p = {test.p_value:.3f}"
