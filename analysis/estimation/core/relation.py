"""A fitted equation as a function of its columns, so that it can be solved at other prices and quantities."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from analysis.estimation.core.columns import current_in
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.linear import Solution, efficient, solve
from analysis.estimation.core.table import Floats

MAX_STEPS = 200

Instead = Mapping[str, Any] | None


class LogTransform(NamedTuple):
    """The named columns enter as power × ln(1 + sign × their weighted sum), and not as that sum."""

    names: frozenset[str]
    power: float
    sign: float


@dataclass(slots=True)
class Relation:
    """Its methods give values on all the table's rows, and leave out the fixed effects.

    Coefficients after those of the regressors, such as inertia, are ignored.
    """

    equation: Equation
    transform: LogTransform | None = None
    _slopes: dict[str, tuple[Any, list[tuple[int, Any]]]] = field(default_factory=dict, init=False)

    def _inside(self, values: Floats, instead: Instead) -> Any:
        assert self.transform is not None
        sample, pairs = self.equation.sample, zip(self.equation.regressors, values, strict=False)
        total = 1 + self.transform.sign * sum(
            b * c.values(sample, instead) for c, b in pairs if c.name in self.transform.names
        )
        return np.where(total > 0, total, np.nan)

    def residual(self, values: Floats, instead: Instead = None) -> Any:
        """The outcome less its fitted value."""
        sample, transformed = self.equation.sample, self.transform.names if self.transform else ()
        pairs = zip(self.equation.regressors, values, strict=False)
        total = self.equation.outcome.values(sample, instead)
        total = total - sum(b * column.values(sample, instead) for column, b in pairs if column.name not in transformed)
        return total - self.transform.power * np.log(self._inside(values, instead)) if self.transform else total

    def derivatives(self, values: Floats, instead: Instead = None) -> list[Any]:
        """The derivative of the transform, for each regressor: 1 for those outside it."""
        if self.transform is None:
            return [1.0] * len(values)
        derivative = self.transform.power * self.transform.sign / self._inside(values, instead)
        return [derivative if column.name in self.transform.names else 1.0 for column in self.equation.regressors]

    def slope(self, name: str, values: Floats, instead: Instead = None) -> Any:
        """Of the residual, with respect to a column of the table."""
        (total, moving), derivatives = self.column_slopes(name, instead), self.derivatives(values, instead)
        for place, slope in moving:
            total = total - values[place] * derivatives[place] * slope
        return total

    def column_slopes(self, name: str, instead: Instead = None) -> tuple[Any, list[tuple[int, Any]]]:
        """The outcome's, and the place and slope of each regressor that has one."""
        if instead is None and name in self._slopes:
            return self._slopes[name]
        sample, regressors = self.equation.sample, self.equation.regressors
        moving = current_in(regressors, sample.table, name)
        slopes = (
            self.equation.outcome.slope(sample, name, instead),
            [(i, column.slope(sample, name, instead)) for i, column in enumerate(regressors) if column.name in moving],
        )
        return slopes if instead is not None else self._slopes.setdefault(name, slopes)

    def linearised(self, values: Floats, instead: Instead = None) -> tuple[Floats, Floats]:
        """The residuals, and minus their derivatives with respect to the coefficients, on the sample's rows."""
        equation, sample = self.equation, self.equation.sample
        both = np.empty((len(sample.rows), len(values) + 1), order="F")
        for place, (column, derivative) in enumerate(
            zip(equation.regressors, self.derivatives(values, instead), strict=True)
        ):
            both[:, place] = sample.within(derivative * column.values(sample, instead))
        both[:, -1] = sample.within(self.residual(values, instead))
        both = equation.within(both) if np.isfinite(both).all() else both
        return both[:, -1], both[:, :-1]


def solve_transformed(
    linear: Solution, transform: LogTransform, needs: str, gmm: bool = False
) -> tuple[Solution, bool]:
    """Gauss-Newton from the linear solution. Gives the equation linearised at the end, and whether it converged."""
    values = np.where([name in transform.names for name in linear.names], 0.0, linear.values)
    solution, converged = gauss_newton(Relation(linear.equation, transform), linear.equation, values, needs, gmm)
    return solution or linear, converged


class Nonlinear(Protocol):
    """As a `Relation`. Outside the model's domain, residuals are NaN."""

    def residual(self, values: Floats) -> Any: ...

    def linearised(self, values: Floats) -> tuple[Floats, Floats]: ...


def gauss_newton(
    relation: Nonlinear, equation: Equation, values: Floats, needs: str, gmm: bool = False, tolerance: float = 1e-9
) -> tuple[Solution | None, bool]:
    """`equation` has the instruments and a column for each coefficient. If those turn collinear, there is none."""
    places = equation.regressor_places()
    last = np.inf
    stride = 1.0
    for _ in range(MAX_STEPS):
        residuals, regressors = relation.linearised(values)
        data = equation.data.copy(order="F")
        data[:, places], data[:, -1] = regressors, residuals + regressors @ values
        solution = solve(replace(equation, data=data), needs)
        solution = efficient(solution) if gmm else solution
        if len(solution.values) < len(values):
            return None, False
        step = solution.values - values
        size = float(np.linalg.norm(regressors @ step))
        if size <= tolerance * residuals.std() + 1e-13 * np.linalg.norm(abs(regressors) @ abs(values)):
            return solution, True
        stride = min(1.0, 1.5 * stride) if size < last else stride / 2
        last, step = size, stride * step
        while not np.isfinite(equation.sample.within(relation.residual(values + step))).all():
            step /= 2
        values = values + step
    return solution, False
