"""A fitted equation as a function of its columns, so that it can be solved at other prices and quantities."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from analysis.estimation.core.columns import current_in
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.linear import Solution, efficient, solve
from analysis.estimation.core.table import Floats

MAX_STEPS = 200

Instead = Mapping[str, Any] | None


class Bend(NamedTuple):
    """The named columns enter as power × ln(1 + sign × their weighted sum), and not as that sum."""

    names: frozenset[str]
    power: float
    sign: float


@dataclass(slots=True)
class Relation:
    """Its methods give values on all the table's rows, and leave out the fixed effects."""

    equation: Equation
    bend: Bend | None = None
    _slopes: dict[str, tuple[Any, list[tuple[int, Any]]]] = field(default_factory=dict, init=False)

    def _inside(self, values: Floats, instead: Instead) -> Any:
        assert self.bend is not None
        sample, pairs = self.equation.sample, zip(self.equation.regressors, values, strict=True)
        total = 1 + self.bend.sign * sum(b * c.values(sample, instead) for c, b in pairs if c.name in self.bend.names)
        return np.where(total > 0, total, np.nan)

    def gap(self, values: Floats, instead: Instead = None) -> Any:
        """The outcome less its fitted value."""
        sample, bent = self.equation.sample, self.bend.names if self.bend else ()
        pairs = zip(self.equation.regressors, values, strict=True)
        total = self.equation.outcome.values(sample, instead)
        total = total - sum(b * column.values(sample, instead) for column, b in pairs if column.name not in bent)
        return total - self.bend.power * np.log(self._inside(values, instead)) if self.bend else total

    def gains(self, values: Floats, instead: Instead = None) -> list[Any]:
        """For each regressor, what multiplies its coefficient in a derivative: 1, unless it is bent."""
        if self.bend is None:
            return [1.0] * len(values)
        gain = self.bend.power * self.bend.sign / self._inside(values, instead)
        return [gain if column.name in self.bend.names else 1.0 for column in self.equation.regressors]

    def slope(self, name: str, values: Floats, instead: Instead = None) -> Any:
        """Of the gap, with respect to a column of the table."""
        (total, moving), gains = self.column_slopes(name, instead), self.gains(values, instead)
        for place, slope in moving:
            total = total - values[place] * gains[place] * slope
        return total

    def column_slopes(self, name: str, instead: Instead = None) -> tuple[Any, list[tuple[int, Any]]]:
        """The outcome's, and the place and slope of each regressor that has one."""
        if instead is None and name in self._slopes:
            return self._slopes[name]
        sample, regressors = self.equation.sample, self.equation.regressors
        moving = current_in(regressors, sample.table, name)
        found = (
            self.equation.outcome.slope(sample, name, instead),
            [(i, column.slope(sample, name, instead)) for i, column in enumerate(regressors) if column.name in moving],
        )
        return found if instead is not None else self._slopes.setdefault(name, found)

    def linearised(self, values: Floats, instead: Instead = None) -> tuple[Floats, Floats]:
        """The residuals, and minus their derivatives with respect to the coefficients, on the sample's rows."""
        equation, sample = self.equation, self.equation.sample
        both = np.empty((len(sample.rows), len(values) + 1), order="F")
        for place, (column, gain) in enumerate(zip(equation.regressors, self.gains(values, instead), strict=True)):
            both[:, place] = sample.within(gain * column.values(sample, instead))
        both[:, -1] = sample.within(self.gap(values, instead))
        both = equation.within(both) if np.isfinite(both).all() else both
        return both[:, -1], both[:, :-1]


def solve_bent(straight: Solution, bend: Bend, needs: str, gmm: bool = False) -> tuple[Solution, bool]:
    """Gauss-Newton from the solution without the bend. Gives the equation linearised at the end, and convergence."""
    equation = straight.equation
    relation, places = Relation(equation, bend), equation.regressor_places()
    values = np.where([name in bend.names for name in straight.names], 0.0, straight.values)
    last = np.inf
    stride = 1.0
    for _ in range(MAX_STEPS):
        residuals, regressors = relation.linearised(values)
        data = equation.data.copy(order="F")
        data[:, places], data[:, -1] = regressors, residuals + regressors @ values
        solution = solve(replace(equation, data=data), needs)
        solution = efficient(solution) if gmm else solution
        if len(solution.values) < len(values):  # the bend has flattened a column into the others
            return straight, False
        step = solution.values - values
        size = float(np.linalg.norm(regressors @ step))
        if size <= 1e-9 * residuals.std() + 1e-13 * np.linalg.norm(abs(regressors) @ abs(values)):
            return solution, True
        stride = min(1.0, 1.5 * stride) if size < last else stride / 2
        last, step = size, stride * step
        while not np.isfinite(equation.sample.within(relation.gap(values + step))).all():
            step /= 2
        values = values + step
    return solution, False
