"""Blundell and Bond (2000): y = β′x + firm effect + v, where v follows an autoregression with coefficient ρ.

Then y = β′x − ρ β′x₋₁ + ρ y₋₁ + …, which GMM fits freely. Minimum distance imposes the common factor ρ.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.optimize import brentq

from analysis.estimation.core.fit import Fit, chi_squared
from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.formula.terms import Formula
from analysis.estimation.core.linear import Unidentified, inverse_variance
from analysis.estimation.core.sample import select
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.panels.dynamic import PanelGmmOptions, panel_gmm
from analysis.estimation.panels.dynamic_sample import undated
from analysis.estimation.production.inputs import add_productivity, cobb_douglas, inputs_of
from evoind_errors import InputError

_PERSISTENCES = np.linspace(-3, 3, 121)


class BlundellBondOptions(PanelGmmOptions):
    first_lag: int = Field(
        3, ge=2, le=10_000, description="The first lag that is an instrument; 2 will do if output has no noise"
    )
    system: bool = Field(True, description="Use the equation in levels too, with lagged changes as instruments")


def blundell_bond(table: Table, formula: str, options: BlundellBondOptions) -> Fit:
    parsed = cobb_douglas(formula)
    sample = select(table, parsed.factors.values(), options, undated(table))
    if sample.levels:
        raise InputError(f"The effects of firms and periods are there already. Remove {next(iter(sample.levels))}.")
    inputs, warnings = inputs_of(parsed, sample, None)
    nodes = [*(parsed.factors[name] for name in inputs), parsed.outcome]
    lags = [Node("lag", None, (node,), f"lag({node.text})", node.columns, node.depth + 1) for node in nodes]
    dynamic = Formula(parsed.outcome, ((), *((node,) for node in (*nodes[:-1], *lags))))
    free = panel_gmm(table, dynamic, [(node, options.first_lag) for node in nodes], options.system, options)
    skipped = len(free.names) - 2 * len(inputs) - 1  # the constant, if it is shown
    if (weight := inverse_variance(free.covariance[skipped:, skipped:])) is None:
        raise Unidentified("The common factor cannot be imposed: there are too few firms, or the fit is exact.")
    values, distance, slopes = _closest(free.values[skipped:], weight)
    covariance = np.linalg.inv(slopes.T @ weight @ slopes).astype(np.float64)
    through = np.pad(covariance @ slopes.T @ weight, ((0, 0), (skipped, 0)))
    test = chi_squared("common_factor", distance, len(inputs), "each lagged input has −persistence × its elasticity")
    if test.p_value < 0.05:
        warnings.append(f"The common factor is rejected (p = {test.p_value:.3f}), so the model may not fit these data.")
    if abs(values[-1]) >= 1:
        warnings.append(f"Persistence is {values[-1]:.3f}, and the model needs it between −1 and 1.")

    title = f"Production function (Blundell-Bond), by {free.title[0].lower()}{free.title[1:]}"
    fit = replace(free, title=title, names=[*inputs, "persistence"], values=values, covariance=covariance)
    fit.warnings, fit.influence = free.warnings + warnings, [part.through(through) for part in free.influence]
    fit.diagnose = lambda: [test, *free.diagnostics]
    unrestricted = {"estimate": free.values, "std_error": free.std_errors}
    fit.tabulate = lambda: {"unrestricted": pd.DataFrame(unrestricted, pd.Index(free.names, name="name"))}
    add_productivity(fit, sample, parsed.outcome, inputs, sample.rows)
    return fit


def _closest(free: Floats, weight: Floats) -> tuple[Floats, float, Floats]:
    """The (β, ρ) that brings (β, −ρβ, ρ) nearest to `free`; that distance; and the derivatives there."""
    count = len(free) // 2
    last = np.eye(len(free))[-1]

    def given(persistence: float) -> tuple[Floats, Floats, Floats]:
        """The best β is linear in what is left."""
        design = np.vstack([np.eye(count), -persistence * np.eye(count), np.zeros(count)])
        target = free - persistence * last
        elasticities = np.linalg.solve(design.T @ weight @ design, design.T @ weight @ target)
        slopes = np.column_stack([design, np.concatenate([np.zeros(count), -elasticities, [1.0]])])
        return np.append(elasticities, persistence), target - design @ elasticities, slopes

    def descent(persistence: float) -> float:
        _, gaps, slopes = given(persistence)
        return float(slopes[:, -1] @ weight @ gaps)

    # The distance can have several minima, so each change of sign is followed up.
    falling = np.array([descent(persistence) > 0 for persistence in _PERSISTENCES])
    turns = np.flatnonzero(falling[:-1] & ~falling[1:])
    if not len(turns):
        raise Unidentified("No persistence between −3 and 3 fits the lagged terms. Try the method dynamic-panel.")
    minima = [given(brentq(descent, *_PERSISTENCES[turn : turn + 2], xtol=1e-14)) for turn in turns]
    values, gaps, slopes = min(minima, key=lambda minimum: float(minimum[1] @ weight @ minimum[1]))
    return values, float(gaps @ weight @ gaps), slopes
