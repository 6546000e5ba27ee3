"""Time and memory of whole commands at ten times the usual size, each over the usual size's."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.commands import Cost, measure
from benchmarks.timing import ratio

ROUNDS = 3
GROUPS = {"strong_innovator": 2, "weak_innovator": 2, "imitator": 4}


def _run(folder: Path, firms: int = 1, periods: int = 1, runs: int = 1) -> list[str]:
    """1,000 runs of the standard scenario with every firm's rows, or so many times that. Firms keep their size."""
    changes = {f"firms.{name}.count": firms * count for name, count in GROUPS.items()}
    changes |= {"demand.size": firms * 60_000, "run.periods": periods * 100, "run.replicates": runs * 1000}
    settings = [f"--set={key}={value}" for key, value in (changes | {"market.exit_share": 0.01 / firms}).items()]
    return ["run", "standard", "--out", str(folder / "out"), "--overwrite", "--no-report", "--workers=1", *settings]


def _estimate(folder: Path, rows: int) -> list[str]:
    random = np.random.default_rng(1)
    data = pd.DataFrame(random.normal(size=(rows, 5)).round(6), columns=["a", "b", "z", "w", "shock"])
    data["firm"] = random.integers(rows // 10, size=rows)
    data["p"] = (data.z + data.w + data.shock).round(6)
    data["q"] = (data.a + data.b - data.p + data.shock).round(6)
    path = folder / f"{rows}.csv"
    data.to_csv(path, index=False)
    return ["estimate", "iv", str(path), "--formula", "q ~ a + b + [p ~ z + w]", "--absorb=firm", "--cluster=firm"]


def _compare(name: str, large: list[Cost], usual: list[Cost]) -> Iterator[str]:
    seconds, usual_seconds = ([cost.seconds for cost in costs] for costs in (large, usual))
    memory, usual_memory = (median(cost.megabytes for cost in costs) for costs in (large, usual))
    yield f"Ten times the {name}: time {ratio(seconds, usual_seconds)}, memory {memory / usual_memory:.2f}"
    then = f"{median(usual_seconds):.1f} s and {usual_memory:.0f} MB"
    yield f"    {median(seconds):.1f} s and {memory:.0f} MB against {then}"


def ten_times() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        commands = {"usual": _run(folder)} | {key: _run(folder, **{key: 10}) for key in ("firms", "periods", "runs")}
        commands |= {"usual rows": _estimate(folder, 100_000), "rows": _estimate(folder, 1_000_000)}
        measure(*commands["usual"])  # compiles
        rounds = [{key: measure(*command) for key, command in commands.items()} for _ in range(ROUNDS)]
    for key, usual in {"firms": "usual", "periods": "usual", "runs": "usual", "rows": "usual rows"}.items():
        yield from _compare(key, [each[key] for each in rounds], [each[usual] for each in rounds])
