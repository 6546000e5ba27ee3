"""The likelihood of demand and supply when an unseen regime shifts supply (Porter 1983), and the search of it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from analysis.estimation.core.likelihood import Maximum, maximise, preconditioner
from analysis.estimation.core.table import Floats

EM_STEPS = 100  # it need only find the hills, which Newton's method then climbs
POLISHED = 4  # of its distinct ends, at most
_CUTS = (0.5, 0.2, 0.8, 0.05, 0.95)  # quantiles at which a start divides the rows


class Mixture(NamedTuple):
    """The reduced form: price and quantity both have another intercept in the rows of one regime."""

    log_likelihood: float
    probabilities: Floats


def expectation_maximisation(outcomes: Floats, basis: Floats) -> list[Mixture]:
    """The distinct ends from several starts, best first. `basis` is an orthonormal one of the exogenous columns.

    The starts cut the residuals along four directions, so nothing is random and the rows' order does not count.
    """
    count = len(outcomes)
    residuals = outcomes - basis @ (basis.T @ outcomes)
    root = np.linalg.cholesky(residuals.T @ residuals / count)
    white = np.linalg.solve(root, residuals.T)  # uncorrelated, with unit variances
    sides = np.array([[1, 0], [1, -1], [0, 1], [1, 1]]) @ white
    chances = np.array([0.05 + 0.9 * (side > np.quantile(side, cut)) for side in sides for cut in _CUTS])
    heights, going = np.full(len(chances), -np.inf), np.arange(len(chances))
    for _ in range(EM_STEPS):
        last = heights[going]
        heights[going], chances[going] = _em_step(white, basis, chances[going])
        if not len(going := going[heights[going] > last + 1e-2]):
            break
    heights -= count * (math.log(2 * math.pi) + 0.5 + np.log(root.diagonal()).sum())
    ends: list[Mixture] = []
    for start in np.argsort(-heights):
        if np.isfinite(heights[start]) and (not ends or heights[start] < ends[-1].log_likelihood - 0.05):
            ends.append(Mixture(heights[start], chances[start]))
    return ends


def _em_step(white: Floats, basis: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """For each start: the log likelihood, but for a constant, and each row's new probability."""
    count, share, explained = white.shape[1], chances.mean(axis=1, keepdims=True), chances @ basis
    spread = count * share - (explained**2).sum(axis=1, keepdims=True)  # of the regime, given the exogenous columns
    shifts = chances @ white.T / spread
    # The shocks' covariance is the identity less a part along the shift, so only that direction tells the regime.
    size = (shifts**2).sum(axis=1, keepdims=True)
    left = np.maximum(1 - size * spread / count, 1e-12)
    along, base = shifts @ white / np.sqrt(size), -explained @ basis.T
    off, on = (
        np.log(weight) - (along - np.sqrt(size) * (base + state)) ** 2 / (2 * left)
        for state, weight in ((0, 1 - share), (1, share))
    )
    both = np.logaddexp(off, on)
    return both.sum(axis=1) - count * np.log(left[:, 0]) / 2, np.exp(on - both)


def _yeo_johnson(scores: Floats) -> float:
    """The gain in normal log likelihood from the best power transform. scipy's takes longer than all the rest."""
    signs, sizes = np.sign(scores), abs(scores)

    def loss(bend: float) -> float:
        transformed = signs * special.boxcox1p(sizes, 1 + signs * bend)
        return float(len(scores) * np.log(transformed.std()) - bend * (signs @ np.log1p(sizes)))

    return -float(optimize.minimize_scalar(loss, bounds=(-5, 5)).fun)


class Switching:
    """Supply and demand, each with the other's outcome as its last regressor if it has it.

    It is searched on orthonormal regressors and scaled outcomes. Its values are supply's coefficients, demand's, the
    logs of both shocks' standard deviations, the inverse tanh of their correlation, the shift of supply, and the log
    odds of collusion. Without the last two there is one regime.
    """

    def __init__(self, supply: Floats, demand: Floats, outcomes: Floats, sloped: bool) -> None:
        self.scales = outcomes.std(axis=0)
        self.outcomes, self.bases = outcomes / self.scales, [preconditioner(supply), preconditioner(demand)]
        self.regressors = [supply @ self.bases[0], demand @ self.bases[1]]
        self.ends = np.cumsum([supply.shape[1], demand.shape[1]])
        # Times the last values of both equations, it is the product of their slopes.
        self._slopes = sloped * self.bases[0][-1, -1] * self.bases[1][-1, -1] * self.scales.prod()

    def _shocks(self, values: Floats) -> tuple[Floats, Floats]:
        """Supply's includes any shift."""
        first, second = self.ends
        return (
            self.outcomes[:, 0] - self.regressors[0] @ values[:first],
            self.outcomes[:, 1] - self.regressors[1] @ values[first:second],
        )

    def _evaluate(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's log likelihood, its gradient, and the probability of collusion."""
        first, second = self.ends
        (of_supply, of_demand), rho = np.exp(values[second : second + 2]), np.tanh(values[second + 2])
        shift, odds = values[second + 3 :] if len(values) > second + 3 else (0.0, 0.0)
        supply, demand = self._shocks(values)
        # The density is that of demand's shock, times that of supply's given it.
        v, root = demand / of_demand, np.sqrt(1 - rho**2)
        off, gap = (supply / of_supply - rho * v) / root, shift / of_supply / root
        logit = odds + gap * (off - gap / 2)
        chance, jacobian = special.expit(logit), 1 - self._slopes * values[first - 1] * values[second - 1]
        terms = np.logaddexp(-(off**2) / 2, odds - (off - gap) ** 2 / 2) - np.logaddexp(0, odds) - v**2 / 2
        terms += np.log(abs(jacobian) / (2 * math.pi * root * of_supply * of_demand * self.scales.prod()))
        mean = off - chance * gap  # of the standardised shock over both regimes; next, of its square
        square, by_demand = mean**2 + chance * (1 - chance) * gap**2, v - rho * mean / root
        columns = [
            self.regressors[0] * (mean / root / of_supply)[:, None],
            self.regressors[1] * (by_demand / of_demand)[:, None],
            square + rho * v * mean / root - 1,
            v * by_demand - 1,
            rho * (1 - square) + root * v * mean,
            chance * (off - gap) / root / of_supply,
            chance - special.expit(odds),
        ]
        scores = np.column_stack(columns)[:, : len(values)]
        scores[:, [first - 1, second - 1]] -= self._slopes * values[[second - 1, first - 1]] / jacobian
        return terms, scores, chance

    def __call__(self, values: Floats) -> tuple[Floats, Floats]:
        return self._evaluate(values)[:2]

    def probabilities(self, values: Floats) -> Floats:
        return self._evaluate(values)[2]

    def coefficients(self, values: Floats) -> tuple[Floats, Floats, float]:
        """In the data's units: supply's, demand's, and the shift."""
        supply, demand = np.split(values, self.ends)[:2]
        scales = self.scales
        return scales[0] * self.bases[0] @ supply, scales[1] * self.bases[1] @ demand, scales[0] * values[-2]

    def _standardised(self, values: Floats) -> tuple[Floats, float]:
        """Supply's shock given demand's, with any shift in it, and that shift, both in standard deviations."""
        (of_supply, of_demand), tilt = np.exp(values[-5:-3]), values[-3]
        supply, demand = self._shocks(values)
        off = supply / of_supply * np.cosh(tilt) - demand / of_demand * np.sinh(tilt)
        return off, values[-2] / of_supply * np.cosh(tilt)

    def normal_moments(self, values: Floats) -> Floats:
        """For each row, an odd and an even function of that shock, with means of zero if it is normal.

        They are bounded, since tests on third and fourth powers reject far too often in small samples.
        """
        (off, gap), chance = self._standardised(values), self.probabilities(values)
        shocks = np.array([off, off - gap])
        bells = np.array([1 - chance, chance]) * np.exp(-(shocks**2) / 2)
        return np.column_stack([(shocks * bells).sum(axis=0), bells.sum(axis=0) - math.sqrt(0.5)])

    def against_skewness(self, values: Floats) -> tuple[float, float]:
        """How many standard deviations part the regimes, and the likelihood ratio against one regime of skewed shocks.

        Skewness is the usual cause of a false mixture. A power transform removes it (MacLean et al. 1976).
        """
        (off, gap), odds = self._standardised(values), values[-1]
        scores = (off - off.mean()) / off.std()
        mixed = np.logaddexp(-(off**2) / 2, odds - (off - gap) ** 2 / 2) - np.logaddexp(0, odds)
        skewed = _yeo_johnson(scores) - len(off) * (0.5 + np.log(off.std()))
        return float(gap), float(2 * (mixed.sum() - skewed))

    def start(self, basis: Floats, chances: Floats | None = None) -> Floats:
        """Two-stage least squares, with the probabilities in place of the regime if there are two."""
        regime = [] if chances is None else [chances]
        instruments = np.column_stack([basis, *regime])
        supply, demand = (
            np.linalg.lstsq(instruments @ np.linalg.lstsq(instruments, columns)[0], outcome, rcond=1e-8)[0]
            for columns, outcome in zip(
                (np.column_stack([self.regressors[0], *regime]), self.regressors[1]), self.outcomes.T, strict=True
            )
        )
        slopes, shift = np.r_[supply[: self.ends[0]], demand], supply[self.ends[0] :]
        shocks = np.array(self._shocks(slopes))
        if chances is not None:
            shocks[0] -= shift * chances
        spreads = np.r_[np.log(shocks.std(axis=1)), np.arctanh(0.999 * np.corrcoef(*shocks)[0, 1])]
        return np.r_[slopes, spreads, shift, [special.logit(each.mean()) for each in regime]]

    def maximum(self, basis: Floats, ends: list[Mixture], least: float) -> Maximum:
        """With collusion as the regime of the higher price. Supply's first column is its constant.

        A reduced form's likelihood bounds its structure's, so further ends are tried only if they might beat both
        the best so far and `least`.
        """
        top = maximise(self, [self.start(basis, ends[0].probabilities)])
        for end in ends[1:POLISHED]:
            if end.log_likelihood + 2 > max(top.terms.sum(), least):  # EM stops a little short
                other = maximise(self, [self.start(basis, end.probabilities)])
                top = max(top, other, key=lambda each: each.terms.sum())
        if top.values[-2] >= 0:
            return top
        values = top.values.copy()
        values[0] += values[-2]
        values[-2:] *= -1
        return maximise(self, [values])
