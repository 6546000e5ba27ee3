"""The three cost functions. Each is a polynomial in outputs and relative input prices: in their logs, or their levels.

Cost and prices are divided by the last price, which makes cost homogeneous of degree one in prices.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from analysis.estimation.core.table import Floats, Indices


class Points(NamedTuple):
    """Rows by columns, in levels. `shifts` has the constant and the controls; `qualities` the hedonic index's terms."""

    outputs: Floats
    prices: Floats
    shifts: Floats
    qualities: Floats

    def at(self, rows: Indices) -> "Points":
        return Points(*(part[rows] for part in self))


def pairs_of(count: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(count), 2))


def products(variables: Floats, pairs: list[tuple[int, int]]) -> Floats:
    """Squares are halved, so that the coefficients are second derivatives."""
    columns = [variables[:, i] * variables[:, j] / (1 + (i == j)) for i, j in pairs]
    return np.array(columns).reshape(len(pairs), len(variables)).T


def product_names(names: list[str], pairs: list[tuple[int, int]]) -> list[str]:
    return [f"{names[i]}^2/2" if i == j else f"{names[i]}:{names[j]}" for i, j in pairs]


@dataclass(frozen=True)
class CostForm:
    """The coefficients are those of the shifts, the variables, their products, and the hedonic index, in that order."""

    kind: str
    outputs: list[str]
    prices: list[str]
    shifts: list[str]
    qualities: list[str]

    @property
    def logs(self) -> bool:
        return self.kind != "quadratic"

    @cached_property
    def labels(self) -> list[str]:
        relative = [f"{price}/{self.prices[-1]}" for price in self.prices[:-1]]
        if self.logs:
            return [f"log({name})" for name in self.outputs + relative]
        return self.outputs + [f"({name})" for name in relative]

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        return [] if self.kind == "log-linear" else pairs_of(len(self.labels))

    @cached_property
    def names(self) -> list[str]:
        hedonic = [f"hedonic[{name}]" for name in self.qualities]
        return self.shifts + self.labels + product_names(self.labels, self.pairs) + hedonic

    def unpack(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The shifts' coefficients, and the polynomial's first and second derivatives at the origin."""
        start, count = len(self.shifts), len(self.labels)
        second = np.zeros((count, count))
        for (i, j), value in zip(self.pairs, values[start + count :], strict=False):
            second[i, j] = second[j, i] = value
        return values[:start], values[start : start + count], second

    def effective(self, values: Floats, points: Points) -> Floats:
        """The outputs, with the first adjusted for its qualities (Spady and Friedlaender 1978)."""
        if not self.qualities:
            return points.outputs
        outputs = points.outputs.copy()
        outputs[:, 0] *= np.exp(points.qualities @ values[-len(self.qualities) :])
        return outputs

    def variables(self, values: Floats, points: Points) -> Floats:
        levels = np.column_stack([self.effective(values, points), points.prices[:, :-1] / points.prices[:, -1:]])
        return np.log(levels) if self.logs else levels

    def polynomial(self, values: Floats, points: Points) -> tuple[Floats, Floats, Floats]:
        """Its value, its slopes in the variables, and those variables."""
        shifts, first, second = self.unpack(values)
        variables = self.variables(values, points)
        quadratic = variables @ second
        return points.shifts @ shifts + ((first + quadratic / 2) * variables).sum(axis=1), first + quadratic, variables

    def cost(self, values: Floats, points: Points) -> Floats:
        level = self.polynomial(values, points)[0]
        return (np.exp(level) if self.logs else level) * points.prices[:, -1]

    def elasticities(self, values: Floats, points: Points) -> tuple[Floats, Floats]:
        """Of cost to each output, and to each price. The second are the inputs' shares, by Shephard's lemma."""
        level, slopes, variables = self.polynomial(values, points)
        if not self.logs:
            slopes = slopes * variables / level[:, None]
        shares = slopes[:, len(self.outputs) :]
        return slopes[:, : len(self.outputs)], np.column_stack([shares, 1 - shares.sum(axis=1)])

    def curvature(self, values: Floats, points: Points) -> Floats:
        """For each row, w[i] w[j] C[i, j] / C over all prices. Cost is concave if none of its roots is positive."""
        count = len(self.outputs)
        second = self.unpack(values)[2][count:, count:]
        widen = np.vstack([np.eye(len(second)), -np.ones(len(second))])  # homogeneity gives the last row and column
        if self.logs:
            shares = self.elasticities(values, points)[1]
            return widen @ second @ widen.T + shares[:, :, None] * (shares[:, None, :] - np.eye(len(widen)))
        level, _, variables = self.polynomial(values, points)
        relative = variables[:, count:]
        return widen @ (relative[:, :, None] * second * relative[:, None, :] / level[:, None, None]) @ widen.T

    def equations(self, values: Floats, points: Points, with_shares: bool) -> list[tuple[Floats, Floats]]:
        """Fitted values and their derivatives in the coefficients: for cost, and then for all shares but the last."""
        level, slopes, variables = self.polynomial(values, points)
        index = points.qualities * (1.0 if self.logs else variables[:, :1])  # how the first variable moves with it
        terms = [points.shifts, variables, products(variables, self.pairs), slopes[:, :1] * index]
        equations = [(level, np.column_stack(terms[: 3 + bool(self.qualities)]))]
        second, start = self.unpack(values)[2], len(self.shifts)
        for own in range(len(self.outputs), len(self.labels)) if with_shares else ():
            derivatives = np.zeros_like(equations[0][1])
            derivatives[:, start + own] = 1
            for place, (i, j) in enumerate(self.pairs, start + len(self.labels)):
                if own in (i, j):
                    derivatives[:, place] = variables[:, i + j - own]
            if self.qualities:
                derivatives[:, -len(self.qualities) :] = second[own, 0] * index
            equations.append((slopes[:, own], derivatives))
        return equations

    def centre(self, points: Points) -> Points:
        """The mean firm: at geometric means in the forms in logs, and at plain means in the quadratic."""
        means = Points(*(part.mean(axis=0, keepdims=True) for part in points))
        if not self.logs:
            return means
        outputs, prices = (np.exp(np.log(part).mean(axis=0, keepdims=True)) for part in points[:2])
        return means._replace(outputs=outputs, prices=prices)
