"""A CSV of points: a column for each swept key and a row for each point."""

from pathlib import Path
from typing import Any

from scenarios.csv_files import Columns, read_columns
from scenarios.designs.factors import not_sweepable, sweepable_keys
from scenarios.schema import Scenario

MAX_POINTS = 1_000_000


def read_points(path: Path, scenario: Scenario, decimal: str | None = None) -> dict[str, list[Any]]:
    fields = sweepable_keys(scenario)
    columns = Columns(fields, lambda name: not_sweepable(name, fields), "point", MAX_POINTS, "sweep")
    return read_columns(path, columns, decimal)[0]
