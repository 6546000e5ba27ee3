"""Owners of several firms, and the units that decide together."""

import numpy as np
from numpy.typing import NDArray

from simulator.compilation import kernel, routine, subroutine
from simulator.rules.demand import power, quarters
from simulator.script import InForce
from simulator.state import Firms

Labels = NDArray[np.int64]


@subroutine
def relabel(labels: Labels) -> int:
    """Number the distinct labels from 0, in place and in order of appearance, and count them."""
    for slot in range(1, len(labels)):
        if labels[slot] < labels[slot - 1]:
            return _relabel_unsorted(labels)
    count = previous = 0  # labels that are in order need no table
    for slot in range(len(labels)):
        count += slot == 0 or labels[slot] != previous
        previous, labels[slot] = labels[slot], count - 1
    return count


@routine
def _relabel_unsorted(labels: Labels) -> int:
    highest = 0
    for label in labels:
        highest = max(highest, label)
    seen = np.zeros(highest + 1, np.int64)
    count = 0
    for slot in range(len(labels)):
        if not seen[labels[slot]]:
            count += 1
            seen[labels[slot]] = count
        labels[slot] = seen[labels[slot]] - 1
    return count


@routine
def owners(firms: Firms) -> tuple[Labels, int]:
    """Each firm's owner, from 0, and the number of owners."""
    labels = np.zeros(len(firms), np.int64)
    return labels, _label_owners(firms, labels)


@kernel
def _label_owners(firms: Firms, labels: Labels) -> int:
    for slot in range(len(firms)):
        labels[slot] = firms[slot].owner
    return relabel(labels)


@kernel
def label_deciders(firms: Firms, labels: Labels) -> int:
    """Fill `labels` as `owners` does, with each cartel as one, and count them."""
    count, any_cartel = _label_owners(firms, labels), False
    for slot in range(len(firms)):
        if firms[slot].cartel:
            labels[slot], any_cartel = count + firms[slot].cartel, True
    return relabel(labels) if any_cartel else count


@kernel
def label_as_one(labels: Labels) -> int:
    for slot in range(len(labels)):
        labels[slot] = 0
    return 1


@routine
def owners_hhi(firms: Firms) -> float:
    owner, count = owners(firms)
    shares = np.zeros(count)
    for slot in range(len(firms)):
        shares[owner[slot]] += firms[slot].share
    hhi = 0.0
    for share in shares:
        hhi += share * share
    return hhi


@routine
def share_technology(firms: Firms, in_force: InForce) -> None:
    owner, count = owners(firms)
    best = np.zeros(count)
    for slot in range(len(firms)):
        best[owner[slot]] = max(best[owner[slot]], firms[slot].best_technology)
    for slot in range(len(firms)):
        firm = firms[slot]
        gap = best[owner[slot]] - firm.best_technology
        p = in_force[firm.group]
        closed = p.technology.owner_spillover
        if quarters(p) != 1.0:
            closed = 1.0 - power(1.0 - closed, quarters(p))
        firm.best_technology += closed * gap
