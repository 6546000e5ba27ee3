"""The equilibrium of any demand, in many markets at once."""

from typing import NamedTuple

import numpy as np

from analysis.estimation.core.slopes import solved, times
from analysis.estimation.core.table import Floats, Indices, Mask
from analysis.estimation.mergers.game import Game, log_derivatives
from analysis.estimation.mergers.verification import TOLERANCE, Verdict, verify

AIM = 1e-11
STEPS = 60
LONGEST = 0.5  # step, in log price
RESTARTS = (1.0, 1.5, 4.0, 0.6)  # times the first prices


class Equilibrium(NamedTuple):
    """Markets × products. `prices` are the best candidate, which is no equilibrium if a verdict is beyond LOCAL."""

    prices: Floats
    verdicts: Indices


def solve(game: Game, start: Floats, far: bool = True) -> Equilibrium:
    """Broyden's method from `start`; where that finds no maximum, Newton's from several starts."""
    with np.errstate(all="ignore"):
        prices = _broyden(game, start)
        verdicts = verify(game, prices, far)
        for factor in RESTARTS:
            if not (failed := verdicts.max(axis=1) > Verdict.LOCAL).any():
                break
            other = _newton(game, np.where(failed[:, None], start * factor, prices), failed)
            if (rooted := failed & (abs(game.gaps(other)).max(axis=1) < TOLERANCE)).any():
                judged = verify(game, other, far)
                better = rooted & (judged.max(axis=1) < verdicts.max(axis=1))
                prices[better], verdicts[better] = other[better], judged[better]
    return Equilibrium(prices, verdicts)


def _shortened(step: Floats, moving: Mask) -> Floats:
    length = abs(step).max(axis=1, keepdims=True)
    return np.where(moving[:, None] & np.isfinite(length), step / (length / LONGEST).clip(1), 0.0)


def _broyden(game: Game, start: Floats) -> Floats:
    """It needs one evaluation of demand a step, where Newton's method needs one for each product.

    The response of log prices to gaps is the identity, plus a correction times weights from each step so far.
    """
    prices, gaps = start.copy(), game.gaps(start)
    corrections, weights = np.empty((2, len(start), STEPS, start.shape[1]))
    wanted = gaps
    for done in range(STEPS):
        if not (moving := abs(gaps).max(axis=1) > AIM).any():
            break
        step = _shortened(wanted, moving)
        prices = prices * np.exp(step)
        gaps = game.gaps(prices)
        left, right = corrections[:, :done], weights[:, :done]
        expected = wanted - (wanted := gaps + times(left.transpose(0, 2, 1), times(right, gaps)))
        weight = (step + times(right.transpose(0, 2, 1), times(left, step))) / _dots(step, expected)
        weight[~np.isfinite(weight)] = 0.0
        corrections[:, done], weights[:, done] = step - expected, weight
        wanted += (step - expected) * _dots(weight, gaps)
    return prices


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("mj,mj->m", first, second)[:, None]


def _newton(game: Game, prices: Floats, moving: Mask) -> Floats:
    gaps = game.gaps(prices)
    for _ in range(40):
        moving = moving & (abs(gaps).max(axis=1) > AIM)
        if not moving.any():
            break
        step = _shortened(-solved(log_derivatives(game.gaps, prices, gaps), gaps), moving)
        waiting = moving.copy()
        for halvings in range(10):
            tried = prices * np.exp(step / 2**halvings)
            tried_gaps = game.gaps(tried)
            nearer = waiting & (np.square(tried_gaps).sum(axis=1) < np.square(gaps).sum(axis=1))
            prices, gaps = np.where(nearer[:, None], tried, prices), np.where(nearer[:, None], tried_gaps, gaps)
            if not (waiting := waiting & ~nearer).any():
                break
        moving = moving & ~waiting
    return prices
