"""A formula's columns as functions of its variables, so that one variable can move through all its terms at once."""

from collections.abc import Callable, Iterator, Mapping
from math import prod
from typing import Any

import numpy as np

from analysis.estimation.core.columns import Column
from analysis.estimation.core.formula.expressions import calculate, evaluate, parse_column
from analysis.estimation.core.formula.syntax import COMPARISONS, GROUP_FUNCTIONS, Node
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.table import Floats, Indices, Mask, Table
from evoind_errors import InputError

State = Mapping[str, Any]  # each variable's numbers or labels


class Variables:
    """A variable is a column of the data, or else a part that has no slope in one: a lag, a sum over other rows, or a
    condition. `levels` has the discrete ones: the value of each level by its label, the base first."""

    def __init__(self, columns: list[Column], sample: Sample) -> None:
        self.columns, self._table, self._length = columns, sample.table, len(sample.rows)
        self._nodes: dict[str, Node] = {}
        self._names: dict[Node, str] = {}
        self._sorts = {text: self._sorted_by(text) for each in columns for text, _ in each.levels}
        parts = {part for each in columns for node in each.factors for part in _parts(node, lambda _: False)}
        self._calculated = {self._table.resolve(part.value) for part in parts if part.action == "column"}
        for each in columns:
            for node in (*each.factors, *(self._sorts[text] for text, _ in each.levels)):
                for part in [node] if node in self._sorts.values() else _parts(node, self._is_labelled):
                    name = self._table.resolve(part.value) if part.action == "column" else part.text
                    self._nodes[self._names.setdefault(part, name)] = part
        self.state = {name: values[sample.rows] for name, values in self.read(self._table).items()}
        self.levels: dict[str, dict[str, Any]] = {}
        self._codes: dict[tuple[str, int], Any] = {}
        for text, node in self._sorts.items():
            (codes, labels), name = sample.levels[text], self._names[node]
            present, firsts = np.unique(sample.within(codes), return_index=True)
            self._codes |= {
                (text, code): self.state[name][row] for code, row in zip(present.tolist(), firsts, strict=True)
            }
            order = sorted(present.tolist(), key=lambda code: any((text, code) in each.levels for each in columns))
            self.levels[name] = {labels[code]: self._codes[text, code] for code in order}
        for name, values in self.state.items():
            if values.dtype.kind == "U":
                self.levels.setdefault(name, {label: label for label in np.unique(values).tolist()})
            elif np.isin(values, (0, 1)).all():
                self.levels.setdefault(name, {"0": 0.0, "": 1.0})

    def _sorted_by(self, text: str) -> Node:
        node = parse_column(text, self._table)
        return node.arguments[0] if node.action == "C" else node

    def _is_labelled(self, node: Node) -> bool:
        """Whether it is a column that is read as labels. Categories that enter a calculation are numbers."""
        table = self._table
        return (
            node.action == "column" and table.is_text(node.value) and table.resolve(node.value) not in self._calculated
        )

    def sources(self, *names: str) -> set[str]:
        """What these variables, or else all, are functions of: a condition is one of its columns, and a lag is not."""
        sources: set[str] = set()
        for name in names or self._nodes:
            node = self._nodes[name]
            sources |= (
                {name} if node.has("lag", "diff", *GROUP_FUNCTIONS) else set(map(self._table.resolve, node.columns))
            )
        return sources

    def read(self, table: Table) -> dict[str, Any]:
        return {name: self._read(node, table) for name, node in self._nodes.items()}

    def _read(self, node: Node, table: Table) -> Any:
        if self._is_labelled(node):
            codes, labels = table.groups(node.value)
            return np.array([*labels, ""])[codes]
        return np.broadcast_to(evaluate(node, table), len(table))

    def _value(self, node: Node, state: State) -> Any:
        if node in self._names:
            return state[self._names[node]]
        if node.action in ("number", "text"):
            return node.value
        arguments = [self._value(argument, state) for argument in node.arguments]
        if _compares_text(node):
            return 1.0 * ((arguments[0] == arguments[1]) == (node.action == "=="))
        return calculate(node.action, arguments)

    def matrix(self, state: State, length: int) -> Any:
        """Complex if a variable is, which gives slopes to the last digit."""
        cells = []
        for each in self.columns:
            parts = [self._value(factor, state) for factor in each.factors]
            parts += [self._value(self._sorts[level[0]], state) == self._codes[level] for level in each.levels]
            cells.append(np.broadcast_to(prod(parts, start=1.0), length))
        return np.array(cells).reshape(len(cells), length).T

    def cells(self) -> Floats:
        """The columns on the sample's rows, with nothing moved."""
        return self.matrix(self.state, self._length)

    def on(self, table: Table) -> tuple[Indices, Floats]:
        """The rows of other data that have every variable, and their columns."""
        state = self.read(table)
        known = np.ones(len(table), bool)
        for name, values in state.items():
            if values.dtype.kind != "U":
                known &= ~np.isnan(values)
            elif "" not in self.levels[name]:
                known &= values != ""
        if not known.any():
            raise InputError("No row of these data has all the variables of the formula.")
        return np.flatnonzero(known), self.checked(state, known, table, np.arange(len(table)))

    def checked(self, state: State, known: Mask, table: Table, rows: Indices) -> Floats:
        """The columns at new values, on those of the table's `rows` that are `known`."""
        for name in {self._names[node] for node in self._sorts.values()}:
            if len(new := np.flatnonzero(known & ~np.isin(state[name], list(self.levels[name].values())))):
                raise InputError(
                    f"{name} is {state[name][new[0]]} in {table.name_rows(rows[new[:1]])}, a level that the "
                    "estimate has not seen. Leave such rows out."
                )
        cells = self.matrix(state, len(rows))
        if len(faulty := np.flatnonzero(known & ~np.isfinite(cells).all(axis=1))):
            raise InputError(f"A term is not a finite number in {table.name_rows(rows[faulty])}. Mend the values.")
        return cells[known]


def _compares_text(node: Node) -> bool:
    return any(argument.action == "text" for argument in node.arguments)


def _parts(node: Node, is_labelled: Callable[[Node], bool]) -> Iterator[Node]:
    whole = ("column", "lag", "diff", "and", "or", "not", *GROUP_FUNCTIONS, *COMPARISONS)
    # Text is compared with a column of categories, which is then the variable.
    labelled = node.action in ("==", "!=") and any(each.action == "text" and each.value for each in node.arguments)
    if node.action in whole and not (labelled and any(map(is_labelled, node.arguments))):
        yield node
    else:
        for argument in node.arguments:
            yield from _parts(argument, is_labelled)
