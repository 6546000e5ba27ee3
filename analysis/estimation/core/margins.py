"""Marginal effects and predictions, for any model that maps its coefficients and columns to expected outcomes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.estimation.core.columns import Column
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.linear import COLLINEAR
from analysis.estimation.core.sample import Sample, prepared
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.core.variables import Variables
from evoind_errors import InputError

EFFECT = "effect:"  # with a variable, and an outcome if there are several, it names an average marginal effect

# From the reported coefficients and a matrix of the columns to each row's predictions, by name.
Mean = Callable[[Floats, Floats], Mapping[str, Floats]]
Quantities = tuple[pd.Index, Callable[[Floats], Floats]]  # their labels, and their values at any coefficients


class Change(NamedTuple):
    """The columns before and after a variable moves by `size`."""

    variable: str
    name: str
    before: Floats
    after: Floats
    size: Any
    here: Floats  # with nothing moved


class Span(NamedTuple):
    """One equation's columns, those that it dropped as collinear, and how it removes absorbed effects."""

    kept: Sequence[Column]
    lost: Sequence[Column]
    within: Callable[[Floats], Floats] | None = None

    @classmethod
    def of(cls, equation: Equation) -> "Span":
        return cls(equation.regressors, equation.lost, equation.within if equation.effects else None)


class Margins:
    """What a method puts in `Fit.margins`. Nothing is computed until it is asked for.

    `columns` are all those that `mean` needs, of every equation and any offset. `no_levels` says why there are no
    predictions, if there are none.
    """

    def __init__(
        self, sample: Sample, columns: list[Column], mean: Mean, no_levels: str = "", spans: Sequence[Span] = ()
    ) -> None:
        self.sample, self.columns, self.mean, self.no_levels, self.spans = sample, columns, mean, no_levels, spans
        self.fitted = columns  # those that have a coefficient

    @cached_property
    def variables(self) -> Variables:
        return Variables(self.columns, self.sample)

    def changes(self, at: str) -> Iterator[Change]:
        """At the means, continuous variables take their means, and dummies and categories their shares."""
        if at not in ("average", "means"):
            raise InputError(f'Marginal effects are at "average" or at "means", not at {str(at)[:40]!r}.')
        variables, length = self.variables, len(self.sample.rows)
        spread = variables.cells().std(axis=0)
        state = {
            name: values if at == "average" or name in variables.levels else self.centre(values)
            for name, values in variables.state.items()
        }

        def cells(name: str, value: Any) -> Any:
            moved = variables.matrix(state | {name: value}, length)
            return moved if at == "average" else self.centre(moved)

        here = variables.matrix(state, length)
        here = here if at == "average" else self.centre(here)
        for name, values in state.items():
            if name in variables.levels:
                (_, base), *others = variables.levels[name].items()
                for label, value in others:
                    shown = f"{name}[T.{label}]" if label else name
                    yield Change(name, shown, cells(name, base), cells(name, value), 1.0, here)
                continue
            slopes = cells(name, values + 1e-100j).imag / 1e-100
            # A finite slope is the same for a longer step, and that of a root at zero is not.
            if not np.allclose(slopes, cells(name, values + 1e-80j).imag / 1e-80, atol=1e-9):
                raise InputError(
                    f"The marginal effect of {name} is infinite in some rows, as that of a square root is at zero. "
                    "Leave those rows out with --where, or make the term a column of its own."
                )
            # Each row takes a step that is short against the spread of every column.
            speed = (abs(slopes) / np.where(spread > 0, spread, 1.0)).max(axis=1, keepdims=True)
            step = self.steps(1e-4 / np.where(speed > 0, speed, speed.max() or 1.0))
            yield Change(name, name, here - step * slopes, here + step * slopes, 2 * step[:, 0], here)

    def centre(self, values: Floats) -> Floats:
        return values.mean(axis=0, keepdims=True)

    def steps(self, longest: Floats) -> Floats:
        return longest

    def effects(self, at: str, values: Floats) -> Quantities:
        changes = list(self.changes(at))
        if not changes:
            raise InputError("The formula has no variable, so there is no marginal effect.")
        unknown = self.unidentified(changes)
        changes = [change._replace(size=np.nan) if change.name in unknown else change for change in changes]

        def function(values: Floats) -> Floats:
            pairs = [(self.mean(values, c.before), self.mean(values, c.after), c.size) for c in changes]
            return np.array([np.mean((high[key] - low[key]) / size) for low, high, size in pairs for key in low])

        names = pd.Index([change.name for change in changes], name="variable")
        return _by_outcome(names, list(self.mean(values, changes[0].before))), function

    def unidentified(self, changes: list[Change]) -> set[str]:
        checks = self._absorbed, self._arbitrary
        fitted = self.variables if len(self.fitted) == len(self.columns) else Variables(self.fitted, self.sample)
        unfitted = {change.name for change in changes if change.variable not in fitted.state}
        return unfitted | {name for span in self.spans for check in checks for name in check(span, changes)}

    def _absorbed(self, span: Span, changes: list[Change]) -> Iterator[str]:
        """The effects of variables that fixed effects fix, whether those are absorbed or written as dummies."""
        dummies = [each for each in span.kept if not each.factors]
        if not span.within and not any(each.levels for each in dummies):
            return
        within, effects = span.within or np.asarray, Variables(dummies, self.sample)
        basis = np.linalg.qr(within(effects.cells()))[0]
        own = Variables(list(span.kept), self.sample).state.keys() - effects.state.keys()
        for change in (change for change in changes if change.variable in own):
            values = self.variables.state[change.variable]
            cells = np.array(np.unique(values, return_inverse=True)[1] if values.dtype.kind == "U" else values, float)
            left = within(cells[:, None])
            if np.linalg.norm(left - basis @ (basis.T @ left)) <= COLLINEAR * np.linalg.norm(cells):
                yield change.name

    def _arbitrary(self, span: Span, changes: list[Change]) -> Iterator[str]:
        """The effects that depend on which collinear column was dropped."""
        within, state = span.within or np.asarray, self.variables.state
        # A variable that was dropped whole is no longer in the model, and need not be held fixed.
        if not (lost := [each for each in span.lost if Variables([each], self.sample).state.keys() <= state.keys()]):
            return
        whole, kept, sound = Margins(self.sample, [*span.kept, *lost], self.mean), len(span.kept), set()
        cells = whole.variables.cells()
        sizes = np.linalg.norm(cells, axis=0)
        sizes[sizes == 0] = 1.0
        cells = within(cells / sizes)
        ties = np.linalg.lstsq(cells[:, :kept], cells[:, kept:], rcond=None)[0]
        for change in whole.changes("average"):
            moves = (change.after - change.before) / sizes
            if abs(moves[:, kept:] - moves[:, :kept] @ ties).max() <= 1e-6 * abs(moves).max():
                sound.add(change.name)
        yield from (c.name for c in changes if c.variable in whole.variables.state and c.name not in sound)

    def named(self, values: Floats) -> Callable[[Floats], dict[str, float]]:
        """The average effects under the names by which a test or a study asks for them."""
        labels, function = self.effects("average", values)
        names = [EFFECT + (label if isinstance(label, str) else ":".join(label)) for label in labels]
        return lambda values: dict(zip(names, function(values).tolist(), strict=True))

    def other(self, data: Any) -> Table:
        table = prepared(
            Table.of(data, True), self.sample.errors.options.model_copy(update={"where": None, "subset": None})
        )[0]
        table.calendar.fitted, table.date_units = self.sample.table.calendar, self.sample.table.date_units
        return table

    def predictions(self, data: Any, values: Floats) -> Quantities:
        if self.no_levels:
            raise InputError(f"There are no predictions: {self.no_levels}.")
        table, rows = self.sample.table, self.sample.rows
        if data is None:
            cells = self.variables.cells()
        else:
            rows, cells = self.variables.on(table := self.other(data))
        labels = _by_outcome(table.index(rows), list(self.mean(values, cells)))
        return labels, lambda values: np.column_stack(list(self.mean(values, cells).values())).ravel()


def _by_outcome(labels: pd.Index, outcomes: list[str]) -> pd.Index:
    if len(outcomes) == 1:
        return labels
    levels = [labels.get_level_values(level).repeat(len(outcomes)) for level in range(labels.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, outcomes * len(labels)], names=[*labels.names, "outcome"])


def linear_mean(values: Floats, cells: Floats) -> dict[str, Floats]:
    return {"mean": cells @ values}
