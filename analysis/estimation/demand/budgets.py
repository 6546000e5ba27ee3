"""The data of a demand system: every good's price and share of spending in every market, from a wide or long table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.estimation.core.columns import Column, Spanned, expand
from analysis.estimation.core.covariance import Errors, cluster_groups
from analysis.estimation.core.demand import Offers
from analysis.estimation.core.formula.syntax import column, log_warnings
from analysis.estimation.core.linear import spanning
from analysis.estimation.core.sample import Sample, select
from analysis.estimation.core.table import Floats, Groups, Indices, Mask, Table
from analysis.estimation.demand.budget_layout import Layout, SystemOptions
from evoind_errors import InputError, listing

ROUNDING = 0.0101  # how far published shares may sum from one
_QUANTITIES = ("sales", "orders", "output", "quantity", "share")  # a result folder's columns that count units

Columns = dict[str, Floats]  # with a value for each market


class Baskets(NamedTuple):
    """Markets by goods."""

    prices: Floats
    shares: Floats
    total: Floats  # spending

    @property
    def quantities(self) -> Floats:
        return self.shares * self.total[:, None] / self.prices


class WholeMarkets(Offers):
    """Every market has every good, so one block holds them all."""

    def blocks(self, market: int | None = None) -> Iterator[Indices]:
        block = np.arange(len(self.rows)).reshape(len(self.markets.labels), -1)
        yield block if market is None else block[market : market + 1]


@dataclass
class Budgets:
    """`sample` has one row for each market, that of its first good, so errors count a market as one observation."""

    layout: Layout
    sample: Sample
    rows: Indices  # markets by goods
    now: Baskets
    before: Baskets  # a period earlier if changes were asked for, and else the same
    shifters: Columns
    instruments: Columns
    further: Columns
    warnings: list[str]

    @property
    def observations(self) -> int:
        return len(self.rows) if self.layout.wide else self.rows.size

    def offers(self, quantities: Floats) -> Offers:
        (codes, labels), (markets, goods) = self.layout.markets, np.indices(self.rows.shape).reshape(2, -1)
        groups = Groups(markets, [labels[code] for code in codes[self.sample.rows]]), Groups(goods, self.layout.goods)
        return WholeMarkets(*groups, self.rows.ravel(), self.now.prices.ravel(), quantities.ravel())


def read_budgets(
    table: Table, formula: str, options: SystemOptions, changes: bool = False, further: Sequence[str] = ()
) -> Budgets:
    """`further` names columns that have one value in a market."""
    layout = Layout(table, formula, options, changes)
    table, parsed = layout.table, layout.formula
    terms = (*parsed.exogenous, *parsed.instruments)
    factors = [*layout.measures, *map(column, further), *(factor for term in terms for factor in term)]
    without = layout.unnamed()
    if changes:
        without["no earlier period"] = layout.without_past()
    sample = select(table, factors, options, without)
    rows, warnings = layout.complete(sample)
    used = np.unique(rows)
    dropped = dict(sample.dropped)
    if lost := len(sample.rows) - len(used):
        dropped["in a market that lacks a good"] = lost
    sample.rows = used  # so that categories have only the levels in use
    if options.covariance == "cluster":
        for way in cluster_groups(table, options):
            if (way.codes[rows] != way.codes[rows[:, :1]]).any():
                raise InputError(
                    f"--cluster {options.cluster} splits a market, whose shares add up and so share their errors. "
                    "Cluster by something that holds whole markets, such as the region or the period."
                )
    for node in layout.measures + [column(name) for name in further]:
        sample.numbers(node)

    spanned: Spanned = set()
    shifters = _by_market(expand(parsed.exogenous, sample, spanned), sample, rows, layout.goods)
    instruments = _by_market(expand(parsed.instruments, sample, spanned), sample, rows, layout.goods)
    if 0 < len(shifters) < len(rows):
        kept = spanning(np.column_stack(list(shifters.values())))
        if repeated := [name for place, name in enumerate(shifters) if place not in kept]:
            warnings.append(f"Dropped as collinear, being constant or repeating other terms: {listing(repeated)}.")
            shifters = {name: values for name, values in shifters.items() if name not in repeated}

    now = _baskets(layout, sample, rows)
    before = _baskets(layout, sample, table.calendar.earlier(1)[rows]) if changes else now
    if not options.expenditure and now.total.max() < 1:
        warnings.append("The outcome is taken as spending, but looks like shares. Shares need --expenditure.")
    if (name := layout.outcomes[0].text) in _QUANTITIES and "revenue" in table.columns:
        warnings.append(f"The outcome must be spending or its share. If {name} counts units, use revenue instead.")
    warnings += log_warnings([*(node.text for node in layout.measures), *further])
    if layout.partial:
        warnings.append(
            "--where tells products of one market apart. This is demand within spending on those that it keeps, and "
            "nothing is diverted to the others."
        )
    first = rows[:, 0]
    errors = Errors(table, options, first)
    markets = Sample(table, first, dropped, sample.values, sample.levels, errors)
    extra = {name: _one_a_market(name, sample.values[name], rows, table) for name in further}
    return Budgets(layout, markets, rows, now, before, shifters, instruments, extra, warnings + errors.cautions())


def _by_market(columns: list[Column], sample: Sample, rows: Indices, goods: list[str]) -> Columns:
    """A term that differs among a market's goods gives a column for each. Shares add up, so each moves them all."""
    by_name: Columns = {}
    for term in columns:
        cells = np.broadcast_to(term.values(sample), len(sample.table))[rows].astype(float)
        if _differ(cells).any():
            by_name |= {f"{term.name}({good})": cells[:, place] for place, good in enumerate(goods)}
        else:
            by_name[term.name] = cells[:, 0]
    return by_name


def _differ(cells: Floats) -> Mask:
    return np.ptp(cells, axis=1) > 1e-12 * abs(cells).max(axis=1)


def _one_a_market(name: str, values: Floats, rows: Indices, table: Table) -> Floats:
    cells = values[rows]
    _refuse({f"{name} is not positive in {{}}. Mend it, or leave them out with --where.": cells <= 0}, rows, table)
    _refuse({f"{name} must have one value in a market, but differs in {{}}.": _differ(cells)}, rows, table)
    return cells[:, 0]


def _refuse(faults: Mapping[str, Mask], rows: Indices, table: Table) -> None:
    for message, faulty in faults.items():
        if faulty.any():
            raise InputError(message.replace("{}", table.name_rows(np.unique(rows[faulty]))))


def _baskets(layout: Layout, sample: Sample, rows: Indices) -> Baskets:
    table = sample.table
    prices, outcomes = layout.cells(layout.prices, sample, rows), layout.cells(layout.outcomes, sample, rows)
    zero = (
        "A good has a price and sold nothing in {}, a corner that this demand cannot describe. Join it with another "
        "good, or leave those markets out with --where. If it was not offered, empty its price."
    )
    faults = {
        "A price is not positive in {}. Give prices in levels; empty that of a good not offered.": prices <= 0,
        "The outcome is negative in {}. It must be spending on a good, or its share.": outcomes < 0,
        zero: outcomes == 0,
    }
    _refuse(faults, rows, table)
    sums = outcomes.sum(axis=1)
    shares, percent = abs(sums - 1) <= ROUNDING, abs(sums / 100 - 1) <= ROUNDING
    if (name := layout.options.expenditure) is None:
        if shares.mean() > 0.9 or percent.mean() > 0.9:
            raise InputError(
                f"The outcome sums to {'1' if shares.any() else '100'} in a market, as shares do, so total spending is "
                "unknown. Give it with --expenditure COLUMN, with shares as fractions."
            )
        return Baskets(prices, outcomes / sums[:, None], sums)
    total = _one_a_market(name, sample.values[name], rows, table)
    spending = abs(sums / total - 1) <= ROUNDING
    if spending.all() and not shares.all():
        return Baskets(prices, outcomes / total[:, None], total)
    in_percent = f"The shares are in percent in {{}}. Divide them by 100, as in I({layout.outcomes[0].text} / 100)."
    astray = f"The outcomes do not sum to 1, or to {name}, in {{}}. Mend them, or add a good for the rest of spending."
    sound = shares if shares.sum() >= spending.sum() else spending
    _refuse({in_percent: percent & ~sound, astray: ~sound}, rows, table)
    return Baskets(prices, outcomes, total)
