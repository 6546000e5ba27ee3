"""Whether the data's statistics could be one more simulation's, once the free keys have done what they can."""

from typing import NamedTuple

import numpy as np

from analysis.calibration.prior import Floats

RIDGE = 0.01  # on correlations: an identity among the statistics may be off by a tenth of their spread
ROUNDING = 1e-6


class FitTest(NamedTuple):
    p_value: float
    simulations: int  # that the data are ranked among
    gaps: Floats  # of each statistic, in standard deviations. Infinite if every simulation has one other value


def varies(statistics: Floats) -> np.ndarray:
    return np.ptp(statistics, axis=0) > 1e-9 * (abs(statistics).max(axis=0) + 1e-3)  # type: ignore[no-any-return]


def constant_gaps(statistics: Floats, observed: Floats) -> Floats:
    """For statistics that are the same in every simulation: 0 if the data agree, and otherwise infinite."""
    same = np.isclose(observed, statistics[0], ROUNDING, ROUNDING)
    return np.where(same, 0.0, np.copysign(np.inf, observed - statistics[0]))


def rank_test(residuals: Floats) -> float:
    """The share of rows that lie as far out as the last, which is the data's, by Mahalanobis distance.

    The data count in the covariance like any row, so the test is exact whatever the distribution (Vovk et al. 2005).
    """
    centred = residuals - residuals.mean(axis=0)
    centred = centred / np.maximum(centred.std(axis=0), 1e-300)
    correlation = centred.T @ centred / len(centred) + RIDGE * np.eye(centred.shape[1])
    distances = (centred * np.linalg.solve(correlation, centred.T).T).sum(axis=1)
    return float((distances >= distances[-1] * (1 - 1e-12)).mean())
