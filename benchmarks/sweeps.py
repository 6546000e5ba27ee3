"""Whole `evoind sweep` commands, Python's start included."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.commands import measure
from benchmarks.timing import alternate, lhs, ratio
from scenarios.definition.toml_files import format_value

ROUNDS = 3


def _sweep(runs: int, *options: str) -> float:
    """Gives the command's peak memory, in MB."""
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "sweep.toml")
        scenario.write_text("".join(f"{key} = {format_value(value)}\n" for key, value in lhs(runs).items()))
        return measure("sweep", str(scenario), "--out", f"{folder}/out", *options).megabytes


def two_workers() -> Iterator[str]:
    _sweep(10, "--no-report")  # compiles
    one, two = alternate(
        ROUNDS,
        lambda: _sweep(500_000, "--no-report", "--workers", "1"),
        lambda: _sweep(500_000, "--no-report", "--workers", "2"),
    )
    yield f"Speed of two workers over one: {ratio(one, two)}; target 1.8"


def dask() -> Iterator[str]:
    from distributed import LocalCluster

    _sweep(10, "--no-report")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        local, remote = alternate(
            ROUNDS,
            lambda: _sweep(1_000_000, "--no-report", "--workers", "2"),
            lambda: _sweep(1_000_000, "--no-report", "--scheduler", cluster.scheduler_address),
        )
    yield f"Speed of two Dask workers over two local ones: {ratio(local, remote)}; target 0.8"
    yield f"    a local sweep took {min(local):.0f} s"


def memory() -> Iterator[str]:
    _sweep(10, "--no-report")
    for option in ("--no-report", "--report"):
        small, large = (_sweep(runs, option) for runs in (100_000, 1_000_000))
        yield f"Peak memory at 1,000,000 runs over 100,000, with {option}: {large / small:.2f}; target 1.3 at most"
        yield f"    {large:.0f} MB against {small:.0f} MB; target under 1,000 MB"
