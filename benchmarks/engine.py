"""The compiled engine on one core. Times include the runner and its Parquet files."""

import tempfile
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

import mesa
import numpy as np

import evoind
from benchmarks.commands import measure
from benchmarks.timing import alternate, lhs, ratio
from scenarios.designs import design_of
from simulator.compiled import run_compiled
from simulator.points import pack
from simulator.recording import Recording

ROUNDS = 11


class Counter(mesa.Agent):
    count = 0

    def step(self) -> None:
        self.count += 1


class Yardstick(mesa.Model):
    def __init__(self) -> None:
        super().__init__(rng=0)
        for _ in range(8):
            Counter(self)

    def step(self) -> None:
        self.agents.do("step")


def _workload(replicates: int, changes: dict[str, Any]) -> tuple[Callable[[], object], int]:
    """The work, and the firm-quarters that it simulates. Firms that have left do not count."""
    options: dict[str, Any] = {"replicates": replicates, "changes": changes, "workers": 1}
    firm_quarters = evoind.run(record="industry", **options).table("industry", ["firms"])["firms"].sum()
    return lambda: evoind.run(record="summary", **options), int(firm_quarters)


def _step_yardstick(models: int) -> int:
    """Gives the agent steps taken."""
    for _ in range(models):
        model = Yardstick()
        for _ in range(100):
            model.step()
    return models * 100 * 8


def against_mesa() -> Iterator[str]:
    work, firm_quarters = _workload(5000, {})
    steps = _step_yardstick(1000)
    theirs, ours = alternate(ROUNDS, lambda: _step_yardstick(1000), work)
    yield f"Firm-quarters in the time of one Mesa agent step: {ratio(theirs, ours, firm_quarters / steps)}; target 4"
    yield f"    {median(ours) / firm_quarters * 1e9:.0f} ns against {median(theirs) / steps * 1e9:.0f} ns"

    with tempfile.TemporaryDirectory() as folder:
        command = ["run", "standard", "--record=summary", "--replicates=200000", "--workers=1", "--no-report"]
        theirs, ours = alternate(
            ROUNDS, lambda: _step_yardstick(10_000), lambda: measure(*command, "--out", folder, "--overwrite")
        )
    scale = firm_quarters * (200_000 / 5000) / (steps * 10)
    yield f"The same through the whole command, Python's start included: {ratio(theirs, ours, scale)}; target 4"


def scaling() -> Iterator[str]:
    counts = {"strong_innovator": 250, "weak_innovator": 250, "imitator": 500}
    many = {f"firms.{group}.count": count for group, count in counts.items()}
    workloads = {
        "standard": _workload(5000, {}),
        "1,000 periods": _workload(500, {"run.periods": 1000}),
        "1,000 firms": _workload(40, many | {"market.exit_share": 0.00008}),
        "1,000 firms of the usual size": _workload(40, many | {"market.exit_share": 0.00008, "demand.size": 7.5e6}),
    }
    seconds = dict(zip(workloads, alternate(ROUNDS, *(work for work, _ in workloads.values())), strict=True))
    for name in list(workloads)[1:]:
        cost = ratio(seconds[name], seconds["standard"], workloads["standard"][1] / workloads[name][1])
        yield f"Cost of a firm-quarter at {name}, over the standard: {cost}; target 1.5 at most"


def distinct_points() -> Iterator[str]:
    scenario = evoind.load_scenario(lhs(20_000))
    runs = np.arange(20_000)
    points = pack(scenario, design_of(scenario).values(0, len(runs)))
    recording = Recording.empty(points, runs, "summary")

    def bare_engine() -> None:
        run_compiled(points, runs, runs, np.zeros_like(runs), recording)

    bare_engine()
    bare, swept = alternate(ROUNDS, bare_engine, lambda: evoind.sweep(scenario, workers=1))
    yield f"Speed of a sweep of distinct points, over the bare engine's on them: {ratio(bare, swept)}; target 0.8"
