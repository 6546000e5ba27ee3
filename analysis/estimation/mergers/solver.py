"""The equilibrium of any demand, in many markets at once."""

from typing import NamedTuple

import numpy as np

from analysis.estimation.core.table import Floats, Indices, Mask
from analysis.estimation.mergers.game import Game, inverse, log_derivatives, outer, times
from analysis.estimation.mergers.verification import TOLERANCE, Verdict, verify

AIM = 1e-11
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
    step = np.where((moving & np.isfinite(step).all(axis=1))[:, None], step, 0.0)
    return step / (abs(step).max(axis=1, keepdims=True) / LONGEST).clip(1)  # type: ignore[no-any-return]


def _broyden(game: Game, start: Floats) -> Floats:
    """It needs one evaluation of demand a step, where Newton's method needs one for each product."""
    prices, gaps = start.copy(), game.gaps(start)
    response = np.tile(np.eye(start.shape[1]), (len(start), 1, 1))  # of log prices to gaps
    for _ in range(60):
        if not (moving := abs(gaps).max(axis=1) > AIM).any():
            break
        step = _shortened(times(response, gaps), moving)
        prices = prices * np.exp(step)
        closed = gaps - (gaps := game.gaps(prices))
        expected = times(response, closed)
        weights = (step[:, None, :] @ response)[:, 0] / (step * expected).sum(axis=1, keepdims=True)
        response += outer(step - expected, np.where(np.isfinite(weights), weights, 0.0))
    return prices


def _newton(game: Game, prices: Floats, moving: Mask) -> Floats:
    gaps = game.gaps(prices)
    for _ in range(40):
        moving = moving & (abs(gaps).max(axis=1) > AIM)
        if not moving.any():
            break
        step = _shortened(-times(inverse(log_derivatives(game.gaps, prices, gaps)), gaps), moving)
        waiting = moving.copy()
        for halvings in range(10):
            tried = prices * np.exp(step / 2**halvings)
            found = game.gaps(tried)
            nearer = waiting & (np.square(found).sum(axis=1) < np.square(gaps).sum(axis=1))
            prices, gaps = np.where(nearer[:, None], tried, prices), np.where(nearer[:, None], found, gaps)
            if not (waiting := waiting & ~nearer).any():
                break
        moving = moving & ~waiting
    return prices
