"""A CSV of the user's own series: a column for each variable and a row for each quarter."""

import os
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

from pydantic.fields import FieldInfo

from evoind_errors import InputError, log, suggest
from scenarios.definition.csv_files import Columns, read_columns
from scenarios.definition.keys import PATH_FILE_KEYS, BadKey, bad_value
from scenarios.definition.layers import Layer, last_holding
from simulator.fields import MAX_PERIODS
from simulator.parameters import Run
from simulator.variation import Paths

_FIELDS = {"period": Run.model_fields["periods"]} | {
    name: FieldInfo.from_annotation(get_args(field.annotation)[0]) for name, field in Paths.model_fields.items()
}
_OTHER_NAMES = {"materials_cost": "materials", "materials_price": "materials"}


def read_paths(path: Path, decimal: str | None = None) -> dict[str, list[float]]:
    columns = Columns(
        fields=_FIELDS,
        other_names=_OTHER_NAMES,
        unknown=lambda name: f"{name} is not a series. {suggest(name, _FIELDS)}",
        row="quarter",
        most_rows=MAX_PERIODS,
        table="paths",
    )
    series, lines = read_columns(path, columns, decimal)
    periods = series.pop("period", None)
    if not series:
        raise InputError(f"{path} has no series. Add any of the columns {', '.join(Paths.model_fields)}.")
    if periods is None:
        _check_holes(path, lines, len(series))
        return series
    order = sorted(range(len(periods)), key=periods.__getitem__)
    for expected, row in enumerate(order, 1):
        if periods[row] != expected:
            fault = f"repeats period {periods[row]}" if periods[row] < expected else f"has no period {expected}"
            raise InputError(f"{path} {fault} (see line {lines[row + 1]}). Number the quarters 1, 2, 3 and so on.")
    return {name: [values[row] for row in order] for name, values in series.items()}


def _check_holes(path: Path, lines: list[int], columns: int) -> None:
    """In a single column, a missing value looks like an empty row. Skipping it would shift every later quarter."""
    spacing = min(after - before for before, after in pairwise(lines))  # some files are double-spaced
    hole = next((before + spacing for before, after in pairwise(lines) if after - before > spacing), None)
    if hole and columns == 1:
        raise InputError(
            f"{path}, line {hole} has no value: it could be a missing quarter or a stray row. "
            "Fill it, remove it, or add a period column."
        )
    if hole:
        log.warning(f"{path}, line {hole} has no values, and is not counted as a quarter. A period column makes sure.")


def resolve_paths_file(tree: dict[str, Any], layers: list[Layer], files: int) -> None:
    """Put the series of `paths.file` in its place, so that the scenario stands alone. The first `files` layers are
    files, and the rest are changes."""
    table = tree.get("paths")
    if not isinstance(table, dict):
        return
    file, decimal = table.pop("file", None), table.pop("decimal", None)
    if file is not None and not (isinstance(file, str) and file.strip()):
        raise BadKey('paths.file must name one CSV file, as in file = "prices.csv".', ("paths", "file"))
    if decimal not in (None, ".", ","):
        raise BadKey(bad_value("paths.decimal", decimal, PATH_FILE_KEYS["decimal"]), ("paths", "decimal"))
    if file is None:
        if decimal is not None:
            raise BadKey("paths.decimal is for a CSV. Add paths.file, or remove it.", ("paths", "decimal"))
        return
    position = last_holding(layers, "paths", "file")
    if last_holding(layers, "paths", "decimal") < min(position, files):
        decimal = None  # it described the file that this one replaces
    path = layers[position].folder / os.path.expanduser(file)  # noqa: PTH111 (it leaves an unknown ~user alone)
    for name, values in read_paths(path, decimal).items():
        written = last_holding(layers, "paths", name)
        if written == position and table[name] != []:
            raise BadKey(f"paths.{name} is also a column of {path}. Remove one of the two.", ("paths", name))
        if written <= position:
            table[name] = values
