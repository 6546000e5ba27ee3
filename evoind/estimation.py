"""`evoind.estimate`: from a file, a result folder or a DataFrame to a result."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from analysis.estimation.core.table import Table
from analysis.estimation.estimator import Estimator
from analysis.estimation.registry import METHODS
from analysis.estimation.result import Estimate
from evoind_errors import log


def estimate(method: str, data: Any, formula: str, **options: Any) -> Estimate:
    """Fit a method to data: a DataFrame, a dictionary of columns, `Results`, or a path that `read_table` can read.

        evoind.estimate("iv", "fish.csv", "q ~ 1 + Mon + [p ~ Stormy]", cov="robust")

    `evoind estimate --help` lists the methods, and `evoind estimate METHOD --help` the options of one. In Python,
    --small-sample is small_sample=True. Warnings are kept in the result, and also go to the logger `evoind`.
    """
    found = quiet_estimate(Estimator(method, formula, options), data)
    for warning in found.warnings:
        log.warning(warning)
    return found


def quiet_estimate(estimator: Estimator, data: Any, reading: dict[str, Any] | None = None) -> Estimate:
    if not isinstance(data, pd.DataFrame | Mapping):
        from analysis.reading.tables import is_result_folder, read_table

        reading = dict(reading or {})
        if reading.get("table") is None and is_result_folder(data):
            reading["table"] = METHODS[estimator.method].table
        data = read_table(data, **reading)
    return Estimate(estimator.method, estimator.formula, estimator(Table.of(data)))
