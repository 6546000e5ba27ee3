"""`evoind.estimate`: from a file, a result folder or a DataFrame to a result."""

import math
import pickle
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from typing import Any

import pandas as pd
import pyarrow as pa

from analysis.estimation import printing
from analysis.estimation.core.options import Options
from analysis.estimation.core.sample import repeated_rows
from analysis.estimation.core.table import Table
from analysis.estimation.estimator import Estimator, implementation
from analysis.estimation.registry import METHODS
from analysis.estimation.result import FittedModel
from analysis.presentation.documents import json_text, plain, records
from analysis.reading.captured_warnings import captured_warnings
from analysis.reading.columns import report_spellings
from evoind.option_help import documents
from evoind.sources import read_source, split_reading
from evoind_errors import log


class Estimate(FittedModel):
    """What `evoind.estimate` and `evoind.describe` return. It prints as a regression table.

    Attributes
    ----------
    method, formula : str
        What was asked.
    estimates, std_errors : Series
        By the coefficient's name. `to_frame` adds tests and intervals.
    observations : int
        The rows used.
    dropped : dict
        The rows not used, by reason.
    converged : bool
        If false, the numbers are not the estimator's.
    warnings, notes : list of str
        Reasons for doubt, and conventions.
    selected : list of str or None
        For a menu of models, those that were not rejected.
    """

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A missing number, or the open end of a set, is None."""
        fit = self._fit
        document = {
            "method": self.method,
            "title": fit.title,
            "formula": self.formula,
            "coefficients": self.to_frame().to_dict("index"),
            "derived": self.derived.to_dict("index"),
            "covariance": self.covariance.to_dict("index"),
            "errors": fit.errors,
            "degrees_of_freedom": None if math.isinf(fit.freedom) else fit.freedom,  # None for the normal law
            "diagnostics": self.diagnostics.to_dict("index"),
            "tables": {name: records(table) for name, table in self.tables.items()},
            "selected": self.selected,
            "observations": self.observations,
            "dropped": self.dropped,
            "converged": self.converged,
            "warnings": self.warnings,
            "notes": self.notes,
        }
        return plain(document)

    def to_json(self) -> str:
        """`to_dict` as JSON text."""
        return json_text(self.to_dict())

    def to_latex(self) -> str:
        """A `tabular` with its notes, which needs the package booktabs."""
        return printing.latex(self)

    def __repr__(self) -> str:
        return printing.text(self)

    def __getstate__(self) -> bytes:
        """An estimate holds closures, which plain pickle refuses. With them it stays whole in another process."""
        import cloudpickle

        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


@documents(Options)
def estimate(method: str, data: Any, formula: str, **options: Any) -> Estimate:
    """Fit an econometric method to data.

    Warnings are kept in the result, and also go to the logger `evoind`.

    Parameters
    ----------
    method : str
        Such as "ols", "iv" or "blp". ``print(evoind.method_help())`` lists them all.
    data : DataFrame, dict, Results or path
        A table, a dictionary of columns, simulated results, or a file or folder that `read_table` can read.
    formula : str
        As in "q ~ 1 + x + [p ~ z]", where z instruments p.
    **options
        Those below, which most methods share; the method's own, which ``print(evoind.method_help("blp"))`` lists; and
        those of `read_table`, such as `run`. The flag --market-size is the option market_size.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> evoind.estimate("iv", "fish.csv", "q ~ 1 + Mon + [p ~ Stormy]", cov="robust")
    """
    fitted = quiet_estimate(method, data, formula, options)
    for warning in fitted.warnings:
        log.warning(warning)
    return fitted


def quiet_estimate(method: str, data: Any, formula: str, options: dict[str, Any]) -> Estimate:
    return estimate_with_table(method, data, formula, options)[0]


def estimate_with_table(method: str, data: Any, formula: str, options: dict[str, Any]) -> tuple[Estimate, Table]:
    options, reading = split_reading(options)
    kind = implementation(str(method))[1]
    with captured_warnings() as of_reading:
        for name in getattr(kind, "tables", ()):
            if isinstance(options.get(name), str | PathLike):
                options[name] = read_source(options[name], getattr(kind, "reading", {}).get(name, {}))
        estimator = Estimator(method, formula, options)
        table = Table.of(read_source(data, reading, METHODS[estimator.method].table), isinstance(data, pd.DataFrame))
        if isinstance(data, pd.DataFrame | Mapping):  # the reader has done this for a file
            _check_spellings(table)
        fit = estimator(table)
    fit.warnings = of_reading + fit.warnings + repeated_rows(table)
    return Estimate(estimator.method, formula, fit), table


def _check_spellings(table: Table) -> None:
    for name, column in table.columns.items():
        if column.dtype.kind in "OU":
            with suppress(TypeError, NotImplementedError, UnicodeError):  # lists, records or broken text
                labels = [label for label in pd.unique(column) if isinstance(label, str)]
                report_spellings(pa.array(labels, pa.string()), f"The column {name}")
