"""The peak memory of single runs at the limit on rows, through the whole command and its report."""

import tempfile
from collections.abc import Iterator

from benchmarks.commands import Cost, measure

MANY_FIRMS = "firms.*.count=16000 market.exit_share=1e-6 demand.size=3.6e8"
# Each has the command, the scenario and its changes, and any flags.
CASES = {
    "5,500 markets": ("run standard", "market.count=5500"),
    "48,000 firms": ("run standard", MANY_FIRMS),
    "10,000 markets of 500 quarters, without the firms": (
        "run textbook-cournot --record industry",
        "market.count=10000 run.periods=500",
    ),
    "120 firms and 20 candidates a year for 2,000 quarters": (
        "run standard",
        "firms.*.count=40 entry.candidates=20 run.periods=2000 market.exit_share=0.001",
    ),
    "5,500 markets, with a statistic of the firms": (
        "run standard --record summary",
        "market.count=5500 statistics.x.autocorrelation=diff(share)/price statistics.x.table=firms",
    ),
    "3,700 markets, with a fact": ("run standard --record summary", "market.count=3700 statistics.x.fact=gibrat_slope"),
    "1,020 markets of 48 firms, in a counterfactual": (
        "counterfactual standard --nudge wage",
        "market.count=1020 firms.*.count=16 market.exit_share=1e-6 demand.size=3.6e5",
    ),
    "10,000 markets, in a study with a counterfactual truth": (
        "validate panzar-rosse --rung textbook --estimator revenue",
        "market.count=10000",
    ),
}
# At a fifth of the limit, since some would take over 5 GB there. Each has the rows of its run last.
FIFTHS = {
    "a counterfactual in one market": (
        "counterfactual standard --nudge wage",
        "firms.*.count=3200 market.exit_share=1e-6 demand.size=7.2e7",
        960_100,
    ),
    "the study conduct": ("validate conduct --rung textbook", "market.count=2000 run.periods=500", 1_000_000),
    "the study innovation-hazard": (
        "validate innovation-hazard --rung textbook --estimator cloglog",
        "market.count=1100",
        990_000,
    ),
}


def peak_memory() -> Iterator[str]:
    for name, (command, changes) in CASES.items():
        cost = _one_replicate(command, changes)
        yield f"Peak memory with {name}, over 2 GB: {cost.megabytes / 2000:.2f}, in {cost.seconds:.0f} s"
    for name, (command, changes, rows) in FIFTHS.items():
        megabytes = _one_replicate(command, changes).megabytes - _one_replicate(command, "").megabytes
        yield f"Memory for each row of {name}: {1000 * megabytes / rows:.2f} kB"


def _one_replicate(command: str, changes: str) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        settings = [f"--set={change}" for change in changes.split()]
        return measure(*command.split(), *settings, "--replicates=1", "--workers=1", f"--out={folder}")
