"""Long data: a row for each chooser and alternative."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from analysis.estimation.choice.frame import BaseOptions
from analysis.estimation.core.columns import Column
from analysis.estimation.core.margins import Change, Margins, Quantities
from analysis.estimation.core.options import Names
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.table import Floats, Indices, Mask, Table, compact
from evoind_errors import InputError


class SetOptions(BaseOptions):
    chooser: Names = Field(description='The columns that tell choice sets apart, as in "buyer + period"')
    alternative: str = Field(description="The column that names each row's alternative")


class Sets(NamedTuple):
    """The chooser and the alternative of each row. Choosers are numbered as they appear, at the rows `firsts`."""

    choosers: Indices
    alternatives: Indices
    labels: list[str]
    firsts: Indices

    @classmethod
    def of(cls, table: Table, rows: Indices, options: SetOptions, labels: list[str] | None = None) -> "Sets":
        who, what = table.groups(*table.split_names(options.chooser)).codes[rows], table.groups(options.alternative)
        if (faulty := (who < 0) | (what.codes[rows] < 0)).any():
            raise InputError(f"The chooser or the alternative is missing in {table.name_rows(rows[faulty])}.")
        codes, seen = compact(what, rows)
        if new := [label for label in seen if label not in (labels or seen)]:
            raise InputError(f"The estimate has not seen the alternative {new[0]}. Leave its rows out.")
        labels, who = labels or seen, pd.factorize(who)[0]
        codes = np.array([labels.index(label) for label in seen])[codes] if labels is not seen else codes
        if (twice := pd.Index(who * len(labels) + codes).duplicated(keep=False)).any():
            raise InputError(
                f"An alternative is repeated within a choice set, in {table.name_rows(rows[twice])}. Give --chooser "
                "all the columns that tell choice sets apart, or remove the repeated rows."
            )
        return cls(who, codes, labels, np.unique(who, return_index=True)[1])

    def spread(self, values: Any) -> Any:
        """Choosers × alternatives, with zeros for what is not on offer."""
        grid = np.zeros((len(self.firsts), len(self.labels), *values.shape[1:]), values.dtype)
        grid[self.choosers, self.alternatives] = values
        return grid

    @property
    def offered(self) -> Mask:
        return self.spread(np.ones(len(self.choosers), bool))

    def varies(self, values: Any) -> Any:
        return values != values[self.firsts][self.choosers]


class SetMargins(Margins):
    """An alternative's attribute changes for that alternative alone, and a chooser's trait in the whole set."""

    def __init__(
        self, sample: Sample, columns: list[Column], sets: Sets, chances: Callable[[Floats, Floats, Sets], Floats]
    ) -> None:
        def mean(values: Floats, cells: Floats) -> dict[str, Floats]:
            return dict(zip(sets.labels, chances(values, cells, sets).T, strict=True))

        super().__init__(sample, columns, mean)
        self.sets, self.chances = sets, chances
        self.options: Any = sample.errors.options

    def centre(self, values: Floats) -> Floats:
        means = self.sets.spread(values).sum(axis=0).T / self.sets.offered.sum(axis=0)
        return means.T[self.sets.alternatives]

    def steps(self, longest: Floats) -> Floats:
        return (1 / self.sets.spread(1 / longest).max(axis=1))[self.sets.choosers]

    def changes(self, at: str) -> Iterator[Change]:
        sets = self.sets
        if at == "means" and not sets.offered.all():
            raise InputError("Choice sets differ, so there is no mean one. Ask for the average marginal effects.")
        for change in super().changes(at):
            size = change.size[sets.firsts] if np.ndim(change.size) else change.size
            if not sets.varies(self.variables.state[change.variable]).any():
                yield change._replace(size=size)
            elif change.variable != self.sample.table.resolve(self.options.alternative):
                for place, label in enumerate(sets.labels):
                    own = (sets.alternatives == place)[:, None]
                    before, after = np.where(own, change.before, change.here), np.where(own, change.after, change.here)
                    yield change._replace(name=f"{change.name}[{label}]", before=before, after=after, size=size)

    def predictions(self, data: Any, values: Floats) -> Quantities:
        table, rows, sets = self.sample.table, self.sample.rows, self.sets
        cells = self.variables.cells()
        if data is not None:
            rows, cells = self.variables.on(table := self.other(data))
            if len(gaps := np.setdiff1d(np.arange(len(table)), rows)):
                raise InputError(f"A value is missing in {table.name_rows(gaps)}. Fill it in, or drop the alternative.")
            sets = Sets.of(table, rows, self.options, sets.labels)
        return table.index(rows), lambda values: self.chances(values, cells, sets)[sets.choosers, sets.alternatives]
