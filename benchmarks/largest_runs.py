"""The peak memory of single runs at the limit on rows, through the whole command and its report."""

import tempfile
from collections.abc import Iterator

from benchmarks.commands import measure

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
    "5,500 markets, in a counterfactual": ("counterfactual standard --nudge wage", "market.count=5500"),
}


def peak_memory() -> Iterator[str]:
    for name, (command, changes) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            settings = [f"--set={change}" for change in changes.split()]
            cost = measure(*command.split(), *settings, "--replicates=1", "--workers=1", f"--out={folder}")
        yield f"Peak memory with {name}, over 2 GB: {cost.megabytes / 2000:.2f}, in {cost.seconds:.0f} s"
