"""When each unit's treatment began."""

from typing import NamedTuple

import numpy as np

from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.table import Indices, Mask, Table
from evoind_errors import InputError


class Timing(NamedTuple):
    """For each row of a sample."""

    since: Indices | None  # periods since its unit's treatment began; None if some units leave the treatment
    ever: Mask  # its unit is treated at some time
    staggered: bool


def timing(table: Table, rows: Indices, treated: Mask, treatment: str) -> Timing:
    units, steps = np.unique(table.calendar.units[rows], return_inverse=True)[1], table.calendar.steps[rows]
    unseen, exact = _earlier(table, rows, treated, treatment)
    starts = np.full(units.max() + 1, steps.max() + 1)
    np.minimum.at(starts, units[treated], (steps - unseen)[treated])
    start = starts[units]
    ever, first = start <= steps.max(), start.min()
    # There may be one date, though some were not seen at it.
    staggered = bool(((ever & ~treated & (steps >= first) & (steps < start)) | (exact & (start > first))).any())
    if (~treated & (steps > start)).any():
        return Timing(None, ever, staggered)
    return Timing(steps - (start if staggered else first), ever, staggered)


def _earlier(table: Table, rows: Indices, treated: Mask, treatment: str) -> tuple[Indices, Mask]:
    """For each treated row of the sample: how many treated periods just before it the sample lacks, and whether the
    period before those is known to be untreated. Rows that lack a value, or that --where left out, still give dates."""
    whole, kept = table.part_of or (table, np.arange(len(table)))
    unseen, here = np.zeros(len(rows), np.intp), kept[rows]
    try:
        state, before = np.append(numbers(treatment, whole), np.nan), whole.calendar.earlier(1)
    except InputError:  # --where may be what makes the rest a panel
        return unseen, np.zeros(len(rows), bool)
    passed, going = state == 1, treated
    passed[here] = False
    while (going := going & passed[before[here]]).any():
        unseen, here = unseen + going, np.where(going, before[here], here)
    return unseen, treated & (state[before[here]] == 0)
