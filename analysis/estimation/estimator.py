"""A method with its formula and options, checked once and then fitted to any number of tables."""

import math
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, get_type_hints

from analysis.estimation.core.fit import NO_ERRORS, Fit
from analysis.estimation.core.options import Options, checked
from analysis.estimation.core.sample import lost_lags, prepared
from analysis.estimation.core.table import Table
from analysis.estimation.registry import METHODS
from evoind_errors import InputError, suggest

NOT_CONVERGED = "The estimator did not converge, so these numbers are not its estimates."


@cache
def implementation(method: str) -> tuple[Callable[[Table, str, Any], Fit], type[Options]]:
    if method not in METHODS:
        raise InputError(f"There is no method {method[:60]}. {suggest(method, METHODS)}")
    module, _, name = METHODS[method].home.rpartition(".")
    function = getattr(import_module(f"analysis.estimation.{module}"), name)
    return function, get_type_hints(function)["options"]


def _computed(fit: Fit) -> bool:
    variances = fit.covariance.diagonal().tolist()
    if fit.errors == NO_ERRORS:
        variances = []
    if not math.isfinite(sum(fit.values.tolist()) + sum(variances)):
        return False
    return min(variances, default=0.0) >= 0 or math.isfinite(fit.std_errors.sum())


class Estimator:
    def __init__(self, method: str, formula: str, options: dict[str, Any]) -> None:
        self.method, self.formula = str(method), formula
        self._function, kind = implementation(self.method)
        if not isinstance(formula, str) or not formula.strip():
            raise InputError(f'{method} needs a formula, such as --formula "{METHODS[method].example}".')
        self.options: Options = checked(kind, options, method)

    def __call__(self, table: Table) -> Fit:
        table, dropped = prepared(table, self.options)
        fit = self._function(table, self.formula, self.options)
        if fit.demand is not None:
            fit.table = table
        if dropped:
            fit.dropped = dropped | fit.dropped
            if advice := lost_lags(table):
                fit.notes = [*fit.notes, advice]
        if table.notes or table.warnings:
            fit.notes, fit.warnings = fit.notes + table.notes, fit.warnings + table.warnings
        if not fit.converged:
            fit.warnings = [NOT_CONVERGED, *fit.warnings]
        elif not _computed(fit):
            fit.warnings = ["Some estimates or standard errors could not be computed.", *fit.warnings]
        return fit

    def as_first_step(self, table: Table) -> Fit:
        """On a table that a second step has already prepared, so that both mean the same rows."""
        return self._function(table, self.formula, self.options)
