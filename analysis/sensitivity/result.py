"""What a sensitivity analysis found."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from analysis.sensitivity.methods import Metamodel
from scenarios.storage.results import Results

RANKED_BY = {"sobol": "total_order", "morris": "mu_star", "pawn": "pawn"}
METAMODEL_DESIGNS = ("lhs", "random")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SensitivityIndices:
    """The data of `evoind.Sensitivity`, which describes the public fields."""

    outcome: str
    method: str
    indices: pd.DataFrame
    noise_floor: float | None
    second_order: pd.DataFrame | None
    over_time: pd.DataFrame | None
    warnings: list[str]
    samples: int
    replicates: int
    period: int | None
    results: Results
    baseline: Results | None
    inputs: pd.DataFrame  # the swept values at each point
    means: pd.Series  # the outcome at each point, over its replicates
    fit: Metamodel | None

    @property
    def ranked_by(self) -> str:
        return RANKED_BY[self.method]

    @property
    def metamodel(self) -> dict[str, Any] | None:
        if (fit := self.fit) is None:
            return None
        about = {name: getattr(fit, name) for name in ("learner", "error", "error_high", "noise")}
        return about | {"held_out": len(fit.held_out)}

    @property
    def surfaces(self) -> pd.DataFrame | None:
        return None if self.fit is None else self.fit.surfaces
