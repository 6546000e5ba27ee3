"""Estimators and studies against linearmodels, on one core."""

from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import evoind
from analysis.estimation.core.absorb import FixedEffects
from analysis.estimation.core.table import Table, grouped
from analysis.estimation.estimator import Estimator
from benchmarks.commands import measure_python
from benchmarks.timing import alternate, ratio

ROWS = 200
REPLICATES = 10_000
THEIR_REPLICATES = 500  # timed, and scaled up: each of their fits costs the same

_MILLION = """
import numpy as np, pandas as pd, evoind
random, rows = np.random.default_rng(1), 1_000_000
data = pd.DataFrame(random.normal(size=(rows, 6)), columns=["a", "b", "c", "z", "w", "shock"])
data["firm"], data["market"] = random.integers(100_000, size=rows), random.integers(1_000, size=rows)
effect = random.normal(size=100_000)[data.firm] + random.normal(size=1_000)[data.market]
data["p"] = data.z + data.w + data.shock + effect
data["q"] = data.a + data.b + data.c - data.p + data.shock + effect
found = evoind.estimate("iv", data, "q ~ a + b + c + [p ~ z + w]", absorb="firm + market", cluster="firm")
found.to_json()
assert abs(found.estimates["p"] + 1) < 5 * found.std_errors["p"]
"""


def _their_fit(outcome: Any, exogenous: Any, endogenous: Any, instruments: Any) -> tuple[Any, Any]:
    from linearmodels.iv import IV2SLS

    fit = IV2SLS(outcome, exogenous, endogenous, instruments).fit(cov_type="robust", debiased=True)
    return fit.params, fit.std_errors


def two_stage() -> Iterator[str]:
    random = np.random.default_rng(1)
    samples = [dict(zip("qabpzw", random.normal(size=(6, ROWS)), strict=True)) for _ in range(1000)]
    for sample in samples:
        sample["p"] += sample["z"] + sample["w"]
    frames = [pd.DataFrame(sample).assign(one=1.0) for sample in samples[:50]]
    matrices = [(frame.q, frame[["one", "a", "b"]], frame[["p"]], frame[["z", "w"]]) for frame in frames]
    formula = "q ~ 1 + a + b + [p ~ z + w]"
    estimator = Estimator("iv", formula, {})

    def ours() -> Any:
        return [estimator(Table(sample, ROWS)).std_errors for sample in samples]

    def theirs() -> Any:
        return [_their_fit(*each)[1] for each in matrices]

    def public() -> Any:
        return [evoind.estimate("iv", frame, formula).std_errors for frame in frames * 5]

    np.testing.assert_allclose(ours()[:50], theirs(), rtol=1e-8)
    with threadpool_limits(1):
        slow, fast, middle = alternate(31, theirs, ours, public)
    yield f"2SLS fits, as a study calls them, in the time of one by linearmodels: {ratio(slow, fast, 20)}; target 50"
    yield f"    {median(fast) * 1e3:.0f} µs against {median(slow) / 50 * 1e6:.0f} µs"
    yield f"    Through evoind.estimate, from a DataFrame to a Series: {ratio(slow, middle, 5)}"


def million_rows() -> Iterator[str]:
    seconds, megabytes = measure_python("-c", _MILLION)
    yield f"Peak memory of 2SLS on a million rows with 101,000 effects: {megabytes / 1000:.2f} GB; target under 2"
    yield f"    {seconds:.1f} s, with Python's start and all diagnostics"


def redundant_effects() -> Iterator[str]:
    """Gravity's three sets of effects, none nested in another, with 2 × 200 + 25 − 1 redundant dummies."""
    origin, destination, year = np.indices((200, 200, 25)).reshape(3, -1)
    ways = [origin * 200 + destination, origin * 25 + year, destination * 25 + year]
    effects = FixedEffects({str(place): grouped(codes) for place, codes in enumerate(ways)})
    if effects.rank() != (50_000 - 424, True):
        raise AssertionError("The rank is wrong, or only a bound.")
    random = np.random.default_rng(1)
    with threadpool_limits(1):
        count, remove = alternate(3, effects.rank, lambda: effects.remove(random.normal(size=(2, len(year))).T))
    yield f"Counting 50,000 effects on a million rows, in the time of absorbing them: {ratio(count, remove)}"
    yield f"    {median(count):.1f} s"


def conduct_study() -> Iterator[str]:
    """Their side gets its matrices ready made, and computes no correction for the first step."""
    runs = evoind.run("textbook-cournot", replicates=50, record="industry").industry
    equations = []
    for _, d in runs.groupby("run"):
        y, z, w, m = d.shifter, d.rotator, d.wage, d.materials_price
        more = pd.DataFrame({"one": 1.0, "pz": d.price * z, "zy": z * y, "zw": z * w, "zm": z * m, "zz": z * z})
        d = pd.concat([d, more], axis="columns")
        costs = ["wage", "materials_price"]
        demand = d.quantity, d[["one", "shifter", "rotator"]], d[["price", "pz"]], d[[*costs, "zy", "zw", "zm"]]
        slopes = _their_fit(*demand)[0]
        d["theta"] = -d.quantity / (slopes["price"] + slopes["pz"] * z)
        supply = d.price, d[["one", *costs]], d[["theta", "quantity"]], d[["shifter", "rotator", "zy", "zz"]]
        equations += [demand, supply]

    def ours() -> Any:
        return evoind.validate("conduct", replicates=REPLICATES, rungs=["textbook"], workers=1).scores

    def theirs() -> None:
        for equation in equations * (THEIR_REPLICATES // 50):
            _their_fit(*equation)

    if ours()["failure_rate"].any():
        raise AssertionError("Some fits failed, and a failure is quick.")
    with threadpool_limits(1):
        slow, fast = alternate(5, theirs, ours)
    scale = REPLICATES / THEIR_REPLICATES
    yield f"Studies of conduct in the time of linearmodels' fits alone: {ratio(slow, fast, scale)}; target 10"
    yield f"    {median(fast):.1f} s against {median(slow) * scale:.0f} s"
