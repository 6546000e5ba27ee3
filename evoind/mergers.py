"""`evoind.merger`: from a table of products to the predicted effects of a merger."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import pandas as pd

from analysis.estimation.core.options import checked
from analysis.estimation.core.table import Table
from analysis.estimation.mergers.calibrated import calibrated, known_model
from analysis.estimation.mergers.options import MergerOptions
from analysis.estimation.mergers.result import Merger
from analysis.reading.tables import read_table
from evoind_errors import InputError, log

Place = str | PathLike[str]


def merger(model: str, data: Any, *, out: Place | None = None, overwrite: bool = False, **options: Any) -> Merger:
    """Simulate a merger. `data` has a row for each product: a DataFrame, a dictionary of columns, or a file's path.

        evoind.merger("pcaids", "products.csv", own_elasticity=-3, market_elasticity=-1)

    `evoind merger --help` lists the models, the columns and the options. In Python, --cost-saving is cost_saving, and
    `elasticities` may also be a DataFrame or an array. `out` is a folder for a report. A merger that has no
    equilibrium raises `InputError`. Warnings are kept in the result, and also go to the logger `evoind`.
    """
    found = quiet_merger(model, data, options, {})
    if out is not None:
        from analysis.reports.merger_page import write_page

        write_page(found, out, overwrite)
    for warning in found.warnings:
        log.warning(warning)
    return found


def quiet_merger(model: str, data: Any, options: dict[str, Any], reading: dict[str, Any]) -> Merger:
    """`reading` holds the arguments of `read_table`."""
    model = known_model(model)
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(matrix := options.get("elasticities"), str | PathLike):
        marks = {name: reading[name] for name in ("decimal", "encoding") if name in reading}
        options["elasticities"] = read_table(matrix, **marks)
    elif isinstance(matrix, Mapping):
        options["elasticities"] = pd.DataFrame(matrix)
    asked = checked(MergerOptions, options, "merger")
    if not isinstance(data, str | PathLike):
        return calibrated(model, Table.of(data), asked)
    frame = read_table(data, **reading)
    try:
        return calibrated(model, Table.of(frame), asked)
    except InputError as error:
        raise InputError(f"{data}: {error}") from None
