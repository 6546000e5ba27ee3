"""The types of buyer over which random coefficients are integrated."""

from itertools import product
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from analysis.estimation.core.table import Floats, Indices, Table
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
