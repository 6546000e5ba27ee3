"""Long-run quantities as a function of inertia, for demand and for the steps that rest on it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analysis.estimation.core.relation import Relation
from analysis.estimation.core.table import Floats, Table

STEP = 1e-6

Columns = Callable[[Floats], dict[str, Floats]]


@dataclass
class Adjustment:
    """Arrays are on all the table's rows. `past` is NaN where a row keeps its observed quantity.

    `columns` gives the table's columns that other quantities would change. `names` are those that hold quantities.
    """

    observed: Floats
    past: Floats
    columns: Columns
    names: frozenset[str]
    cells: str  # the clusters that mark one market in one period

    def long_run(self, inertia: float) -> Floats:
        return np.where(np.isnan(self.past), self.observed, (self.observed - inertia * self.past) / (1 - inertia))

    def instead(self, inertia: float) -> dict[str, Floats]:
        with np.errstate(all="ignore"):
            return self.columns(self.long_run(inertia))

    def table_at(self, table: Table, inertia: float) -> Table:
        """With long-run quantities in place of the observed, for a second step."""
        return table.plus({name: cells for name, cells in self.instead(inertia).items() if name in self.names})

    def slope(self, relation: Relation, values: Floats, inertia: float) -> Floats:
        """Of an equation's residuals with respect to inertia, on its rows."""
        with np.errstate(all="ignore"):
            above, below = (relation.residual(values, self.instead(inertia + step)) for step in (STEP, -STEP))
            return relation.equation.sample.within(above - below) / (2 * STEP)
