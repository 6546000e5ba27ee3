"""The search for the lowest GMM objective, from several starts, and a check of the point at which it ends."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from analysis.estimation.core.table import Floats
from evoind_errors import log

MAX_ITERATIONS = 500
SETTLED = 1e-6  # the most that a Newton step may still gain, over the objective's noise: about 0.001 standard errors

Objective = Callable[[Floats], tuple[float, Floats]]


@dataclass(eq=False)
class Search:
    """An optimiser as pyblp calls one. It works in units of `scales`, so that the data's units do not slow it.

    Each call makes the next start. Within a call pyblp keeps its last mean utilities, which a wild start spoils.
    """

    scales: Floats
    starts: int
    noise: float  # the objective's expected size for each spare moment
    objectives: list[float] = field(default_factory=list)  # at which the starts ended
    improved: bool = False  # whether the last start ended lowest; what follows is of the lowest
    faults: list[str] = field(default_factory=list)
    gradient: float = np.nan
    curvature: float = np.nan

    def __call__(self, first: Floats, bounds: Any, function: Callable[..., Any], callback: Any) -> tuple[Floats, bool]:
        def objective(point: Floats) -> tuple[float, Floats]:
            value, gradient = function(point * self.scales)[:2]
            return float(np.squeeze(value)) / self.noise, np.ravel(gradient) * self.scales / self.noise

        done, start = len(self.objectives), np.ravel(first) / self.scales
        if done:
            factor = np.exp(np.random.default_rng(0).uniform(-1.5, 1.5, (self.starts, len(self.scales))))[done]
            start = start + (factor - 1) * np.sign(start) * np.minimum(abs(start), 1)
        end = self._descend(objective, start, done + 1)
        self.objectives.append(end.fun * self.noise)
        self.improved = np.argmin(np.nan_to_num(self.objectives, nan=np.inf)).item() == done
        if self.improved:
            self.faults = []
            self._check(objective, end)
        return end.x * self.scales, not self.faults

    def _descend(self, objective: Objective, start: Floats, number: int) -> OptimizeResult:
        steps = count(1)

        def report(intermediate_result: OptimizeResult) -> None:
            if (step := next(steps)) % 10 == 0:
                value = intermediate_result.fun * self.noise
                log.info(f"BLP, start {number} of {self.starts}: the objective is {value:.6g} after {step} steps.")

        options = {"gtol": 1e-6, "maxiter": MAX_ITERATIONS, "xrtol": 1e-10}
        return minimize(objective, start, jac=True, method="BFGS", callback=report, options=options)

    def _check(self, objective: Objective, end: OptimizeResult) -> None:
        """BFGS often stops for want of precision at a true minimum, so the gradient and Hessian judge that case."""
        steps = 1e-5 * np.eye(len(end.x))
        hessian = np.array([objective(end.x + step)[1] - objective(end.x - step)[1] for step in steps]) / 2e-5
        gradient = objective(end.x)[1]
        self.gradient = float(abs(gradient * self.noise / self.scales).max())
        if end.status not in (0, 2):
            self.faults.append(f"the optimiser gave up after {end.nit} steps")
        if not np.isfinite(hessian).all():
            self.faults.append("the objective cannot be computed around the last point")
            return
        roots, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        self.curvature = float(roots[0])
        if roots[0] <= 1e-10 * abs(roots[-1]):
            self.faults.append(
                "the Hessian is not positive definite, so the point is a saddle or the objective is flat"
            )
        elif ((gradient @ vectors) ** 2 / roots).sum() / 2 > SETTLED:
            self.faults.append("the gradient is not zero")
