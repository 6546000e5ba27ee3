"""What a fitted cost function says about scale, scope and substitution, and where it is no cost function."""

from itertools import combinations, product

import numpy as np

from analysis.estimation.core.table import Floats, Indices
from analysis.estimation.production.cost_data import CostData
from analysis.estimation.production.cost_forms import CostForm, Points

MOST_SPLIT = 6  # outputs in a test of subadditivity


def returns_to_scale(form: CostForm, values: Floats, points: Points) -> Floats:
    """Cost over what the outputs would bring in at their marginal costs (Panzar 1989)."""
    return 1 / form.elasticities(values, points)[0].sum(axis=1)


def scope(form: CostForm, values: Floats, centre: Points) -> dict[str, float]:
    count = len(form.outputs)
    if count > 1 and form.kind == "quadratic":
        apart = centre.at(np.zeros(count, np.intp))._replace(outputs=np.diag(centre.outputs[0]))
        return {"scope_economies": form.cost(values, apart).sum() / form.cost(values, centre)[0] - 1}
    if form.kind != "translog":
        return {}
    # The sign is turned, so that it too is positive where one output makes another cheaper.
    slopes, second = form.elasticities(values, centre)[0][0], form.unpack(values)[2]
    return {
        f"complementarity[{form.outputs[i]},{form.outputs[j]}]": -second[i, j] - slopes[i] * slopes[j]
        for i, j in combinations(range(count), 2)
    }


def price_elasticities(form: CostForm, values: Floats, centre: Points) -> tuple[Floats, Floats]:
    """Of each input to each price, at given outputs; and Allen's elasticities of substitution."""
    shares = form.elasticities(values, centre)[1][0]
    elasticities = form.curvature(values, centre)[0] / shares[:, None]
    return elasticities, elasticities / shares


def substitution(form: CostForm, values: Floats, centre: Points) -> dict[str, float]:
    if len(names := form.prices) < 2:
        return {}
    elasticities, allen = price_elasticities(form, values, centre)
    pairs = combinations(range(len(names)), 2) if form.pairs else ()  # the log-linear form has them all at 1
    found = {f"own_elasticity[{name}]": elasticities[i, i] for i, name in enumerate(names)}
    return found | {f"allen[{names[i]},{names[j]}]": allen[i, j] for i, j in pairs}


def irregularities(data: CostData, values: Floats) -> list[str]:
    form, points, sample = data.form, data.points, data.sample
    slopes, shares = form.elasticities(values, points)
    faults = {"falls as an input's price rises": (shares < -1e-9).any(axis=1)}
    if data.cost is not None:
        faults["falls as an output rises"] = (slopes < -1e-9).any(axis=1)
        faults["is not positive"] = form.cost(values, points) <= 0
    if len(form.prices) > 1:
        faults["is not concave in prices"] = np.linalg.eigvalsh(form.curvature(values, points))[:, -1] > 1e-9
    return [
        f"Fitted cost {fault} in {rows.sum():,} of {rows.size:,} rows ({sample.name_rows(rows)}), "
        "which no firm that minimises cost would show. Do not rely on the estimates there."
        for fault, rows in faults.items()
        if rows.any()
    ]


def split_gap(form: CostForm, values: Floats, points: Points, part: Floats) -> Floats:
    """One firm's cost less that of two, of which one makes `part`, over the first. Subadditive cost has it negative."""
    two = sum(form.cost(values, points._replace(outputs=each)) for each in (part, points.outputs - part))
    return 1 - two / form.cost(values, points)


def cheapest_splits(form: CostForm, values: Floats, points: Points) -> tuple[Indices, Floats]:
    """The rows that two firms could make within the admissible region, and one firm's part in the cheapest such split.

    Each makes at least the sample's least of each output, in a mix within its range (Evans and Heckman 1984).
    """
    outputs, count = points.outputs, len(form.outputs)
    least, pairs = outputs.min(axis=0), np.array([*combinations(range(count), 2)], np.intp).reshape(-1, 2)

    def mixes(made: Floats) -> Floats:
        """Angles serve for ratios, and allow zeros. Where neither output is made there is none."""
        first, second = made[:, pairs[:, 0]], made[:, pairs[:, 1]]
        return np.where(first + second > 0, np.arctan2(first, second), np.nan)

    low, high = np.nanmin(mixes(outputs), axis=0) - 1e-12, np.nanmax(mixes(outputs), axis=0) + 1e-12
    spare = outputs - 2 * least
    possible = (spare >= 0).all(axis=1) & (form.cost(values, points) > 0)
    best, parts = np.full(len(outputs), -np.inf), outputs.copy()
    grid = list(product(np.linspace(0, 1, 11 if count < 3 else 5 if count < 5 else 3), repeat=count))
    rows = np.flatnonzero(possible)
    inside = points.at(rows)
    for fractions in grid[: len(grid) // 2 + 1]:  # the rest are the same splits, with the firms swapped
        part = least + spare[rows] * fractions
        gaps = split_gap(form, values, inside, part)
        better = gaps > best[rows]
        for made in (part, inside.outputs - part):
            mix = mixes(made)
            better &= made.any(axis=1) & ~((mix < low) | (mix > high)).any(axis=1)
        best[rows[better]], parts[rows[better]] = gaps[better], part[better]
    rows = np.flatnonzero(np.isfinite(best))
    return rows, parts[rows]
