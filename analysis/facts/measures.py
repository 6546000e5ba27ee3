"""The facts about size, growth, productivity and investment. Each is a function of the rows, and so can be redrawn."""

import math

import numpy as np

from analysis.estimation.core.table import Floats
from analysis.facts.census import Rows
from evoind_errors import InputError

FEWEST = 10  # values for a fact
TAIL = 0.1  # of the rows, for Hill's estimator
INACTION, SPIKE = 0.01, 0.2  # investment rates, as in Cooper and Haltiwanger (2006)

Facts = dict[str, float]


def known(rows: Rows, *names: str) -> list[Floats]:
    """These columns, where all have a value."""
    there = np.logical_and.reduce([np.isfinite(rows[name]) for name in names])
    if there.sum() < FEWEST:
        raise InputError(f"fewer than {FEWEST} rows can be used")
    return [rows[name][there] for name in names]


def _centred(values: Floats, what: str) -> Floats:
    if np.ptp(values) < 1e-9:
        raise InputError(f"{what} does not differ among firms")
    return values - values.mean()  # type: ignore[no-any-return]


def _shape(values: Floats, name: str) -> Facts:
    gaps = _centred(values, name)
    squares = gaps * gaps
    variance = squares.mean()
    return {
        f"{name}_sd": math.sqrt(variance),
        f"{name}_skewness": (squares * gaps).mean() / variance**1.5,
        f"{name}_excess_kurtosis": (squares * squares).mean() / variance**2 - 3,
    }


def size_distribution(rows: Rows) -> Facts:
    return _shape(known(rows, "size")[0], "size")


def size_tail(rows: Rows) -> Facts:
    """Hill's (1975) index: the exponent of a Pareto distribution fitted to the largest."""
    (size,) = known(rows, "size")
    if (count := int(TAIL * len(size))) < FEWEST:
        raise InputError(f"it takes {FEWEST / TAIL:.0f} rows")
    top = np.partition(size, -count - 1)[-count - 1 :]
    if (excess := (top[1:] - top[0]).mean()) < 1e-9:
        raise InputError("the largest firms are all alike")
    return {"size_tail_index": 1 / excess}


def gibrat(rows: Rows) -> Facts:
    growth, size = known(rows, "growth", "size_before")
    size = _centred(size, "size")
    return {"gibrat_slope": float(size @ growth / (size @ size))}


def volatility(rows: Rows) -> Facts:
    """The b of E|residual| = a × size^b, by Poisson's first-order condition, which needs no bins and allows zeros."""
    growth, size = known(rows, "growth", "size_before")
    size = _centred(size, "size")
    spread = abs(_centred(growth - gibrat(rows)["gibrat_slope"] * size, "growth, given size,"))
    target, slope = spread @ size / spread.sum(), 0.0
    for _ in range(100):
        weights = np.exp(slope * size - (slope * size).max())
        mean = weights @ size / weights.sum()
        step = (target - mean) / max(weights @ (size - mean) ** 2 / weights.sum(), 1e-300)
        slope += float(np.clip(step, -1 / size.std(), 1 / size.std()))
        if abs(step) < 1e-9:
            return {"volatility_slope": slope}
    raise InputError("no power of size fits the spread of growth")


def growth_tails(rows: Rows) -> Facts:
    """The advantage is Laplace's mean log-likelihood less the normal's: −0.048 if normal, and 0.072 if Laplace."""
    (growth,) = known(rows, "growth")
    shape = _shape(growth, "growth")
    laplace = 2 * math.e * abs(growth - np.median(growth)).mean()
    return shape | {"laplace_advantage": math.log(shape["growth_sd"] * math.sqrt(2 * math.pi * math.e) / laplace)}


def dispersion(rows: Rows) -> Facts:
    low, high = np.quantile(known(rows, "productivity")[0], [0.1, 0.9])
    return {"productivity_90_10": math.exp(high - low)}


def persistence(rows: Rows) -> Facts:
    after, before = known(rows, "productivity_after", "productivity_before")
    before = _centred(before, "productivity")
    return {"productivity_persistence": float(before @ after / (before @ before))}


def lumpiness(rows: Rows) -> Facts:
    rate, amount = known(rows, "investment_rate", "investment")
    facts = {"investment_rate": rate.mean(), "inaction_rate": (abs(rate) < INACTION).mean()}
    facts["spike_rate"] = (rate > SPIKE).mean()
    return facts | (
        {"investment_in_spikes": amount[rate > SPIKE].sum() / bought} if (bought := amount[amount > 0].sum()) else {}
    )
