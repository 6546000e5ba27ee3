"""Log-linear, quadratic and translog cost functions, with their tests of scale, scope and subadditivity."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from analysis.estimation.core.fit import Diagnostic, Fit, two_sided, wald
from analysis.estimation.core.table import Floats, Indices, Table
from analysis.estimation.production import cost_measures as measures
from analysis.estimation.production.cost_data import CostData, CostOptions, cost_data
from analysis.estimation.production.cost_measures import claim_test, parties_of
from analysis.estimation.production.cost_system import Solved, homogeneity, solve_system
from analysis.estimation.production.inputs import by_firm_and_period


def cost_function(table: Table, formula: str, options: CostOptions) -> Fit:
    data = cost_data(table, formula, options)
    parties = parties_of(data, options.merging) if options.merging else None
    solved, form = solve_system(data), data.form
    subject = "share equations" if data.cost is None else "cost function" + " and shares" * bool(data.shares.size)
    by = "iterated SUR" if len(solved.influence) > 1 else "nonlinear " * bool(form.qualities) + "least squares"
    title = f"{form.kind.capitalize()} {'hedonic ' * bool(form.qualities)}{subject}, by {by}"
    names, parts = [form.names[place] for place in solved.places], solved.influence
    fit = Fit.of(title, names, solved.values[solved.places], parts, data.sample, parts[0].spent)
    fit.converged, fit.notes = solved.converged, _notes(data)
    fit.warnings = data.warnings + measures.irregularities(data, solved.values)
    report = _Report(data, solved, fit)
    fit.derive, fit.diagnose, fit.tabulate = report.derive, report.tests, report.tables
    if solved.exact:
        fit.warnings.append("An equation fits exactly, or repeats another, so standard errors and tests mean nothing.")
    if not form.logs and len(form.outputs) > 1 and ((data.points.outputs > 0).sum(axis=1) > 1).all():
        fit.warnings.append("No row makes one output alone, so scope_economies rests on the functional form.")
    if parties is not None:
        fit.derive = lambda values: report.derive(values) | parties.savings(values)
        fit.warnings += parties.cautions(solved.values)
        fit.notes.append(parties.note())
    if (claimed := options.claimed) is not None:
        fit.diagnose = lambda: [*report.tests(), claim_test(fit, claimed)]
    return fit


def _notes(data: CostData) -> list[str]:
    form = data.form
    notes = [f"Derived values are at the {'geometric ' * form.logs}means. Outputs and prices are taken as given."]
    if not form.prices:
        notes.append("With no --input-prices, all rows are taken to pay the same for their inputs.")
    elif data.cost is not None:
        choice = " Another last price gives another quadratic." * (not form.logs and len(form.prices) > 1)
        notes.append(f"Cost is divided by {form.prices[-1]}, which imposes homogeneity in prices.{choice}")
    if form.logs and len(form.outputs) > 1 and data.cost is not None:
        notes.append("A form in logs cannot reach zero output, so it has no scope_economies. Try --form quadratic.")
    return notes


@dataclass
class _Report:
    data: CostData
    solved: Solved
    fit: Fit

    def __post_init__(self) -> None:
        self.form, self.centre = self.data.form, self.data.form.centre(self.data.points)

    def _whole(self, values: Floats) -> Floats:
        whole = np.zeros(len(self.form.names))
        whole[self.solved.places] = values
        return whole

    def derive(self, values: Floats) -> dict[str, float]:
        form, whole, derived = self.form, self._whole(values), {}
        if self.data.cost is not None:
            derived["returns_to_scale"] = measures.returns_to_scale(form, whole, self.centre)[0]
            derived |= measures.scope(form, whole, self.centre)
        return derived | measures.substitution(form, whole, self.centre)

    def _wald(self, key: str, gaps: Callable[[Floats], Floats], text: str) -> Diagnostic:
        slopes = self.fit.jacobian(lambda values: gaps(self._whole(values)))
        return wald(key, gaps(self.solved.values), slopes @ self.fit.covariance @ slopes.T, self.fit.freedom, text)

    def _scale_gaps(self, values: Floats) -> Floats:
        if not self.form.logs:
            return self.form.elasticities(values, self.centre)[0].sum(axis=1) - 1
        (_, first, second), count = self.form.unpack(values), len(self.form.outputs)
        return np.append(first[:count].sum() - 1, second[:count].sum(axis=0) if self.form.pairs else [])

    def _scope_gaps(self, values: Floats) -> Floats:
        return np.array([*measures.scope(self.form, values, self.centre).values()])

    def tests(self) -> list[Diagnostic]:
        form, values = self.form, self.solved.values
        tests = [homogeneity(self.data, values)] if form.prices else []
        if form.kind == "translog":
            squares = np.intersect1d(
                self.solved.places, len(form.shifts + form.labels) + np.arange(len(form.pairs), dtype=np.intp)
            )
            tests.append(self._wald("cobb_douglas", lambda whole: whole[squares], "no square or product counts"))
        if self.data.cost is None:
            return tests
        where = "everywhere" if form.logs else "at the means"
        tests.append(self._wald("constant_returns", self._scale_gaps, f"returns to scale are 1 {where}"))
        if self._scope_gaps(values).size:
            none = "cost complementarity" if form.logs else "economies of scope"
            tests.append(self._wald("scope", self._scope_gaps, f"no {none} at the means"))
        return [*tests, self._subadditivity()]

    @cached_property
    def _splits(self) -> tuple[Indices, dict[str, Floats]]:
        form, points = self.form, self.data.points
        if self.data.cost is None or len(form.outputs) > measures.MOST_SPLIT:
            return np.empty(0, np.intp), {}
        rows, parts = measures.cheapest_splits(form, self.solved.values, points)
        inside = points.at(rows)
        gaps, errors = self.fit.delta(lambda values: measures.split_gap(form, values, inside, parts))
        half = two_sided(gaps / np.where(errors > 0, errors, np.nan), self.fit.freedom) / 2
        return rows, {"estimate": gaps, "std_error": errors, "p_value": np.where(gaps < 0, half, 1 - half)}

    def _subadditivity(self) -> Diagnostic:
        """Cost is subadditive only if it is so in every row, so the row with the least evidence decides."""
        rows, splits = self._splits
        if not len(rows):
            why = "no row can be split within the range of the data" if splits else "there are too many outputs"
            return Diagnostic("subadditivity", np.nan, text=f"untested: {why}")
        text = (
            f"two firms cost no more than one somewhere; one is surely cheaper in {(splits['p_value'] < 0.05).sum():,} "
            f"of {len(rows):,} rows"
        )
        return Diagnostic("subadditivity", splits["estimate"].max(), splits["p_value"].max(), "one-sided", text)

    def tables(self) -> dict[str, pd.DataFrame]:
        form, fit, sample, tables = self.form, self.fit, self.data.sample, {}
        if len(form.prices) > 1:
            values, errors = fit.delta(
                lambda values: measures.price_elasticities(form, self._whole(values), self.centre)[0].ravel()
            )
            index = pd.MultiIndex.from_product([form.prices] * 2, names=["quantity_of", "price_of"])
            tables["price_elasticities"] = pd.DataFrame({"estimate": values, "std_error": errors}, index)
        if self.data.cost is not None:
            values, errors = fit.delta(lambda values: measures.returns_to_scale(form, values, self.data.points))
            tables["returns_to_scale"] = by_firm_and_period(
                sample.table, sample.rows, estimate=values, std_error=errors
            )
        rows, columns = self._splits
        if len(rows):
            tables["subadditivity"] = by_firm_and_period(sample.table, sample.rows[rows], **columns)
        return tables
