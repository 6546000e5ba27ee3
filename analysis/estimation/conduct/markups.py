"""The markups, price less marginal cost, at which each product's first-order condition holds.

Arrays have markets on their first axis. `slopes[market, i, j]` is the derivative of i's quantity with respect to j's
price, and `weights[market, i, j]` is the weight that whoever decides for i puts on j's profit, which is 1 for i's own.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from analysis.estimation.core.demand import Demand
from analysis.estimation.core.table import Floats, Indices


def price_setting(quantities: Floats, slopes: Floats, weights: Floats) -> Floats:
    """For each i: q_i + Σ_j weight_ij × markup_j × ∂q_j/∂p_i = 0."""
    return -np.linalg.solve(weights * slopes.transpose(0, 2, 1), quantities[:, :, None])[:, :, 0]  # type: ignore[return-value]


def quantity_setting(quantities: Floats, slopes: Floats, weights: Floats) -> Floats:
    """For each i: markup_i + Σ_j weight_ij × q_j × ∂p_j/∂q_i = 0."""
    return -np.einsum("mij,mj,mji->mi", weights, quantities, np.linalg.inv(slopes))  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Conduct:
    """How firms behave. Arrays have an entry for each offer.

    Offers with one code in `owners` maximise their joint profit, plus `rivals` times that of the others. A `matrix`
    of weights between those codes takes the place of that rule. `theta` scales the markups: it is 0 under perfect
    competition, and the conduct parameter where a market is one good.
    """

    owners: Indices
    rivals: float = 0.0
    matrix: Floats | None = None
    sets_quantity: bool = False
    theta: Floats | None = None

    def weights(self, block: Indices) -> Floats:
        deciding, earning = self.owners[block][:, :, None], self.owners[block][:, None, :]
        if self.matrix is not None:
            return self.matrix[deciding, earning]
        return np.where(deciding == earning, 1.0, self.rivals)

    def markups(self, block: Indices, quantities: Floats, slopes: Floats) -> Floats:
        if self.theta is not None and not self.theta[block].any():
            return np.zeros(block.shape)
        if block.shape[1] == 1 and slopes.all():  # all rules agree, and a division is much quicker
            found = -quantities / slopes[:, 0]
        else:
            found = (quantity_setting if self.sets_quantity else price_setting)(quantities, slopes, self.weights(block))
        return found if self.theta is None else self.theta[block] * found


def observed_markups(
    demand: Demand, values: Floats, conducts: list[Conduct], blocks: Iterable[Indices] | None = None
) -> Floats:
    """Conducts by offers, at the observed prices. Raises `LinAlgError` if the conditions have no one solution."""
    offers = demand.offers
    found = np.empty((len(conducts), len(offers.rows)))
    for block in offers.blocks() if blocks is None else blocks:
        slopes = demand.slopes(block, offers.prices[block], values)
        for markups, conduct in zip(found, conducts, strict=True):
            markups[block] = conduct.markups(block, offers.quantities[block], slopes)
    return found
