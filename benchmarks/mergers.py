"""A logit merger in Nevo's 94 markets of 24 cereals, solved and verified, against pyblp's prices alone."""

from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from analysis.estimation.mergers.forms import NO_VALUES, Logit
from analysis.estimation.mergers.game import Game
from analysis.estimation.mergers.solver import Equilibrium, solve
from benchmarks.timing import alternate, ratio

ROUNDS = 9
REPEATS = 5  # of our solution, so that both sides are timed over a like stretch


def against_pyblp() -> Iterator[str]:
    import pyblp

    pyblp.options.verbose = False
    data = pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION)
    fit = pyblp.Problem(pyblp.Formulation("prices", absorb="C(product_ids)"), data).solve()
    costs, owners = fit.compute_costs(), data.firm_ids.replace(2, 1)
    count = data.market_ids.nunique()
    prices, shares = (data[name].to_numpy().reshape(count, -1) for name in ("prices", "shares"))
    demand = Logit(prices, shares, -fit.beta.item(), 1 - shares.sum(axis=1, keepdims=True))

    def ours() -> Equilibrium:
        game = Game(demand, NO_VALUES, demand.block, owners.to_numpy().reshape(count, -1), costs.reshape(count, -1))
        return solve(game, prices)

    def theirs() -> Any:
        return fit.compute_prices(firm_ids=owners, costs=costs)

    found = ours()
    gap = np.abs(theirs().ravel() - found.prices.ravel()).max()
    if found.verdicts.any() or not gap < 1e-9:
        raise AssertionError(f"The prices differ from pyblp's by {gap:.1e}, or are no maximum.")
    slow, fast = alternate(ROUNDS, theirs, lambda: [ours() for _ in range(REPEATS)])
    yield f"Verified logit mergers in the time of one of pyblp's: {ratio(slow, fast, REPEATS)}; target 10"
    our_time, their_time = median(fast) / REPEATS / count, median(slow) / count
    yield f"    {our_time * 1e6:.0f} µs a market against {their_time * 1e6:.0f} µs; prices agree to {gap:.0e}"
