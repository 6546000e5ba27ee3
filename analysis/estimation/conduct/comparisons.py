"""How well each conduct's cost shocks meet the instruments, and the set of conducts that cannot be told apart."""

import math
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from analysis.estimation.conduct.implied import Implied
from analysis.estimation.core.covariance import Influence
from analysis.estimation.core.fit import two_sided
from analysis.estimation.core.table import Floats

DRAWS = 20_000


class Losses(NamedTuple):
    """Each conduct's lack of fit, and their covariance."""

    values: Floats
    covariance: Floats

    def statistic(self, first: int, second: int) -> float:
        """Negative if the first fits better."""
        variance = self.covariance[first, first] + self.covariance[second, second] - 2 * self.covariance[first, second]
        return float(self.values[first] - self.values[second]) / math.sqrt(variance) if variance > 0 else math.nan


class Shocks:
    """`residuals` is rows by conducts. `basis` spans what the instruments hold beyond what fitting the cost equation
    takes, and `moments` has the residuals in that basis."""

    def __init__(self, implied: Implied, count_demand: bool) -> None:
        self.implied, self.count_demand = implied, count_demand
        solution = implied.solution
        self.sample = solution.equation.sample
        self.fits = [implied.fitted(model) for model in range(len(implied.names))]
        self.residuals = np.column_stack([fit.residuals for fit in self.fits])
        regressors = solution.coordinates[:, solution.equation.regressor_places()]
        self.basis = solution.basis @ np.linalg.qr(regressors, mode="complete")[0][:, regressors.shape[1] :]
        self.moments = self.basis.T @ self.residuals
        self.explained = self.basis @ self.moments

    def covariance(self, scores: Floats, jacobian: Floats) -> Floats:
        """Of the scores' sums, whose derivatives with respect to the coefficients of demand are `jacobian`."""
        parts = [Influence(self.sample.rows, scores, np.ones(len(scores)), self.implied.solution.equation.spent)]
        parts += self.implied.from_demand(jacobian) if self.count_demand else []
        return self.sample.errors.covering(parts).covariance(parts)

    def rivers_vuong(self) -> Losses:
        """The two-stage least squares objective. Its weights are estimated too, which gives the squared term; the
        cost coefficients minimise it, so their error does not count."""
        count = len(self.residuals)
        values = (self.moments**2).sum(axis=0) / count
        scores = 2 * self.explained * self.residuals - self.explained**2 - values
        jacobian = 2 * np.einsum("im,mik->mk", self.explained, self.implied.outcome_gradients)
        return Losses(values, self.covariance(scores / count, jacobian / count))

    def effective_f(self, first: int, second: int) -> tuple[float, float]:
        """The F of Duarte, Magnolfi, Sølvsten and Sullivan (2024), and their 1 − ρ², with which the F that power
        needs falls about in proportion."""
        pair, size = [first, second], self.basis.shape[1]
        scores = np.hstack([self.basis * (self.residuals - self.explained)[:, [model]] for model in pair])
        jacobian = np.vstack([self.basis.T @ self.implied.outcome_gradients[model] for model in pair])
        (one, both), (_, two) = np.einsum("akbk->ab", self.covariance(scores, jacobian).reshape(2, size, 2, size))
        (first_fit, cross), (_, second_fit) = self.moments[:, pair].T @ self.moments[:, pair]
        noise = (one + two) ** 2 - 4 * both**2
        if not noise > 0:
            return math.nan, 1.0
        return 2 * (two * first_fit + one * second_fit - 2 * both * cross) / noise, 1 - (one - two) ** 2 / noise

    def j_test(self, null: int, rival: int) -> float:
        """The t statistic of the gap between the two costs, instrumented, in the null's equation. Its variance is
        found under the null."""
        gap = self.explained[:, null] - self.explained[:, rival]
        scores = gap * self.residuals[:, null]
        variance = self.covariance(scores[:, None], (gap @ self.implied.outcome_gradients[null])[None])[0, 0]
        return float(scores.sum()) / math.sqrt(variance) if variance > 0 else math.nan


def confidence_set(losses: Losses, freedom: float, alike: set[tuple[int, int]]) -> Floats:
    """Each model's p-value in the model confidence set of Hansen, Lunde and Nason (2011).

    The worse model of the most unequal pair leaves, with the chance of so large a maximum among those still there.
    Pairs that are `alike` have no statistic.
    """
    left, found, reached = list(range(len(losses.values))), np.ones(len(losses.values)), 0.0
    while pairs := [p for p in combinations(left, 2) if p not in alike and not math.isnan(losses.statistic(*p))]:
        statistics = np.array([losses.statistic(*pair) for pair in pairs])
        largest = int(np.argmax(abs(statistics)))
        chance = float(two_sided(statistics[largest], freedom))
        if len(pairs) > 1 and chance * DRAWS > 10:
            chance = float(np.clip(_chance_of_maximum(losses, pairs, chance), chance, chance * len(pairs)))
        else:
            chance *= len(pairs)  # Bonferroni's bound, where draws are too coarse
        worse = pairs[largest][0 if statistics[largest] > 0 else 1]
        reached = max(reached, chance)
        for model in [m for m in left if m == worse or (min(m, worse), max(m, worse)) in alike]:
            found[model] = reached
            left.remove(model)
    return found


def _chance_of_maximum(losses: Losses, pairs: list[tuple[int, int]], single: float) -> float:
    roots, vectors = np.linalg.eigh(losses.covariance)
    half = vectors * np.sqrt(roots.clip(0))
    contrasts = np.array([half[first] - half[second] for first, second in pairs])
    contrasts /= np.linalg.norm(contrasts, axis=1, keepdims=True)
    return float((abs(contrasts @ _draws(len(half))).max(axis=0) > -special.ndtri(single / 2)).mean())


@cache
def _draws(models: int) -> Floats:
    """Always the same, so that a result can be repeated."""
    return np.random.default_rng(0).standard_normal((models, DRAWS))
