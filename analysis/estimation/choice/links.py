"""From an index z to a probability."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from analysis.estimation.core.likelihood import Model
from analysis.estimation.core.table import Floats

Terms = tuple[Floats, Floats, Floats]


class Link(NamedTuple):
    """`terms(z, y)` is the log probability of y, 0 or 1, with its first and second derivatives in z."""

    title: str
    chance: Callable[[Any], Any]
    quantile: Callable[[Any], Any]
    terms: Callable[[Floats, Any], Terms]

    def likelihood(self, x: Floats, y: Any, offset: Any = 0.0) -> tuple[Model, Callable[[Floats], Floats]]:
        """The model of a yes or no, and its Hessian."""

        def model(values: Floats) -> tuple[Floats, Floats]:
            logs, slopes, _ = self.terms(x @ values + offset, y)
            return logs, x * slopes[:, None]

        return model, lambda values: x.T * self.terms(x @ values + offset, y)[2] @ x


def _probit(z: Floats, y: Any) -> Terms:
    sign = 2 * y - 1
    logs = special.log_ndtr(sign * z)
    slope = sign * np.exp(-z * z / 2 - logs) / np.sqrt(2 * np.pi)
    return logs, slope, -slope * (slope + z)


def _logit(z: Floats, y: Any) -> Terms:
    sign = 2 * y - 1
    logs, other = special.log_expit(sign * z), special.expit(-sign * z)
    return logs, sign * other, -other * np.exp(logs)


def _cloglog(z: Floats, y: Any) -> Terms:
    rate = np.exp(z.clip(-700, 700))
    logs = np.log(-np.expm1(-rate))
    slope = rate * np.exp(-rate - logs)
    return np.where(y, logs, -rate), np.where(y, slope, -rate), np.where(y, slope * (1 - rate - slope), -rate)


LINKS = {
    "probit": Link("Probit", special.ndtr, special.ndtri, _probit),
    "logit": Link("Logit", special.expit, special.logit, _logit),
    "cloglog": Link(
        "Complementary log-log",
        lambda z: -np.expm1(-np.exp(np.minimum(z, 700))),
        lambda chance: np.log(-np.log1p(-chance)),
        _cloglog,
    ),
}
