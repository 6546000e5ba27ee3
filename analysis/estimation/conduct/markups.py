"""The markups, price less marginal cost, that a conduct implies."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from analysis.estimation.core.demand import Demand
from analysis.estimation.core.slopes import Ownership, Slopes
from analysis.estimation.core.table import Floats, Indices


@dataclass(frozen=True)
class Conduct:
    """How firms behave. Arrays have an entry for each offer, and the first three fields are those of `Ownership`.

    `theta` scales the markups: it is 0 under perfect competition, and the conduct parameter where a market is one good.
    """

    owners: Indices
    rivals: float = 0.0
    matrix: Floats | None = None
    sets_quantity: bool = False
    theta: Floats | None = None

    def markups(self, block: Indices, quantities: Floats, slopes: Slopes) -> Floats:
        if self.theta is not None and not self.theta[block].any():
            return np.zeros(block.shape)
        with np.errstate(all="ignore"):
            if block.shape[1] == 1:  # all rules agree, and a division is much quicker
                markups = -quantities / slopes.own
            else:
                ownership = Ownership(self.owners[block], self.rivals, self.matrix)
                markups = slopes.markups(quantities, ownership, self.sets_quantity)
            return markups if self.theta is None else self.theta[block] * markups


def observed_markups(demand: Demand, values: Floats, conducts: list[Conduct], blocks: Iterable[Indices]) -> Floats:
    """Conducts by offers, at the observed prices."""
    offers = demand.offers
    markups = np.empty((len(conducts), len(offers.rows)))
    for block in blocks:
        slopes = demand.slopes(block, offers.prices[block], values)
        markups[:, block] = [conduct.markups(block, offers.quantities[block], slopes) for conduct in conducts]
    return markups
