"""Random coefficients: which there are, and the demand that they give."""

from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from analysis.estimation.core.columns import Column
from analysis.estimation.core.demand import Demand
from analysis.estimation.core.formula.expressions import categories, evaluate
from analysis.estimation.core.formula.terms import Term, parse_terms, term_name
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.slopes import Slopes
from analysis.estimation.core.table import Floats, Indices, Table
from analysis.estimation.demand.buyers import Buyers
from analysis.estimation.demand.inversion import mean_utilities
from analysis.estimation.demand.shares import Shares
from analysis.estimation.demand.slopes import LowRankSlopes
from analysis.estimation.demand.utility import PriceTerms
from evoind_errors import InputError


class Tastes(NamedTuple):
    """Buyers differ in their taste for `terms`: by a normal draw for the first `spreads` of them, and by a trait for
    each (term, trait) of `pairs`. The parameters are in that order."""

    terms: list[Term]
    spreads: int
    traits: list[str]
    pairs: list[tuple[int, int]]

    @classmethod
    def read(cls, random: str | None, demographics: str | None, agents: Table | None) -> "Tastes":
        terms = list(parse_terms(random)) if random else []
        spreads, traits, pairs = len(terms), [], set()
        if (agents is None) and demographics:
            raise InputError("--demographics needs --agents, a table with a row for each sampled buyer.")
        for term in parse_terms(demographics) if demographics else ():
            if not term or term[-1].action != "column" or agents is None or not agents.find(term[-1].value):
                raise InputError(
                    f"In --demographics, {term_name(term)} does not end in a column of --agents. Write the product's "
                    "term first, as in price:income, or income alone for the taste for buying at all."
                )
            if term[:-1] not in terms:
                terms.append(term[:-1])
            if term[-1].value not in traits:
                traits.append(term[-1].value)
            pairs.add((terms.index(term[:-1]), traits.index(term[-1].value)))
        if not terms:
            raise InputError('blp needs --random, as in "price + x", or --demographics. Without them, use logit.')
        return cls(terms, spreads, traits, sorted(pairs))

    @property
    def names(self) -> list[str]:
        terms = [term_name(term) for term in self.terms]
        return [f"sigma_{name}" for name in terms[: self.spreads]] + [
            f"pi_{terms[term]}_{self.traits[trait]}" for term, trait in self.pairs
        ]

    def values(self, table: Table) -> Floats:
        """Rows of the table × terms."""
        for factor in (factor for term in self.terms for factor in term):
            if categories(factor, table) is not None:
                raise InputError(f"A random coefficient needs a number. For {factor.text}, write I(column == 'level').")
        return np.column_stack(
            [prod((evaluate(factor, table) for factor in term), start=np.ones(len(table))) for term in self.terms]
        )

    def price_terms(self, sample: Sample, shares: Shares) -> PriceTerms:
        factors = {factor.text: evaluate(factor, sample.table) for term in self.terms for factor in term}
        columns = [Column(term_name(term), term) for term in self.terms]
        return PriceTerms(columns, replace(sample, values=factors), shares.sales, needed=False)


class BlpDemand(Demand):
    """The tastes' parameters follow the `first` coefficients. `lognormal` is the place of price among the tastes' terms
    if its coefficient is the linear one times exp(the buyer's deviation)."""

    def __init__(
        self, shares: Shares, tastes: Tastes, buyers: Buyers, mean: PriceTerms, first: int, lognormal: int | None
    ) -> None:
        self.tastes, self.buyers, self.mean, self.first, self.lognormal = tastes, buyers, mean, first, lognormal
        self.random, terms = tastes.price_terms(mean.sample, shares), tastes.values(shares.sales.table)
        self.known = mean.known & self.random.known & np.isfinite(terms).all(axis=1)
        self.offers = shares.sales.offers(self.known)
        rows = self.offers.rows
        self.terms, self.sizes, self.shares = terms[rows], shares.sizes[rows], shares.inside[rows]
        self.start = np.log(shares.inside / shares.outside)[rows]  # of the search for mean utilities
        self.matter = [*mean.places, *range(first, first + len(tastes.names))]
        self._last: tuple[bytes, Floats] = b"", self.start

    def _deviations(self, block: Indices, values: Floats) -> tuple[Floats, Floats]:
        """The types' weights, as markets × types, and how far their coefficients are from the linear ones."""
        tastes, home = self.tastes, self.buyers.home[self.offers.rows[block[:, 0]]]
        weights, demographics = self.buyers.weights[home], self.buyers.demographics[home]
        found = np.zeros((*weights.shape, len(tastes.terms)))
        found[:, :, : tastes.spreads] = self.buyers.draws[home] * values[self.first : self.first + tastes.spreads]
        for place, (term, trait) in enumerate(tastes.pairs, self.first + tastes.spreads):
            found[:, :, term] += values[place] * demographics[:, :, trait]
        if self.lognormal is not None:
            found[:, :, self.lognormal] = values[self.mean.places[0]] * np.expm1(found[:, :, self.lognormal])
        return weights, found

    def utilities(self, block: Indices, values: Floats) -> Floats:
        """The mean utilities that give the observed shares. A merger asks for the same ones many times."""
        if (last := self._last)[0] == (key := block.tobytes() + values.tobytes()):
            return last[1]
        weights, deviations = self._deviations(block, values)
        own = deviations @ self.terms[block].transpose(0, 2, 1)

        def gaps(utilities: Floats) -> tuple[Floats, Floats]:
            chances = _chances(utilities[:, None, :] + own)
            weighted = weights[:, :, None] * chances
            shares = weighted.sum(axis=1)
            slopes = np.eye(block.shape[1]) - weighted.transpose(0, 2, 1) @ chances / shares[:, :, None]
            return np.log(shares / self.shares[block]), slopes

        self._last = last = key, mean_utilities(gaps, self.start[block])
        return last[1]

    def _choices(self, block: Indices, prices: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """As markets × types × products: each type's purchases, its chances, and the slope of its utility in price."""
        rows, (weights, deviations) = self.offers.rows[block], self._deviations(block, values)
        change, slope = (part @ values[self.mean.places] for part in self.mean.moved(rows, prices))
        own_change, own_slope = (
            deviations[:, :, self.random.places] @ part.transpose(0, 2, 1) for part in self.random.moved(rows, prices)
        )
        own = deviations @ self.terms[block].transpose(0, 2, 1) + own_change
        chances = _chances((self.utilities(block, values) + change)[:, None, :] + own)
        return weights[:, :, None] * chances * self.sizes[block][:, None, :], chances, slope[:, None, :] + own_slope

    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        return self._choices(block, prices, values)[0].sum(axis=1)

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        bought, chances, slope = self._choices(block, prices, values)
        return LowRankSlopes((bought * slope).sum(axis=1), -bought, chances * slope)

    def price_lovers(self, values: Floats) -> float:
        """The part of sales that goes to buyers whose utility rises with price."""
        parts = (self._choices(block, self.offers.prices[block], values) for block in self.offers.blocks())
        return float(sum(bought[slope > 0].sum() for bought, _, slope in parts) / self.offers.quantities.sum())


def _chances(utilities: Floats) -> Floats:
    top = utilities.max(axis=2, keepdims=True).clip(0)
    weights = np.exp(utilities - top)
    return weights / (np.exp(-top) + weights.sum(axis=2, keepdims=True))
