"""How prices move mean utility, and the demand of any model in which that is all they do."""

from abc import abstractmethod
from dataclasses import replace
from math import isfinite

import numpy as np

from analysis.estimation.core.columns import Column
from analysis.estimation.core.demand import Demand
from analysis.estimation.core.formula.expressions import mentions
from analysis.estimation.core.formula.syntax import GROUP_FUNCTIONS, Node
from analysis.estimation.core.formula.terms import Formula, term_name
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.table import Floats, Indices, Table
from analysis.estimation.demand.shares import Sales
from evoind_errors import InputError


def made(name: str) -> Node:
    """A column of the method's own making, under a key that no user's column can have."""
    return Node("column", f"`{name}`", (), name, frozenset([f"`{name}`"]))


UTILITY = made("mean utility")


def with_utility(formula: Formula, table: Table, utility: Floats, own: str = "") -> tuple[Formula, Table]:
    """`own` is a word that may hold the place of the method's parameters, as in [rho ~ z] with an exogenous price."""
    endogenous = tuple(term for term in formula.endogenous if term_name(term) != own)
    return replace(formula, outcome=UTILITY, endogenous=endogenous), table.plus({UTILITY.value: utility})


class PriceTerms:
    """The columns that today's price moves, with their `places` among the coefficients."""

    def __init__(self, columns: list[Column], sample: Sample, sales: Sales, needed: bool = True) -> None:
        self.sample, self.price = sample, sales.price
        table, slopes = sample.table, {}
        for place, column in enumerate(columns):
            if column.uses(table, self.price):
                if any(_of_rivals(factor, table, self.price) for factor in column.factors):
                    raise InputError(f"{column.name} puts other products' prices in utility. Make it an instrument.")
                slope = np.broadcast_to(column.slope(sample, self.price), len(table))
                if sample.within(slope).any():  # a lag of price has none
                    slopes[place] = slope
        if needed and not slopes:
            raise InputError(f"No term in {self.price} is left in the model. Add one, or name the column with --price.")
        self.places, self.columns = list(slopes), [columns[place] for place in slopes]
        self._slopes = np.array(list(slopes.values()), float).reshape(len(slopes), len(table)).T
        self.linear = all(self._is_linear(column) for column in self.columns)
        self.levels = self._at(None)
        self.known = np.isfinite(self._slopes.sum(axis=1) + self.levels.sum(axis=1) + table.numbers(self.price))
        for text in {text for column in self.columns for text, _ in column.levels}:
            codes = sample.levels[text].codes  # a level that the regression never saw has no coefficient
            self.known &= np.isin(codes, sample.within(codes))

    def _is_linear(self, column: Column) -> bool:
        priced = [factor for factor in column.factors if mentions(factor, self.sample.table, self.price)]
        return len(priced) == 1 and priced[0].action == "column"

    def _at(self, instead: dict[str, Floats] | None, slopes: bool = False) -> Floats:
        cells = np.empty_like(self._slopes)
        for place, column in enumerate(self.columns):
            cells[:, place] = (
                column.slope(self.sample, self.price, instead) if slopes else column.values(self.sample, instead)
            )
        return cells

    def moved(self, rows: Indices, prices: Floats) -> tuple[Floats, Floats]:
        """At these prices, each column's change from the data and its slope. The columns are the last axis."""
        observed = self.sample.table.numbers(self.price)
        rise = prices - observed[rows]
        if self.linear or not rise.any():
            return self._slopes[rows] * rise[..., None], self._slopes[rows]
        instead = {self.price: observed.copy()}
        instead[self.price][rows] = prices
        return self._at(instead)[rows] - self.levels[rows], self._at(instead, slopes=True)[rows]


def _of_rivals(node: Node, table: Table, price: str) -> bool:
    if node.action in GROUP_FUNCTIONS:
        return mentions(node, table, price)
    return node.action != "lag" and any(_of_rivals(argument, table, price) for argument in node.arguments)


class ChoiceDemand(Demand):
    """`others` are the places of the coefficients, besides those of price, that shape substitution."""

    def __init__(self, sales: Sales, sizes: Floats, terms: PriceTerms, others: list[int]) -> None:
        self.offers, self.terms = sales.offers(terms.known), terms
        self.sizes = sizes[self.offers.rows]
        self.observed_shares = self.offers.quantities / self.sizes
        self.relevant = sorted([*terms.places, *others])

    @abstractmethod
    def shares(self, block: Indices, change: Floats, values: Floats) -> Floats:
        """When mean utilities differ by `change` from those of the data."""

    def _utility(self, block: Indices, prices: Floats, values: Floats) -> tuple[Floats, Floats]:
        change, slope = self.terms.moved(self.offers.rows[block], prices)
        return change @ values[self.terms.places], slope @ values[self.terms.places]

    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        return self.sizes[block] * self.shares(block, self._utility(block, prices, values)[0], values)

    def price_slopes(self, offers: Indices, values: Floats) -> Floats:
        """Of utility, at the observed prices."""
        return self._utility(offers, self.offers.prices[offers], values)[1]

    def warnings(self, values: Floats) -> list[str]:
        slopes = self.price_slopes(np.arange(len(self.sizes)), values)
        return upward(slopes >= 0) if isfinite(slopes.sum()) else []


def upward(rising: np.ndarray) -> list[str]:
    if not rising.any():
        return []
    return [
        f"Demand slopes up: utility does not fall with price for {rising.sum():,} of {len(rising):,} products in their "
        "markets, so their markups mean nothing. Price may need an instrument, or a better one."
    ]
