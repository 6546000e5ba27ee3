"""Firms that charge one price in all their markets, and so face the sum of those markets' demands."""

from collections.abc import Iterable

import numpy as np

from analysis.estimation.conduct.conducts import owners
from analysis.estimation.core.demand import Demand, Offers
from analysis.estimation.core.slopes import Ownership
from analysis.estimation.core.table import Floats, Groups, Indices, Table, compact, crossed
from analysis.estimation.demand.slopes import solve_iteratively
from evoind_errors import InputError


class Sellers:
    """A seller is a firm in one period, with one price. `rows` has the first row of each, in the table's order."""

    def __init__(self, table: Table, offers: list[Offers], periods: Groups, products: Groups) -> None:
        self.table = table
        self.all_rows = np.unique(np.concatenate([each.rows for each in offers]))
        codes = compact(crossed(periods, products), self.all_rows).codes
        self.rows = np.sort(self.all_rows[np.unique(codes, return_index=True)[1]])
        self.of_row = np.full(len(table), -1)
        self.of_row[self.all_rows] = np.argsort(codes[np.searchsorted(self.all_rows, self.rows)])[codes]
        self.periods = periods.codes[self.rows]
        self.labels = {
            "period": np.array(periods.labels)[self.periods],
            "firm": np.array(products.labels)[products.codes[self.rows]],
        }

    def uniform(self, values: Floats, name: str) -> Floats:
        """Each seller's one value."""
        own = values[self.rows]
        same = np.isclose(values[self.all_rows], own[self.of_row[self.all_rows]], 1e-9, 0, equal_nan=True)
        if not same.all():
            raise InputError(
                f"{name} differs between a firm's markets, as in {self.table.name_rows(self.all_rows[~same])}. Check "
                "--across and --market. If firms price each market apart, use the method costs."
            )
        return own

    def owners(self, offers: list[Offers], name: str) -> Indices:
        for each in offers:
            owners(self.table, each, name)  # refuses missing ones
        return self.uniform(self.table.groups(name).codes.astype(float), name).astype(np.intp)

    def totals(self, offers: Offers) -> Floats:
        return np.bincount(self.of_row[offers.rows], offers.quantities, len(self.rows))  # type: ignore[return-value]

    def markups(self, demand: Demand, values: Floats, owners: Indices, direct: Floats) -> Floats:
        """The m at which direct_i + Σ m_j ∂q_j/∂p_i = 0, summed over all markets and the products of i's owner."""
        offers, parts = demand.offers, []
        for block in offers.blocks():
            sellers = self.of_row[offers.rows[block]]
            parts.append((sellers, demand.slopes(block, offers.prices[block], values), Ownership(owners[sellers])))
        seller_of = np.concatenate([sellers.ravel() for sellers, _, _ in parts])

        def totals(by_block: Iterable[Floats]) -> Floats:
            return np.bincount(seller_of, np.concatenate([each.ravel() for each in by_block]))  # type: ignore[return-value]

        def responses(markups: Floats) -> Floats:
            return totals(slopes.weighted(markups[sellers], ownership) for sellers, slopes, ownership in parts)

        return solve_iteratively(responses, -direct, totals(slopes.own for _, slopes, _ in parts))
