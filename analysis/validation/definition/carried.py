"""observe.carry: the user's own columns. A file's are copied into the study, so that it stands alone."""

import math
import os
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.validation.definition.schema import StudyTable, validated
from evoind_errors import InputError, prefixed

CARRY_KEYS = ("period", "market", "product")
MAX_CARRIED = 2_000_000  # values; the manifest has them for every rung


class CarriedFile(StudyTable):
    """`time`, `market` and `product` name the file's columns that place a row."""

    file: str
    columns: list[str]
    time: str | None = None
    market: str | None = None
    product: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None


def resolve_carried(study: dict[str, Any], folder: Path) -> None:
    """In every `observe` of a study's tree, make `carry` a table of lists."""
    owners = {"": study}
    for table in ("rungs", "estimators"):
        if isinstance(study.get(table), dict):
            owners |= {f"{table}.{name}.": each for name, each in study[table].items() if isinstance(each, dict)}
    for prefix, owner in owners.items():
        observe, key = owner.get("observe"), f"{prefix}observe.carry"
        if not (isinstance(observe, dict) and observe.get("carry")):
            continue
        if not isinstance(carry := observe["carry"], dict):
            raise InputError(f'{key} must be a table, as in carry = {{ file = "mine.csv", columns = ["winter"] }}.')
        source = None if isinstance(carry.get("file", []), list) else validated(CarriedFile, carry, f"{key}.")
        with prefixed(f"{key}: "):
            observe["carry"] = checked_columns(_read(source, folder) if source else carry)


def _read(source: CarriedFile, folder: Path) -> dict[str, list[Any]]:
    from analysis.estimation.core.calendar import Calendar
    from analysis.estimation.core.table import Table
    from analysis.reading.tables import read_table

    path = folder / os.path.expanduser(source.file)  # noqa: PTH111
    table = Table.of(read_table(path, decimal=source.decimal, sheet=source.sheet))

    def column(name: str) -> list[Any]:
        return list(pd.Series(table.columns[table.resolve(name)]).tolist())

    if taken := [name for name in source.columns if name in CARRY_KEYS]:
        raise InputError(
            f"{taken[0]} places a row. Leave it out of columns; observe.rename can give a column that name."
        )
    carried = {name: column(name) for name in source.columns}
    if source.time is not None:
        steps = Calendar(table, source.time, []).steps
        if (steps < 0).any():
            raise InputError(f"{source.time} is empty in {table.name_rows(steps < 0)}. Fill it in.")
        carried["period"] = (steps + 1).tolist()
    if source.market is not None:
        carried["market"] = column(source.market)
    if source.product is not None:
        carried["product"] = column(source.product)
    if source.time is None and (unnamed := table.usual("period")):
        raise InputError(f'{path} has a column {unnamed[0]}. To match its rows by it, add time = "{unnamed[0]}".')
    return carried


def checked_columns(carry: dict[str, Any]) -> dict[str, list[Any]]:
    for name, values in carry.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{name} must be a list of values, one for each row. Or give a file and its columns.")
    if len(lengths := {len(values) for values in carry.values()}) > 1:
        raise InputError(f"its lists have from {min(lengths):,} to {max(lengths):,} values. Give all the same number.")
    if (rows := max(lengths)) * len(carry) > MAX_CARRIED:
        raise InputError(
            f"it has {rows * len(carry):,} values, past the limit of {MAX_CARRIED:,}. Carry fewer columns."
        )
    if not carry.keys() - set(CARRY_KEYS):
        raise InputError("it has no column to carry. Add one.")
    carry = {name: [_plain(name, value) for value in values] for name, values in carry.items()}
    keys = [name for name in CARRY_KEYS if name in carry]
    if not keys:
        return {"period": list(range(1, rows + 1))} | carry
    for name in keys:
        for value in carry[name]:
            if not (isinstance(value, int) or (isinstance(value, str) and name != "period")):
                kind = "a whole number from 1" if name == "period" else "a whole number or a name"
                raise InputError(f"each {name} must be {kind}, and one is {value!r}.")
    return _without_repeats(carry, keys)


def _without_repeats(carry: dict[str, list[Any]], keys: list[str]) -> dict[str, list[Any]]:
    """A panel may repeat a row, as it does a season for each product, but may not contradict it."""
    rows: dict[tuple[Any, ...], dict[str, Any]] = {}
    for values in zip(*carry.values(), strict=True):
        row = dict(zip(carry, values, strict=True))
        first = rows.setdefault(tuple(row[name] for name in keys), row)
        if first != row:
            place = ", ".join(f"{name} {row[name]}" for name in keys)
            name = next(name for name in row if row[name] != first[name])
            raise InputError(f"{name} has two values for {place}. Match the rows by time, market and product as well.")
    return {name: [row[name] for row in rows.values()] for name in carry}


def _plain(name: str, value: Any) -> int | float | str | None:
    """As JSON holds it. A date becomes its text."""
    if isinstance(value, list | dict):
        raise InputError(f"{name} must be a list of numbers or words.")
    if pd.isna(value):
        return None
    if isinstance(value, int | float):
        if not math.isfinite(value):
            raise InputError(f"{name} has an infinite value. Mend or empty it.")
        return int(value) if value == int(value) and abs(value) < 2**53 else float(value)
    return str(value).removesuffix(" 00:00:00")
