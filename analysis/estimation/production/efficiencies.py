"""What a merger saves by joining its parties' outputs under one cost function."""

from dataclasses import dataclass

import numpy as np

from analysis.estimation.core.fit import Diagnostic, Fit, two_sided
from analysis.estimation.core.options import Names
from analysis.estimation.core.table import Floats, Indices
from analysis.estimation.production.cost_data import CostData
from analysis.estimation.production.cost_forms import Points
from evoind_errors import InputError, listing, suggest

SAVING = "marginal_cost_saving"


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
        found = {"total_cost_saving": 1 - costs[-1] / costs[:-1].sum()}
        found[SAVING] = 1 - outlays[-1].sum() / outlays[:-1].sum()
        for i, k in np.argwhere(outputs[:-1] > 0):
            label = self.names[i] + f",{names[k]}" * (len(names) > 1)
            found[f"{SAVING}[{label}]"] = 1 - outlays[-1, k] / outputs[-1, k] * outputs[i, k] / outlays[i, k]
        return found

    def cautions(self, values: Floats) -> list[str]:
        form, (costs, outlays, outputs) = self.data.form, self._costs(values)
        reach = outputs[-1] / form.effective(values, self.data.points).max(axis=0)
        found = [
            f"The merged firm would make {times:.2f} times as much {name} as the largest in the data, so its savings "
            "rest on the functional form."
            for name, times in zip(form.outputs, reach, strict=True)
            if times > 1
        ]
        if (costs <= 0).any() or (outlays < 0).any():
            found.append("A fitted cost or marginal cost of the merging firms is negative. Do not use the savings.")
        return found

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
    for name, found in zip(names, places, strict=True):
        if len(found) > 1:
            raise InputError(
                f"{column} {name} is in {table.name_rows(rows[found])}, and --merging needs one row for each firm in "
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
