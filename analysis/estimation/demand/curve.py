"""The fitted demand curve of one good: its elasticity in each row, and its quantity at other prices."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from analysis.estimation.core.adjustment import STEP, Adjustment
from analysis.estimation.core.columns import Column, current_in
from analysis.estimation.core.demand import Demand, Offers
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.syntax import named_as_log
from analysis.estimation.core.relation import Relation
from analysis.estimation.core.slopes import Slopes
from analysis.estimation.core.table import Floats, Groups, Indices, Table
from evoind_errors import InputError


class Variable(NamedTuple):
    """The price or the quantity, and the column that holds it or its log."""

    name: str
    logged: bool

    @classmethod
    def of(cls, table: Table, text: str, what: str) -> "Variable":
        logged = text.startswith("exp(") and text.endswith(")")
        if (name := table.find(text[4:-1].strip("` ") if logged else text)) is None:
            raise InputError(f"The data have no column {text}. Name the column that holds the {what} with --{what}.")
        return cls(name, logged)

    def levels(self, table: Table) -> Floats:
        return np.exp(table.numbers(self.name)) if self.logged else table.numbers(self.name)

    def cells(self, levels: Floats) -> Floats:
        return np.log(levels) if self.logged else levels

    def cautions(self, what: str) -> list[str]:
        if self.logged or not named_as_log(self.name):
            return []
        return [
            f"{self.name} is taken as the {what} itself. If it holds logs, elasticities are wrong: give "
            f'--{what} "exp({self.name})".'
        ]


class Curve(Demand):
    """Methods other than those of `Demand` work on all the table's rows. `markets` is set if rows are firms.
    `values` are the coefficients of demand fitted alone. With an `adjustment`, `sold` is the long-run quantity."""

    def __init__(
        self,
        relation: Relation,
        values: Floats,
        price: Variable,
        quantity: Variable,
        markets: Groups | None,
        adjustment: Adjustment | None = None,
    ) -> None:
        self.relation, self.price, self.quantity, self.markets = relation, price, quantity, markets
        self.sample, self.values, self.adjustment = relation.equation.sample, values, adjustment
        self.prices, self.sold = price.levels(self.sample.table), quantity.levels(self.sample.table)
        self._long_run = None
        if adjustment is not None:
            self.sold, self._long_run = adjustment.long_run(values[-1]), adjustment.instead(values[-1])

    def at(self, values: Floats) -> "Curve":
        if self.adjustment is None or values[-1] == self.values[-1]:
            return self
        return Curve(self.relation, values, self.price, self.quantity, self.markets, self.adjustment)

    @cached_property
    def _moving(self) -> list[Column]:
        """The columns that move with this period's price or quantity."""
        columns = [self.relation.equation.outcome, *self.relation.equation.regressors]
        names = current_in(columns, self.sample.table, self.price.name, self.quantity.name)
        return [column for column in columns if column.name in names]

    @cached_property
    def rotators(self) -> list[str]:
        """The terms that price or quantity shares with another variable."""
        find, own = self.sample.table.find, (self.price.name, self.quantity.name)
        return [
            column.name
            for column in self._moving
            if column.levels or any(find(name) not in own for factor in column.factors for name in factor.columns)
        ]

    @cached_property
    def is_straight(self) -> bool:
        plain = all(factor.action == "column" for column in self._moving for factor in column.factors)
        return plain and not (self.relation.transform or self.price.logged or self.quantity.logged)

    def fixed_terms(self, equation: Equation) -> tuple[list[str], list[str]]:
        """Of this or a supply equation, what stays as observed at another price though it might not: endogenous
        terms without price or quantity, and terms in their past values."""
        table, own = self.sample.table, (self.price.name, self.quantity.name)
        current = current_in(equation.regressors, table, *own)
        rest = [column for column in equation.regressors if column.name not in current]
        dated = [column for column in rest for factor in column.factors if factor.depth]
        past = list({column.name: 0 for column in dated if any(column.uses(table, name) for name in own)})
        return [column.name for column in equation.endogenous if column.name not in current + past], past

    @cached_property
    def offers(self) -> Offers:  # type: ignore[override]
        table, rows = self.sample.table, self.sample.rows
        if self.markets is None:
            labels = table.row_labels(rows)
        else:
            labels = [self.markets.labels[code] for code in self.markets.codes[rows].tolist()]
        good = Groups(np.zeros(len(rows), np.intp), [self.quantity.name])
        return Offers(Groups(np.arange(len(rows)), labels), good, rows, self.prices[rows], self.sold[rows])

    def instead(self, prices: Floats, quantities: Floats) -> dict[str, Floats]:
        return {self.price.name: self.price.cells(prices), self.quantity.name: self.quantity.cells(quantities)}

    def _log_slopes(self, values: Floats, at: tuple[Floats, Floats] | None) -> tuple[Any, Any]:
        """Of the equation's gap, with respect to log price and log quantity."""
        (prices, sold), instead = at or (self.prices, self.sold), self.instead(*at) if at else self._long_run
        by_price, by_quantity = (self.relation.slope(v.name, values, instead) for v in (self.price, self.quantity))
        return by_price * (1.0 if self.price.logged else prices), by_quantity * (1.0 if self.quantity.logged else sold)

    def flexibility(self, values: Floats, at: tuple[Floats, Floats] | None = None) -> Floats:
        """−1 / elasticity, which is a monopolist's Lerner index."""
        if at is None and values is self.values:
            return self._own_flexibility
        return self.at(values)._flexibility(values, at)

    @cached_property
    def _own_flexibility(self) -> Floats:
        return self._flexibility(self.values, None)

    def _flexibility(self, values: Floats, at: tuple[Floats, Floats] | None) -> Floats:
        with np.errstate(all="ignore"):
            by_price, by_quantity = self._log_slopes(values, at)
            return np.divide(by_quantity, by_price) + np.zeros(len(self.prices))

    def flexibility_slopes(self, fit: Fit, values: Floats) -> Floats:
        """Its derivatives with respect to the coefficients: rows × coefficients."""
        if self.relation.transform is not None:
            return replace(fit, values=values).jacobian(self.flexibility)
        slopes = np.zeros((len(values), len(self.prices)))
        with np.errstate(all="ignore"):
            by_price, by_quantity = self._log_slopes(values, None)
            for variable, levels, top in (
                (self.price, self.prices, by_quantity),
                (self.quantity, self.sold, -by_price),
            ):
                for place, slope in self.relation.column_slopes(variable.name, self._long_run)[1]:
                    slopes[place] += slope * top if variable.logged else slope * top * levels
            slopes /= np.square(by_price)
            if self.adjustment is not None:
                step = STEP * np.eye(len(values))[-1]
                slopes[-1] = (self.flexibility(values + step) - self.flexibility(values - step)) / (2 * STEP)
        return slopes.T

    def mean_elasticity(self, values: Floats) -> dict[str, float]:
        return {"elasticity": -float(np.mean(1 / self.sample.within(self.flexibility(values))))}

    def _along(self, block: Indices, prices: Floats, values: Floats) -> tuple[Indices, tuple[Floats, Floats]]:
        """Newton's method on the quantity. It is NaN where the curve has none above zero."""
        rows, moved, sold = self.sample.rows[block[:, 0]], self.prices.copy(), self.sold.copy()
        moved[rows] = prices[:, 0]
        with np.errstate(all="ignore"):
            shocks = self.relation.residual(values, self._long_run)
            for _ in range(100):
                gaps = self.relation.residual(values, self.instead(moved, sold)) - shocks
                step = (gaps / self._log_slopes(values, (moved, sold))[1])[rows]
                sold[rows] *= np.exp(-step.clip(-2, 2))
                if not (abs(step) > 1e-13).any():
                    break
        sold[rows] = np.where(abs(step) < 1e-9, sold[rows], np.nan)
        return rows, (moved, sold)

    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        rows, (_, sold) = self._along(block, prices, values)
        return sold[rows, None]

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        rows, at = self.sample.rows[block[:, 0]], None
        if (prices[:, 0] != self.prices[rows]).any():
            _, at = self._along(block, prices, values)
        moved, sold = at or (self.prices, self.sold)
        return Slopes((-sold[rows] / moved[rows] / self.flexibility(values, at)[rows])[:, None, None])
