"""Owners of several firms, and the units that decide together."""

import numpy as np
from numpy.typing import NDArray

from simulator.compilation import routine
from simulator.script import InForce
from simulator.state import Firms

Labels = NDArray[np.int64]


@routine
def relabel(labels: Labels) -> int:
    """Number the distinct labels from 0, in place and in order of appearance, and count them."""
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
    for slot in range(len(firms)):
        labels[slot] = firms[slot].owner
    return labels, relabel(labels)


@routine
def deciders(firms: Firms) -> tuple[Labels, int]:
    """As `owners`, with each cartel as one."""
    labels, count = owners(firms)
    for slot in range(len(firms)):
        if firms[slot].cartel:
            labels[slot] = count + firms[slot].cartel
    return labels, relabel(labels)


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
        firm.best_technology += in_force[firm.group].technology.owner_spillover * gap
