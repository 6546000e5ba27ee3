"""Elasticities and diversion ratios of any demand, with standard errors by the delta method."""

from collections.abc import Callable

import numpy as np

from analysis.estimation.core.demand import Demand
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.slopes import Slopes
from analysis.estimation.core.table import Floats
from evoind_errors import InputError, suggest

MAX_PRODUCTS = 500

Response = Callable[[Floats, Floats, Slopes], Floats]  # of prices, quantities and slopes


def elasticities(prices: Floats, quantities: Floats, slopes: Slopes) -> Floats:
    """[i, j] is the response of i's quantity to j's price."""
    return slopes.matrix * prices[:, None, :] / quantities[:, :, None]


def diversion(prices: Floats, quantities: Floats, slopes: Slopes) -> Floats:
    """[i, j] is the part of the sales that i loses by a rise in its price that goes to j. [i, i] goes to none."""
    ratios = -slopes.matrix.transpose(0, 2, 1) / slopes.own[:, :, None]
    own = np.arange(prices.shape[1])
    ratios[:, own, own] = -ratios.sum(axis=2)
    return ratios


def mean_response(fit: Fit, response: Response, market: object = None) -> tuple[list[tuple[str, str]], Floats, Floats]:
    """Pairs of products, with the mean and its error over the markets that have both, or in one market."""
    if (demand := fit.demand) is None:
        raise InputError(f"This result is no demand ({fit.title}), so it has no elasticities or diversion.")
    offers = demand.offers
    if market is not None and str(market) not in offers.markets.labels:
        raise InputError(f"There is no market {market}. {suggest(str(market), offers.markets.labels)}")
    blocks = list(offers.blocks(None if market is None else offers.markets.labels.index(str(market))))
    present = np.unique(np.concatenate([offers.products.codes[block].ravel() for block in blocks]))
    if len(present) > MAX_PRODUCTS:
        one_will_do = min(block.shape[1] for block in blocks) <= MAX_PRODUCTS
        mend = "Choose one market." if one_will_do else "The mean own and market elasticities are in `derived`."
        raise InputError(
            f"{len(present):,} products are too many for a table of pairs; the limit is {MAX_PRODUCTS}. {mend}"
        )
    size = len(present)

    def totals(values: Floats | None) -> Floats:
        total = np.zeros(size * size)
        for block in blocks:
            products = np.searchsorted(present, offers.products.codes[block])
            cells = (products[:, :, None] * size + products[:, None, :]).ravel()
            weights = None if values is None else response(*demand.at(values).observed(block, values)).ravel()
            total += np.bincount(cells, weights, size * size)
        return total

    counts = totals(None)
    met = np.flatnonzero(counts)
    labels = [offers.products.labels[code] for code in present.tolist()]
    pairs = [(labels[cell // size], labels[cell % size]) for cell in met.tolist()]
    return pairs, *fit.delta(lambda values: totals(values)[met] / counts[met], demand.relevant)


def mean_elasticities(demand: Demand, values: Floats) -> dict[str, float]:
    """Over offers, the own elasticity; over markets, that of total quantity when all prices rise in proportion."""
    own = whole = markets = 0.0
    demand = demand.at(values)
    for block in demand.offers.blocks():
        prices, quantities, slopes = demand.observed(block, values)
        own += (slopes.own * prices / quantities).sum()
        whole += ((slopes.weighted(np.ones(block.shape)) * prices).sum(axis=1) / quantities.sum(axis=1)).sum()
        markets += len(block)
    return {"own_elasticity": own / len(demand.offers.rows), "market_elasticity": whole / markets}
