"""What is said of a merger besides its prices. Arrays are markets × products, and results too or one a market."""

from typing import NamedTuple

import numpy as np

from analysis.estimation.core.slopes import Ownership, Slopes, group_sums
from analysis.estimation.core.table import Floats, Indices, Mask
from analysis.estimation.mergers.game import Game

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def hhi(shares: Floats, owners: Indices) -> Floats:
    """From 0 to 10,000."""
    return 1e4 * (shares * group_sums(shares, owners)).sum(axis=1)  # type: ignore[no-any-return]


def guppi(prices: Floats, slopes: Slopes, markups: Floats, before: Indices, after: Indices) -> Floats:
    """The profit on diverted sales that a product's owner now keeps, over its price (Salop and Moresi 2009)."""
    old, new = (slopes.weighted(markups, Ownership(owners)) for owners in (before, after))
    return (new - old) / -slopes.own / prices + 0.0  # never -0.0


def consumer_surplus_change(game: Game, before: Floats, after: Floats) -> Floats:
    """−∫ q·dp along the straight line between the prices. If cross slopes are symmetric, any path gives the same."""
    rise = after - before
    sold = sum(w / 2 * game.quantities(before + (x + 1) / 2 * rise) for x, w in zip(NODES, WEIGHTS, strict=True))
    return -(sold * rise).sum(axis=1)  # type: ignore[no-any-return]


class MonopolistTest(NamedTuple):
    """Losses are fractions of sales, and the profit change is one of the candidate market's revenue.

    Each product's sales count by its raised markup, so the rise pays just when the actual loss is below the critical.
    """

    critical_loss: Floats
    actual_loss: Floats
    profit_change: Floats


def monopolist_test(game: Game, prices: Floats, inside: Mask, rise: float) -> MonopolistTest:
    """One owner of the products `inside` raises all their prices by the fraction `rise`, and other prices stay."""
    raised = prices * (1 + rise * inside)
    before, after = game.quantities(prices) * inside, game.quantities(raised).clip(0) * inside
    revenue, profit = (prices * before).sum(axis=1), ((prices - game.costs) * before).sum(axis=1)
    earned = ((raised - game.costs) * after).sum(axis=1)
    return MonopolistTest(
        critical_loss=rise / (rise + profit / revenue),
        actual_loss=1 - earned / (profit + rise * revenue),
        profit_change=(earned - profit) / revenue,
    )
