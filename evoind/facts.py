"""`evoind.describe`: from a firm panel to its stylised facts."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.estimation.core.options import checked
from analysis.estimation.core.table import Table
from analysis.facts.census import census
from analysis.facts.describe import facts_of
from analysis.facts.options import DescribeOptions
from analysis.presentation.saving import own_folder
from analysis.reading.captured_warnings import captured_warnings
from evoind.estimation import Estimate
from evoind.option_help import documents
from evoind.sources import read_source, split_reading
from evoind_errors import log


@documents(DescribeOptions)
def describe(data: Any, *, out: str | PathLike[str] | None = None, overwrite: bool = False, **options: Any) -> Estimate:
    """Measure the stylised facts of a firm panel: size, growth, productivity, survival and investment.

    Warnings are kept in the result, and also go to the logger `evoind`.

    Parameters
    ----------
    data : DataFrame, Results or path
        A row for each firm and period, or a file or folder that `read_table` can read.
    out : path, optional
        A folder for a page of plots, and the tables as CSV.
    overwrite : bool
        Replace a report that is there.
    **options
        Those below, and those of `read_table`.

    Returns
    -------
    Estimate
        With a row for each fact. Its `notes` say which were skipped.

    Examples
    --------
    >>> evoind.describe("plants.csv", unit="plant", time="year", size="sales", productivity="sales / workers")
    """
    described, _ = quiet_describe(data, options, out, overwrite)
    for warning in described.warnings:
        log.warning(warning)
    return described


def _periods_per_year(data: Any) -> int | None:
    from analysis.reading.tables import is_results
    from scenarios.storage.manifest import read_manifest

    if isinstance(data, pd.DataFrame | Mapping) or not is_results(data):
        return None
    manifest = read_manifest(Path(data).expanduser()) if isinstance(data, str | PathLike) else data.manifest
    return int(manifest["scenario"].get("run", {}).get("periods_per_year", 4))


def quiet_describe(
    data: Any, options: dict[str, Any], out: str | PathLike[str] | None, overwrite: bool
) -> tuple[Estimate, Path | None]:
    """With the page, if one is asked for."""
    options, reading = split_reading(options)
    asked = checked(DescribeOptions, options, "describe")
    folder = None if out is None else own_folder(out, overwrite)
    with captured_warnings() as of_reading:
        firms = census(Table.of(read_source(data, reading, "firms")), asked, _periods_per_year(data))
        facts = facts_of(firms, asked)
    facts.warnings = of_reading + facts.warnings
    described = Estimate("describe", "", facts)
    if folder is None:
        return described, None
    from analysis.facts.page import write_page

    return described, write_page(described, firms.rows, folder, overwrite)
