"""A whole quarter of the compiled engine against pyblp's solution of that quarter's prices alone."""

from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

import evoind
from benchmarks.timing import alternate, ratio
from simulator.batch import simulate
from simulator.compiled import run_compiled
from simulator.parameters import Parameters
from simulator.points import pack
from simulator.recording import Recording

ROUNDS = 7
REPEATS = 50  # of the engine's run, so that both sides are timed over a like stretch
TOLERANCE = 1e-10  # of pyblp's first-order conditions, which leaves its prices about 1e-9 from ours


def _pyblp_markets(scenario: Parameters, industry: Any, firms: Any) -> Any:
    import pyblp

    pyblp.options.verbose = False
    tastes = scenario.products
    market = np.repeat(np.arange(len(industry)), industry.firms)
    products = {
        "market_ids": market,
        "firm_ids": firms.owner,
        "x1": firms.characteristic_1,
        "x2": firms.characteristic_2,
    }
    shift = scenario.shifter.effect * industry.shifter + industry.demand_shock
    return pyblp.Simulation(
        pyblp.Formulation("1 + x1 + x2 + prices"),
        products,
        beta=[tastes.utility, tastes.taste_1, tastes.taste_2, -tastes.price_coefficient],
        xi=shift[market] + firms.quality_shock,
    )


def against_pyblp() -> Iterator[str]:
    import pyblp

    scenario = evoind.load_scenario("textbook-bertrand")
    zeros = np.zeros(REPEATS, np.int64)
    recorded = simulate(scenario, {}, zeros[:1], zeros[:1])
    industry, firms = recorded.industry[: recorded.filled[0]], recorded.firms[: recorded.filled[1]]
    markets = _pyblp_markets(scenario, industry, firms)
    points = pack(scenario)
    last_prices = np.roll(firms.price, industry.firms[0])

    def ours() -> None:
        run_compiled(points, np.arange(REPEATS), zeros, zeros, Recording.empty(points, zeros, "summary"))

    def theirs() -> Any:
        return markets.replace_endogenous(
            firms.marginal_cost,
            last_prices,
            pyblp.Iteration("simple", {"atol": TOLERANCE}),
            compute_gradients=False,
            compute_hessians=False,
        )

    gap = np.abs(theirs().product_data.prices.ravel() - firms.price).max()
    if not gap < 1e-8:
        raise AssertionError(f"The prices differ from pyblp's by {gap:.1e}.")
    ours()
    slow, fast = alternate(ROUNDS, theirs, ours)
    count = len(industry)
    yield f"Bertrand quarters in the time of one pyblp solution: {ratio(slow, fast, REPEATS)}; target 100"
    our_time, their_time = median(fast) / REPEATS / count, median(slow) / count
    yield f"    {our_time * 1e6:.1f} µs against {their_time * 1e6:.0f} µs; prices agree to {gap:.0e}"
