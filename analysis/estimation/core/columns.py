"""From terms to columns. Categories lose their first level wherever earlier terms already span it."""

from collections.abc import Iterable, Mapping
from itertools import combinations, product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from analysis.estimation.core.formula.expressions import evaluate, mentions, slope
from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.formula.terms import Term, term_name
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.table import Floats, Table
from evoind_errors import InputError, suggest

MAX_COLUMNS = 2_000
MAX_CELLS = 400_000_000

Spanned = set[frozenset[Node]]


class Column(NamedTuple):
    """The product of its numeric factors, in the rows at which each categorical factor has the level of that code."""

    name: str
    factors: tuple[Node, ...] = ()
    levels: tuple[tuple[str, int], ...] = ()

    def values(self, sample: Sample, instead: Mapping[str, Any] | None = None) -> Any:
        """On all the table's rows; a constant is one number."""
        if instead is None and len(self.factors) == 1 and not self.levels:
            return sample.values[self.factors[0].text]
        if instead is None:
            parts = [sample.values[factor.text] for factor in self.factors]
        else:
            parts = [evaluate(factor, sample.table, instead) for factor in self.factors]
        for text, code in self.levels:
            parts.append(sample.levels[text].codes == code)
        return prod(parts[1:], start=parts[0]) if parts else 1.0

    def uses(self, table: Table, name: str) -> bool:
        return any(mentions(factor, table, name) for factor in self.factors)

    def slope(self, sample: Sample, name: str, instead: Mapping[str, Any] | None = None) -> Any:
        total: Any = 0.0
        for place, factor in enumerate(self.factors):
            if mentions(factor, sample.table, name):
                others = Column("", self.factors[:place] + self.factors[place + 1 :], self.levels)
                total = total + slope(factor, sample.table, name, instead) * others.values(sample, instead)
        return total


def expand(terms: Iterable[Term], sample: Sample, spanned: Spanned) -> list[Column]:
    """The terms' columns. `spanned` holds what other columns already cover, and gains what these do."""
    if not sample.levels:
        return [Column(term_name(term), term) for term in terms]
    terms = list(terms)
    by_term = {term: _code(term, sample, spanned) for term in sorted(terms, key=len)}
    return [column for term in terms for column in by_term[term]]


def _code(term: Term, sample: Sample, spanned: Spanned) -> list[Column]:
    numeric = tuple(factor for factor in term if factor.text not in sample.levels)
    categorical = [factor for factor in term if factor.text in sample.levels]
    if len(categorical) > 8:
        raise InputError(f"{term_name(term)} crosses more than 8 categories. Use --absorb.")
    subsets = [chosen for size in range(len(categorical) + 1) for chosen in combinations(categorical, size)]
    new = [chosen for chosen in subsets if frozenset(numeric + chosen) not in spanned]
    spanned.update(frozenset(numeric + chosen) for chosen in subsets)
    columns = []
    for full in _merged(new):
        chosen = list(full)
        codes = [_levels(factor, sample)[not full[factor] :] for factor in chosen]
        if prod(map(len, codes)) > MAX_COLUMNS:
            raise InputError(
                f"{term_name(term)} would make {prod(map(len, codes)):,} dummies, past the limit of {MAX_COLUMNS:,}. "
                "If they are fixed effects, use --absorb."
            )
        for cell in product(*codes):
            levels = {factor.text: code for factor, code in zip(chosen, cell, strict=True)}
            names = [
                f"{f.text}[{'' if full[f] else 'T.'}{sample.levels[f.text].labels[levels[f.text]]}]"
                if f.text in levels
                else f.text
                for f in term
                if f.text in levels or f in numeric
            ]
            columns.append(Column(":".join(names) or "Intercept", numeric, tuple(levels.items())))
    return columns


def _merged(subsets: list[tuple[Node, ...]]) -> list[dict[Node, bool]]:
    """Blocks of dummies, with whether each factor keeps all its levels: h and g:h together are h within each g."""
    blocks = [dict.fromkeys(subset, False) for subset in subsets]
    for factor in subsets[-1] if subsets else ():
        for block in [block for block in blocks if factor in block]:
            if (rest := {other: full for other, full in block.items() if other != factor}) in blocks:
                blocks.remove(rest)
                block[factor] = True
    return blocks


def _levels(factor: Node, sample: Sample) -> list[int]:
    """The codes that the sample has, the base first."""
    codes, labels = sample.levels[factor.text]
    present: list[int] = np.unique(sample.within(codes)).tolist()
    if len(factor.arguments) == 2:
        base, names = factor.arguments[1].text.strip("'\""), [labels[code] for code in present]
        if base not in names:
            raise InputError(f"In {factor.text}, no row has the base level {base}. {suggest(base, names)}")
        present.insert(0, present.pop(names.index(base)))
    return present


def matrix(columns: list[Column], sample: Sample, instead: Mapping[str, Any] | None = None) -> Floats:
    """Rows of the sample by columns, each column contiguous."""
    if len(columns) > MAX_COLUMNS or len(columns) * len(sample.rows) > MAX_CELLS:
        raise InputError(
            f"The formula makes {len(columns):,} columns of {len(sample.rows):,} rows, past the limit of "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Absorb fixed effects with --absorb."
        )
    cells = np.empty((len(columns), len(sample.rows)))
    whole = len(sample.rows) == sample.table.length
    for place, column in enumerate(columns):
        values = column.values(sample, instead)
        cells[place] = values if whole else sample.within(values)
    return cells.T


def current_in(columns: Iterable[Column], table: Table, *names: str) -> list[str]:
    """The columns that move with one of these in the same row, as a lag or a sum over other rows does not."""

    def moves(factor: Node) -> bool:
        used = factor.current if factor.current <= table.columns.keys() else set(map(table.find, factor.current))
        return not used.isdisjoint(names)

    return [column.name for column in columns if any(map(moves, column.factors))]
