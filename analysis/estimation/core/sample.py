"""The rows that an estimate uses, and a count of those that it cannot."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.estimation.core.calendar import Calendar
from analysis.estimation.core.covariance import Errors, errors_for, unplaced
from analysis.estimation.core.formula.expressions import categories, evaluate, lacks, numbers
from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.options import Options
from analysis.estimation.core.table import Floats, Groups, Indices, Mask, Table
from evoind_errors import InputError, listing


@dataclass(slots=True)
class Sample:
    """`values` and `levels` hold the numeric and the categorical factors, by their text, on all the table's rows."""

    table: Table
    rows: Indices
    dropped: dict[str, int]
    values: dict[str, Floats]
    levels: dict[str, Groups]
    errors: Errors

    def within(self, values: Any) -> Any:
        """A column of the table, cut to the sample."""
        return values if len(self.rows) == self.table.length or np.ndim(values) == 0 else values[self.rows]

    def numbers(self, node: Node, role: str = "") -> Floats:
        """A factor that cannot be a category, on the sample's rows."""
        if node.text in self.levels:
            if node.action == "column":
                self.table.numbers(node.value)  # names the first cell that is no number
            raise InputError(f"{role}{node.text} must be a number, not a category.")
        return self.within(self.values[node.text])

    def name_rows(self, among: Any) -> str:
        """`among` picks some of the sample's rows."""
        return self.table.name_rows(self.rows[among])


def prepared(table: Table, options: Options) -> tuple[Table, dict[str, int]]:
    """The table under `where` and `subset`, with its calendar, and how many rows `where` left out."""
    if not table.length:
        raise InputError("The data have no rows.")
    table.calendar, table.absent = Calendar(table, options.time, options.unit), None
    table.excluded, table.lags = {}, set()
    for name in (table.calendar.time, *table.split_names(options.unit)):
        if name is not None:
            table.resolve(name)
    dropped = {}
    if options.where is not None:
        rows, failing = _meeting(table, "--where", options.where)
        dropped = {why: int(mask.sum()) for why, mask in failing.items()}
        whole, table = table, table.take(rows)
        table.calendar, table.part_of, table.lags = whole.calendar.of_part(table, rows), (whole, rows), set()
    if options.subset is not None:
        table.excluded = _meeting(table, "--subset", options.subset)[1]
    return table, dropped


def _meeting(table: Table, flag: str, text: str) -> tuple[Indices, dict[str, Mask]]:
    """The rows that meet a condition, and the others by reason."""
    condition = numbers(text, table)
    if not np.isin(condition[~np.isnan(condition)], (0, 1)).all():
        raise InputError(f'{flag} "{text}" is not true or false. Compare it, as in "price > 0".')
    if not len(rows := np.flatnonzero(condition == 1)):
        raise InputError(f'No row meets {flag} "{text}".')
    failing = {f"not {text}": condition == 0, f"no value for {text}": np.isnan(condition)}
    return rows, {why: mask for why, mask in failing.items() if mask.any()}


def lost_lags(table: Table) -> str:
    """A pointer to --subset, if --where removed rows that the estimate's lags would have reached."""
    if table.part_of is None or not table.lags:
        return ""
    whole, kept = table.part_of
    try:
        reached = np.concatenate([whole.calendar.earlier(periods)[kept] for periods in table.lags])
    except InputError:  # --where may be what makes the rest a panel
        return ""
    if np.isin(reached[reached >= 0], kept).all():
        return ""
    return "--where removed rows that lags would have used. To let lags reach them, give the condition as --subset."


def select(
    table: Table, factors: Iterable[Node], options: Options, without: Mapping[str, Mask] | None = None
) -> Sample:
    """The rows in which every factor has a value. `without` gives further reasons to drop rows, which count first."""
    values, levels, gappy = {}, {}, []
    for node in factors:
        if node.action == "column" and (column := table.finite(node.value)) is not None:  # the usual case
            values[node.text] = column
            continue
        if (groups := categories(node, table)) is not None:
            levels[node.text] = groups
            gappy.append(node)
            continue
        column = values[node.text] = evaluate(node, table)
        if not node.columns:
            raise InputError(f"{node.text} uses no column of the data.")
        if not np.vdot(column, column) < 1e300:  # unlike dot, it overflows in silence
            gappy.append(node)

    reasons = {**table.excluded, **(without or {}), **unplaced(table, options)}
    if not reasons and not gappy:
        rows = np.arange(len(table))
        return Sample(table, rows, {}, values, levels, errors_for(table, options, rows))
    for node in gappy:
        if node.action == "C" and node.arguments[0].action == "column":
            reasons[f"missing {node.arguments[0].value}"] = levels[node.text].codes < 0
        else:
            reasons |= lacks(node, table)
    kept, dropped = np.ones(len(table), bool), {}
    for reason, absent in reasons.items():
        if count := int((kept & absent).sum()):
            kept &= ~absent
            dropped[reason] = count
    if not kept.any():
        counts = listing(f"{count:,} with {why}" for why, count in dropped.items())
        message = f"No row can be used: {counts}."
        if "no earlier" in counts:
            spacing = "A lag is one step of --time, so that must count periods, and not the days between them."
            message += f" {lost_lags(table) or spacing}"
        raise InputError(message)
    for node in gappy:
        sound = levels[node.text].codes >= 0 if node.text in levels else abs(values[node.text]) < 1e150
        if (kept & ~sound).any():
            raise InputError(
                f"{node.text} is not a finite number in {table.name_rows(kept & ~sound)}, as happens "
                "with the log of zero or a division by it. Mend the values, or leave those rows out with --where."
            )
    rows = np.flatnonzero(kept)
    return Sample(table, rows, dropped, values, levels, errors_for(table, options, rows))


def repeated_rows(table: Table) -> list[str]:
    """A warning if whole rows repeat, as after a faulty merge. Counts repeat by chance, so a measured column must."""
    columns = sorted(table.columns.values(), key=lambda column: column.dtype.kind != "f")
    rows, codes = np.arange(len(table)), np.zeros(len(table), np.intp)
    for column in columns:
        cells = column[rows] if isinstance(column, np.ndarray) else column.array[rows]
        try:
            own, levels = pd.factorize(cells, use_na_sentinel=False)
        except TypeError:  # lists or records
            continue
        codes = pd.factorize(codes * len(levels) + own)[0]
        if not (twins := np.bincount(codes)[codes] > 1).any():
            return []
        rows, codes = rows[twins], codes[twins]
    copies = rows[pd.Index(codes).duplicated()]
    copies = copies[np.any([pd.Series(column).iloc[copies].notna() for column in columns], axis=0)]  # not blank rows
    measured = max((pd.Series(column).nunique() for column in columns if column.dtype.kind == "f"), default=0)
    if not len(copies) or measured < max(0.9 * (len(table) - len(copies)), 20):
        return []
    return [
        f"Some rows repeat an earlier one in every column ({table.name_rows(copies)}). Each counts as an observation, "
        "so if they are copies, remove them: standard errors are too small."
    ]
