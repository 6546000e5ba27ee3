"""Observed margins against those of Bertrand firms and of a cartel, when a firm has one price in all its markets.

A firm's condition sums over the markets: with Δ = Σ M (diag(s) − s s′) from a logit, whole for a cartel and within
owners for Bertrand, margins are Δ⁻¹ Q / α. A bank may have a second product, time deposits, on which it pays a rate.
Both prices then move both demands, and the two conditions are solved together.
"""

from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from analysis.estimation.conduct.conducts import owners
from analysis.estimation.conduct.systems import joined
from analysis.estimation.core.covariance import Errors, Influence, cluster_groups
from analysis.estimation.core.demand import Demand, Offers
from analysis.estimation.core.fit import Diagnostic, Fit, t_test
from analysis.estimation.core.formula.expressions import mentions, numbers
from analysis.estimation.core.formula.terms import parse_formula, term_name
from analysis.estimation.core.slopes import Ownership, solve_iteratively
from analysis.estimation.core.table import Floats, Groups, Indices, Table, compact, crossed, nested_in
from analysis.estimation.demand.logit import LogitDemand, LogitOptions, PlainOptions, logit
from evoind_errors import InputError

CONDUCTS = ("bertrand", "cartel")


class BankOptions(LogitOptions):
    across: str = Field("market", description="The column of --market over which a firm's price is uniform")
    owner: str | None = Field(None, description="The column of owners [default: owner, if there; else each firm's own]")
    margin: str | None = Field(None, description='The observed margin on a unit, as in "price - cost"')
    deposits: str | None = Field(None, description="The formula of the demand for time deposits, a second product")
    deposit_rate: str | None = Field(None, description="The column of the rate paid on them")
    deposit_margin: str | None = Field(None, description="The observed margin on them")
    deposit_size: Annotated[float, Field(gt=0)] | None = Field(
        None, description="The mean time deposit over the mean account of the first product"
    )


class Sellers:
    """A seller is a firm in one period, with one price. `rows` has the first row of each, in the table's order."""

    def __init__(self, table: Table, offers: list[Offers], periods: Groups, products: Groups) -> None:
        self.table = table
        self.all_rows = np.unique(np.concatenate([each.rows for each in offers]))
        codes = compact(crossed(periods, products), self.all_rows).codes
        self.rows = np.sort(self.all_rows[np.unique(codes, return_index=True)[1]])
        self.of_row = np.full(len(table), -1)
        self.of_row[self.all_rows] = np.argsort(codes[np.searchsorted(self.all_rows, self.rows)])[codes]
        self.periods = periods.codes[self.rows]
        self.labels = {
            "period": np.array(periods.labels)[self.periods],
            "firm": np.array(products.labels)[products.codes[self.rows]],
        }

    def uniform(self, values: Floats, name: str) -> Floats:
        """Each seller's one value."""
        own = values[self.rows]
        same = np.isclose(values[self.all_rows], own[self.of_row[self.all_rows]], 1e-9, 0, equal_nan=True)
        if not same.all():
            raise InputError(
                f"{name} differs between a firm's markets, as in {self.table.name_rows(self.all_rows[~same])}. Check "
                "--across and --market. If firms price each market apart, use the method costs."
            )
        return own

    def owners(self, offers: list[Offers], name: str) -> Indices:
        for each in offers:
            owners(self.table, each, name)  # refuses missing ones
        return self.uniform(self.table.groups(name).codes.astype(float), name).astype(np.intp)

    def totals(self, offers: Offers) -> Floats:
        return np.bincount(self.of_row[offers.rows], offers.quantities, len(self.rows))  # type: ignore[return-value]

    def markups(self, demand: Demand, values: Floats, owners: Indices, direct: Floats) -> Floats:
        """The m at which direct_i + Σ m_j ∂q_j/∂p_i = 0, summed over all markets and the products of i's owner."""
        offers, parts = demand.offers, []
        for block in offers.blocks():
            sellers = self.of_row[offers.rows[block]]
            parts.append((sellers, demand.slopes(block, offers.prices[block], values), Ownership(owners[sellers])))
        seller_of = np.concatenate([sellers.ravel() for sellers, _, _ in parts])

        def totals(by_block: Iterable[Floats]) -> Floats:
            return np.bincount(seller_of, np.concatenate([each.ravel() for each in by_block]))  # type: ignore[return-value]

        def responses(markups: Floats) -> Floats:
            return totals(slopes.weighted(markups[sellers], ownership) for sellers, slopes, ownership in parts)

        return solve_iteratively(responses, -direct, totals(slopes.own for _, slopes, _ in parts))


def bank_margins(table: Table, formula: str, options: BankOptions) -> Fit:
    second = options.deposits, options.deposit_rate, options.deposit_size
    if None in second and any(each is not None for each in (*second, options.deposit_margin)):
        raise InputError("Time deposits need all of --deposits, --deposit-rate and --deposit-size.")
    formulas = {"": formula} | ({"deposits": options.deposits} if options.deposits else {})
    prices = [table.resolve(name) for name in (options.price, options.deposit_rate) if name is not None]
    fits = _demands(table, formulas, prices, options)
    demands: list[Any] = [fit.demand for fit in fits.values()]
    offers = [demand.offers for demand in demands]
    periods, firms = table.groups(*_periods(table, options)), table.groups(*table.split_names(options.product))
    sellers = Sellers(table, offers, periods, firms)
    for price in prices:
        sellers.uniform(table.numbers(price), price)
    errors = Errors(table, options, np.unique(np.concatenate([p.rows for fit in fits.values() for p in fit.influence])))
    fit = joined("Margins with prices uniform over markets, from logit demand", fits, errors)

    # places[a][k] is where the effect of price k on the utility of product a is among the coefficients.
    places = [[_place(fit, key, price, table) for price in prices] for key in formulas]
    sizes = np.array([1.0, options.deposit_size or 1.0])[: len(prices)]
    volumes = np.array([sellers.totals(each) for each in offers]) * sizes[:, None]
    if (lacking := (volumes == 0).any(axis=0)).any():
        raise InputError(
            f"The firm in {table.name_rows(sellers.rows[lacking])} lacks one of the products. Leave it out."
        )
    direct = volumes * np.array([1.0, -1.0])[: len(prices), None]  # a rate is paid, where a price is earned
    owner = options.owner or table.find("owner")
    owners = np.arange(len(sellers.rows)) if owner is None else sellers.owners(offers, owner)

    # Δ⁻¹ times each price's direct effect on profit: conducts × products × prices × sellers. No coefficient moves it.
    spread = np.empty((2, len(prices), *direct.shape))
    for product, (demand, first) in enumerate(zip(demands, fits.values(), strict=True)):
        scale = -fit.values[places[product][product]] / sizes[product]
        for conduct, codes in enumerate((owners, np.zeros_like(owners))):
            spread[conduct, product] = [scale * sellers.markups(demand, first.values, codes, each) for each in direct]
    if not np.isfinite(spread).all():
        raise InputError("The first-order conditions have no one solution. Check the demand estimates.")

    def margins(values: Floats) -> Floats:
        effects = np.array([[0.0 if place is None else values[place] for place in row] for row in places])
        return -np.einsum("ka,caks->cas", np.linalg.inv(effects), spread)

    kinds = ["margin", "deposit_margin"][: len(prices)]
    keys = [f"{conduct}_{kind}" for conduct in CONDUCTS for kind in kinds]
    fit.derive = lambda values: dict(zip(keys, margins(values).mean(axis=2).ravel(), strict=True))
    observed = {kind: sellers.uniform(numbers(text, table), text) for kind in kinds if (text := getattr(options, kind))}

    def diagnose() -> list[Diagnostic]:
        implied, slopes = margins(fit.values), fit.jacobian(margins)
        return [
            _gap_test(f"{conduct}_{kind}", observed[kind] - implied[c, a], slopes[c, a], fit, sellers, errors)
            for c, conduct in enumerate(CONDUCTS)
            for a, kind in enumerate(kinds)
            if kind in observed
        ]

    def tabulate() -> dict[str, pd.DataFrame]:
        columns = sellers.labels | {f"observed_{kind}": values for kind, values in observed.items()}
        for key, values, error in zip(keys, *(each.reshape(len(keys), -1) for each in fit.delta(margins)), strict=True):
            columns |= {key: values, f"{key}_std_error": error}
        return {"margins": pd.DataFrame(columns)}

    of_demand = fit.diagnose
    fit.diagnose, fit.tabulate = lambda: [*diagnose(), *of_demand()], tabulate
    fit.notes.append("Margins are in the units of the price, and their means are over firms and periods, unweighted.")
    if options.covariance != "cluster":
        fit.notes.append("A firm's price is the same in all its markets, so it is safer to --cluster by firm.")
    if len(prices) > 1 and fit.values[places[1][1]] <= 0:
        fit.warnings.append(f"Time deposits do not rise with {prices[1]}, so these margins maximise no profit.")
    return fit


def _demands(table: Table, formulas: dict[str, str], prices: list[str], options: BankOptions) -> dict[str, Fit]:
    fits, shared = {}, options.model_dump(include=options.model_fields_set & LogitOptions.model_fields.keys())
    for (key, formula), price in zip(formulas.items(), prices, strict=True):
        parsed = parse_formula(formula)
        for term in (*parsed.exogenous, *parsed.endogenous):
            priced = any(mentions(factor, table, name) for factor in term for name in prices)
            if priced and (len(term) > 1 or term[0].action != "column"):
                raise InputError(f"These margins need utility to be linear in price. Leave out {term_name(term)}.")
        fit = fits[key] = logit(table, formula, PlainOptions.model_validate(shared | {"price": price}))
        if key:  # deposits should rise with their rate
            fit.warnings = [warning for warning in fit.warnings if not warning.startswith("Demand slopes up")]
        if isinstance(fit.demand, LogitDemand) and (fit.demand.sizes == 1).all():
            fit.warnings.append("All markets weigh alike. If they differ, use quantities and give --market-size.")
    return fits


def _periods(table: Table, options: BankOptions) -> list[str]:
    """What tells apart the sets of markets that have one price."""
    by = table.calendar.markets(options.market)
    names = [table.resolve(name) for name in by]
    if (across := table.find(options.across)) not in names:
        raise InputError(
            f"--across must be the column of --market (now {' + '.join(by) or 'none'}) over which a firm's price is "
            f"uniform, such as the city, and not {options.across}."
        )
    return [name for name in names if name != across]


def _place(fit: Fit, key: str, price: str, table: Table) -> int | None:
    prefix = f"{key}:" * bool(key)
    own = [name.startswith(prefix) and table.find(name.removeprefix(prefix)) == price for name in fit.names]
    return own.index(True) if any(own) else None


def _gap_test(key: str, gaps: Floats, slopes: Floats, fit: Fit, sellers: Sellers, errors: Errors) -> Diagnostic:
    """That observed less implied margins have mean 0, counting their scatter and the error of demand."""
    known = np.isfinite(gaps)
    if known.sum() < 2:
        return Diagnostic(key, np.nan, text="too few margins are observed")
    mean, count = gaps[known].mean(), int(known.sum())
    scatter = Influence(sellers.rows[known], np.full((count, 1), 1 / count), gaps[known] - mean, 1)
    parts = [part.through(-slopes[known].mean(axis=0)[None]) for part in fit.influence]
    rows, ways = sellers.all_rows, cluster_groups(errors.table, errors.options) if errors.clusters else []
    if ways and all(nested_in(sellers.of_row[rows], way.codes[rows]) for way in ways):
        variance = errors.covering([scatter, *parts]).covariance([scatter, *parts])[0, 0]
    else:  # a seller's one margin is in none of its markets more than in another, so it is counted apart
        serial = errors.kind == "hac" or bool(errors.clusters)
        codes = np.unique(sellers.labels["firm"][known], return_inverse=True)[1] if serial else np.arange(count)
        sums = np.bincount(codes, scatter.residuals) / count
        own = sums @ sums * len(sums) / (len(sums) - 1) if len(sums) > 1 else np.nan
        variance = own + errors.covariance(parts)[0, 0]
    error = np.sqrt(variance)
    return t_test(key, mean / error, fit.freedom, f"observed margins equal these; the mean excess is {mean:.4g}")
