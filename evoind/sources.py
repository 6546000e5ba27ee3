"""The data that `estimate`, `describe` and `merger` are given: a table in memory, a file or a result folder."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from evoind_errors import InputError

_READING = ("decimal", "separator", "encoding", "sheet", "header", "table", "run")


def split_reading(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that are not about reading, and those of `read_table`."""
    reading = {name: options[name] for name in _READING if options.get(name) is not None}
    return {name: value for name, value in options.items() if name not in _READING}, reading


def read_source(source: Any, reading: dict[str, Any], usual_table: str | None = None) -> Any:
    if isinstance(source, pd.DataFrame | Mapping):
        if reading:
            raise InputError(f"{next(iter(reading))} is for a file or results, and these data are read. Leave it out.")
        return source
    from analysis.reading.tables import is_results, read_table  # a Monte Carlo in memory needs none of it

    usual: dict[str, Any] = {"table": usual_table} if is_results(source) else {}
    return read_table(source, **usual | reading)
