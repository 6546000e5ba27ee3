"""The result of a merger simulation."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(repr=False, eq=False)
class MergerEffects:
    """The data of `evoind.Merger`, which describes each field and adds the printing."""

    model: str
    title: str
    products: pd.DataFrame
    market: Any
    equilibrium: str | None = None
    parameters: dict[str, float] = field(default_factory=dict)
    elasticities: pd.DataFrame | None = None
    diversion: pd.DataFrame | None = None
    monopolist_test: pd.DataFrame | None = None
    intervals: pd.DataFrame | None = None
    by_market: pd.DataFrame | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    forms: dict[str, "MergerEffects"] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
