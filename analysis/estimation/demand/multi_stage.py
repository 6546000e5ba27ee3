"""Budgeting in stages (Hausman, Leonard and Zona 1994): for all the goods, then for segments, then for goods."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from pydantic import Field

from analysis.estimation.core.covariance import stack_influence
from analysis.estimation.core.fit import Diagnostic, Fit
from analysis.estimation.core.linear import Unidentified
from analysis.estimation.core.options import Names
from analysis.estimation.core.table import Floats, Indices, Table
from analysis.estimation.core.weak import strength, weakness
from analysis.estimation.demand.aids import mean_weights
from analysis.estimation.demand.budget_demand import Baseline, BudgetDemand, budget_fit
from analysis.estimation.demand.budget_layout import SystemOptions
from analysis.estimation.demand.budgets import Budgets, Columns, read_budgets
from analysis.estimation.demand.share_system import (
    REAL_SPENDING,
    ShareEquations,
    System,
    overidentification,
    regress,
    theory_tests,
    unpack,
)
from evoind_errors import InputError


class StageOptions(SystemOptions):
    nest: Names | None = Field(
        None, description='The column of segments [default: nest, if there]; or each listed good\'s, as in "a + a + b"'
    )
    income: str | None = Field(None, description="Buyers' real income, whose log shifts the top stage only")


@dataclass
class Stage:
    label: str
    names: list[str]
    system: System


class Staged(BudgetDemand):
    """`members` is segments by goods, and `weights` is too: those of the segments' price indices."""

    def __init__(self, budgets: Budgets, members: Floats, weights: Floats, sizes: Floats, stages: list[Stage]) -> None:
        super().__init__(budgets)
        self.members, self.weights, self.overall = members, weights, sizes @ weights
        self.ends = np.cumsum([len(stage.names) for stage in stages])[:-1]
        self.nests = [goods for goods in map(np.flatnonzero, members) if len(goods) > 1]

    def _coefficients(self, values: Floats) -> tuple[Floats, Floats, Floats, Floats, float]:
        """The goods' betas and gammas, the segments' betas and gammas, and the top elasticity."""
        stages, count = np.split(values, self.ends), len(self.members)
        beta, gamma = np.zeros(self.size), np.zeros((self.size, self.size))
        for goods, own in zip(self.nests, stages, strict=False):
            _, beta[goods], gamma[np.ix_(goods, goods)] = unpack(own, len(goods))
        middle = stages[-2].reshape(count, -1) if count > 1 else np.array([[1.0, 0.0]])
        return beta, gamma, middle[:, -count - 1], middle[:, -count:], values[-1]

    def _segment_shares(self, point: Baseline) -> Floats:
        return point.shares @ self.members.T @ self.members

    def spending(self, point: Baseline, prices: Floats, values: Floats) -> tuple[Floats, Floats]:
        beta, gamma, segment_beta, segment_gamma, top = self._coefficients(values)
        # The slopes in log prices of each good's segment's log quantity and log spending, and of its share in it.
        volume = self.members.T @ (np.outer(segment_beta, top * self.overall) + segment_gamma @ self.weights)
        outlay = volume + self.members.T @ self.weights
        within = gamma + beta[:, None] * volume
        change, segment = np.log(prices / point.prices), self._segment_shares(point)
        shares = point.shares / segment + change @ within.T
        segment = segment * np.exp(change @ outlay.T)
        return segment * shares, segment[:, :, None] * (within + shares[:, :, None] * outlay)

    def expenditure_elasticities(self, point: Baseline, values: Floats) -> Floats:
        beta, _, segment_beta, _, _ = self._coefficients(values)
        return (1 + beta * self._segment_shares(point) / point.shares) * (segment_beta @ self.members)

    def hicksian(self, values: Floats) -> Floats:
        """Within a segment, at a given utility from it."""
        beta, gamma, *_ = self._coefficients(values)
        shares = self.means.shares / self._segment_shares(self.means)
        elasticities = (
            (gamma + beta[:, None] * (shares - self.weights.sum(axis=0))) / shares.T + shares - np.eye(self.size)
        )
        return np.where(self.members.T @ self.members > 0, elasticities, np.nan)

    def slutsky(self, values: Floats) -> list[Floats]:
        whole = (self.means.shares / self._segment_shares(self.means)).T * self.hicksian(values)
        return [whole[np.ix_(goods, goods)] for goods in self.nests]


def multi_stage(table: Table, formula: str, options: StageOptions) -> Fit:
    budgets = read_budgets(table, formula, options, further=[options.income] if options.income else [])
    layout, now = budgets.layout, budgets.now
    segments, codes = _segments(budgets, options)
    members = (codes == np.arange(len(segments))[:, None]).astype(float)
    income = {f"log({name})": np.log(values) for name, values in budgets.further.items()}
    if twice := income.keys() & budgets.shifters.keys():
        raise InputError(f"--income puts {min(twice)} in the top stage. Remove it from the formula.")
    instruments = _instruments(budgets, income, len(segments))

    spending, logs = now.shares * now.total[:, None], np.log(now.prices)
    outlays = spending @ members.T
    sizes = mean_weights(outlays)
    weights = members * mean_weights(spending) / sizes[:, None]
    indices = logs @ weights.T
    volumes = np.log(outlays) - indices
    whole = np.log(outlays.sum(axis=1)) - indices @ sizes

    stages, tests = [], []
    for place, segment in enumerate(segments):
        if len(goods := np.flatnonzero(codes == place)) > 1:
            shares, labels = spending[:, goods] / outlays[:, [place]], [layout.goods[good] for good in goods]
            equations = ShareEquations(budgets, labels, shares, logs[:, goods], layout.instrumented[goods], instruments)
            estimate = partial(equations.solve, volumes[:, place])
            stages.append(Stage(segment, equations.names(), estimate(options.impose)))
            tests.append(partial(theory_tests, estimate, len(goods), f":{segment}" * (len(segments) > 1)))

    def log_linear(outcomes: Floats, given: Columns, moved: Columns) -> System:
        excluded = {name: column for name, column in instruments.items() if name not in given}
        regressors = budgets.shifters | given | moved
        return regress(budgets.sample, outcomes, regressors, list(moved) if instruments else [], excluded)

    terms = ["alpha", *list(budgets.shifters)[1:]]
    if len(segments) > 1:
        prices = {f"price of segment {segment}": index for segment, index in zip(segments, indices.T, strict=True)}
        names = []
        for own in segments:
            names += [f"segment_{term}[{own}]" for term in [*terms, "beta"]]
            names += [f"segment_gamma[{own},{other}]" for other in segments]
        stages.append(Stage("segments", names, log_linear(volumes, {}, {REAL_SPENDING: whole} | prices)))
    names = [f"top_{term}" for term in [*terms, *["beta"] * len(income), "gamma"]]
    stages.append(Stage("top", names, log_linear(whole[:, None], income, {"price index": indices @ sizes})))

    fit = _joined(budgets, stages, Staged(budgets, members, weights, sizes, stages))
    fit.diagnose = lambda: [*(test for stage_tests in tests for test in stage_tests()), *_strengths(stages)]
    return fit


def _joined(budgets: Budgets, stages: list[Stage], demand: Staged) -> Fit:
    """The stages share their markets, so their errors are counted together."""
    names = [name for stage in stages for name in stage.names]
    values = np.concatenate([stage.system.values for stage in stages])
    parts = stack_influence([stage.system.influence for stage in stages])
    title = f"Budgeting in {'three' if len(demand.members) > 1 else 'two'} stages"
    fit = budget_fit(title, budgets, names, values, parts, demand)
    fit.converged = all(stage.system.converged for stage in stages)
    fit.warnings += dict.fromkeys(caution for stage in stages for caution in stage.system.first.equation.cautions)
    for stage in stages:
        fit.warnings += [f"{warning} (Stage: {stage.label}.)" for warning in weakness(stage.system.first, sets=False)]
    fit.notes += [
        "Within a segment demand is LA-AIDS, and above it log-linear and unrestricted. Price indices have the shares "
        "of all spending as weights, and a stage's quantity is its spending over its index.",
        "Price elasticities let spending at every stage move, and are at the mean shares, taken as known; one market's "
        "are at its own. Expenditure elasticities are to spending on all the goods, and Hicksian ones within segments.",
    ]
    return fit


def _strengths(stages: list[Stage]) -> list[Diagnostic]:
    instrumented = [stage for stage in stages if stage.system.first.equation.endogenous]
    tests = [(stage.label, test) for stage in instrumented for test in strength(stage.system.first, sets=False)]
    tests += [(stage.label, test) for stage in instrumented for test in overidentification(stage.system)]
    return [test._replace(key=f"{test.key}:{label}") for label, test in tests]


def _instruments(budgets: Budgets, income: Columns, segments: int) -> Columns:
    """Endogenous prices move spending at every stage, so none of it can be an instrument."""
    if not budgets.layout.formula.endogenous:
        return {}
    if not budgets.layout.instrumented.all():
        raise InputError("The price indices mix all prices, so all must be in the square brackets, or none.")
    if not budgets.instruments:
        raise Unidentified("The model is not identified: prices have no excluded instrument. Add cost shifters.")
    if segments > 1 and not income:
        raise Unidentified(
            "The model is not identified: the segments' demand needs something that moves total spending apart from "
            "prices. Give --income COLUMN."
        )
    return budgets.instruments | income


def _segments(budgets: Budgets, options: StageOptions) -> tuple[list[str], Indices]:
    """The segments' names, and each good's segment."""
    layout, table = budgets.layout, budgets.sample.table
    named = table.split_names(options.nest) or ([] if layout.wide else table.usual("nest"))
    if not named:
        return ["goods"], np.zeros(len(layout.goods), np.intp)
    if layout.wide:
        if len(named) != len(layout.goods):
            raise InputError(f'--nest must name the segment of each of the {len(layout.goods)} goods: "a + a + b".')
        segment_of = np.array(named)
    else:
        codes, labels = table.groups(*named)
        cells = codes[budgets.rows]
        if (astray := (cells < 0) | (cells != cells[0])).any():
            rows = table.name_rows(np.sort(budgets.rows[astray]))
            raise InputError(f"A good must have one segment throughout, but it is missing or changes in {rows}.")
        segment_of = np.array(labels)[cells[0]]
    segments, places = np.unique(segment_of, return_inverse=True)
    return segments.tolist(), places
