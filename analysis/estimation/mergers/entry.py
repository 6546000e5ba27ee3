"""An entrant with one product, after the merger (Epstein and Rubinfeld 2001; Werden and Froeb 1998).

Demand gains a product in such a way that, without it, demand is what it was.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import exprel

from analysis.estimation.core.table import Floats, Indices
from analysis.estimation.mergers.forms import NO_VALUES, Form, Logit, Pcaids
from analysis.estimation.mergers.game import Game
from analysis.estimation.mergers.headings import folded
from analysis.estimation.mergers.measures import consumer_surplus_change
from analysis.estimation.mergers.options import MergerOptions
from analysis.estimation.mergers.outcome import Outcome, Side, changes
from analysis.estimation.mergers.sheet import Sheet
from analysis.estimation.mergers.solver import solve
from evoind_errors import InputError, suggest

UNKNOWN = ("price_change", "cmcr", "quantity_change", "price_before", "cost_before", "margin_before")


def plus(array: np.ndarray, last: float) -> np.ndarray:
    """As one market, with the entrant last."""
    return np.append(array, last)[None]


def _wider_pcaids(demand: Pcaids, price: float, share: float) -> tuple[Form, float]:
    if demand.substitution <= 0:
        raise InputError("At these elasticities no price ends a product's sales, so PCAIDS can have no entrant.")
    fall, growth = share / demand.substitution / 2, 1 + demand.market_elasticity  # of the log price index
    prices, spending = plus(demand.prices, price), demand.spending.item()
    sold = plus(demand.shares * (1 - share), share) * spending * np.exp(-growth * fall) / prices
    wider = Pcaids(prices, sold, demand.substitution / (1 - share), demand.market_elasticity)
    return wider, spending * fall * exprel(-growth * fall)


def _wider_logit(demand: Logit, price: float, share: float, nests: Indices | None) -> tuple[Form, float]:
    near = np.ones(demand.sold.size + 1, bool) if nests is None else nests[0] == nests[0, -1]

    def weights(appeal: float) -> Floats:
        appeals = plus(demand.sold, np.exp(appeal) * demand.sold.sum())[0]
        return appeals * np.where(near, (appeals[near].sum() / appeals[near][:-1].sum()) ** -demand.rho, 1.0)

    def excess(appeal: float) -> float:
        return float(weights(appeal)[-1] / weights(appeal).sum() - share)

    if not excess(-300) < 0 < excess(300):
        raise InputError("No entrant in that nest could win this share. Check --entrant-share.")
    appeals = weights(brentq(excess, -300, 300, xtol=1e-14))
    growth = (demand.outside + appeals.sum()) / demand.size
    wider = Logit(
        plus(demand.prices, price), appeals / growth, demand.alpha, demand.outside / growth, nests, demand.rho
    )
    return wider, (demand.size * np.log(growth)).item() / demand.alpha


def _nests(sheet: Sheet, options: MergerOptions) -> Indices:
    names = [folded(name) for name in sheet.nest_names]
    if sheet.nests is None or (nest := folded(options.entrant_nest or "")) not in names:
        raise InputError(f"Name the entrant's nest with --entrant-nest. {suggest('', sheet.nest_names)}")
    return plus(sheet.nests, names.index(nest))


def with_entrant(outcome: Outcome, demand: Form, sheet: Sheet, options: MergerOptions) -> Outcome:
    """`outcome` is the merger's without it."""
    if (share := options.entrant_share) is None:
        raise InputError("An entrant needs --entrant-share, the share that it would win at the old prices.")
    price, offers = options.entrant_price or sheet.mean_price, outcome.offers
    if isinstance(demand, Logit):
        wider, variety = _wider_logit(demand, price, share, None if demand.nests is None else _nests(sheet, options))
    else:
        assert isinstance(demand, Pcaids)
        wider, variety = _wider_pcaids(demand, price, share)
    usual = np.average(offers["cost_before"], weights=sheet.quantities)  # weighted as the price is
    cost = usual if options.entrant_cost is None else options.entrant_cost
    owners, costs = plus(sheet.after, len(sheet.owners)), plus(offers["cost_after"], cost)
    game = Game(wider, NO_VALUES, wider.block, owners, costs, options.sets_quantity)
    prices, verdicts = solve(game, wider.prices)
    with np.errstate(all="ignore"):
        new = Side(prices, game.quantities(prices), costs, owners)
        return entered(outcome, sheet, new, verdicts[0], variety + consumer_surplus_change(game, wider.prices, prices))


def entered(outcome: Outcome, sheet: Sheet, new: Side, verdicts: Indices, consumers: Floats) -> Outcome:
    """The entrant is the last product of `new`. What is measured at the old prices stays as it is without entry."""
    offers, merging = outcome.offers, plus(outcome.merging, False)
    costs = plus(offers["cost_before"], 0.0)
    old = Side(
        plus(offers["price_before"], 1.0), plus(sheet.quantities, 0.0), costs, plus(sheet.before, len(sheet.owners))
    )
    by_offer, by_market = changes(old, new, costs, merging, consumers)
    columns = {name: plus(column, np.nan)[0] for name, column in offers.items()}
    columns |= {name: column[0] for name, column in by_offer.items() if name != "cmcr"}
    for name in UNKNOWN:
        columns[name][-1] = np.nan
    columns["price_change_without_entry"] = plus(offers["price_change"], np.nan)[0]
    before = plus(outcome.before, 0)[0]
    widened = replace(
        outcome, offers=columns, markets=by_market | {"cmcr": outcome.markets["cmcr"]}, merging=merging[0]
    )
    return replace(widened, before=before, after=verdicts, verdicts=np.maximum(before, verdicts).max(keepdims=True))


def entrant_note(entrant: pd.Series, revenue: float) -> str:
    return (
        f"The entrant has a marginal cost of {entrant['cost_after']:.4g}. It comes only if its fixed costs are below "
        f"its profit, {entrant['profit_change'] / revenue:.2%} of the market's revenue. CMCR and pricing pressure "
        "leave it out."
    )
