"""What users' statistics add to the time of a sweep that stores no panel."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import evoind
from benchmarks.timing import alternate, ratio

ROUNDS = 7
OF_INDUSTRY = {
    "late_hhi": {"mean": "1 / inverse_hhi", "first": 61},
    "volatility": {"sd": "diff(log(price))"},
    "memory": {"autocorrelation": "profit_margin"},
}
OF_FIRMS = {
    "mean_markup": {"mean": "markup", "table": "firms", "first": 61},
    "top_share": {"quantile": "share", "probability": 0.9, "table": "firms"},
    "growth": {"trend": "log(productivity)", "table": "firms"},
}
# Each with its runs.
CASES: dict[str, tuple[dict[str, Any], int]] = {
    "three statistics of the industry": (OF_INDUSTRY, 10_000),
    "three statistics of the firms": (OF_FIRMS, 10_000),
    "a function of the industry": ({"peak": lambda industry: industry["price"].max()}, 1000),
    "a fact": ({"gibrat": {"fact": "gibrat_slope"}}, 200),
}


def added_time() -> Iterator[str]:
    for name, (statistics, runs) in CASES.items():
        plain = partial(evoind.sweep, replicates=runs, workers=1)
        plain(replicates=2, statistics=statistics)
        with_them, without = alternate(ROUNDS, partial(plain, statistics=statistics), plain)
        yield f"Time of standard runs with {name}, over that without: {ratio(with_them, without)}"
