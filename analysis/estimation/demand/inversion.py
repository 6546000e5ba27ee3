"""For models whose mean utilities depend on parameters: finding those utilities, and the equation near an estimate."""

from collections.abc import Callable

import numpy as np

from analysis.estimation.core.equation import Equation
from analysis.estimation.core.table import Floats

TOLERANCE = 1e-12  # in log shares


def mean_utilities(gaps: Callable[[Floats], tuple[Floats, Floats]], start: Floats, safe: float = 1.0) -> Floats:
    """The utilities that give the observed shares, as markets × products; NaN in a market for which none are found.

    `gaps` also gives its Jacobian. Where Newton's step does not help, Berry's contraction, damped by `safe`, does.
    """
    with np.errstate(all="ignore"):
        utilities = start
        gap, slopes = gaps(utilities)
        for _ in range(500):
            size = abs(gap).max(axis=1, keepdims=True)
            try:
                trial = utilities - np.linalg.solve(slopes, gap[:, :, None])[:, :, 0]
            except np.linalg.LinAlgError:
                trial = utilities - safe * gap
            if not (size > TOLERANCE).any():
                return np.where(size <= TOLERANCE, trial, np.nan)
            fallback = utilities - safe * gap
            for _ in range(4):
                gap, slopes = gaps(trial)
                if not (worse := ~(abs(gap).max(axis=1, keepdims=True) < size) & (size > TOLERANCE)).any():
                    break
                trial = np.where(worse, (trial + utilities) / 2, trial)
            else:
                trial = np.where(worse, fallback, trial)
                gap, slopes = gaps(trial)
            utilities = trial
        return np.where(abs(gap).max(axis=1, keepdims=True) < 1e3 * TOLERANCE, utilities, np.nan)


def linearised(equation: Equation, outcome: Floats, slopes: Floats, names: list[str], at: Floats) -> Equation:
    """outcome(θ) = x'b + error near θ = `at`, where θ are the coefficients of further endogenous columns.

    At an estimate it has the model's residuals and errors, and shows whether the instruments can tell θ from b.
    """
    return equation.with_outcome(outcome - slopes @ at).adding(endogenous=zip(names, -slopes.T, strict=True))
