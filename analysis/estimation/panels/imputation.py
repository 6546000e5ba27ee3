"""Difference in differences by imputation (Gardner 2021; Borusyak, Jaravel and Spiess 2024).

The fixed effects and controls are fitted to the untreated rows alone. A treated row's effect is its outcome less the
fitted one. Any mean of those is linear in the outcomes, and its loadings give the standard error.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import lsqr

from analysis.estimation.core.absorb import FixedEffects, effect_groups, singletons
from analysis.estimation.core.columns import expand, matrix
from analysis.estimation.core.covariance import Influence
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.fit import Diagnostic, Fit, critical_value
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.formula.terms import Formula
from analysis.estimation.core.linear import COLLINEAR, Unidentified, independent
from analysis.estimation.core.sample import Sample, select
from analysis.estimation.core.table import Floats, Groups, Indices, Mask, Table, compact, nested_in
from analysis.estimation.panels.firms import all_zero, firms_of, gaps, lengths
from analysis.estimation.panels.timing import timing
from evoind_errors import InputError, listing

EFFECT = "effect"
FEW_TREATED = 10  # clusters, on either side
_ALWAYS = "of a unit never seen untreated"
_NO_CONTROL = "in a period with no untreated row"
_UNLINKED = "with fixed effects that the untreated rows do not give"


class UntreatedEffects:
    """Fixed effects, fitted by weighted least squares to the untreated rows and carried over to the others."""

    def __init__(self, ways: list[Indices], weights: Floats, treated: Mask) -> None:
        sizes = [int(codes.max()) + 1 for codes in ways]
        places = (np.column_stack(ways) + np.cumsum([0, *sizes[:-1]])).ravel()
        dummies = csr_array((np.ones(len(places)), places, np.arange(0, len(places) + 1, len(ways))))
        self.roots = np.sqrt(weights * ~treated)
        mass = dummies.T @ self.roots**2
        self._dummies = dummies @ diags_array(1 / np.sqrt(np.where(mass > 0, mass, 1.0)))  # of equal length
        self._weighted = diags_array(self.roots) @ self._dummies

    def residuals(self, column: Floats) -> Floats:
        column = column - column[self.roots > 0].mean()
        return column - self._dummies @ _least_squares(self._weighted, self.roots * column)

    def loadings(self, shares: Floats) -> Floats:
        """What each row's value counts for in `shares` @ `residuals`."""
        return shares - self.roots * _least_squares(self._weighted.T, self._dummies.T @ shares)

    def unidentified(self) -> Mask:
        """The rows in which a sum of arbitrary effects cannot be recovered from the untreated rows."""
        made = self._dummies @ np.random.default_rng(0).uniform(1, 2, self._dummies.shape[1])
        return abs(self.residuals(made)) > 1e-7 * made.max()


def _least_squares(columns: Any, outcome: Floats) -> Floats:
    """The shortest solution, since the dummies are collinear."""
    values, stop = lsqr(columns, outcome, atol=1e-14, btol=1e-14, conlim=0, iter_lim=20_000)[:2]
    if stop == 7:
        raise InputError("The fixed effects could not be fitted to the untreated rows. Absorb fewer.")
    return values  # type: ignore[no-any-return]


class Imputation:
    """`differences` are the outcomes less their untreated values: effects where treated, and elsewhere residuals."""

    def __init__(self, formula: Formula, sample: Sample, ways: list[Indices], weights: Floats, treated: Mask) -> None:
        self.sample, self.weights, self.treated = sample, weights, treated
        self.effects = UntreatedEffects(ways, weights, treated)
        columns = expand(filter(None, formula.exogenous), sample, {frozenset()})
        data = np.column_stack([matrix(columns, sample), sample.numbers(formula.outcome, "The outcome ")])
        cleared = np.column_stack([self.effects.residuals(column) for column in data.T])
        floors = COLLINEAR * lengths(data)
        if lengths(cleared)[-1] <= floors[-1]:
            raise InputError(
                f"The outcome {formula.outcome.text} never varies, but for the effects of units and periods."
            )
        roots = self.effects.roots[:, None]
        kept = independent(roots * cleared[:, :-1], floors)
        if unknown := sorted(set(independent(np.sqrt(weights)[:, None] * cleared[:, :-1], floors)) - set(kept)):
            raise Unidentified(
                f"The untreated rows do not give the effect of {listing(columns[place].name for place in unknown)}, "
                "which the treated rows need. Leave it out of the formula, as must be the treatment itself."
            )
        self.names = [columns[place].name for place in kept]
        self.collinear = [column.name for column in columns if column.name not in self.names]
        self.controls = cleared[:, kept]
        self.control_loadings = self._regression(self.controls)
        self.coefficients = cleared[:, -1] @ self.control_loadings
        self.differences = cleared[:, -1] - self.controls @ self.coefficients

    def _regression(self, cleared: Floats) -> Floats:
        """The loadings of a regression on the untreated rows."""
        roots = self.effects.roots[:, None]
        scale = lengths(roots * cleared)
        return roots * np.linalg.pinv(roots * cleared / scale).T / scale

    def means(self, groups: list[Mask]) -> tuple[Floats, Floats]:
        """The weighted mean difference in each group of rows, and each row's part in those means' errors."""
        values, scores = np.empty(len(groups)), np.empty((len(self.weights), len(groups)))
        for place, rows in enumerate(groups):
            shares = self.weights * rows / self.weights[rows].sum()
            values[place] = shares @ self.differences
            loadings = self.effects.loadings(shares) - self.control_loadings @ (shares @ self.controls)
            scores[:, place] = loadings * self.differences - shares * values[place]
        return values, scores

    def leads(self, groups: list[Mask]) -> tuple[Floats, Floats]:
        """As `means`, for the coefficients of those groups' dummies among the untreated, if the data tell them."""
        roots, dummies = self.effects.roots[:, None], np.column_stack(groups) * 1.0
        cleared = np.column_stack([self.effects.residuals(dummy) for dummy in dummies.T])
        cleared -= self.controls @ (self.control_loadings.T @ cleared)
        cleared = cleared[:, independent(roots * cleared, 1e-7 * lengths(roots * dummies))]
        loadings = self._regression(cleared)
        values = self.differences @ loadings
        return values, loadings * (self.differences - cleared @ values)[:, None]


def by_imputation(table: Table, formula: Formula, treatment: Floats, options: Any, without: Mapping[str, Mask]) -> Fit:
    """The first two effects that `options` absorb are those of units and of periods."""
    groups, weights = effect_groups(table, options.absorb), _weights(table, options.weights)
    without = {**without, "missing weight": np.isnan(weights), "zero weight": weights == 0}
    without |= {f"missing {name}": way.codes < 0 for name, way in groups.items()}
    offered = select(table, formula.factors.values(), options, without).rows
    unusable = _unusable(list(groups.values()), offered, treatment == 1)
    sample = select(table, formula.factors.values(), options, without | unusable)
    rows, errors = sample.rows, sample.errors
    if not any(nested_in(table.calendar.units[rows], way.codes) for way in errors.clusters):
        raise InputError(
            "With --staggered a unit's rows share the error of its fixed effect, so errors must be clustered by unit "
            "or by groups of whole units. Leave out --cov, --bandwidth and --cluster, or choose such clusters."
        )
    effects = FixedEffects({name: compact(way, rows) for name, way in groups.items()})
    treated, weights = treatment[rows] == 1, weights[rows] / weights[rows].mean()
    imputation = Imputation(formula, sample, [codes for codes, _ in effects.ways], weights, treated)
    equation = replace(Equation.of(sample, imputation.differences), absorbed=effects.rank(errors.clusters).value)
    equation.absorbed += len(imputation.names) + 1

    effect, scores = imputation.means([treated])
    scores = np.column_stack([imputation.control_loadings * imputation.differences[:, None], scores])
    fit = Fit.of(
        "Difference in differences, by imputation",
        [*imputation.names, EFFECT],
        np.r_[imputation.coefficients, effect],
        [Influence(rows, scores, np.ones(len(rows)), equation.spent)],
        sample,
        equation.spent,
    )
    since, ever, _ = timing(table, offered, treatment[offered] == 1, options.treatment)
    periods = compact(list(groups.values())[1], rows).codes
    fit.warnings = errors.cautions() + _left_out(table, unusable) + _few_clusters(imputation, periods)
    if imputation.collinear:
        fit.warnings.append(f"Dropped as collinear with the other terms: {listing(imputation.collinear)}.")
    if since is None:
        fit.warnings.append(
            "Some units leave the treatment. Their later rows serve as controls, which assumes that its effect ends "
            "with it. If it may last, leave those rows out with --where."
        )
    units = firms_of(equation)
    fit.notes = [
        f"Absorbed fixed effects: {effects}.",
        f"{EFFECT} is the mean over {treated.sum():,} treated rows, of {len(np.unique(units[treated])):,} of "
        f"{units.max() + 1:,} units{f', weighted by {options.weights}' if options.weights else ''}.",
        *gaps(equation),
    ]
    if since is None:
        fit.diagnose = lambda: [Diagnostic("earlier_trends", np.nan, text="these data give no event study")]
        return fit
    used = np.searchsorted(offered, rows)
    since, ever = since[used].clip(-options.window, options.window), ever[used]
    times = {time: ever & (since == time) for time in np.unique(since[ever]).tolist()}
    fit.diagnose = lambda: [_earlier_trends(imputation, times, equation)]
    fit.tabulate = cache(lambda: {"event_study": _event_study(imputation, times, equation.spent)})
    return fit


def _weights(table: Table, text: str | None) -> Floats:
    weights = np.broadcast_to(numbers(text, table) if text else 1.0, len(table))
    if (odd := (weights < 0) | np.isinf(weights)).any():
        raise InputError(f"--weights is negative or infinite in {table.name_rows(odd)}. Mend those values.")
    return weights


def _unusable(ways: list[Groups], rows: Indices, treated: Mask) -> dict[str, Mask]:
    """By reason, the treated rows whose untreated outcome cannot be imputed; and the rows that tell nothing."""
    kept = np.zeros(len(treated), bool)
    kept[rows] = True
    if treated[rows].all() or not treated[rows].any():
        raise Unidentified(f"{'Every' if treated[rows[0]] else 'No'} usable row is treated. Check --treatment.")
    reasons = {}
    for reason, way in zip((_ALWAYS, _NO_CONTROL), ways, strict=False):
        reasons[reason] = kept & ~np.isin(way.codes, way.codes[kept & ~treated])
        kept &= ~reasons[reason]
    rows = np.flatnonzero(kept)
    effects = UntreatedEffects([compact(way, rows).codes for way in ways], np.ones(len(rows)), treated[rows])
    reasons[_UNLINKED] = np.zeros(len(treated), bool)
    reasons[_UNLINKED][rows] = effects.unidentified() & treated[rows]
    kept &= ~reasons[_UNLINKED]
    if not (kept & treated).any():
        raise Unidentified(
            "The treatment cannot be told from the fixed effects. Some units must be seen before and after it, and "
            "others must be untreated meanwhile."
        )
    return reasons | {"alone in a fixed effect": singletons([way.codes for way in ways], kept)}


def _left_out(table: Table, unusable: dict[str, Mask]) -> list[str]:
    return [
        f"{EFFECT} leaves out {count:,} treated row{'s' * (count > 1)} {reason}, for which nothing can be imputed: "
        f"{table.name_rows(unusable[reason])}."
        for reason in (_ALWAYS, _NO_CONTROL, _UNLINKED)
        if (count := int(unusable[reason].sum()))
    ]


def _effective_count(codes: Indices, weights: Floats) -> float:
    """Kish's: the number of equal clusters that would give a mean as precise."""
    totals = np.bincount(codes, weights)
    return float(totals.sum() ** 2 / (totals @ totals))


def _few_clusters(imputation: Imputation, periods: Indices) -> list[str]:
    """The untreated are counted in the treated rows' periods, by the part that they have in the estimate."""
    treated, weights = imputation.treated, imputation.weights
    wanted, held = (np.bincount(periods, weights * rows) for rows in (treated, ~treated))
    warnings = []
    for side, parts in (("treated", weights * treated), ("untreated", weights * ~treated * (wanted / held)[periods])):
        count = round(min(_effective_count(way.codes, parts) for way in imputation.sample.errors.clusters))
        if count < FEW_TREATED:
            warnings.append(
                f"With in effect only {count} {side} cluster{'s' * (count > 1)}, standard errors may be far too "
                "small, however many others there are (MacKinnon and Webb 2017)."
            )
    return warnings


def _event_study(imputation: Imputation, times: dict[int, Mask], spent: int) -> pd.DataFrame:
    errors = imputation.sample.errors
    values, scores = imputation.means(list(times.values()))
    clusters = [min(len(np.unique(way.codes[rows])) for way in errors.clusters) for rows in times.values()]
    spreads = np.sqrt(errors.meat(scores).diagonal() * errors.correction(spent))
    spreads[np.equal(clusters, 1)] = np.nan  # one cluster shows no error of its own
    half = critical_value(errors.freedom(spent)) * spreads
    columns = {"estimate": values, "std_error": spreads, "low": values - half, "high": values + half}
    return pd.DataFrame(columns | {"clusters": clusters}, pd.Index(times, name="since"))


def _earlier_trends(imputation: Imputation, times: dict[int, Mask], equation: Equation) -> Diagnostic:
    """Borusyak, Jaravel and Spiess's test, on the untreated rows alone. The earliest periods are the base."""
    leads = [rows for time, rows in times.items() if time < 0][1:]
    values, scores = imputation.leads(leads) if leads else (np.empty(0), np.empty(0))
    if not len(values):
        return Diagnostic("earlier_trends", np.nan, text="it takes two periods before the treatment, with controls")
    errors, text = equation.sample.errors, "the treated and the rest moved in parallel before"
    covariance = errors.meat(scores) * errors.correction(equation.spent + len(values))
    return all_zero("earlier_trends", values, covariance, equation, text)
