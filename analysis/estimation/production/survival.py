"""Olley and Pakes's correction for exit: each firm's chance of being there next period."""

import numpy as np

from analysis.estimation.choice.links import LINKS
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.likelihood import maximise
from analysis.estimation.core.table import Floats, Mask, Table
from evoind_errors import InputError

LAST_ROW = "last-row"


def leaving(table: Table, marker: str) -> Mask:
    """The rows after which a firm exits."""
    calendar = table.calendar
    last = np.full(calendar.units.max() + 2, -1)
    np.maximum.at(last, calendar.units, calendar.steps)
    final = calendar.steps == last[calendar.units]
    if marker == LAST_ROW:
        return final
    if table.find(marker) is not None and table.is_text(marker):
        codes, labels = table.groups(marker)
        marked = np.array([*(bool(label.strip()) for label in labels), False])[codes]
    else:
        marked = np.nan_to_num(numbers(marker, table)) != 0
    if (early := marked & ~final & calendar.dated).any():
        raise InputError(
            f"--exit {marker} marks {table.name_rows(early)}, but the firm has later rows. It must be "
            f"empty or 0 except in the last period before a firm leaves. Give a condition, or --exit {LAST_ROW}."
        )
    return marked


def probit(terms: Floats, stays: Mask, start: Floats | None) -> Floats:
    """The coefficients. `terms` has a row for each observation."""
    if min(stays.sum(), (~stays).sum()) <= terms.shape[1]:
        raise InputError(
            f"There are {(~stays).sum():,} exits among {len(stays):,} rows before the last period, too few of one kind "
            "for a probit of survival. Leave out --exit."
        )
    model, hessian = LINKS["probit"].likelihood(terms, 1.0 * stays)
    found = maximise(model, [np.zeros(terms.shape[1]) if start is None else start], hessian)
    if found.trouble or found.terms.sum() > -1e-6:
        raise InputError("The probit of survival has no maximum, as when exit is predicted exactly. Leave out --exit.")
    return found.values
