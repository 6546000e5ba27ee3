"""How the cost of the logits, and of mergers on them, grows with the products in a market."""

import logging
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from statistics import median

import numpy as np
import pandas as pd

import evoind
from benchmarks.timing import alternate, ratio

ROUNDS = 3
LOGIT = "share ~ 1 + x + [price ~ wage + rivals_sum(x, owner, market)]"
NESTED = "share ~ 1 + x + [price ~ wage + rivals_sum(x, owner, market) + others_mean(x, market, nest)]"


def nested_markets(markets: int, products: int) -> pd.DataFrame:
    """A nested logit with rho = 0.4, ten nests, and owners of five products."""
    random = np.random.default_rng(1)
    x, wage, quality = random.normal(size=(3, markets * products))
    market, firm = np.indices((markets, products)).reshape(2, -1)
    data = pd.DataFrame({"market": market, "firm": firm, "owner": firm // 5, "wage": wage})
    data["nest"] = random.integers(10, size=len(data))
    data["x"], data["price"] = x + data.nest / 3, 3 + 0.3 * wage + 0.05 * quality
    weight = np.exp((2 + 0.5 * data.x - 2 * data.price + 0.1 * quality) / 0.6) / products
    nest = weight.groupby([data.market, data.nest]).transform("sum")
    odds = weight / nest**0.4
    return data.assign(share=odds / (1 + odds.groupby(data.market).transform("sum")))


def _peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _growth(name: str, works: dict[int, Callable[[], object]]) -> Iterator[str]:
    logging.getLogger("evoind").setLevel(logging.ERROR)
    next(iter(works.values()))()  # imports
    seconds = dict(zip(works, alternate(ROUNDS, *works.values()), strict=True))
    peaks = {size: _peak_bytes(work) for size, work in works.items()}
    for few, many in pairwise(works):
        time, memory = ratio(seconds[many], seconds[few]), peaks[many] / peaks[few]
        yield f"{name}, {many:,} products over {few:,}: time {time}, memory {memory:.2f}"
    yield f"    {median(seconds[many]):.2f} s and {peaks[many] / 1e6:.0f} MB at {many:,}"


def _printed(method: str, formula: str, data: pd.DataFrame, **options: str) -> str:
    return repr(evoind.estimate(method, data, formula, **options))


def logits() -> Iterator[str]:
    tables = {size: nested_markets(1, size) for size in (1_000, 10_000, 100_000)}
    costs = {"demand": NESTED, "demand_method": "nested-logit"}
    menu = {"conducts": "bertrand + cournot + 0.5 + cartel", "instruments": "x + others_sum(x, market, owner)"}
    for method, formula, options in (
        ("logit", LOGIT, {}),
        ("nested-logit", NESTED, {}),
        ("costs", "cost ~ 1 + wage", costs),
        ("menu", "cost ~ 1 + wage", costs | menu),
    ):
        works = {size: partial(_printed, method, formula, data, **options) for size, data in tables.items()}
        yield from _growth(method, {**works})


def nested_merger() -> Iterator[str]:
    fits = {size: evoind.estimate("nested-logit", nested_markets(10, size), NESTED) for size in (50, 100, 200)}
    for conduct in ("bertrand", "cournot"):
        merger = partial(evoind.merger, merging="0 + 1", draws=0, conduct=conduct)
        yield from _growth(f"A {conduct.title()} merger", {size: partial(merger, fit) for size, fit in fits.items()})
