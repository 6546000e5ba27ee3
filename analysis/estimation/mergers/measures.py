"""What is said of a merger besides its prices. Arrays are markets × products, and results too or one a market."""

import numpy as np
import pandas as pd

from analysis.estimation.core.demand import Demand
from analysis.estimation.core.options import Names
from analysis.estimation.core.slopes import Ownership, Slopes, group_sums
from analysis.estimation.core.table import Floats, Groups, Indices, Mask
from analysis.estimation.mergers.game import Game
from analysis.estimation.mergers.headings import listed, place

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def hhi(shares: Floats, owners: Indices) -> Floats:
    """From 0 to 10,000."""
    return 1e4 * (shares * group_sums(shares, owners)).sum(axis=1)


def guppi(prices: Floats, slopes: Slopes, markups: Floats, before: Indices, after: Indices) -> Floats:
    """The profit on diverted sales that a product's owner now keeps, over its price (Salop and Moresi 2009)."""
    old, new = (slopes.weighted(markups, Ownership(owners)) for owners in (before, after))
    return (new - old) / -slopes.own / prices + 0.0  # never -0.0


def consumer_surplus_change(game: Game, before: Floats, after: Floats) -> Floats:
    """−∫ q·dp along the straight line between the prices. If cross slopes are symmetric, any path gives the same."""
    rise = after - before
    sold = sum(w / 2 * game.quantities(before + (x + 1) / 2 * rise) for x, w in zip(NODES, WEIGHTS, strict=True))
    return -(sold * rise).sum(axis=1)


def concentration(shares: Floats, before: Indices, after: Indices) -> dict[str, Floats]:
    """Both indices are at the old shares, as merger guidelines have it."""
    old, new = hhi(shares, before), hhi(shares, after)
    return {"hhi_before": old, "hhi_after": new, "hhi_change": new - old}


def candidate_markets(named: Names | None, products: Groups, merging: Mask) -> dict[str, Mask]:
    """The offers in each market that the hypothetical monopolist test tries."""
    (codes, labels), candidates = products, {"the parties' products": merging}
    if named is not None:
        chosen = [place(name, labels, "product", "--candidate") for name in listed(named or "", labels)]
        candidates = {" + ".join(labels[code] for code in chosen): np.isin(codes, chosen)}
    return candidates | {"all products": np.ones(len(codes), bool)}


def monopolist_test(
    demand: Demand, values: Floats, costs: Floats, candidates: dict[str, Mask], rise: float
) -> pd.DataFrame:
    """One owner of a candidate's offers raises their prices by the fraction `rise` in all markets, and others stay.

    Losses are fractions of sales, and the profit change is one of the candidate's revenue. Each product's sales count
    by its raised markup, so the rise pays just when the actual loss is below the critical.
    """
    offers, rows = demand.offers, {}
    for name, inside in candidates.items():
        revenue = profit = earned = 0.0
        for whole in offers.blocks():
            if len(block := whole[inside[whole].any(axis=1)]):
                prices, raised = offers.prices[block], offers.prices[block] * (1 + rise * inside[block])
                old, new = (demand.quantities(block, each, values) * inside[block] for each in (prices, raised))
                revenue += (prices * old).sum()
                profit += ((prices - costs[block]) * old).sum()
                earned += ((raised - costs[block]) * new.clip(0)).sum()
        at_stake, gain = profit + rise * revenue, (earned - profit) / revenue
        losses = {"critical_loss": rise * revenue / at_stake, "actual_loss": 1 - earned / at_stake}
        rows[name] = {"price_rise": rise} | losses | {"profit_change": gain, "profitable": gain > 0}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("candidate")
