"""A sample in the user's own terms: carried columns are attached, others derived, and last all are renamed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from analysis.estimation.core.calendar import Calendar
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.formula.syntax import parse_expression
from analysis.estimation.core.table import Table
from analysis.outcomes.simulated import PLACE, Columns
from analysis.validation.definition.carried import CARRY_KEYS
from analysis.validation.definition.extent import places
from analysis.validation.definition.schema import Observe
from evoind_errors import InputError, prefixed, suggest
from simulator.parameters import Parameters
from simulator.state import EXITS

_RESERVED = ("rung", "replicate")  # of the files of samples


def check_reshaping(observe: Observe, names: list[str]) -> None:
    """`names` are the sample's columns as it is simulated."""
    if observe.table != "firms" and "product" in observe.carry:
        raise InputError('observe.carry is matched by product, so it needs observe.table = "firms".')
    for name in (name for name in observe.carry if name not in CARRY_KEYS):
        if name in names:
            raise InputError(f"observe.carry: the sample already has {name}. Leave it out of observe.columns.")
        names = [*names, name]
    for name, expression in observe.derive.items():
        with prefixed(f"observe.derive.{name}: "):
            if name in PLACE[observe.table]:
                raise InputError("that column places a row, and cannot change. Choose another name.")
            for unknown in parse_expression(expression).columns - set(names):
                raise InputError(f"the sample has no {unknown}. {suggest(unknown, names)}")
        names = list(dict.fromkeys([*names, name]))
    for unknown in observe.rename.keys() - set(names):
        raise InputError(f'observe.rename: the sample has no {unknown}. Write OLD = "NEW". {suggest(unknown, names)}')
    renamed = [observe.rename.get(name, name) for name in names]
    for name in renamed:
        if renamed.count(name) > 1:
            raise InputError(f"observe.rename gives two columns the name {name}. Rename the other as well.")
        if name in _RESERVED or not name.strip():
            raise InputError(f"observe: a column cannot be called {name!r}. Choose another name.")


def reshaped(columns: Columns, observe: Observe, runs: Sequence[tuple[int, int]], scenario: Parameters) -> Columns:
    """`columns` hold several samples, whose rows are `runs`."""
    groups = list(scenario.firms)
    if observe.carry:
        columns = columns | _carried(observe.carry, places(observe, scenario), columns)
    for name, expression in observe.derive.items():
        with prefixed(f"observe.derive.{name}: "):
            parts = [_derived(expression, columns, slice(*run), groups) for run in runs if run[1] > run[0]]
        columns = columns | {name: np.concatenate([np.empty(0), *parts])}
    return {observe.rename.get(name, name): values for name, values in columns.items()}


def _carried(carry: dict[str, list[Any]], keys: dict[str, list[int]], columns: Columns) -> Columns:
    """A row that the user's table lacks, such as an entrant's, has missing values."""
    ours = pd.MultiIndex.from_arrays([columns["firm" if key == "product" else key] for key in keys])
    rows = pd.MultiIndex.from_arrays(list(keys.values())).get_indexer(ours)
    carried = {}
    for name, values in carry.items():
        if name in keys:
            continue
        if any(isinstance(value, str) for value in values):
            carried[name] = np.array([*(value if value is None else str(value) for value in values), None], object)[
                rows
            ]
        else:
            carried[name] = np.array([*values, None], float)[rows]
    return carried


def _derived(expression: str, columns: Columns, rows: slice, groups: list[str]) -> Any:
    sample = {name: values[rows] for name, values in columns.items()}
    for name, labels in {"exit": EXITS, "group": groups}.items():
        if name in sample and sample[name].dtype == object:  # so that a label is not refused because this run lacks it
            sample[name] = pd.Series(sample[name], dtype=pd.CategoricalDtype(labels))
    table = Table(sample, rows.stop - rows.start)
    table.calendar = Calendar(table, None, None)
    return numbers(expression, table)
