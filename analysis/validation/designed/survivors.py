"""A census of firms that meets Heckman's assumptions: normal errors, and debt that moves survival alone."""

from typing import Any

import numpy as np
from pydantic import Field

from simulator.fields import Section

QUARTERS = 5  # the last is the one that has the debt of a year before
SLOPE, SPREAD = 0.1, 0.2


class Survivors(Section):
    """Relative size s is uniform on [0, 2], and debt d and the errors e and u are standard normal. Log productivity is
    0.1 s + 0.2 e, and a firm stays if 1.5 s − 1.2 − `debt_effect` d + u > 0. `correlation` is that of e and u."""

    firms: int = Field(1000, ge=50, le=200_000)
    correlation: float = Field(0.6, gt=-1, lt=1)
    debt_effect: float = Field(1.0, ge=0, le=10)


def survivors(random: np.random.Generator, design: Survivors) -> tuple[dict[str, Any], dict[str, float]]:
    count, rho = design.firms, design.correlation
    size, (debt, error, luck) = random.uniform(0, 2, count), random.standard_normal((3, count))
    stays = 1.5 * size - 1.2 - design.debt_effect * debt + rho * error + (1 - rho**2) ** 0.5 * luck > 0
    traits = {"firm": np.arange(count), "share": size / count, "debt": 0.5 + 0.1 * debt}
    traits["productivity"] = np.exp(SLOPE * size + SPREAD * error)
    columns: dict[str, Any] = {name: np.tile(values, QUARTERS) for name, values in traits.items()}
    columns["period"] = np.repeat(np.arange(1, QUARTERS + 1), count)
    columns["exit"] = np.where(np.tile(stays, QUARTERS) | (columns["period"] < QUARTERS), "", "bankrupt").astype(object)
    same = {"market": 1, "firms": count, "industry_productivity": 1.0, "total_capital": 1.0}
    columns |= {name: np.full(count * QUARTERS, value) for name, value in same.items()}
    return columns, {"size_slope": SLOPE, "mean_productivity": SLOPE * float(size.mean())}
