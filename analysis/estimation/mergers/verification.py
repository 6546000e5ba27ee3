"""Whether prices that meet the first-order conditions give each owner a maximum."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from analysis.estimation.core.slopes import inverse, times
from analysis.estimation.core.table import Floats, Indices, Mask
from analysis.estimation.mergers.game import STEP, Game, log_derivatives

TOLERANCE = 1e-9  # of the first-order conditions, as a fraction of price
GAIN = 1e-7  # the least part of its profit that an owner must gain by deviating
PRICE_FACTORS = (*(1.2**power for power in range(-6, 13) if power), 15.0, 40.0, 1e3, 1e6, 1e12)
COARSE_FACTORS = (0.5, 1.6, 4.0, 40.0, 1e12)  # for more than FEW offers at once, where the search is most of the work
FEW = 300
QUANTITY_FACTORS = (0.001, 0.1, 0.6, 1.5, 4.0)


class Verdict(IntEnum):
    """From best to worst. Beyond LOCAL there is no equilibrium to report."""

    MAXIMUM = 0
    LOCAL = 1
    SADDLE = 2
    CORNER = 3
    NO_ROOT = 4

    @property
    def meaning(self) -> str:
        return (
            "each owner is at a maximum of profit, and no far deviation is known to pay",
            "the solution is a local optimum only, since an owner gains by a far deviation",
            "the first-order conditions hold at a saddle or a minimum of an owner's profit, not at a maximum",
            "the first-order conditions hold only where a quantity is negative, so a product would be withdrawn",
            "no prices were found at which the first-order conditions hold",
        )[self]


def verify(game: Game, prices: Floats, far: bool = True) -> Indices:
    """A `Verdict` for each product's owner. `far` adds the search for far deviations, where one could pay."""
    with np.errstate(all="ignore"):
        quantities = game.quantities(prices)
        verdicts = np.where(_concave(game, prices), Verdict.MAXIMUM, Verdict.SADDLE)
        verdicts[~(quantities > 0)] = Verdict.CORNER
        # At an elasticity of −1 a gap fades as price runs off, so it must be small beside the old price too.
        gaps, growth = abs(game.gaps(prices)), prices / game.demand.offers.prices[game.block]
        verdicts[~((gaps < TOLERANCE) & (gaps * growth < 1e-6))] = Verdict.NO_ROOT
        far = far and (game.sets_quantity or not game.demand.single_peaked(game.block, game.values))
        if far and (verdicts == Verdict.MAXIMUM).all(axis=1).any():
            verdicts[_gains_by_deviating(game, prices, quantities) & (verdicts == Verdict.MAXIMUM)] = Verdict.LOCAL
    return verdicts


def _concave(game: Game, prices: Floats) -> Mask:
    """Whether the Hessian of each owner's profit, in all that it sets, is negative definite."""
    level, joint = game.marginal_profits(prices), game.ownership.weights
    if game.sets_quantity:
        hessians = log_derivatives(game.marginal_profits, prices, level) / prices[:, None, :]
        hessians = hessians @ inverse(game.slopes(prices).matrix)
    else:  # only the owner of the price that moves matters
        moved = (prices * (1 + STEP * unit) for unit in np.eye(prices.shape[1]))
        changes = [game.price_gains(each, joint[:, product]) - level for product, each in enumerate(moved)]
        hessians = np.array(changes).transpose(1, 0, 2) / (STEP * prices[:, :, None])
    scale = abs(hessians.diagonal(axis1=1, axis2=2)) ** -0.5
    curvatures = (hessians + hessians.transpose(0, 2, 1)) * joint * (-scale / 2)[:, :, None] * scale[:, None, :]
    known = np.isfinite(curvatures.sum(axis=(1, 2)))
    curvatures[~known] = np.eye(prices.shape[1])
    try:
        np.linalg.cholesky(curvatures)  # the usual case, and far quicker than eigenvalues
        return np.broadcast_to(known[:, None], prices.shape)
    except np.linalg.LinAlgError:
        roots, directions = np.linalg.eigh(curvatures)
        upward = times(directions**2, (roots <= 0).astype(float))
        return known[:, None] & (times(joint, upward) < 0.5)


def _moves(game: Game) -> Iterator[tuple[Mask, Floats]]:
    """Which products move, and all those of their owner: each product alone, then each owner's together."""
    size, joint = game.owners.shape[1], game.ownership.weights
    for product in range(size):
        yield np.arange(size) == product, joint[:, product]
    first = joint.argmax(axis=2) == np.arange(size)
    rank = np.where(first & (joint.sum(axis=2) > 1), 1, 0)
    rank *= rank.cumsum(axis=1)
    for owner in range(1, rank.max() + 1):
        owned = game.ownership.sums(1.0 * (rank == owner))
        yield owned > 0, owned


def _gains_by_deviating(game: Game, prices: Floats, quantities: Floats) -> Mask:
    markups, gains = prices - game.costs, np.zeros(prices.shape, bool)
    factors = QUANTITY_FACTORS if game.sets_quantity else PRICE_FACTORS if prices.size <= FEW else COARSE_FACTORS
    for moved, owned in _moves(game):
        earning, part = markups * owned, moved * (quantities if game.sets_quantity else prices)
        now = np.einsum("mj,mj->m", earning, quantities)
        enough = now + GAIN * abs(now)
        for factor in factors:
            change = (factor - 1) * part
            if game.sets_quantity:
                sold = quantities + change
                change = (game.prices_that_sell(sold, prices) - prices) * owned
            else:
                sold = game.quantities(prices + change)
            if (pays := np.einsum("mj,mj->m", earning + change, sold) > enough).any():
                pays &= (sold >= 0).all(axis=1)  # a linear demand means nothing beyond its choke prices
                gains |= pays[:, None] & (owned > 0)
    return gains
