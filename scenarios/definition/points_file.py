"""A CSV of points: a column for each swept key and a row for each point."""

from pathlib import Path
from typing import Any

from scenarios.definition.csv_files import Columns, read_columns
from scenarios.definition.schema import Scenario
from scenarios.definition.sweepable import not_sweepable, sweepable_keys

MAX_POINTS = 1_000_000


def read_points(path: Path, scenario: Scenario, decimal: str | None = None) -> dict[str, list[Any]]:
    fields = sweepable_keys(scenario)
    columns = Columns(fields, lambda name: not_sweepable(name, fields), "point", MAX_POINTS, "sweep")
    return read_columns(path, columns, decimal)[0]
