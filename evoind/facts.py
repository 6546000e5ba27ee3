"""`evoind.describe`: from a firm panel to its stylised facts."""

from os import PathLike
from pathlib import Path
from typing import Any

from analysis.estimation.core.options import checked
from analysis.estimation.core.table import Table
from analysis.facts.census import census
from analysis.facts.describe import facts_of
from analysis.facts.options import DescribeOptions
from analysis.presentation.saving import own_folder
from analysis.reading.captured_warnings import captured_warnings
from evoind.estimation import Estimate
from evoind.sources import read_source, split_reading
from evoind_errors import log


def describe(data: Any, *, out: str | PathLike[str] | None = None, overwrite: bool = False, **options: Any) -> Estimate:
    """The stylised facts of a firm panel: a DataFrame, `Results`, or a path that `read_table` can read.

        evoind.describe("plants.csv", unit="plant", time="year", size="sales", productivity="sales / workers")

    `evoind describe --help` lists the options. The result is that of `estimate`, with a row for each fact, and its
    `notes` say which were skipped. `out` is a folder for a page of plots. Warnings also go to the logger `evoind`.
    """
    described, _ = quiet_describe(data, options, out, overwrite)
    for warning in described.warnings:
        log.warning(warning)
    return described


def quiet_describe(
    data: Any, options: dict[str, Any], out: str | PathLike[str] | None, overwrite: bool
) -> tuple[Estimate, Path | None]:
    """With the page, if one is asked for."""
    options, reading = split_reading(options)
    asked = checked(DescribeOptions, options, "describe")
    if out is not None:
        own_folder(out, ["report.html"], overwrite)
    with captured_warnings() as of_reading:
        firms = census(Table.of(read_source(data, reading, "firms")), asked)
        facts = facts_of(firms, asked)
    facts.warnings = of_reading + facts.warnings
    described = Estimate("describe", "", facts)
    if out is None:
        return described, None
    from analysis.facts.page import write_page

    return described, write_page(described, firms.rows, out, overwrite)
