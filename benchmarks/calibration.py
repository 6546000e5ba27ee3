"""Whether a calibration's intervals and its test of fit keep their promises, and what it costs."""

import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import evoind
from benchmarks.commands import measure
from benchmarks.timing import ratio

INERT = "pricing.war_trigger"
FREE: dict[str, dict[str, Any]] = {
    "demand.elasticity": {"low": 0.5, "high": 2.0},
    "technology.frontier_growth": {"low": 0.0, "high": 0.02},
    "market.selection_speed": {"low": 0.2, "high": 1.0},
    "pricing.initial_markup": {"low": 1.1, "high": 1.5},
    INERT: {"low": 0.5, "high": 2.0},
}
COLUMNS = ["period", "price", "quantity", "inverse_hhi", "productivity", "profit_margin"]
WRONG = {"pricing.rule": "fixed_markup"}


def hidden(count: int, changes: dict[str, Any] | None = None) -> Iterator[tuple[dict[str, float], pd.DataFrame]]:
    """Values drawn from the prior, each with the series of an industry that lasted."""
    random, made = np.random.default_rng(1), 0
    while made < count:
        truth = {key: random.uniform(side["low"], side["high"]) for key, side in FREE.items()}
        results = evoind.run(changes=truth | (changes or {}), replicates=1, seed=int(random.integers(2**40)))
        if results.runs["status"][0] == "ok":
            made += 1
            yield truth, results.industry[COLUMNS]


def trials(count: int, method: str = "abc", changes: dict[str, Any] | None = None) -> Iterator[dict[str, Any]]:
    logging.getLogger("evoind").setLevel(logging.ERROR)
    for seed, (truth, data) in enumerate(hidden(count, changes)):
        yield {"truth": truth} | evoind.calibrate("standard", data, FREE, method=method, seed=seed, workers=1).to_dict()


def scores(done: list[dict[str, Any]]) -> Iterator[str]:
    for key in FREE:
        rows = pd.DataFrame([each["parameters"][key] | {"truth": each["truth"][key]} for each in done])
        covered, flagged = (
            rows["truth"].between(rows["low"], rows["high"]),
            rows["flags"].map(str).str.contains("not id"),
        )
        width = rows["width_over_prior"].median()
        inert = f"not identified {flagged.mean():.0%}"
        yield f"    {key}: covered {covered.mean():.1%}, median width over the prior's {width:.3f}, {inert}"
    p_values = pd.DataFrame([each["fit"] for each in done]).filter(["p_value", "p_chi_squared"])
    yield "    Rejected at 5%: " + ", ".join(f"{(p < 0.05).mean():.1%} by {name}" for name, p in p_values.items())


def coverage() -> Iterator[str]:
    for method, count in (("abc", 200), ("smm", 40)):
        yield f"{count} data sets from the model, by {method}"
        yield from scores(list(trials(count, method)))
    rejected = [each["fit"]["rejected"] for each in trials(30, changes=WRONG)]
    yield f"{len(rejected)} data sets with fixed mark-ups: rejected {np.mean(rejected):.0%}"


def cost() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        next(hidden(1))[1].to_csv(data := Path(folder, "data.csv"), index=False)
        free = [f"--free={key}={side['low']}:{side['high']}" for key, side in FREE.items()]
        shared = ["standard", "--workers=1", "--overwrite"]
        commands = (
            ["calibrate", *shared, f"--to={data}", *free, f"--out={folder}/fit"],
            ["sweep", *shared, "--replicates=400000", "--no-report", f"--out={folder}/runs"],
        )
        fits, sweeps = zip(*([measure(*command) for command in commands] for _ in range(3)), strict=True)
    seconds = ratio([each.seconds for each in fits], [each.seconds for each in sweeps])
    yield f"Time of a calibration of five keys with its report, over 400,000 standard runs: {seconds}; target 1 at most"
    yield f"    {fits[-1].seconds:.0f} s and {max(each.megabytes for each in fits):.0f} MB"
