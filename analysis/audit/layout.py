"""Where each of the user's rows falls among a twin's markets, periods and products."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.estimation.core.table import Floats, Groups, Indices, Table
from analysis.outcomes.simulated import PLACE, SimulatedData
from analysis.validation.definition.carried import CARRY_KEYS, checked_columns
from analysis.validation.definition.schema import Observe
from evoind_errors import InputError
from simulator.fields import MAX_MARKETS

LONGEST_BURN_IN = 8
MOST_GAPS = 3  # periods, for each that the data have
MOST_CELLS = 50_000  # markets × periods × products, of one run
_READ_UNASKED = ("run", "market", "period", "firm", "owner", "nest", "market_size", "price", "quantity", "orders")


def in_label_order(groups: Groups, rows: Indices) -> Indices:
    """Numbers from 1 for these rows' groups, which do not depend on the order of the rows."""
    return np.unique(np.array(groups.labels)[groups.codes[rows]], return_inverse=True)[1] + 1


@dataclass(frozen=True)
class Layout:
    """All three count from 1, and periods from the twin's start. With one good there are no `products`."""

    markets: Indices
    periods: Indices
    products: Indices | None
    burn_in: int
    per_year: int

    @classmethod
    def of(cls, markets: Indices, steps: Indices, products: Indices | None, per_year: int) -> "Layout":
        if np.ptp(steps) > MOST_GAPS * (seen := len(np.unique(steps))):
            raise InputError(
                f"The data span {np.ptp(steps) + 1:,} periods, and only {seen:,} occur, so few have a period before "
                'them. If each follows the last, give --time "consecutive(COLUMN)".'
            )
        burn_in = min(int(np.ptp(steps)), LONGEST_BURN_IN)
        layout = cls(markets, steps - steps.min() + 1 + burn_in, products, burn_in, per_year)
        if (cells := int(np.prod(layout.shape))) > MOST_CELLS or layout.shape[0] > MAX_MARKETS:
            raise InputError(
                f"A twin of these data would have {cells:,} rows, gaps included, in {layout.shape[0]:,} markets. The "
                f"limits are {MOST_CELLS:,} and {MAX_MARKETS:,}. Audit a part of them, with --where."
            )
        return layout

    @property
    def shape(self) -> tuple[int, int, int]:
        return int(self.markets.max()), int(self._products.max()), int(self.periods.max())

    @property
    def _products(self) -> Indices:
        return np.ones_like(self.markets) if self.products is None else self.products

    @property
    def _places(self) -> tuple[Indices, Indices, Indices]:
        return self.markets - 1, self._products - 1, self.periods - 1

    @property
    def has_time(self) -> bool:
        return self.burn_in > 0

    def earlier(self, lag: int) -> Indices:
        """For each row, that of the same market and product so many periods before, or −1."""
        rows = np.full(self.shape, -1)
        rows[self._places] = np.arange(len(self.markets))
        return np.where(self.periods > lag, rows[*self._places[:2], np.maximum(self.periods - 1 - lag, 0)], -1)

    def lagged(self, values: Floats, lag: int) -> Floats:
        """Where there is no such row, the nearest earlier lag stands in, and at last the row's own value."""
        earlier = self.earlier(lag)
        return np.where(earlier >= 0, values[earlier], self.lagged(values, lag - 1) if lag > 1 else values)

    def path(self, values: Floats) -> list[Any]:
        """A value for each row, as a scenario's path. Gaps are bridged, and the burn-in mirrors the first periods."""
        grid = np.full(self.shape, np.nan)
        grid[self._places] = values
        series = pd.DataFrame(grid[..., self.burn_in :].reshape(-1, self.shape[2] - self.burn_in).T)
        filled = series.ffill().bfill().fillna(np.nanmean(values)).to_numpy().T
        grid = np.pad(filled, ((0, 0), (self.burn_in, 0)), "reflect").reshape(self.shape)
        grid = np.array([float(f"{value:.8g}") for value in grid.ravel()]).reshape(self.shape)
        return grid.tolist() if self.products is not None else (grid[:, 0] if len(grid) > 1 else grid[0, 0]).tolist()

    def gather(self, data: SimulatedData, names: Iterable[str]) -> dict[str, Floats]:
        """Runs down and the user's rows across. A row that a run lacks is NaN, and entrants are not seen."""
        level = "industry" if self.products is None else "firms"
        run, market, period = (data.recorded(level, name) for name in ("run", "market", "period"))
        firm = np.ones_like(run) if self.products is None else data.recorded(level, "firm")
        rows = np.full((self.shape[0], self.shape[1] + 1, self.shape[2] + 1), -1)  # a merger follows the last period
        rows[self._places] = np.arange(len(self.markets))
        row = rows[market - 1, np.minimum(firm - 1, self.shape[1]), period - 1]
        gathered = {}
        for name in names:
            values = np.full((data.count, len(self.markets) + 1), np.nan)
            values[run, row] = data.recorded(level, name)
            gathered[name] = values[:, :-1]
        return gathered

    def observe(
        self, table: Table, rows: Indices, simulated: Mapping[str, str], columns: list[str], texts: Iterable[Any] | None
    ) -> Observe:
        """The `simulated` columns of the user's table are expressions of the twin's `columns`. Its others are carried:
        those that the `texts` mention, or with none, all."""
        level = "industry" if self.products is None else "firms"
        words = None if texts is None else " ".join(map(str, texts)).casefold()
        wanted = [
            name
            for name in table.columns
            if name not in simulated and (words is None or name in _READ_UNASKED or _is_mentioned(table, name, words))
        ]
        ours = [*PLACE[level][1:], *columns]
        carry: dict[str, list[Any]] = {"period": self.periods.tolist(), "market": self.markets.tolist()}
        carry |= {} if self.products is None else {"product": self.products.tolist()}
        derive, rename = {}, {name: f"twin_{name}" for name in ours}

        def own(name: str) -> str:
            inner = f"own_{name}" if name in (*ours, *CARRY_KEYS, "rung", "replicate") else name
            rename.update({inner: name} if inner != name and name not in ("rung", "replicate") else {})
            return inner

        carry["in_data"] = [1] * len(rows)
        for name in wanted:
            carry[own(name)] = pd.Series(table.columns[name]).iloc[rows].tolist()
        for name, expression in simulated.items():
            derive[own(name)] = f"({expression}) * in_data"
        order = np.lexsort(self._places[::-1]).tolist()
        carry = checked_columns({name: [values[row] for row in order] for name, values in carry.items()})
        return Observe(table=level, columns=columns, first=self.burn_in + 1, carry=carry, derive=derive, rename=rename)  # type: ignore[arg-type]


def _is_mentioned(table: Table, name: str, words: str) -> bool:
    """Formulas may leave out a name's accents."""
    return name.casefold() in words or any(table.find(word) == name for word in set(re.findall(r"\w+", words)))
