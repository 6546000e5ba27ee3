"""Data drawn from a published design, for controls that no scenario can express. A new one is a line in DESIGNED."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from analysis.validation.designed.production import ProductionPanel, production_panel
from analysis.validation.designed.survivors import QUARTERS, Survivors, survivors
from simulator.fields import Section

Columns = dict[str, Any]


class Designed(NamedTuple):
    """`draw` gives one sample, and the true value of each thing that an estimand's `truth` may name."""

    settings: type[Section]
    draw: Callable[[np.random.Generator, Any], tuple[Columns, dict[str, float]]]
    rows: Callable[[Any], int]


class MatsumuraOtani(Section):
    periods: int = Field(1000, ge=10, le=1_000_000)
    sigma: float = Field(1.0, ge=0)
    shifter: bool = True


def _matsumura_otani(random: np.random.Generator, design: MatsumuraOtani) -> tuple[Columns, dict[str, float]]:
    """P = 10 − (1 + Z) Q + Y + e, MC = 1 + Q + W + R + u, and P = MC + θ (1 + Z) Q (Matsumura and Otani 2023)."""
    theta = 0.5
    w, r, y, z, h, k, demand_error, cost_error = random.standard_normal((8, design.periods))
    w, y, z = w + 3, y * design.shifter, z + 10
    demand, cost = 10 + y + design.sigma * demand_error, 1 + w + r + design.sigma * cost_error
    quantity = (demand - cost) / ((1 + theta) * (1 + z) + 1)
    columns = {"price": demand - (1 + z) * quantity, "quantity": quantity, "W": w, "R": r, "Y": y, "Z": z}
    return columns | {"H": w + h, "K": r + k}, {"conduct_index": theta}


class Corts(Section):
    periods: int = Field(1000, ge=10, le=1_000_000)
    discount_factor: float = Field(0.55, gt=0.5, lt=1)  # two firms cannot collude at all with less


def _deterrent(discount_factor: float) -> float:
    """The highest K = δ / (1 − δ) × E min(A² / 4, K), for A uniform on [6, 10]. Iteration falls to it from above."""
    patience, deterrent = discount_factor / (1 - discount_factor), math.inf
    for _ in range(10_000):
        kink = min(max(2 * math.sqrt(deterrent), 6), 10)  # the A above which K limits profit
        last, deterrent = deterrent, patience * ((kink**3 - 6**3) / 12 + (10 - kink) * kink**2 / 4) / 4
        if last - deterrent < 1e-13:
            break
    return deterrent


def _corts(random: np.random.Generator, design: Corts) -> tuple[Columns, dict[str, float]]:
    """Two Bertrand firms with no cost face Q = A − P, and collude as far as a grim trigger allows."""
    shifter = random.uniform(6, 10, design.periods)
    price = shifter / 2 - np.sqrt(np.maximum(shifter**2 / 4 - _deterrent(design.discount_factor), 0))
    quantity = shifter - price
    conduct = float(np.mean(price / quantity))
    return {"price": price, "quantity": quantity, "shifter": shifter}, {"conduct_index": conduct}


DESIGNED = {
    "matsumura-otani": Designed(MatsumuraOtani, _matsumura_otani, lambda design: design.periods),
    "corts": Designed(Corts, _corts, lambda design: design.periods),
    "production-panel": Designed(ProductionPanel, production_panel, lambda design: design.firms * design.periods),
    "survivors": Designed(Survivors, survivors, lambda design: design.firms * QUARTERS),
}


def rows_of(data: str, settings: dict[str, Any]) -> int:
    """In one sample."""
    return DESIGNED[data].rows(DESIGNED[data].settings(**settings))
