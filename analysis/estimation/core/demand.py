"""What conduct and merger code knows of any estimated demand."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from analysis.estimation.core.slopes import Slopes
from analysis.estimation.core.table import Floats, Groups, Indices
from evoind_errors import InputError

BLOCK_CELLS = 2_000_000  # markets × products², which bounds the memory of one step
MAX_PAIRED = 5_000  # products in a market, where every pair of them is held in memory
MAX_SOLVED = 2_000  # the same, where a system of all of them is also solved again and again


@dataclass
class Offers:
    """An offer is one product in one market. Each array has an entry for every offer.

    `rows` are the rows of the table that they come from. In a table with a column for each product, offers share a row.
    """

    markets: Groups
    products: Groups
    rows: Indices
    prices: Floats
    quantities: Floats

    def blocks(self, market: int | None = None) -> Iterator[Indices]:
        """Markets of equal size side by side: offers' indices, as markets × products, each market in product order."""
        codes = self.markets.codes
        order = np.lexsort((self.products.codes, codes))
        sizes = np.bincount(codes)[codes[order]]
        if market is not None:
            sizes = np.where(codes[order] == market, sizes, 0)
        for size in np.unique(sizes[sizes > 0]).tolist():
            block = order[sizes == size].reshape(-1, size)
            step = max(BLOCK_CELLS // size**2, 1)
            yield from (block[start : start + step] for start in range(0, len(block), step))

    def limit_products(self, most: int, why: str, mend: str = "") -> None:
        """For a method whose work grows faster than the number of products in a market."""
        if (sizes := np.bincount(self.markets.codes)).max(initial=0) > most:
            market = f"Market {self.markets.labels[sizes.argmax()]}" if len(sizes) > 1 else "The one market"
            raise InputError(
                f"{market} has {sizes.max():,} products, and the limit is {most:,}, since {why}. Check that --market "
                f"tells all markets apart, or join small products. {mend}".strip()
            )


class Demand(ABC):
    """Quantities as a function of prices, in many markets at once.

    `block` is one from `Offers.blocks`, `prices` has its shape, and `values` are the coefficients of the fit. For any
    coefficients, the unobserved shocks are those at which the observed prices give the observed quantities.
    """

    offers: Offers
    relevant: Sequence[int] | None = None  # the coefficients that quantities depend on; None for all

    @abstractmethod
    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats: ...

    @abstractmethod
    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes: ...

    def at(self, values: Floats) -> Self:
        """With the offers that these coefficients imply. Long-run quantities depend on the estimated inertia."""
        return self

    def single_peaked(self, block: Indices, values: Floats) -> bool:
        """Whether it is proven that, given rivals' prices, an owner's profit has one maximum and no other peak."""
        return False

    def observed(self, block: Indices, values: Floats) -> tuple[Floats, Floats, Slopes]:
        """The prices, quantities and slopes at which elasticities are reported."""
        prices = self.offers.prices[block]
        return prices, self.offers.quantities[block], self.slopes(block, prices, values)
