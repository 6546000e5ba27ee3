"""What a fitted cost function says about scale, scope, substitution and a merger's savings, and where it fails."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from analysis.estimation.core.fit import Diagnostic, Fit, two_sided
from analysis.estimation.core.options import Names
from analysis.estimation.core.table import Floats, Indices
from analysis.estimation.production.cost_data import CostData
from analysis.estimation.production.cost_forms import CostForm, Points
from evoind_errors import InputError, listing, suggest

MOST_SPLIT = 6  # outputs in a test of subadditivity
SAVING = "marginal_cost_saving"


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
    own = {f"own_elasticity[{name}]": elasticities[i, i] for i, name in enumerate(names)}
    return own | {f"allen[{names[i]},{names[j]}]": allen[i, j] for i, j in pairs}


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


@dataclass
class Parties:
    """`places` are their rows in the sample."""

    data: CostData
    names: list[str]
    places: Indices

    def _points(self, values: Floats) -> Points:
        """Each party and then the merged firm, all at the same prices and controls, so that only outputs differ."""
        assert self.data.cost is not None
        own, weights = self.data.points.at(self.places), self.data.cost[self.places]
        outputs = self.data.form.effective(values, own)
        prices, shifts = (np.tile(weights @ part / weights.sum(), (len(outputs) + 1, 1)) for part in own[1:3])
        plain = np.zeros((len(prices), own.qualities.shape[1]))
        return Points(np.vstack([outputs, outputs.sum(axis=0)]), prices, shifts, plain)

    def _costs(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Total costs, each marginal cost times its output, and the outputs."""
        form, points = self.data.form, self._points(values)
        costs = form.cost(values, points)
        return costs, form.elasticities(values, points)[0] * costs[:, None], points.outputs

    def savings(self, values: Floats) -> dict[str, float]:
        costs, outlays, outputs = self._costs(values)
        names = self.data.form.outputs
        savings = {"total_cost_saving": 1 - costs[-1] / costs[:-1].sum()}
        savings[SAVING] = 1 - outlays[-1].sum() / outlays[:-1].sum()
        for i, k in np.argwhere(outputs[:-1] > 0):
            label = self.names[i] + f",{names[k]}" * (len(names) > 1)
            savings[f"{SAVING}[{label}]"] = 1 - outlays[-1, k] / outputs[-1, k] * outputs[i, k] / outlays[i, k]
        return savings

    def cautions(self, values: Floats) -> list[str]:
        form, (costs, outlays, outputs) = self.data.form, self._costs(values)
        reach = outputs[-1] / form.effective(values, self.data.points).max(axis=0)
        warnings = [
            f"The merged firm would make {times:.2f} times as much {name} as the largest in the data, so its savings "
            "rest on the functional form."
            for name, times in zip(form.outputs, reach, strict=True)
            if times > 1
        ]
        if (costs <= 0).any() or (outlays < 0).any():
            warnings.append("A fitted cost or marginal cost of the merging firms is negative. Do not use the savings.")
        return warnings

    def note(self) -> str:
        sample = self.data.sample
        return (
            f"Savings are fractions of the fitted costs of {listing(self.names)} in "
            f"{sample.name_rows(self.places)}, at their mean prices and controls. They assume that "
            "the merged firm produces as one, and not in the same separate plants."
        )


def parties_of(data: CostData, merging: Names) -> Parties:
    """In the last period that has them all."""
    table, rows = data.sample.table, data.sample.rows
    calendar, names = table.calendar, list(dict.fromkeys(table.split_names(merging, "+,")))
    names = [name.strip("`") for name in names]
    if not calendar.unit:
        raise InputError("--merging needs to know the firms. Give --unit COLUMN.")
    if len(names) < 2:
        raise InputError('--merging needs two or more firms, as in "3 + 7".')
    column = calendar.unit[-1]
    codes, labels = table.groups(column)
    for name in names:
        if name not in labels:
            raise InputError(f"--merging names {name[:60]}, which is no value of {column}. {suggest(name, labels)}")
    own = [codes[rows] == labels.index(name) for name in names]
    periods = np.zeros(len(rows)) if calendar.time is None else np.where(calendar.dated, calendar.steps, np.nan)[rows]
    shared = set.intersection(*(set(periods[each].tolist()) for each in own))
    if not shared:
        raise InputError(f"No period has usable rows for all of {listing(names)}. Check --merging, --time and --where.")
    places = [np.flatnonzero(each & (periods == max(shared))) for each in own]
    for name, matches in zip(names, places, strict=True):
        if len(matches) > 1:
            raise InputError(
                f"{column} {name} is in {table.name_rows(rows[matches])}, and --merging needs one row for each firm in "
                "a period. Keep one run or market, or give --time, or a --unit whose last column tells them apart."
            )
    return Parties(data, names, np.concatenate(places))


def claim_test(fit: Fit, claimed: float) -> Diagnostic:
    names, values, errors = fit.derived
    saving, error = values[names.index(SAVING)], errors[names.index(SAVING)]
    statistic = (saving - claimed) / error if error > 0 else np.nan
    tail = float(two_sided(statistic, fit.freedom))
    verdict = ("is above" if saving > claimed else "is below") if tail < 0.05 else "cannot be told from"
    text = f"the saving in marginal cost, {saving:.2%}, {verdict} {claimed:.2%}"
    distribution = f"t({fit.freedom:.0f})" if np.isfinite(fit.freedom) else "normal"
    return Diagnostic("claimed", float(statistic), tail, distribution, text)
