"""A metamodel's Sobol indices, with intervals for those of the outcome itself.

An index is |Pf|² / |f|², where f is the centred outcome and P takes the part of it that is due to some keys. For a
metamodel m with error e = f − m, |Pf|² = |Pm|² + 2<Pm, e> + |Pe|². The first term is an integral of the metamodel, the
held-out residuals estimate the second, and the third lies between 0 and the lack of fit, |e|².
"""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from analysis.sensitivity.metamodel.learners import Regression
from analysis.sensitivity.metamodel.space import Space
from analysis.sensitivity.metamodel.validation import HeldOut, standard_error
from analysis.sensitivity.methods import Array, Indices, Z, carriers

SCRAMBLES = 10  # independent Sobol sequences, whose spread gives the integration error
SEQUENCE = 1024
PARTNERS = 2000  # random points, shared out among the held-out ones
MOST_KEYS_FOR_PAIRS = 10


def sobol_indices(space: Space, held: HeldOut, second_order: bool, random: np.random.Generator) -> Indices:
    keys = list(space.keys)
    pairs = list(combinations(keys, 2)) if second_order and len(keys) <= MOST_KEYS_FOR_PAIRS else []
    integrals, corrections = _integrals(space, held, pairs, random), _corrections(space, held, pairs, random)
    estimates = (integrals[:, 1:].mean(axis=0) / integrals[:, 0].mean()).clip(0, 1)
    corrected = integrals.mean(axis=0) + corrections.mean(axis=0)
    variance, parts = max(corrected[0], 1e-12), corrected[1:]
    missed = held.lack_of_fit + Z * held.lack_of_fit_se

    def margin(shares: Array) -> Array:
        """By the delta method, for a ratio."""
        errors = [standard_error(terms[:, 1:] - shares * terms[:, :1]) for terms in (integrals, corrections)]
        return np.asarray(np.hypot(stats.t.ppf(0.975, SCRAMBLES - 1) * errors[0], Z * errors[1]) / (variance + missed))

    # What the metamodel misses may belong wholly to other keys, or wholly to these.
    least, most = parts / (variance + missed), (parts + missed) / (variance + missed)
    low, high = (least - margin(least)).clip(0, estimates), (most + margin(most)).clip(estimates, 1)

    def columns(name: str, terms: slice) -> dict[str, Array]:
        return {name: estimates[terms], f"{name}_low": low[terms], f"{name}_high": high[terms]}

    count = len(keys)
    table = pd.DataFrame(columns("first_order", slice(count)) | columns("total_order", slice(count, 2 * count)), keys)
    by_pair = pd.DataFrame(pairs, columns=["key", "other"]).assign(**columns("second_order", slice(2 * count, None)))
    floor = held.shared_luck / variance
    return Indices(table.assign(noise_floor=floor), by_pair if pairs else None, carriers(held.y))


def _integrals(space: Space, held: HeldOut, pairs: list[tuple[str, str]], random: np.random.Generator) -> Array:
    """|Pm|², as `[scramble, term]`, by the symmetric estimators of Azzini, Mara and Rosati (2021).

    They keep a first-order index below the total, and give an inert key nothing. Pairs are as in Saltelli (2002).
    """
    rows, count = [], len(space.keys)
    for scramble in range(SCRAMBLES):
        regression = held.folds[scramble % len(held.folds)].regression
        unit = stats.qmc.Sobol(2 * len(space.keys), rng=random).random(SEQUENCE)
        a, b = (space.at(half) for half in np.hsplit(unit, 2))
        projections = _projections(space, regression, a, b, pairs)
        whole, first, total, second = np.hsplit(projections, [1, 1 + count, 1 + 2 * count])
        at_a = regression.predict(a)[:, None]
        terms = [whole**2 / 2, first * total / 2, (first**2 + total**2) / 4, (at_a - at_a.mean()) * second]
        rows.append(np.hstack(terms).mean(axis=0))
    return np.array(rows)


def _corrections(space: Space, held: HeldOut, pairs: list[tuple[str, str]], random: np.random.Generator) -> Array:
    """`[held-out point, term]`, whose mean estimates 2<Pm, e>."""
    partners, projections = -(-PARTNERS // len(held.y)), []
    for fold in held.folds:
        a = held.x[fold.rows].repeat(partners, axis=0)
        b = space.at(random.random((len(a), len(space.keys))))
        draws = _projections(space, fold.regression, a, b, pairs)
        projections.append(draws.reshape(len(fold.rows), partners, -1).mean(axis=1))
    return 2 * held.residuals[:, None] * np.concatenate(projections)


def _projections(space: Space, regression: Regression, a: Array, b: Array, pairs: list[tuple[str, str]]) -> Array:
    """`[point, term]`, whose expectation over `b` is Pm at `a`.

    The terms are the whole, each key alone, each key with its interactions, and each pair's interaction.
    """

    def crossed(base: Array, other: Array, *keys: str) -> Array:
        return regression.predict(np.where(space.columns(*keys), other, base))

    at_a, at_b = regression.predict(a), regression.predict(b)
    first = {key: crossed(b, a, key) - at_b for key in space.keys}
    total = [at_a - crossed(a, b, key) for key in space.keys]
    second = [crossed(b, a, key, other) - at_b - first[key] - first[other] for key, other in pairs]
    return np.column_stack([at_a - at_b, *first.values(), *total, *second])
