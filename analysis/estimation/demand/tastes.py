"""Random coefficients: which there are, the types of buyer that they are integrated over, and the demand they give."""

from dataclasses import replace
from itertools import product
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from analysis.estimation.core.columns import Column
from analysis.estimation.core.demand import Demand
from analysis.estimation.core.formula.expressions import categories, evaluate
from analysis.estimation.core.formula.terms import Term, parse_terms, term_name
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.slopes import LowRankSlopes, Slopes
from analysis.estimation.core.table import Floats, Indices, Table
from analysis.estimation.demand.inversion import mean_utilities
from analysis.estimation.demand.shares import Shares
from analysis.estimation.demand.utility import PriceTerms
from evoind_errors import InputError, listing

MAX_TYPES = 20_000  # in one market
NODES = {"product": 7, "halton": 200}


class Buyers(NamedTuple):
    """Populations × types, filled up with types of no weight. `home` is the population of each row of the data."""

    home: Indices
    weights: Floats
    draws: Floats  # with a last axis for the random terms
    demographics: Floats  # and for the demographics
    symmetric: bool  # whether the sign of a spread makes no difference
    note: str


def read_buyers(
    table: Table, markets: list[str], agents: Any, traits: list[str], spreads: int, rule: str | None, nodes: int | None
) -> Buyers:
    people = Table({}, 1) if agents is None else Table.of(agents)
    shared = [name for name in markets if people.find(name)]
    drawn = [f"nodes{place}" for place in range(spreads)] if people.find("nodes0") else []
    if drawn and (rule or nodes):
        raise InputError("The agents have their own draws, in nodes0 and on. Leave out --integration and --nodes.")
    try:
        columns = [people.numbers("weights") if people.find("weights") else np.ones(len(people))]
        cells = np.column_stack(columns + [people.numbers(name) for name in traits + drawn])
    except InputError as error:
        raise InputError(f"In --agents: {error}") from None
    groups = people.groups(*shared)
    if (faulty := ~np.isfinite(cells).all(axis=1) | (cells[:, 0] <= 0) | (groups.codes < 0)).any() or not len(people):
        raise InputError(f"--agents has a missing value or no weight in {people.name_rows(faulty)}. Mend it.")
    codes, labels = table.groups(*shared)
    if absent := sorted(set(labels) - set(groups.labels)):
        raise InputError(f"--agents has nobody in market {listing(absent[:5])}. Add them, or use --where.")
    places = {label: place for place, label in enumerate(groups.labels)}
    home = np.array([places[label] for label in labels])[codes]

    counts = np.bincount(groups.codes)
    padded = np.zeros((len(counts), counts.max(), cells.shape[1]))
    padded[np.arange(counts.max()) < counts[:, None]] = cells[np.argsort(groups.codes, kind="stable")]
    weights = padded[:, :, 0] / padded[:, :, 0].sum(axis=1, keepdims=True)
    demographics, whose = padded[:, :, 1 : 1 + len(traits)], ""
    if agents is not None:
        whose = (
            f" Buyers come from the agents, matched by {' + '.join(shared)}"
            if shared
            else " Every market has the same agents"
        )
        whose += ", and their weights are scaled to sum to 1."
    if drawn or not spreads:
        return Buyers(home, weights, padded[:, :, 1 + len(traits) :], demographics, False, whose.strip())

    rule = rule or "product"
    draws, parts = _rule(rule, nodes or NODES[rule], spreads, int(counts.max()))
    each = len(parts) // counts.max()
    how = "Gauss-Hermite product rule" if rule == "product" else "Halton sequence"
    return Buyers(
        home,
        weights.repeat(each, axis=1) * parts,
        np.broadcast_to(draws, (len(counts), *draws.shape)),
        demographics.repeat(each, axis=1),
        rule == "product",
        f"Buyers are {len(parts):,} types, from a {how}.{whose}",
    )


def _rule(rule: str, nodes: int, spreads: int, agents: int) -> tuple[Floats, Floats]:
    """Standard normal draws for one agent after another, with weights that sum to 1 for each."""
    each = nodes**spreads if rule == "product" else ceil(nodes / agents)
    if each * agents > MAX_TYPES or (rule == "product" and nodes > 100):
        raise InputError(
            f"That makes {each * agents:,} types of buyer in a market; the limit is {MAX_TYPES:,}, and 100 nodes in a "
            "product rule. Use fewer --nodes, or --integration halton."
        )
    if rule == "halton":
        from scipy.stats import qmc

        return special.ndtri(qmc.Halton(spreads, seed=0).random(each * agents)), np.full(each * agents, 1 / each)
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    grid = np.tile(list(product(range(nodes), repeat=spreads)), (agents, 1))
    return points[grid], (weights / weights.sum())[grid].prod(axis=1)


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
        self.relevant = [*mean.places, *range(first, first + len(tastes.names))]
        self._last: tuple[bytes, Floats] = b"", self.start

    def _deviations(self, block: Indices, values: Floats) -> tuple[Floats, Floats]:
        """The types' weights, as markets × types, and how far their coefficients are from the linear ones."""
        tastes, home = self.tastes, self.buyers.home[self.offers.rows[block[:, 0]]]
        weights, demographics = self.buyers.weights[home], self.buyers.demographics[home]
        deviations = np.zeros((*weights.shape, len(tastes.terms)))
        deviations[:, :, : tastes.spreads] = self.buyers.draws[home] * values[self.first : self.first + tastes.spreads]
        for place, (term, trait) in enumerate(tastes.pairs, self.first + tastes.spreads):
            deviations[:, :, term] += values[place] * demographics[:, :, trait]
        if self.lognormal is not None:
            deviations[:, :, self.lognormal] = values[self.mean.places[0]] * np.expm1(deviations[:, :, self.lognormal])
        return weights, deviations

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
