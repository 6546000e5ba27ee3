"""From a merger's outcome in many markets to means by product, totals, and warnings."""

import numpy as np
import pandas as pd

from analysis.estimation.core.demand import Demand
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.slopes import Ownership
from analysis.estimation.core.table import Floats, Indices, Mask
from analysis.estimation.demand import responses
from analysis.estimation.mergers import measures
from analysis.estimation.mergers.deal import Deal
from analysis.estimation.mergers.outcome import Columns, Outcome
from analysis.estimation.mergers.sheet import MAX_PRODUCTS
from analysis.estimation.mergers.verification import Verdict
from evoind_errors import InputError, listing


def estimated_demand(fit: Fit) -> Demand:
    if fit.demand is None:
        raise InputError(f"This result is no demand ({fit.title}). Estimate one, such as logit or aids.")
    if not fit.converged:
        raise InputError("The estimate of demand did not converge, so no merger can rest on it.")
    if np.bincount(fit.demand.offers.markets.codes).max() < 2:
        raise InputError("This demand is for one good. Give its elasticity to the model cournot: --market-elasticity.")
    return fit.demand


def _mean(codes: Indices, values: Floats, weights: Floats | float = 1.0) -> Floats:
    """For each code, over the values that are known."""
    known = np.isfinite(values * weights)
    totals, counts = (np.bincount(codes, np.where(known, each * weights, 0.0)) for each in (values, 1.0))
    return totals / np.where(counts > 0, counts, np.nan)


def summarised(deal: Deal, outcome: Outcome) -> tuple[Columns, dict[str, float]]:
    """By product, plain means over its markets. For the whole, what one market of all the offers would have."""
    offers, columns = deal.demand.offers, outcome.offers
    if len(offers.markets.labels) == 1:
        return columns, {name: column.item() for name, column in outcome.markets.items()}
    by_product = {name: _mean(offers.products.codes, column) for name, column in columns.items()}
    # By outlay, since a cost near zero would swamp a plain mean.
    outlay, revenue = columns["cost_before"].clip(0) * offers.quantities, offers.prices * offers.quantities
    by_product["cmcr"] = _mean(offers.products.codes, columns["cmcr"], np.where(deal.merging, outlay, 1e-300))
    whole = {name: float(each.mean() if "hhi" in name else each.sum()) for name, each in outcome.markets.items()}
    for name, values, weights in (
        ("price_change", "price_change", revenue),
        ("merging_price_change", "price_change", revenue * deal.merging),
        ("cmcr", "cmcr", outlay * deal.merging),
    ):
        whole[name] = _mean(np.zeros(len(revenue), np.intp), columns[values], weights).item()
    return by_product, whole


def pressure(deal: Deal, demand: Demand, values: Floats, costs: Floats | None = None) -> tuple[Floats, Floats]:
    """GUPPI, and the costs that it rests on: those given, or else those of price-setting owners."""
    offers, gross, used = demand.offers, *np.zeros((2, len(deal.before)))
    for block in offers.blocks():
        prices, sold, owners = offers.prices[block], offers.quantities[block], deal.before[block]
        slopes = demand.slopes(block, prices, values)
        used[block] = prices - slopes.markups(sold, Ownership(owners)) if costs is None else costs[block]
        earned = np.where(deal.merging[block], prices - used[block], 0.0)
        gross[block] = measures.guppi(prices, slopes, earned, owners, deal.after[block])
    return gross, used


def _where(deal: Deal, markets: Mask) -> str:
    labels = deal.demand.offers.markets.labels
    named = listing([labels[code] for code in np.flatnonzero(markets)], 3)
    return f"{markets.sum():,} of {len(labels):,} markets ({named})" if len(labels) > 1 else f"market {named}".strip()


def unsolved(deal: Deal, outcome: Outcome) -> str:
    commonest = Verdict(int(np.bincount(outcome.verdicts[~outcome.solved]).argmax()))
    when = "Before" if (outcome.before == commonest).any() else "After"
    return f"There is no equilibrium in {_where(deal, ~outcome.solved)}. {when} the merger, {commonest.meaning}."


def require_solved(deal: Deal, outcome: Outcome) -> None:
    if not outcome.solved.all():
        raise InputError(f"{unsolved(deal, outcome)} Check the estimates, or try another form of demand.")


def merger_warnings(deal: Deal, outcome: Outcome) -> list[str]:
    offers, warnings = deal.demand.offers, list(deal.warnings)
    if (local := outcome.verdicts == Verdict.LOCAL).any():
        warnings.append(f"In {_where(deal, local)}, {Verdict.LOCAL.meaning}.")
    costs, rises = (outcome.offers[name][: len(offers.rows)] for name in ("cost_before", "price_change"))
    inelastic = "Demand is too inelastic for this conduct to explain these prices. They have no CMCR."
    for faulty, what, why in (
        (costs < 0, "The implied marginal cost is negative", inelastic),
        (rises > 1, "The price more than doubles", "So far from the data, that rests on the form alone."),
    ):
        if faulty.any():
            products = listing([offers.products.labels[code] for code in np.unique(offers.products.codes[faulty])], 5)
            warnings.append(f"{what} in {faulty.sum():,} of {len(faulty):,} cases, for {products}. {why}")
    return warnings


def pair_tables(deal: Deal, demand: Demand, values: Floats) -> list[pd.DataFrame | None]:
    """Elasticities and diversion at each market's own prices, as means over the markets that have both products."""
    codes, names = deal.demand.offers.products
    if (size := len(names)) > MAX_PRODUCTS:
        return [None, None]
    cells, tables = [], []
    for block in demand.offers.blocks():
        prices, sold = demand.offers.prices[block], demand.offers.quantities[block]
        point = prices, sold, demand.slopes(block, prices, values)
        cells.append((codes[block][:, :, None] * size + codes[block][:, None, :]).ravel())
        tables.append([response(*point).ravel() for response in (responses.elasticities, responses.diversion)])
    return [pd.DataFrame(_mean(np.hstack(cells), each).reshape(size, size), names, names) for each in np.hstack(tables)]
