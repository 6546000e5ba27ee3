"""`evoind.estimate`: from a file, a result folder or a DataFrame to a result."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import pandas as pd

from analysis.estimation.core.table import Table
from analysis.estimation.estimator import Estimator, implementation
from analysis.estimation.registry import METHODS
from analysis.estimation.result import Estimate
from evoind_errors import log


def estimate(method: str, data: Any, formula: str, **options: Any) -> Estimate:
    """Fit a method to data: a DataFrame, a dictionary of columns, `Results`, or a path that `read_table` can read.

        evoind.estimate("iv", "fish.csv", "q ~ 1 + Mon + [p ~ Stormy]", cov="robust")

    `evoind estimate --help` lists the methods, and `evoind estimate METHOD --help` the options of one. In Python,
    --market-size is market_size. Warnings are kept in the result, and also go to the logger `evoind`.
    """
    found = quiet_estimate(method, data, formula, options, {})
    for warning in found.warnings:
        log.warning(warning)
    return found


def quiet_estimate(method: str, data: Any, formula: str, options: dict[str, Any], reading: dict[str, Any]) -> Estimate:
    """`reading` holds the arguments of `read_table`."""
    kind = implementation(str(method))[1]
    for name in getattr(kind, "tables", ()):
        if isinstance(options.get(name), str | PathLike):
            options = options | {name: _read(options[name], getattr(kind, "reading", {}).get(name, {}))}
    estimator = Estimator(method, formula, options)
    if not isinstance(data, pd.DataFrame | Mapping):
        data = _read(data, reading, METHODS[estimator.method].table)
    return Estimate(estimator.method, formula, estimator(Table.of(data)))


def _read(source: Any, reading: dict[str, Any], usual_table: str | None = None) -> pd.DataFrame:
    from analysis.reading.tables import is_results, read_table  # a Monte Carlo in memory needs none of it

    return read_table(source, **({"table": usual_table} if is_results(source) else {}) | reading)
