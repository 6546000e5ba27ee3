"""The price that another conduct would have given, with the same shocks to demand and cost, and the damages."""

from typing import Any

import numpy as np
import pandas as pd

from analysis.estimation.conduct.identification import TERM
from analysis.estimation.conduct.supply import THETA, Supply
from analysis.estimation.core.formula.expressions import evaluate, mentions, numbers, parse_column
from analysis.estimation.core.formula.syntax import GROUP_FUNCTIONS, parse_expression
from analysis.estimation.core.table import Floats, Indices, Table
from evoind_errors import InputError

_STEP = 1e-7
PURCHASES = "The quantity that damages are paid on, such as one buyer's [default: the market's quantity]"


def purchases_in(rows: Indices, table: Table, purchases: str | None, sold: Floats) -> Floats:
    bought = (sold if purchases is None else np.broadcast_to(numbers(purchases, table), len(table)))[rows]
    if (odd := ~(np.isfinite(bought) & (bought >= 0))).any():
        raise InputError(
            f"--purchases is missing, infinite or negative in {table.name_rows(rows[odd])}. Give 0 where nothing "
            "was bought."
        )
    return bought


class ButFor:
    """`setting` is "theta = VALUE", or "COLUMN = VALUE" for a column that θ depends on, such as a regime's dummy."""

    def __init__(self, supply: Supply, values: Floats, setting: str, during: str | None, purchases: str | None) -> None:
        self.supply, self.curve = supply, supply.curve
        equation = supply.relation.equation
        sample, table = equation.sample, equation.sample.table
        if self.curve.markets is not None and len(sample.rows) > len(self.curve.sample.rows):
            raise InputError("An overcharge needs the industry's supply relation, with one row for each market.")
        node = parse_expression(setting)
        if node.action != "==" or node.arguments[0].action != "column":
            raise InputError(f'--but-for cannot be "{setting}". Write it as "theta = 0.25", or as "cartel = 0".')
        self.name = table.resolve(node.arguments[0].value)
        if self.name in (self.curve.price.name, self.curve.quantity.name):
            raise InputError(f'--but-for cannot set {self.name}, which it solves for. Set conduct, as in "theta = 0".')
        if THETA in node.arguments[1].columns or (during and THETA in parse_expression(during).columns):
            raise InputError(f"--but-for and --during cannot calculate with {THETA}. Use numbers and columns.")
        self.value = np.broadcast_to(evaluate(node.arguments[1], table), len(table))
        chosen = np.isfinite(self.value)
        if self.name != THETA:
            if not any(column.uses(table, self.name) for column in equation.regressors) or any(
                mentions(parse_column(text, table), table, self.name) for text in sample.levels
            ):
                raise InputError(
                    f"--but-for sets {self.name}, which must be in the supply relation as a number, not as a category."
                )
            factors = (factor for column in equation.regressors for factor in column.factors)
            if past := [f for f in factors if f.has("lag", "diff", *GROUP_FUNCTIONS) and mentions(f, table, self.name)]:
                raise InputError(
                    f"--but-for sets {self.name} in its own row only, which misses {past[0].text}. Make that a column "
                    "of its own, and set it."
                )
            chosen &= (self.value != table.numbers(self.name)) | bool(during)
        if during:
            condition = numbers(during, table)
            if not np.isin(condition[~np.isnan(condition)], (0, 1)).all():
                raise InputError(f'--during "{during}" is not true or false. Compare it, as in "period > 40".')
            chosen &= condition == 1
        self.rows = sample.rows[chosen[sample.rows]]
        if not len(self.rows):
            raise InputError(f'No row is left for the overcharge: none is changed by "{setting}" and meets --during.')
        self.unfitted = np.setdiff1d(np.flatnonzero(chosen), self.rows)
        observed = self.curve.sample.table  # under --inertia, the supply relation's has long-run quantities
        self.bought = purchases_in(self.rows, observed, purchases, self.curve.quantity.levels(observed))
        self.logs = self._solve(values, np.log([self.curve.prices[self.rows], self.curve.sold[self.rows]]), 1e-10)
        if (lost := ~np.isfinite(self.logs[0])).any():
            raise InputError(
                f'Under "{setting}" the fitted market has no equilibrium with a positive price and quantity in '
                f"{table.name_rows(self.rows[lost])}, so there is no overcharge. Check the estimates without --but-for."
            )

    def cautions(self) -> list[str]:
        equation = self.supply.relation.equation
        apart, past = self.curve.fixed_terms(equation)
        apart = [each.name for each in equation.endogenous if each.name in apart and TERM not in each.factors]
        fixed = dict.fromkeys(apart + past + self.curve.fixed_terms(self.curve.relation.equation)[1])
        cautions = []
        if fixed:
            cautions.append(
                f"The overcharge holds {', '.join(fixed)} as observed, so it is wrong if another price would have "
                f"moved them. Only terms in this period's {self.curve.price.name} and {self.curve.quantity.name} move."
            )
        if len(self.unfitted):
            cautions.append(f"The damages leave out {equation.sample.table.name_rows(self.unfitted)}, not in the fit.")
        return cautions

    def _gaps(self, values: Floats, logs: Floats | None) -> Floats:
        """Of both equations: as observed, or else but for the setting and at these log prices and quantities."""
        (own, demand_values), relation = self.supply.split(values), self.supply.relation
        at = self.curve.prices.copy(), self.curve.at(demand_values).sold.copy()
        if logs is not None:
            at[0][self.rows], at[1][self.rows] = np.exp(logs)
        instead: dict[str, Any] = self.curve.instead(*at)
        demand = self.curve.relation.residual(demand_values, instead)
        if logs is not None and self.name != THETA:
            instead[self.name] = self.value
        conduct = self.value if logs is not None and self.name == THETA else self.supply.conduct(own, instead)
        markup = conduct * self.supply.term(demand_values, at)
        cost = relation.residual(own, instead | {THETA: 0.0})
        return np.array([demand, cost + np.log(1 - markup) if self.supply.in_logs else cost - markup])[:, self.rows]

    def _solve(self, values: Floats, start: Floats, tolerance: float) -> Floats:
        logs = start.copy()
        with np.errstate(all="ignore"):
            shocks = self._gaps(values, None)
            for _ in range(100):
                gaps = self._gaps(values, logs)
                (a, c), (b, d) = (
                    (self._gaps(values, logs + _STEP * move[:, None]) - gaps) / _STEP for move in np.eye(2)
                )
                gaps -= shocks
                step = np.array([d * gaps[0] - b * gaps[1], a * gaps[1] - c * gaps[0]]) / (a * d - b * c)
                size = abs(step).max(axis=0)
                logs -= step / np.maximum(4 * size, 1)
                if not (size > tolerance).any():
                    break
        return np.where(size <= tolerance, logs, np.nan)

    def overcharge(self, values: Floats) -> dict[str, float]:
        """As a mean proportion, and as a total in money. From the solution, one Newton step nearly suffices."""
        prices, but_for = self.curve.prices[self.rows], np.exp(self._solve(values, self.logs, 1e-5)[0])
        return {"overcharge": float(np.mean(prices / but_for)) - 1, "damages": float((prices - but_for) @ self.bought)}

    def tables(self) -> dict[str, pd.DataFrame]:
        prices, sold = np.exp(self.logs)
        columns = {"price": self.curve.prices[self.rows], "but_for_price": prices}
        columns |= {"quantity": self.curve.sold[self.rows], "but_for_quantity": sold}
        columns["damages"] = (columns["price"] - prices) * self.bought
        return {"but_for": pd.DataFrame(columns, self.curve.sample.table.index(self.rows))}
