"""A linear model with normal noise, whose posterior under a wide uniform prior is normal and known."""

import numpy as np
import pandas as pd

from analysis.calibration.prior import Prior
from scenarios.designs.factors import Factor

LOADINGS = np.array([[1.0, 0, 0], [1, 1, 0], [0, 1, 0], [0, 1, 1], [0, 0, 1], [1, 0, -1], [0, 0, 0], [2, 1, 1]])
NOISE = np.array([0.3, 0.1, 0.5, 0.2, 0.4, 0.3, 1.0, 0.6])
PRIOR = Prior([Factor(key, np.array([-10.0, 10.0]), is_range=True) for key in "abc"])
COVARIANCE = np.linalg.inv(LOADINGS.T @ (LOADINGS / NOISE[:, None] ** 2))


def posterior_mean(observed):
    return COVARIANCE @ LOADINGS.T @ (observed / NOISE**2)


def statistics(values, random):
    return np.asarray(values) @ LOADINGS.T + NOISE * random.normal(size=(*np.shape(values)[:-1], len(NOISE)))


def rounds(random, model=statistics):
    """The `simulate` of `learn`, for any model of the keys' values."""

    def simulate(name, box, runs):
        values = pd.DataFrame({key: _draw(side, runs, random) for key, side in box.items()})
        return values, model(values, random)

    return simulate


def _draw(side, runs, random):
    if isinstance(side, list):
        return random.choice(side, runs)
    if isinstance(side["low"], int):
        return random.integers(side["low"], side["high"] + 1, runs)
    ends = [side["low"], side["high"]]
    return np.exp(random.uniform(*np.log(ends), runs)) if side.get("log") else random.uniform(*ends, runs)
