"""The CSV files of a scenario's paths and products. Their columns take their place, so that it stands alone."""

import os
import re
from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

from pydantic.fields import FieldInfo

from evoind_errors import InputError, log, suggest
from scenarios.definition.csv_files import Columns, read_columns
from scenarios.definition.keys import FILE_KEYS, BadKey, bad_value
from scenarios.definition.layers import Layer, last_holding
from scenarios.definition.tables import ids_of
from simulator.fields import MAX_ROWS, Section
from simulator.parameters import Run
from simulator.paths import BY_PRODUCT, Paths
from simulator.product_table import ProductTable

_TEXT = FieldInfo.from_annotation(str)
_OTHER_NAMES = {
    "materials_cost": "materials",
    "materials_price": "materials",
    "market_size": "size",
    "regime": "collusion",
    "firm": "product",
    "mean_utility": "utility",
    "marginal_cost": "cost",
}


def _read(path: Path, decimal: str | None, table: str, kind: type[Section], *labels: str) -> tuple[Any, list[int]]:
    fields = {name: FieldInfo.from_annotation(get_args(f.annotation)[0]) for name, f in kind.model_fields.items()}
    fields |= dict.fromkeys(labels, _TEXT) | ({"period": Run.model_fields["periods"]} if kind is Paths else {})
    noun, row = ("series", "period") if kind is Paths else ("column of a product table", "product")
    columns = Columns(
        fields=fields,
        other_names={other: name for other, name in _OTHER_NAMES.items() if name in fields},
        unknown=lambda name: f"{name} is not a {noun}. {suggest(name, fields)}",
        row=row,
        most_rows=MAX_ROWS,
        table=table,
    )
    values, lines = read_columns(path, columns, decimal)
    for name in set(labels) & set(values):
        if all(re.fullmatch(r"-?\d{1,18}([.,]0)?", label) for label in set(values[name])):
            values[name] = [int(re.split("[.,]", label)[0]) for label in values[name]]
    return values, lines


def read_products(path: Path, decimal: str | None = None) -> dict[str, list[Any]]:
    return _read(path, decimal, "product_table", ProductTable, "product", "market", "owner", "nest")[0]


def read_paths(path: Path, decimal: str | None = None, products: Any = None) -> dict[str, list[Any]]:
    """`products` is the product table as it was written, whose names for markets and products the file may use."""
    series, lines = _read(path, decimal, "paths", Paths, "market", "product")
    periods, count = series.pop("period", None), len(lines) - 1
    labels = {name: series.pop(name) for name in ("market", "product") if name in series}
    if not series:
        raise InputError(f"{path} has no series. Add any of the columns {', '.join(Paths.model_fields)}.")
    if periods is None:
        _check_holes(path, lines, len(series) + len(labels))
    ids = {name: _ids(path, name, column, products, lines) for name, column in labels.items()}
    rows: dict[tuple[int, int], list[int]] = defaultdict(list)
    for row, place in enumerate(zip(ids.get("market", [1] * count), ids.get("product", [1] * count), strict=True)):
        rows[place].append(row)

    for order in rows.values() if periods else ():
        order.sort(key=periods.__getitem__)
        for expected, row in enumerate(order, 1):
            if periods[row] != expected:
                fault = f"repeats period {periods[row]}" if periods[row] < expected else f"has no period {expected}"
                whose = "".join(f" for {name} {column[row]}" for name, column in labels.items())
                mend = "" if labels or periods[row] > expected else " For several, add a column market or product."
                raise InputError(
                    f"{path} {fault}{whose} (see line {lines[row + 1]}). Number the periods 1, 2, 3 and so on.{mend}"
                )
    return {name: _nest(path, name, values, rows, lines) for name, values in series.items()}


def _ids(path: Path, name: str, labels: list[Any], products: Any, lines: list[int]) -> list[int]:
    listed = products.get(name) if isinstance(products, dict) else None
    if not (isinstance(listed, list) and listed and all(isinstance(label, int | str) for label in listed)):
        listed = None
    ids = {str(label): number for label, number in ids_of(listed or labels, f"{path}: the column {name}").items()}
    for row, label in enumerate(labels):
        if str(label) not in ids:
            raise InputError(
                f"{path}, line {lines[row + 1]}: the product table has no {name} {label}. {suggest(str(label), ids)}"
            )
    return [ids[str(label)] for label in labels]


def _nest(path: Path, name: str, values: list[Any], rows: dict[tuple[int, int], list[int]], lines: list[int]) -> Any:
    """As a scenario writes it: by market and product, without the levels at which it does not differ."""
    by_market: list[dict[int, list[Any]]] = [{} for _ in range(max(market for market, _ in rows))]
    for (market, product), order in rows.items():
        own = by_market[market - 1][product] = [values[row] for row in order]
        first = next(iter(by_market[market - 1].values()))
        if name not in BY_PRODUCT and own != first:
            row = next((row for row, other in zip(order, first, strict=False) if values[row] != other), order[-1])
            raise InputError(
                f"{path}, line {lines[row + 1]}: {name} belongs to a market, but differs between its products. "
                f"Only {', '.join(BY_PRODUCT)} can."
            )
    products = max(product for _, product in rows)
    if name in BY_PRODUCT and products > 1:
        return [[market.get(product, []) for product in range(1, products + 1)] for market in by_market]
    markets = [next(iter(market.values()), []) for market in by_market]
    return markets if len(markets) > 1 else markets[0]


def _check_holes(path: Path, lines: list[int], columns: int) -> None:
    """In a single column, a missing value looks like an empty row. Skipping it would shift every later period."""
    spacing = min(after - before for before, after in pairwise(lines))  # some files are double-spaced
    hole = next((before + spacing for before, after in pairwise(lines) if after - before > spacing), None)
    if hole and columns == 1:
        raise InputError(
            f"{path}, line {hole} has no value: it could be a missing period or a stray row. "
            "Fill it, remove it, or add a period column."
        )
    if hole:
        log.warning(f"{path}, line {hole} has no values, and is not counted as a period. A period column makes sure.")


def resolve_files(tree: dict[str, Any], layers: list[Layer], files: int) -> None:
    """The first `files` layers are files, and the rest are changes."""
    _resolve(tree, layers, files, "product_table", read_products)
    _resolve(tree, layers, files, "paths", lambda path, mark: read_paths(path, mark, tree.get("product_table")))


def _resolve(
    tree: dict[str, Any], layers: list[Layer], files: int, name: str, read: Callable[[Path, str | None], dict[str, Any]]
) -> None:
    table = tree.get(name)
    if not isinstance(table, dict):
        return
    file, decimal = table.pop("file", None), table.pop("decimal", None)
    if file is not None and not (isinstance(file, str) and file.strip()):
        raise BadKey(f'{name}.file must name one CSV file, as in file = "{name}.csv".', (name, "file"))
    if decimal not in (None, ".", ","):
        raise BadKey(bad_value(f"{name}.decimal", decimal, FILE_KEYS["decimal"]), (name, "decimal"))
    if file is None:
        if decimal is not None:
            raise BadKey(f"{name}.decimal is for a CSV. Add {name}.file, or remove it.", (name, "decimal"))
        return
    position = last_holding(layers, name, "file")
    if last_holding(layers, name, "decimal") < min(position, files):
        decimal = None  # it described the file that this one replaces
    path = layers[position].folder / os.path.expanduser(file)  # noqa: PTH111 (it leaves an unknown ~user alone)
    columns = read(path, decimal)
    if name == "product_table":  # an earlier table's columns describe other rows
        for column in [column for column in table if last_holding(layers, name, column) < position]:
            del table[column]
    for column, values in columns.items():
        written = last_holding(layers, name, column)
        if written == position and table[column] != []:
            raise BadKey(f"{name}.{column} is also a column of {path}. Remove one of the two.", (name, column))
        if written <= position:
            table[column] = values
