"""How close two products of a market are, by each of the distance metric's measures."""

import numpy as np

from analysis.estimation.core.demand import Offers
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.options import Names
from analysis.estimation.core.table import Floats, Indices, Table
from evoind_errors import InputError, listing, suggest

KINDS = {
    "distance": "1 / (1 + the distance in {}, in their own units)",
    "nearest": "1 for the nearest in {}, shared in a tie",
    "nest": "1 in the same segment",
}


class Closeness:
    """`known` marks the table's rows that have all that the measures need."""

    def __init__(self, table: Table, characteristics: Names | None, nest: Names | None, kinds: Names | None) -> None:
        self.axes = table.split_names(characteristics, "+,") or table.usual("characteristic_1", "characteristic_2")
        usual = ["distance"] if not nest else ["distance", "nest"] if self.axes else ["nest"]
        self.kinds = list(dict.fromkeys(table.split_names(kinds))) or usual
        for kind in self.kinds:
            if kind not in KINDS:
                raise InputError(f"--closeness has no measure {kind[:60]}. {suggest(kind, KINDS)}")
        self.spatial = self.kinds != ["nest"]
        if self.spatial and not self.axes:
            raise InputError('Say where products lie, as in --characteristics "alcohol + bitterness", or give --nest.')
        if (characteristics and not self.spatial) or (nest and "nest" not in self.kinds):
            unused = "--nest" if self.spatial else "--characteristics"
            raise InputError(f"No measure in --closeness uses {unused}. Add one, or leave that option out.")
        self.places = np.zeros((len(table), 0))
        if self.spatial:
            self.places = np.column_stack([numbers(axis.strip("`"), table) for axis in self.axes])
        self.nests = table.groups(*(table.split_names(nest or "nest") if "nest" in self.kinds else [])).codes
        self.known = np.isfinite(self.places).all(axis=1) & (self.nests >= 0)
        self._reach, self._ties = np.zeros(len(table)), np.ones(len(table))

    def describe(self, price: str) -> str:
        parts = [f"{price}[{kind}], {KINDS[kind].format(listing(self.axes))}" for kind in self.kinds]
        return f"Other products' prices are summed with these weights: {'; '.join(parts)}."

    def _distances(self, rows: Indices) -> Floats:
        """A product is no neighbour of its own, so it is infinitely far."""
        squares = np.zeros((*rows.shape, rows.shape[1]))
        for axis in self.places.T:
            squares += (axis[rows][:, :, None] - axis[rows][:, None, :]) ** 2
        return np.where(np.eye(rows.shape[1], dtype=bool), np.inf, np.sqrt(squares))

    def find_nearest(self, rivals: Offers) -> None:
        """Among all the rivals, so that the weights stay the same in any subset of them."""
        for block in rivals.blocks() if "nearest" in self.kinds else ():
            if block.shape[1] > 1:
                rows = rivals.rows[block]
                distances = self._distances(rows)
                self._reach[rows] = distances.min(axis=2) * (1 + 1e-9)  # rounding must not break a tie
                self._ties[rows] = (distances <= self._reach[rows][:, :, None]).sum(axis=2)

    def weights(self, rows: Indices) -> Floats:
        """[measure, market, i, j] is the weight of j's price in i's demand, for rows as markets × products."""
        distances, found = self._distances(rows), []
        for kind in self.kinds:
            if kind == "distance":
                found.append(1 / (1 + distances))
            elif kind == "nearest":
                found.append((distances <= self._reach[rows][:, :, None]) / self._ties[rows][:, :, None])
            else:
                found.append((self.nests[rows][:, :, None] == self.nests[rows][:, None, :]) & (distances < np.inf))
        return np.array(found, float)

    def sums(self, rivals: Offers, columns: Floats) -> Floats:
        """[measure, row, column] is the weighted sum of the column over the row's rivals."""
        found = np.zeros((len(self.kinds), *columns.shape))
        for block in rivals.blocks():
            rows = rivals.rows[block]
            found[:, rows] = self.weights(rows) @ columns[rows]
        return found
