"""Calibrates one rung by indirect inference, in rounds.

Each round simulates a cloud of parameters, and regresses the statistics on them. That gives a normal likelihood (Wood
2010), whose posterior is the centre of the next cloud. What is not linear counts as noise, and so widens the posterior.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, special

from analysis.audit.twin import Parameter
from analysis.estimation.core.table import Floats

WIDENING = 1.5  # of a cloud over the posterior, so that it shows the slopes
LONGEST_STEP = 3.0  # standard deviations beyond the cloud: the regression says little farther out
HOPELESS = 8.0  # squared standard deviations of misfit, for each statistic
LEAST_USABLE = 0.5  # of a round's runs
SWEEPS = 4


class TooFewRuns(Exception):
    pass


@dataclass(frozen=True)
class Cloud:
    """A normal distribution, cut to the unit cube in which the prior is flat."""

    mean: Floats
    covariance: Floats

    @classmethod
    def around_start(cls, parameters: list[Parameter]) -> "Cloud":
        low, high, start, spread = np.array([(p.low, p.high, p.start, p.spread) for p in parameters]).T
        return cls(np.clip((start - low) / (high - low), 0, 1), np.diag((spread / (high - low)) ** 2))

    @cached_property
    def _root(self) -> Floats:
        return linalg.cholesky(self.covariance, lower=True)  # type: ignore[no-any-return]

    @cached_property
    def middle(self) -> Floats:
        """The mean within the cube."""
        return self.draws(100, np.random.default_rng(0)).mean(axis=0)  # type: ignore[no-any-return]

    @cached_property
    def mode(self) -> Floats:
        whiten = linalg.inv(self._root)
        return optimize.lsq_linear(whiten, whiten @ self.mean, (0, 1), method="bvls").x.clip(0, 1)  # type: ignore[no-any-return]

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        """By Gibbs sampling, along the axes on which it is round and along the cube's own, for its corners."""
        points, precision = np.tile(self.mode.clip(1e-9, 1 - 1e-9), (count, 1)), linalg.inv(self.covariance)
        for direction in [*self._root.T, *np.eye(len(self.mean))] * SWEEPS:
            variance = 1 / (direction @ precision @ direction)
            centre, scale = (self.mean - points) @ (precision @ direction) * variance, np.sqrt(variance)
            moving = direction != 0
            ends = np.array([-points[:, moving], 1 - points[:, moving]]) / direction[moving]
            low, high = ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)
            step = centre + scale * _truncated((low - centre) / scale, (high - centre) / scale, random.random(count))
            points = (points + np.outer(step.clip(low, np.maximum(low, high)), direction)).clip(0, 1)
        return points


def _truncated(low: Floats, high: Floats, uniform: Floats) -> Floats:
    """Standard normal quantiles within these ends. They are found in the lower tail, where logs keep their digits."""
    sign = np.where(low + high > 0, -1.0, 1.0)
    ends = special.log_ndtr(np.sort([sign * low, sign * high], axis=0))
    uniform = np.where(sign > 0, uniform, 1 - uniform)
    return sign * special.ndtri_exp(ends[1] + np.log(uniform + (1 - uniform) * np.exp(ends[0] - ends[1])))  # type: ignore[no-any-return]


class Emulator:
    """The statistics of one round, as a linear function of its parameters plus normal noise."""

    def __init__(self, points: Floats, statistics: Floats) -> None:
        self.centre, self.middle = points.mean(axis=0), statistics.mean(axis=0)
        self.points, self.statistics = points, statistics
        self.slopes = linalg.lstsq(points - self.centre, statistics - self.middle)[0]
        noise = statistics - self.middle - (points - self.centre) @ self.slopes
        self.freedom = len(points) - points.shape[1] - 1
        covariance = noise.T @ noise / self.freedom
        covariance += np.diag(1e-4 * covariance.diagonal() + 1e-24)
        # An estimated covariance's inverse is too large, by this much (Hartlap, Simon and Schneider 2007).
        shrinkage = max(self.freedom - statistics.shape[1] - 1, 1) / self.freedom
        self._whiten = linalg.inv(linalg.cholesky(covariance, lower=True)) * np.sqrt(shrinkage)
        self._shrinkage = shrinkage

    def posterior(self, observed: Floats, anchor: float = 0.0) -> Cloud:
        """An `anchor` holds it near this round's cloud, as the damping of Levenberg and Marquardt does."""
        slopes, count = self._whiten @ self.slopes.T, len(self.centre)
        held = anchor * linalg.inv(np.cov(self.points.T))
        # The flat prior, as a normal so wide that it is nearly level on the cube.
        precision = slopes.T @ slopes + held + np.eye(count)
        pull = slopes.T @ self._whiten @ (observed - self.middle) + (0.5 - self.centre)
        covariance = linalg.inv(precision)
        return Cloud(self.centre + covariance @ pull, (covariance + covariance.T) / 2)

    def distance(self, point: Floats) -> float:
        """From the cloud's centre, in its standard deviations."""
        return float(np.sqrt((point - self.centre) @ linalg.solve(np.cov(self.points.T), point - self.centre)))

    def misfit(self, point: Floats, observed: Floats) -> float:
        gaps = self._whiten @ (observed - self.middle - (point - self.centre) @ self.slopes)
        return float(gaps @ gaps)

    def p_value(self, observed: Floats) -> float:
        """How often a run lies as far as the data do from the nearest industry of the rung."""
        slopes = self._whiten @ self.slopes.T
        basis, triangle = linalg.qr(np.vstack([slopes, 1e-3 * np.eye(slopes.shape[1])]), mode="economic")
        gaps = (np.vstack([self.statistics, observed]) - self.middle) @ self._whiten.T
        inside = gaps @ basis[: len(slopes)]
        distances = (gaps**2).sum(axis=1) - (inside**2).sum(axis=1)
        best = linalg.solve_triangular(triangle, inside.T).T + self.centre
        for row in np.flatnonzero(((best < 0) | (best > 1)).any(axis=1)):
            bounds = -self.centre, 1 - self.centre
            distances[row] += 2 * optimize.lsq_linear(triangle, inside[row], bounds, method="bvls").cost
        # The runs made the regression and the covariance, and so lie nearer than fresh ones would.
        distances[:-1] *= len(self.points) / self.freedom / self._shrinkage
        return float((distances >= distances[-1]).mean())


@dataclass
class RungFit:
    """The search on one rung. Its clouds are in the unit cube, and `values` turns them into parameters."""

    parameters: list[Parameter]
    cloud: Cloud
    settled: bool = False
    rounds: int = 0
    runs: int = 0
    lost: int = 0  # runs that died out, failed or lack a statistic
    reason: str = ""  # why it has no fit
    p_value: float = 0.0
    gaps: Floats = field(default_factory=lambda: np.empty(0))  # of every statistic, in standard deviations
    expected: Floats = field(default_factory=lambda: np.empty((2, 0)))  # their means and standard deviations

    def values(self, points: Floats) -> dict[str, Floats]:
        """Rounded, so that machines which differ in their last digits go on to the same runs."""
        pairs = zip(self.parameters, np.round(np.atleast_2d(points), 7).T, strict=True)
        return {each.name: each.low + (each.high - each.low) * place for each, place in pairs}

    @property
    def centre(self) -> dict[str, float]:
        return {name: float(values[0]) for name, values in self.values(self.cloud.middle).items()}

    def _usable(self, points: Floats, statistics: Floats) -> tuple[Floats, Floats]:
        usable = np.isfinite(statistics).all(axis=1)
        self.rounds, self.runs, self.lost = self.rounds + 1, self.runs + len(points), self.lost + int((~usable).sum())
        if usable.mean() < LEAST_USABLE or usable.sum() < points.shape[1] + statistics.shape[1] + 20:
            raise TooFewRuns
        return points[usable], statistics[usable]

    def advance(self, points: Floats, statistics: Floats, observed: Floats, tested: np.ndarray) -> None:
        points, statistics = self._usable(points, statistics)
        emulator = Emulator(points, statistics[:, tested])
        free = emulator.posterior(observed[tested])
        for anchor in (0.0, *np.geomspace(0.01, 1e6, 25)):
            step = emulator.distance((posterior := emulator.posterior(observed[tested], anchor)).mode)
            if step <= LONGEST_STEP + np.sqrt(len(self.parameters)):
                break
        # The width may grow only step by step, like the centre.
        width = linalg.inv(linalg.inv(free.covariance * WIDENING**2) + linalg.inv(np.cov(points.T)) / 16)
        if anchor:  # still on its way, so it stays long in that direction
            width += np.outer(posterior.mode - emulator.centre, posterior.mode - emulator.centre) / LONGEST_STEP**2
        narrowing = np.sqrt(linalg.eigvalsh(np.cov(points.T), width).max())
        here, best = (emulator.misfit(point, observed[tested]) for point in (emulator.centre, free.mode))
        # Where no industry of the rung comes near the data, there is no need to find the nearest exactly.
        hopeless = self.rounds > 2 and best > HOPELESS * tested.sum() and best > here / 2
        self.settled = hopeless or (here - best < len(self.parameters) and narrowing < 2.5)
        self.cloud = Cloud(posterior.mode if anchor else _towards(free, width), (width + width.T) / 2)

    def finish(self, points: Floats, statistics: Floats, observed: Floats, tested: np.ndarray) -> None:
        points, statistics = self._usable(points, statistics)
        emulator = Emulator(points, statistics[:, tested])
        self.cloud, self.p_value = emulator.posterior(observed[tested]), emulator.p_value(observed[tested])
        every = Emulator(points, statistics)
        means = every.middle + (self.cloud.mode - every.centre) @ every.slopes
        spreads = (statistics - every.middle - (points - every.centre) @ every.slopes).std(axis=0) + 1e-12
        self.expected, self.gaps = np.array([means, spreads]), (observed - means) / spreads


def _towards(posterior: Cloud, width: Floats) -> Floats:
    """The mean of a cloud of that width which, cut to the cube, has the posterior's mode."""
    beyond = linalg.solve(posterior.covariance, posterior.mean - posterior.mode)
    size = np.sqrt(beyond @ width @ beyond)
    return posterior.mode + width @ beyond / max(size, 1.0)  # type: ignore[no-any-return]
