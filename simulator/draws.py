"""Random draws that depend only on the seed, the replicate, the market, the purpose, the firm and the period.

There is no generator to advance: a draw is a hash of those numbers, built from the SplitMix64 mixing function
(Steele, Lea and Flood 2014). So no draw can disturb another, whatever the order of work.
"""

import math

import numpy as np

from simulator.compilation import kernel

# Purposes. Their numbers fix every published result: add to them, never renumber.
DEMAND, INNOVATION, IMITATION, DISCOVERY, CUSTOM_UNIFORM, CUSTOM_NORMAL = range(6)
MARKET, PRODUCT, CANDIDATE_GROUP, CANDIDATE_FINANCE, CANDIDATE_TECHNOLOGY = range(6, 11)
WAGE, MATERIALS, SHIFTER, ROTATOR, DEMAND_SHOCK, COST, QUALITY = range(11, 18)
LOCAL_WAGE, LOCAL_MATERIALS, LOCAL_SHIFTER, LOCAL_ROTATOR = range(18, 22)
LOCAL_DEMAND_SHOCK, LOCAL_COST, LOCAL_QUALITY = range(22, 25)
WHOLE_INDUSTRY = 0  # in place of a firm's id


@kernel
def branch(stream: np.uint64, index: int) -> np.uint64:
    """The `index`-th number of a stream, which can in turn start a stream."""
    z = np.uint64(stream) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def replicate_stream(seed: int, replicate: int) -> np.uint64:
    return branch(branch(np.uint64(seed), 0), replicate)


@kernel
def purpose_stream(replicate: np.uint64, purpose: int, firm: int) -> np.uint64:
    return branch(branch(replicate, purpose), firm)


@kernel
def market_stream(replicate: np.uint64, market: int) -> np.uint64:
    """Takes the replicate's place in draws that differ by market. Adding markets leaves the first one as it was."""
    return np.uint64(replicate) if market == 1 else purpose_stream(replicate, MARKET, market)


@kernel
def uniform(stream: np.uint64, period: int) -> float:
    """Uniform, strictly between 0 and 1."""
    return (float(np.int64(branch(stream, period) >> np.uint64(12))) + 0.5) * 2.0**-52


@kernel
def normal(stream: np.uint64, period: int) -> float:
    """Standard normal, by the polar method on a stream that this period has to itself."""
    own = branch(stream, period)
    attempt = 0
    while True:
        x = 2.0 * uniform(own, attempt) - 1.0
        y = 2.0 * uniform(own, attempt + 1) - 1.0
        radius = x * x + y * y
        if radius < 1.0:
            return x * math.sqrt(-2.0 * math.log(radius) / radius)
        attempt += 2
