"""Static linear models of a firm panel, with distributed lags, and the tests among them."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from analysis.estimation.core.covariance import Errors
from analysis.estimation.core.equation import NO_CONSTANT, Equation, build
from analysis.estimation.core.fit import Diagnostic, Fit, chi_squared
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.linear import COLLINEAR, Solution, independent, solve
from analysis.estimation.core.options import Absorbing
from analysis.estimation.core.table import Floats, Indices, Mask, Table
from analysis.estimation.panels.dynamic_sample import earlier_in, undated
from analysis.estimation.panels.firms import all_zero, cells_of, firms_of, gaps, lengths, means, varying, with_effects
from analysis.estimation.panels.long_run import add_long_run
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError, listing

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


class ErrorComponents:
    """`levels` is the pooled equation. Each model is the linear core's fit to a transformation of it."""

    def __init__(self, levels: Equation) -> None:
        self.levels, self.firms = levels, firms_of(levels)
        self.counts = np.bincount(self.firms)
        self.means = means(levels.data, self.firms)
        self.moves = varying(levels.data, self.firms)

    def between(self) -> Equation:
        firsts = np.sort(np.unique(self.firms, return_index=True)[1])
        equation = _on_rows(self.levels, firsts, self.means[self.firms[firsts]])
        return replace(equation, sizes=lengths(self.levels.data) / math.sqrt(self.counts.mean()))

    @cached_property
    def within(self) -> Solution:
        data = self.levels.data - self.means[self.firms]
        demeaned = replace(self.levels, data=data, absorbed=len(self.counts), sizes=lengths(self.levels.data))
        return solve(_without_fixed(demeaned, self.moves))

    @cached_property
    def variances(self) -> tuple[float, float]:
        """Of the error and of the effect (Swamy and Arora 1972), with the harmonic mean of the firms' periods."""
        if self.moves[:-1].any() or not self.moves[-1]:
            error = _residual_variance(self.within)
        else:
            left = self.levels.data[:, -1] - self.means[self.firms, -1]
            error = float(left @ left) / (len(left) - len(self.counts))
        if error <= COLLINEAR**2 * np.mean(self.levels.data[:, -1] ** 2):
            raise InputError("The fit within firms is exact, so random effects have no weights. Use --model within.")
        between = self.between()
        # Period dummies have no variation between firms, and must not count against the few rows.
        controls = len(between.exogenous)
        kept = independent(between.data[:, :controls], COLLINEAR * lengths(self.levels.data))
        between = replace(between.keeping([*kept, *range(controls, between.data.shape[1] - 1)]), sizes=None)
        if len(self.counts) <= len(between.exogenous) + len(between.instruments):
            raise InputError(
                f"{len(self.counts)} firms are too few for the variance of their effects. Use fewer terms."
            )
        return error, max(_residual_variance(solve(between)) - error * float(np.mean(1 / self.counts)), 0.0)

    def generalised(self, equation: Equation) -> Equation:
        error, effect = self.variances
        part = 1 - np.sqrt(error / (error + self.counts * effect))
        return replace(equation, data=equation.data - (part[:, None] * means(equation.data, self.firms))[self.firms])

    @cached_property
    def averaged(self) -> list[int]:
        """The controls and instruments whose means by firm tell something new, as those of period dummies do not."""
        known = range(len(self.levels.exogenous) + len(self.levels.instruments))
        order = np.array(sorted(known, key=lambda place: bool(self.moves[place])))
        kept = order[independent(self.means[:, order], COLLINEAR * lengths(self.levels.data)[order])]
        return [int(place) for place in kept if self.moves[place]]

    def mundlak(self) -> Equation:
        averages = {f"mean({self.levels.columns[at].name})": self.means[self.firms, at] for at in self.averaged}
        return self.generalised(self.levels.adding(averages))

    def tests(self) -> list[Diagnostic]:
        """One that the data cannot give is left out."""
        tests = []
        for test in (self._hausman, self._mundlak, self._breusch_pagan):
            with suppress(InputError):
                tests += test()
        return tests

    def _hausman(self) -> list[Diagnostic]:
        columns = self.levels.columns
        names = [column.name for column in self.levels.endogenous] or [columns[place].name for place in self.averaged]
        pair = self.within, solve(self.generalised(self.levels))
        if not (names := [name for name in names if all(name in solution.names for solution in pair)]):
            return []
        (fixed, wide), (random, narrow) = (_classical(solution, names) for solution in pair)
        scale = np.sqrt(wide.diagonal())
        gaps, variance = (fixed - random) / scale, (wide - narrow) / np.outer(scale, scale)
        if np.linalg.eigvalsh(variance)[0] <= 1e-10:
            return [Diagnostic("hausman", math.nan, text="undefined, as its variance is not positive: read mundlak")]
        text = "within and random effects agree, if errors are classical"
        return [chi_squared("hausman", float(gaps @ np.linalg.solve(variance, gaps)), len(names), text)]

    def _mundlak(self) -> list[Diagnostic]:
        solution = solve(self.mundlak())
        own = {column.name for column in self.levels.regressors}
        if not (places := [place for place, name in enumerate(solution.names) if name not in own]):
            return []
        covariance = solution.covariance()[np.ix_(places, places)]
        text = "the same, under the chosen errors: firms' means add nothing"
        return [all_zero("mundlak", solution.values[places], covariance, solution.equation, text)]

    def _breusch_pagan(self) -> list[Diagnostic]:
        """In Baltagi and Li's (1990) form, which allows an unbalanced panel."""
        residuals, pairs = solve(self.levels).residuals, float(self.counts @ (self.counts - 1))
        exact = np.linalg.norm(residuals) <= COLLINEAR * np.linalg.norm(self.levels.data[:, -1])
        if self.levels.endogenous or not pairs or exact:
            return []
        excess = (np.bincount(self.firms, residuals) ** 2).sum() / (residuals @ residuals) - 1
        return [chi_squared("breusch_pagan", (len(residuals) * excess) ** 2 / (2 * pairs), 1, "firms have no effects")]


def _on_rows(equation: Equation, places: Indices, data: Floats) -> Equation:
    """With `data` standing for these of its rows."""
    sample = equation.sample
    rows = sample.rows[places]
    errors = Errors(sample.table, sample.errors.options, rows)
    cautions = [words for words in equation.cautions if words not in sample.errors.cautions()] + errors.cautions()
    return replace(equation, data=data, sample=replace(sample, rows=rows, errors=errors), cautions=cautions)


def _without_fixed(equation: Equation, moves: Mask) -> Equation:
    """Less the controls and instruments that never move within a firm, which its effect swallows."""
    known = len(equation.exogenous) + len(equation.instruments)
    if not moves[-1]:
        raise InputError(f"The outcome {equation.outcome.name} never varies within a firm, so nothing is explained.")
    fixed = [column.name for column, move in zip(equation.columns, moves, strict=True) if not move]
    fixed = [name for name in fixed if name != "Intercept"]
    why = f"{listing(fixed)} {'does' if len(fixed) == 1 else 'do'} not vary within firms" if fixed else ""
    kept = equation.keeping(np.flatnonzero(moves[:-1]).tolist())
    kept.cautions = [words for words in equation.cautions if words != NO_CONSTANT]
    if not moves[known:].all() or not kept.regressors:
        raise InputError(
            f"{why or 'No term varies within firms'}, so the model cannot be told from the firms' effects. "
            "Add a term that varies, or use panel with --model random-effects or between."
        )
    if fixed:
        kept.cautions.append(f"Left out: {why}, and cannot be told from their effects.")
    return kept


def _residual_variance(solution: Solution) -> float:
    return float(solution.residuals @ solution.residuals) / (len(solution.residuals) - solution.equation.spent)


def _classical(solution: Solution, names: list[str]) -> tuple[Floats, Floats]:
    places = [solution.names.index(name) for name in names]
    loadings = solution.loadings[:, places]
    return solution.values[places], loadings.T @ loadings * _residual_variance(solution)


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
        tests = [test for test in general() if test.key not in _UNSUITED]
        if model in ("random-effects", "mundlak") and effects:
            tests = [test for test in tests if test.key != "r_squared"]
            texts = {"error_sd": "of the error", "effect_sd": "of the firms' effects"}
            tests += [
                Diagnostic(key, variance**0.5, text=f"standard deviation {text}")
                for (key, text), variance in zip(texts.items(), effects.variances, strict=True)
            ]
        if options.absorb or model in ("between", "first-differences"):
            return tests
        pooled = with_effects(table, options, firm, [])
        return tests + (effects or ErrorComponents(build(parsed.with_constant(), table, pooled, without))).tests()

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
        return _without_fixed(levels, varying(raw.astype(float), firms_of(levels)))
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
    equation = _on_rows(levels, places, levels.data[places] - levels.data[before[places]])
    equation.sample.dropped = levels.sample.dropped | {"no usable period before": len(before) - len(places)}
    return _without_fixed(equation, lengths(equation.data) > COLLINEAR * lengths(levels.data))
