"""Instruments made from the other rows of a group: BLP sums, counts by segment, and Hausman's prices elsewhere."""

import numpy as np

from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.table import Floats, Table
from evoind_errors import InputError


def group_instrument(node: Node, values: Floats, table: Table) -> Floats:
    """`values` are those of the first argument, or ones for a count. The other arguments name the group.

    A sum is missing if one of its parts is, and a mean is over the values that there are.
    """
    keys = node.arguments if node.action == "others_count" else node.arguments[1:]
    if any(key.action != "column" for key in keys):
        raise InputError(f"In {node.text}, the group must be given by columns, as in others_sum(x, market, firm).")
    names = [*table.usual("run"), *(key.value for key in keys)]  # runs are separate worlds
    known = np.isfinite(values)
    totals, counts, gaps = _totals(values, names, table)
    if node.action == "rivals_sum":
        everyone, _, all_gaps = _totals(values, [*table.usual("run"), *(key.value for key in keys[1:])], table)
        return np.where(all_gaps == gaps, everyone - totals, np.nan)
    others = totals - np.where(known, values, 0.0)
    if node.action == "others_mean":
        return others / np.where(counts > known, counts - known, np.nan)
    return np.where(gaps == ~known, others, np.nan)


def _totals(values: Floats, names: list[str], table: Table) -> list[Floats]:
    """For each row's group: the sum of the known values, their count, and the count of the unknown."""
    codes, known = table.groups(*names).codes, np.isfinite(values)
    if table.absent is not None:
        codes = np.where(table.absent, -1, codes)
    parts = np.where(known, values, 0.0), known, ~known
    return [np.where(codes < 0, np.nan, np.bincount(codes + 1, part)[codes + 1]) for part in parts]
