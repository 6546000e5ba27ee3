"""The second stage of the proxy estimators: the elasticities under which productivity follows a Markov process."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dposv

from analysis.estimation.core.table import Floats, Mask
from evoind_errors import InputError

MAX_STEPS = 100
ROOT = 1e-9  # the largest correlation between an instrument and the innovation that counts as none
SAME = 1e-3  # between two ends, in every elasticity
RULE = (
    "Roots with every elasticity between 0 and 1 come first, and among them the one whose smallest elasticity is "
    "largest, since false roots tend to give capital no part in output"
)


class Evaluation(NamedTuple):
    """`gaps` is what the search makes small, and `slopes` has a row of its derivatives for each elasticity."""

    values: Floats
    gaps: Floats
    slopes: Floats
    persistence: float
    spread: float  # the length of the residuals

    @property
    def criterion(self) -> float:
        return float(self.gaps @ self.gaps)


def solved(gram: Floats, right: Floats) -> Floats:
    """Normal equations. A draw may lack a category, so a trace of a ridge stands in for dropping its dummy."""
    _, solution, failed = dposv(gram + np.diag(1e-13 * gram.diagonal() + 1e-30), right)
    return np.full(right.shape, np.nan) if failed else solution


class Markov:
    """ω = φ − β′x, and ω = g(ω₋₁) + ξ with g a cubic. Arrays have a column for each pair of consecutive periods.

    `noise` is added to ξ. `survival` enters g jointly with ω₋₁, and `shifts` add to it. With `instruments` the gaps
    are moments, and without them the residuals themselves.
    """

    def __init__(
        self,
        now: Floats,
        past: Floats,
        noise: Floats | float,
        instruments: Floats | None,
        survival: Floats | None,
        shifts: Floats,
    ) -> None:
        # The first row is φ and the others are x. The constant of g makes their means irrelevant.
        self.now, self.past = _centred(now), _centred(past)
        self.noise, self.shifts = noise, shifts
        self.instruments = None if instruments is None else _basis_of(_centred(instruments))
        self.chances = []
        if survival is not None:
            chance = _centred(survival) / (survival.std() or 1.0)
            self.chances = [chance, chance * chance, chance * chance * chance]

    def _basis(self, before: Floats) -> tuple[Floats, Floats]:
        """The terms of g, and the derivatives of the first of them, which are those that have ω₋₁."""
        one, square = np.ones(len(before)), before * before
        terms, slopes = [before, square, square * before], [one, 2 * before, 3 * square]
        if self.chances:
            chance, squared, _ = self.chances
            terms += [before * chance, square * chance, before * squared]
            slopes += [chance, 2 * before * chance, squared]
        return np.array([*terms, one, *self.chances, *self.shifts]), np.array(slopes)

    def _residuals(self, values: Floats) -> tuple[Floats, Floats, float, Floats]:
        weights = np.concatenate([[1.0], -values])
        productivity = weights @ self.now
        basis, rises = self._basis(weights @ self.past)
        gram = basis @ basis.T
        law = solved(gram, basis @ productivity)
        innovation, rise = productivity - law @ basis, law[: len(rises)] @ rises
        # β moves ξ directly, and through the fit of g (Golub and Pereyra 1973).
        direct = rise * self.past[1:] - self.now[1:]
        refit = basis @ direct.T
        refit[: len(rises)] -= rises @ (self.past[1:] * innovation).T
        return innovation + self.noise, direct - solved(gram, refit).T @ basis, float(rise.mean()), basis

    def at(self, values: Floats) -> Evaluation:
        residuals, slopes, persistence, _ = self._residuals(values)
        spread = float(np.sqrt(residuals @ residuals))
        if self.instruments is None:
            return Evaluation(values, residuals, slopes, persistence, spread)
        return Evaluation(values, residuals @ self.instruments, slopes @ self.instruments, persistence, spread)

    def strength(self, values: Floats) -> float:
        """Cragg and Donald's F: how well the instruments predict the residual's derivatives, in the worst direction."""
        _, slopes, _, basis = self._residuals(values)
        assert self.instruments is not None
        left = self.instruments - basis.T @ solved(basis @ basis.T, basis @ self.instruments)
        least = np.linalg.svd(np.linalg.qr(left)[0].T @ np.linalg.qr(slopes.T)[0], compute_uv=False)[-1] ** 2
        return float((len(left) - len(basis) - len(values)) * least / max(1 - least, 1e-12))

    def search(self, start: Floats) -> tuple[Evaluation, bool]:
        """Where it ends, and whether that is a solution: a root of the moments, or else a least sum of squares."""
        with np.errstate(all="ignore"):
            return _descend(self.at, start, self.instruments is not None)


def _centred(rows: Floats) -> Floats:
    return rows - rows.mean(axis=-1, keepdims=True)


def _basis_of(rows: Floats) -> Floats:
    """Orthonormal columns that point as the rows do, so that the moments keep their signs from draw to draw."""
    basis, upper = np.linalg.qr(rows.T)
    return basis * np.where(upper.diagonal() < 0, -1.0, 1.0)


def _descend(at: Callable[[Floats], Evaluation], start: Floats, to_root: bool) -> tuple[Evaluation, bool]:
    """Levenberg and Marquardt's method, with steps short enough not to leap from one root to another."""
    point, damping = at(start), 0.0
    for _ in range(MAX_STEPS):
        if to_root and point.criterion <= (ROOT * point.spread) ** 2:
            return point, True
        curvature, gradient = point.slopes @ point.slopes.T, point.slopes @ point.gaps
        if not to_root and gradient @ solved(curvature, gradient) <= 1e-14 * point.criterion:
            return point, True
        step = -solved(curvature + damping * np.diag(curvature.diagonal()), gradient)
        if not np.isfinite(step).all() or damping > 1e8:
            break
        step /= max(1.0, abs(step).max() / 0.25)
        tried = at(point.values + step)
        gain = point.criterion - tried.criterion
        if not to_root and gain > -np.inf:
            # Large residuals make these steps too long or too short, and a secant on the derivative mends that.
            before, after = float(gradient @ step), float(tried.slopes @ tried.gaps @ step)
            length = min(before / (before - after), 8.0) if after > before else 2.0
            if abs(length - 1) > 0.2 and (other := at(point.values + length * step)).criterion < tried.criterion:
                tried, gain = other, point.criterion - other.criterion
        if not gain > 0:
            damping = max(10 * damping, 1e-4)
            continue
        point, damping = tried, damping / 10
        if to_root and gain < 1e-5 * point.criterion:  # a local minimum above zero
            break
    if to_root:
        return point, False
    gradient = point.slopes @ point.gaps
    return point, bool(gradient @ solved(point.slopes @ point.slopes.T, gradient) <= 1e-10 * point.criterion)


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
