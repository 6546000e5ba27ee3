"""Calibrated forms that take their numbers from an estimated demand, in one market."""

import numpy as np

from analysis.estimation.core.demand import MAX_SOLVED
from analysis.estimation.core.options import checked
from analysis.estimation.core.table import Floats
from analysis.estimation.demand.logit import LogitDemand, NestedDemand
from analysis.estimation.demand.responses import elasticities
from analysis.estimation.mergers import calibration, logits, matrices
from analysis.estimation.mergers.deal import Deal
from analysis.estimation.mergers.forms import Form, Logit
from analysis.estimation.mergers.options import MergerOptions
from evoind_errors import InputError

SOURCES = {
    **dict.fromkeys(("pcaids", "alm"), "the estimated elasticities of the market and of the parties' largest product"),
    **dict.fromkeys(("linear", "log-linear", "aids"), "the estimated matrix of elasticities"),
}
COMMON_UNITS = "alm adds up quantities across goods. If prices are indices, or units differ, its results mean nothing."


def calibrate(model: str, deal: Deal, values: Floats) -> Form:
    offers = deal.demand.offers
    prices, sold = offers.prices[None], offers.quantities[None]
    slopes = deal.demand.slopes(np.arange(prices.size)[None], prices, values)
    offers.limit_products(MAX_SOLVED, "a calibrated form rests on the elasticities of every pair of them")
    matrix = elasticities(prices, sold, slopes)[0]
    if model in matrices.FORMS:
        return matrices.FORMS[model](prices, sold, matrix)
    largest = int(np.argmax(prices * sold * deal.merging))
    weights = prices * sold if deal.of_revenue and model == "pcaids" else sold
    own, market = float(matrix[largest, largest]), float(np.average(matrix.sum(axis=1), weights=weights[0]))
    if not (own < -1 and market < 0):
        raise InputError(
            f"{model} needs an own elasticity below -1 and a market elasticity below 0, and the estimates are not."
        )
    given = {"own_elasticity": own, "elasticity_of": offers.products.labels[largest], "market_elasticity": market}
    options, sheet = checked(MergerOptions, given, model), deal.sheet()
    return (calibration.pcaids(sheet, options) if model == "pcaids" else logits.logit(model, sheet, options)).demand


def as_logit(deal: Deal, values: Floats) -> Logit:
    """The very same demand, in the form that can take an entrant."""
    whole, kept, offers = deal.demand.whole, deal.demand.kept, deal.demand.offers
    if not isinstance(whole, LogitDemand) or not whole.terms.linear or np.ptp(whole.price_slopes(kept, values)) > 0:
        raise InputError(
            "Only a logit or nested logit with one price coefficient can say how buyers would take to an entrant. "
            "With --compare, pcaids and alm can."
        )
    outside = np.array([[whole.sizes[kept[0]] - offers.quantities.sum()]])
    nesting = (whole.nests[kept][None], float(whole.rho(values))) if isinstance(whole, NestedDemand) else (None, 0.0)
    alpha = -float(whole.price_slopes(kept, values)[0])
    return Logit(offers.prices[None], offers.quantities[None], alpha, outside, *nesting)
