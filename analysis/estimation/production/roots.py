"""Several starts for the second stage, the choice among their ends, and the same choice in each bootstrap draw."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.estimation.core.table import Floats, Mask
from analysis.estimation.production.markov import Evaluation, Markov
from evoind_errors import InputError

SAME = 1e-3  # between two ends, in every elasticity
RULE = (
    "Roots with every elasticity between 0 and 1 come first, and among them the one whose smallest elasticity is "
    "largest, since false roots tend to give capital no part in output"
)


def starts(least_squares: Floats, flexible: Mask, inputs: Mask, thorough: bool) -> list[Floats]:
    """Least squares, and returns to scale from low to high, shared out in several ways. Controls start at zero."""
    shares = [inputs / max(inputs.sum(), 1)]
    if thorough:
        leanings = [inputs * np.where(flexible, tilt, 1.0) for tilt in (0.25, 4.0)]
        leanings += [inputs * (0.1 + row) for row in np.eye(len(inputs))[inputs]]
        shares += [leaning / leaning.sum() for leaning in leanings if leaning.any()]
    scales = (0.5, 1.0, 1.6) if thorough else (0.0, 0.4, 1.0)
    return [least_squares, *np.unique([scale * share for scale in scales for share in shares], axis=0)]


@dataclass
class Ends:
    """The distinct solutions, the preferred first; and the other places at which a search stopped, the lowest first."""

    solutions: list[Evaluation]
    stops: list[Evaluation]
    by_moments: bool

    @classmethod
    def of(cls, markov: Markov, origins: list[Floats], inputs: Mask) -> "Ends":
        ends = sorted((markov.search(start) for start in origins), key=lambda end: (not end[1], end[0].criterion))
        solutions: list[Evaluation] = []
        stops: list[Evaluation] = []
        for point, solves in ends:
            apart = SAME if solves else 20 * SAME  # a search stops short of a local minimum's very bottom
            known = any(abs(point.values - other.values).max() < apart for other in solutions + stops)
            if np.isfinite(point.criterion) and not known:
                (solutions if solves else stops).append(point)
        if not solutions and not stops:
            raise InputError("The second stage cannot be computed. Look for extreme values in the data.")

        def merit(root: Evaluation) -> tuple[bool, float]:
            elasticities = root.values[inputs]
            return bool(((elasticities > 0) & (elasticities < 1)).all()), elasticities.min(initial=np.inf)

        if by_moments := markov.instruments is not None:
            solutions.sort(key=merit, reverse=True)
        return cls(solutions, stops, by_moments)

    @property
    def best(self) -> Evaluation:
        return (self.solutions or self.stops)[0]

    def followed(self, markov: Markov) -> Evaluation:
        """The preferred root as it is in a bootstrap draw; or the lowest minimum, which may be another there."""
        origins = self.solutions[:1] if self.by_moments else self.solutions
        ends = [markov.search(origin.values) for origin in origins]
        point, solves = min(ends, key=lambda end: (not end[1], end[0].criterion))
        if not solves:
            raise InputError("The second stage had no solution near the estimate.")
        distances = [np.linalg.norm(point.values - other.values) for other in self.solutions]
        # As the sample changes, a root keeps the sign of its Jacobian until it meets a neighbour and vanishes.
        if self.by_moments and (np.argmin(distances) or np.linalg.det(point.slopes @ self.best.slopes) <= 0):
            raise InputError("The search ended at another root than the estimate's.")
        return point

    def cautions(self) -> list[str]:
        if not self.solutions and self.by_moments:
            return [
                "No start led to a root of the moments. These numbers are only the lowest local minimum. Try --start, "
                "another proxy, or another --degree."
            ]
        if len(self.solutions) < 2:
            return []
        if not self.by_moments:
            return [
                f"The second stage has at least {len(self.solutions)} minima, and this is the lowest. If the table "
                "searches shows another nearly as low, the data say little about the state variables."
            ]
        return [
            f"The moments have at least {len(self.solutions)} roots, and the data cannot choose among them. {RULE}. "
            "The table searches lists them, and --start picks another."
        ]

    def frame(self, names: list[str], basis: Floats) -> pd.DataFrame:
        kinds = ["root" if self.by_moments else "minimum"] * len(self.solutions) + ["no solution"] * len(self.stops)
        points = self.solutions + self.stops
        columns = dict(zip(names, basis @ np.array([point.values for point in points]).T, strict=True))
        return pd.DataFrame({"end": kinds, **columns, "criterion": [point.criterion for point in points]})
