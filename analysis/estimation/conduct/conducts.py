"""Conducts: from the name that a user gives one to its profit weights, and the markups that it implies."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.estimation.core.demand import Demand, Offers
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.slopes import Ownership, Slopes
from analysis.estimation.core.table import Floats, Groups, Indices, Table, compact, grouped
from evoind_errors import InputError, listing, suggest

NAMES = ("competition", "single-product", "bertrand", "cournot", "cartel", "matrix")


@dataclass(frozen=True)
class Conduct:
    """How firms behave. Arrays have an entry for each offer, and the first three fields are those of `Ownership`.

    `theta` scales the markups: it is 0 under perfect competition, and the conduct parameter where a market is one good.
    """

    owners: Indices
    rivals: float = 0.0
    matrix: Floats | None = None
    sets_quantity: bool = False
    theta: Floats | None = None

    def markups(self, block: Indices, quantities: Floats, slopes: Slopes) -> Floats:
        if self.theta is not None and not self.theta[block].any():
            return np.zeros(block.shape)
        with np.errstate(all="ignore"):
            if block.shape[1] == 1:  # all rules agree, and a division is much quicker
                markups = -quantities / slopes.own
            else:
                ownership = Ownership(self.owners[block], self.rivals, self.matrix)
                markups = slopes.markups(quantities, ownership, self.sets_quantity)
            return markups if self.theta is None else self.theta[block] * markups


def observed_markups(demand: Demand, values: Floats, conducts: list[Conduct], blocks: Iterable[Indices]) -> Floats:
    """Conducts by offers, at the observed prices."""
    demand = demand.at(values)
    offers = demand.offers
    markups = np.empty((len(conducts), len(offers.rows)))
    for block in blocks:
        slopes = demand.slopes(block, offers.prices[block], values)
        markups[:, block] = [conduct.markups(block, offers.quantities[block], slopes) for conduct in conducts]
    return markups


def among_products(name: str, table: Table, offers: Offers, owner: str, matrix: Any) -> Conduct:
    alone = offers.products.codes
    if name == "competition":
        return Conduct(alone, theta=np.zeros(len(alone)))
    if name in ("single-product", "cartel"):
        return Conduct(np.zeros_like(alone) if name == "cartel" else alone)
    if name in ("bertrand", "cournot"):
        return Conduct(owners(table, offers, owner).codes, sets_quantity=name == "cournot")
    if name == "matrix":
        return _from_matrix(matrix, table, offers, owner)
    if (weight := _weight(name)) is not None:
        return Conduct(owners(table, offers, owner).codes, rivals=weight)
    if table.find(name) is None:
        raise InputError(
            f"There is no conduct {name[:60]}. {suggest(name, [*NAMES, *table.columns])} A conduct is one of "
            f"{', '.join(NAMES)}; a weight on rivals' profit, such as 0.5; or a column of owners."
        )
    return Conduct(owners(table, offers, name).codes)


def for_one_good(name: str, table: Table, offers: Offers, hhi: str | None) -> Conduct:
    """P + θ Q P′ = MC. Under Cournot θ is the HHI, and MC the firms' mean, weighted by their shares."""
    weight = 0.0 if name == "cournot" else _weight(name)
    if name in ("competition", "cartel"):
        theta = np.full(len(offers.rows), float(name == "cartel"))
    elif weight is not None:
        theta = weight + (1 - weight) * _concentration(table, offers, hhi)
    else:
        raise InputError(
            f"With one good in a market there is no conduct {name[:60]}. Choose competition (which Bertrand's is "
            "there), cournot, cartel, or a weight on rivals' profit, such as 0.5."
        )
    return Conduct(offers.products.codes, theta=theta)


def owners(table: Table, offers: Offers, name: str) -> Groups:
    if table.find(name) is None:
        raise InputError(
            f"The data have no column {name}. Give --owner COLUMN, which may be the column of products if each has "
            "an owner of its own."
        )
    groups = table.groups(name)
    if (unknown := groups.codes[offers.rows] < 0).any():
        raise InputError(f"{name} is missing in {table.name_rows(offers.rows[unknown])}. Fill it in.")
    return compact(groups, offers.rows)


def _weight(name: str) -> float | None:
    try:
        weight = float(name)
    except ValueError:
        return None
    if not 0 <= weight <= 1:
        raise InputError(f"A weight on rivals' profit is from 0 to 1, not {name}. For others, give --conduct-matrix.")
    return weight


def _concentration(table: Table, offers: Offers, hhi: str | None) -> Floats:
    if hhi is None and "inverse_hhi" not in table.columns:
        raise InputError("Cournot conduct needs --hhi: a column, a number or a calculation, from 0 to 1.")
    indices = numbers(hhi or "1 / inverse_hhi", table)[offers.rows]
    if (faulty := ~((indices > 0) & (indices <= 1 + 1e-9))).any():
        raise InputError(
            f"The HHI is missing or not between 0 and 1 in {table.name_rows(offers.rows[faulty])}. If it is in "
            'points, write --hhi "hhi / 10000".'
        )
    return indices


def _from_matrix(frame: Any, table: Table, offers: Offers, owner: str) -> Conduct:
    if not isinstance(frame, pd.DataFrame):
        raise InputError("The conduct matrix needs --conduct-matrix: a table with the same labels down and across.")
    if frame.shape[1] == len(frame) + 1:  # as read from a file
        frame = frame.set_index(frame.columns[0])
    down, across = _labels(frame.index), _labels(frame.columns)
    if len(set(down)) < len(down) or sorted(down) != sorted(across):
        raise InputError("The conduct matrix must have the same labels down its first column and across, each once.")
    cells = frame.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=math.nan)
    cells = cells[:, [across.index(label) for label in down]]
    if not np.isfinite(cells).all() or (cells.diagonal() != 1).any():
        raise InputError("The conduct matrix must have a number in every cell, and 1 as each weight on own profit.")

    groups = offers.products
    column = table.find(owner)
    of_owners = frame.index.name == owner or (column is not None and table.find(str(frame.index.name)) == column)
    if of_owners or (not set(groups.labels) <= set(down) and column):
        groups = owners(table, offers, owner)
    places = {label: place for place, label in enumerate(down)}
    if absent := [label for label in groups.labels if label not in places]:
        raise InputError(f"The conduct matrix must list all products or all owners, and lacks {listing(absent[:5])}.")
    return Conduct(np.array([places[label] for label in groups.labels])[groups.codes], matrix=cells)


def _labels(index: pd.Index) -> list[str]:
    codes, labels = grouped(index.to_numpy())
    return [labels[code] if code >= 0 else "" for code in codes]
