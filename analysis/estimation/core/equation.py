"""A formula on a table: the numbers of one linear equation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from analysis.estimation.core.absorb import FixedEffects, effect_groups, singletons
from analysis.estimation.core.columns import Column, Spanned, expand, matrix
from analysis.estimation.core.covariance import Errors
from analysis.estimation.core.formula.terms import Formula
from analysis.estimation.core.options import Options
from analysis.estimation.core.sample import Sample, select
from analysis.estimation.core.table import Floats, Mask, Table, compact
from evoind_errors import InputError, listing

NO_CONSTANT = "The formula has no constant, since one is not added unasked. Write 1 + for one, or 0 + to do without."

Named = Mapping[str, Floats] | Iterable[tuple[str, Floats]]


@dataclass(slots=True)
class Equation:
    """`data` has the exogenous columns, the excluded instruments, the endogenous columns, and last the outcome."""

    data: Floats
    exogenous: list[Column]
    instruments: list[Column]
    endogenous: list[Column]
    outcome: Column
    sample: Sample
    cautions: list[str]
    effects: FixedEffects | None = None  # already removed from `data`
    absorbed: int = 0  # their degrees of freedom
    sizes: Floats | None = None  # the columns' lengths before that
    lost: tuple[Column, ...] = ()  # controls that were dropped as collinear

    @classmethod
    def of(cls, sample: Sample, outcome: Floats) -> "Equation":
        """With no regressor yet, for a method that makes its own columns."""
        return cls(outcome[:, None], [], [], [], Column("outcome"), sample, [])

    @property
    def regressors(self) -> list[Column]:
        return self.exogenous + self.endogenous

    @property
    def columns(self) -> list[Column]:
        return [*self.exogenous, *self.instruments, *self.endogenous, self.outcome]

    @property
    def lengths(self) -> Floats:
        """Those against which columns are judged collinear."""
        return np.linalg.norm(self.data, axis=0) if self.sizes is None else self.sizes

    @property
    def spent(self) -> int:
        return len(self.exogenous) + len(self.endogenous) + self.absorbed

    def regressor_places(self) -> list[int]:
        first = len(self.exogenous) + len(self.instruments)
        return [*range(len(self.exogenous)), *range(first, first + len(self.endogenous))]

    def within(self, columns: Floats) -> Floats:
        """Further columns on the sample's rows, with the same fixed effects removed."""
        return columns if self.effects is None else self.effects.remove(np.array(columns, np.float64, order="F"))

    def keeping(self, places: Sequence[int]) -> "Equation":
        """With only these columns, in ascending order, and the outcome."""
        columns, ends = self.columns, np.cumsum([0, len(self.exogenous), len(self.instruments), len(self.endogenous)])
        sides = [[columns[place] for place in places if start <= place < end] for start, end in pairwise(ends)]
        return self._with(sides, self.data[:, [*places, -1]], None if self.sizes is None else self.sizes[[*places, -1]])

    def adding(self, exogenous: Named = (), instruments: Named = (), endogenous: Named = ()) -> "Equation":
        """With further columns on the sample's rows, each after those of its kind."""
        old = self.exogenous, self.instruments, self.endogenous
        new = dict(exogenous), dict(instruments), dict(endogenous)
        places = np.repeat(np.cumsum(list(map(len, old))), list(map(len, new)))
        cells = np.array([column for side in new for column in side.values()], float).reshape(-1, len(self.data)).T
        data = np.asfortranarray(np.insert(self.data, places, self.within(cells), axis=1))
        sizes = None if self.sizes is None else np.insert(self.sizes, places, np.linalg.norm(cells, axis=0))
        return self._with([[*side, *map(Column, more)] for side, more in zip(old, new, strict=True)], data, sizes)

    def _with(self, sides: list[list[Column]], data: Floats, sizes: Floats | None) -> "Equation":
        return replace(self, exogenous=sides[0], instruments=sides[1], endogenous=sides[2], data=data, sizes=sizes)

    def with_outcome(self, values: Floats) -> "Equation":
        data = self.data.copy(order="F")
        data[:, -1] = self.within(values)
        return replace(self, data=data)


def build(formula: Formula, table: Table, options: Options, without: Mapping[str, Mask] | None = None) -> Equation:
    """`without` gives reasons to drop rows, as in `select`. Effects are absorbed if the options have `absorb`."""
    for text in formula.factors.keys() - table.columns.keys():
        if formula.factors[text].action != "column":
            continue
        if (name := table.resolve(formula.factors[text].value)) != text and name in formula.factors:
            raise InputError(f"The data have no column {text}, and {name} is in the formula already.")
    absorb = options.__dict__.get("absorb")
    groups = effect_groups(table, absorb) if absorb else {}
    if groups:
        without = {**(without or {}), **{f"missing {name}": way.codes < 0 for name, way in groups.items()}}
    sample = select(table, formula.factors.values(), options, without)
    if groups:
        kept = np.zeros(len(table), bool)
        kept[sample.rows] = True
        if (alone := singletons([way.codes for way in groups.values()], kept)).any():
            without = {**(without or {}), "alone in a fixed effect": alone}
            sample = select(table, formula.factors.values(), options, without)
    sample.numbers(formula.outcome, "The outcome ")

    spanned: Spanned = {frozenset()} if groups else set()
    if groups or sample.levels or "columns" not in formula.memo:
        exogenous = expand([term for term in formula.exogenous if term or not groups], sample, spanned)
        instruments = expand(formula.instruments, sample, set(spanned))
        endogenous = expand(formula.endogenous, sample, set(spanned))
        if not groups and not sample.levels:  # then the data have no say in them
            formula.memo["columns"] = tuple(exogenous), tuple(instruments), tuple(endogenous)
    else:
        exogenous, instruments, endogenous = map(list, formula.memo["columns"])
    if not exogenous and not endogenous:
        raise InputError("The fixed effects leave nothing to estimate. Add a term to the formula.")
    outcome = Column(formula.outcome.text, (formula.outcome,))
    data = matrix([*exogenous, *instruments, *endogenous, outcome], sample)
    cautions = sample.errors.cautions()
    if sample.levels:
        cautions += _lone_dummies(exogenous, data, sample.errors)
    if formula.silent and frozenset() not in spanned:
        cautions.append(NO_CONSTANT)
    equation = Equation(data, exogenous, instruments, endogenous, outcome, sample, cautions)
    if groups:
        equation.effects = FixedEffects({name: compact(way, sample.rows) for name, way in groups.items()})
        equation.absorbed, exact = equation.effects.rank(sample.errors.clusters)
        if not exact:
            cautions.append(
                "The fixed effects are too many and too entangled to count the redundant ones exactly. Their "
                f"{equation.absorbed:,} degrees of freedom are an upper bound, so standard errors may be a little "
                "too large."
            )
        if not options.small_sample and equation.absorbed > 0.05 * len(data):
            cautions.append(
                f"Without the small-sample correction, standard errors ignore the {equation.absorbed:,} absorbed "
                "effects, and are too small."
            )
        equation.sizes = np.sqrt(np.einsum("ij,ij->j", data, data))
        equation.effects.remove(data)
    return equation


def _lone_dummies(columns: list[Column], data: Floats, errors: Errors) -> list[str]:
    """Residuals sum to zero under a dummy, so one that marks a single row or cluster shows no error of its own."""
    lone = []
    for column, values in zip(columns, data.T, strict=False):
        if not column.levels or errors.kind == "classical" or not len(rows := np.flatnonzero(values)):
            continue
        if len(rows) == 1 or any(np.ptp(way.codes[rows]) == 0 for way in errors.clusters):
            lone.append(column.name)
    if not lone:
        return []
    names = f"{lone[0]} and {len(lone) - 1:,} more dummies" if len(lone) > 3 else listing(lone)
    return [f"Do not use the standard errors of {names}: each rests on a single row or cluster."]
