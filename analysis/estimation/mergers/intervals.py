"""Intervals for a merger's effects: draw demand's coefficients anew, infer costs anew, and solve again."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.estimation.core import resampling
from analysis.estimation.core.bootstrap import Draws, bootstrap
from analysis.estimation.core.demand import Demand
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.options import Resampling
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.mergers.options import FEWEST_DRAWS
from analysis.estimation.mergers.outcome import Columns
from evoind_errors import InputError

WHOLE = "(market)"
OF_PRODUCTS = ("price_change", "price_after", "quantity_change", "cmcr", "guppi", "upp", "margin_before")
OF_MARKET = (
    *("price_change", "merging_price_change", "cmcr", "consumer_surplus_change", "producer_surplus_change"),
    *("merging_profit_change", "total_surplus_change"),
)
ENOUGH_MARKETS = 30  # to resample them by default
NARROWER = 0.7  # than the estimate's own errors, below which the user is told
LOPSIDED = 0.35  # from a half, of the draws on one side of the estimate
BOUNDLESS = 1e100

Summary = tuple[Columns, dict[str, float]]


class Coefficients(NamedTuple):
    """The same draws serve every form that rests on one estimate."""

    draw: Callable[[np.random.Generator], Floats]
    draws: int
    seed: int
    note: str
    warnings: list[str]


def coefficients(
    fit: Fit, table: Table, demand: Demand, name: Resampling | None, draws: int, seed: int, length: int | None
) -> Coefficients:
    offers = demand.offers
    if name is None:  # only the estimate's own covariance knows of clusters and serial correlation
        independent = fit.errors.startswith(("robust", "classical"))
        quick = fit.equations and independent and len(offers.markets.labels) >= ENOUGH_MARKETS
        name = "markets" if quick else "asymptotic"
    # A row that demand was fitted to, but that is in no market with elasticities, is a market of its own.
    markets, products = len(offers.markets.labels) + np.arange(len(table)), np.zeros(len(table), np.intp)
    markets[offers.rows] = offers.markets.codes
    if np.bincount(offers.rows).max() == 1:
        products[offers.rows] = offers.products.codes
    scheme = resampling.scheme(name, fit, table, markets, products, length)
    relevant = list(range(len(fit.values)) if demand.relevant is None else demand.relevant)
    drawn: dict[int, Floats] = {}

    def draw(random: np.random.Generator) -> Floats:
        if (key := int(random.integers(2**62))) not in drawn:
            drawn[key] = fit.values.copy()
            drawn[key][relevant] = scheme.draw(random)[relevant]
        if not np.isfinite(drawn[key]).all():
            raise InputError("The draw did not identify demand.")
        return drawn[key]

    spread = np.sqrt(bootstrap(draw, len(fit.values), draws, seed).covariance().diagonal())[relevant]
    own, warnings = fit.std_errors[relevant], []
    if name != "asymptotic" and (ratio := np.median(spread[own > 0] / own[own > 0])) < NARROWER:
        warnings.append(
            f"The draws of demand's coefficients vary only {ratio:.0%} as much as its own standard errors say "
            f"({fit.errors}), so this scheme may not suit the data. Compare --bootstrap asymptotic."
        )
    note = (
        f"Intervals are 95% percentiles of {draws:,} draws, with seed {seed}, of {scheme.words}. They count the error "
        "in demand's coefficients, at the observed prices and sales; not a wrong form or conduct, nor later shocks."
    )
    return Coefficients(draw, draws, seed, note, warnings)


def _flat(summary: Summary) -> Floats:
    by_product, whole = summary
    return np.hstack([*(by_product[name] for name in OF_PRODUCTS), [whole[name] for name in OF_MARKET]])


def intervals(
    point: Summary, products: list[str], effects: Callable[[Floats], Summary], source: Coefficients
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each product and measure, and warnings."""
    keys = [(product, name) for name in OF_PRODUCTS for product in products]
    keys += [(WHOLE, name) for name in OF_MARKET]
    index, estimates = pd.MultiIndex.from_tuples(keys, names=["product", "measure"]), _flat(point)
    known, of_cost = np.isfinite(estimates), index.get_level_values("measure") == "cmcr"

    def redraw(random: np.random.Generator) -> Floats:
        drawn = _flat(effects(source.draw(random)))
        # As a cost falls to zero, the part of it that must be saved grows without bound. That is no failed draw.
        return np.where(of_cost & np.isnan(drawn), BOUNDLESS, drawn)[known]

    drawn: Draws = bootstrap(redraw, int(known.sum()), source.draws, source.seed)
    cells, warnings = np.full((3, known.sum()), np.nan), drawn.cautions()
    if len(drawn.values) >= max(FEWEST_DRAWS, source.draws / 2):
        cells = np.vstack([drawn.values.std(axis=0, ddof=1), drawn.interval()])
        place = index[known].get_loc((WHOLE, "price_change"))
        if abs((above := (drawn.values[:, place] > estimates[known][place]).mean()) - 0.5) > LOPSIDED:
            warnings.append(
                f"{above:.0%} of the draws put the mean price change above its estimate. It is far from linear in "
                "coefficients this uncertain, so the intervals are lopsided and may cover less than they say."
            )
    else:
        warnings.append("Too few draws succeeded for an interval. Raise --draws; if most fail, no number will do.")
    errors, low, high = np.where(cells > BOUNDLESS**0.5, np.inf, cells)
    columns = {"estimate": estimates[known], "std_error": errors, "low": low, "high": high}
    return pd.DataFrame(columns, index[known]).assign(draws=len(drawn.values)), source.warnings + warnings
