"""What the static panel methods share: firms as groups of rows, default errors, and warnings about a panel."""

import math
from collections.abc import Iterable

import numpy as np

from analysis.estimation.core.equation import Equation
from analysis.estimation.core.fit import Diagnostic, wald
from analysis.estimation.core.linear import COLLINEAR
from analysis.estimation.core.options import Options
from analysis.estimation.core.table import Floats, Indices, Mask, Table


def cells_of(names: Iterable[str]) -> str:
    """The cells of these columns, as an option would name them."""
    return ":".join(name if name.isidentifier() else f"`{name}`" for name in names)


def with_effects(table: Table, options: Options, cluster: str, effects: list[str]) -> Options:
    """Errors are clustered unless the user chose others, and `effects` are absorbed beside the user's own."""
    own = table.split_names(options.__dict__.get("absorb"), "+,")
    return options.clustered_by(cluster).model_copy(update={"absorb": [*effects, *own]})


def firms_of(equation: Equation) -> Indices:
    sample = equation.sample
    return np.unique(sample.table.calendar.units[sample.rows], return_inverse=True)[1]


def means(data: Floats, codes: Indices) -> Floats:
    """A row for each group."""
    return (np.array([np.bincount(codes, column) for column in data.T]) / np.bincount(codes)).T


def lengths(data: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", data, data))


def varying(data: Floats, codes: Indices) -> Mask:
    """The columns that vary within some group."""
    return lengths(data - means(data, codes)[codes]) > COLLINEAR * lengths(data)


def all_zero(key: str, values: Floats, covariance: Floats, equation: Equation, text: str) -> Diagnostic:
    """Wald's test. With clusters it takes Hotelling's form, since the plain F rejects too often if they are few."""
    errors = equation.sample.errors
    freedom = errors.freedom(equation.spent)
    if not errors.clusters or math.isinf(freedom):
        return wald(key, values, covariance, freedom, text)
    if (left := freedom - len(values) + 1) < 1:
        return Diagnostic(key, math.nan, text="there are too few clusters for this test")
    return wald(key, values, covariance * freedom / left, left, text)


def gaps(equation: Equation) -> list[str]:
    """A remark on the firms whose usable rows skip a period."""
    table, rows = equation.sample.table, equation.sample.rows
    order = rows[np.lexsort([table.calendar.steps[rows], table.calendar.units[rows]])]
    after = order[1:][(np.diff(table.calendar.units[order]) == 0) & (np.diff(table.calendar.steps[order]) > 1)]
    if not len(after):
        return []
    return [f"There are gaps in time, before {table.name_rows(np.sort(after))}. No difference or lag spans a gap."]
