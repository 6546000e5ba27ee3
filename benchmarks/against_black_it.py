"""`calibrate` beside black-it, on the same engine, data and statistics. BLACK_IT names a Python that has black-it."""

import json
import logging
import os
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import evoind
from analysis.calibration.data import data_target
from analysis.calibration.observation import ObservedStatistics
from analysis.calibration.prior import Floats
from analysis.calibration.run import prior_of
from analysis.calibration.settings import CalibrationOptions
from analysis.estimation.core.table import Table
from benchmarks.calibration import FREE, INERT, hidden
from scenarios.execution.batch import SimulatedBatch
from scenarios.execution.plugins import UserCode

DATA_SETS = 6
MULTIPLES = (1, 3, 10)  # of our time


def errors() -> Iterator[str]:
    if not (python := os.environ.get("BLACK_IT")):
        yield "black-it: skipped. Set BLACK_IT to the Python of an environment that has it."
        return
    logging.getLogger("evoind").setLevel(logging.ERROR)
    rows = []
    for seed, (truth, data) in enumerate(hidden(DATA_SETS)):
        began = time.process_time()
        ours = evoind.calibrate("standard", data, FREE, seed=seed, workers=1).parameters["estimate"]
        seconds = time.process_time() - began
        estimates = {"evoind": ours} | dict(_search(python, data, seed, seconds))
        widths = pd.Series({key: side["high"] - side["low"] for key, side in FREE.items()})
        rows += [((each - pd.Series(truth)) / widths).rename(name) for name, each in estimates.items()]
    squares = pd.DataFrame(rows).drop(columns=INERT).groupby(level=0, sort=False).agg(lambda gaps: (gaps**2).mean())
    yield f"Root mean square error over the prior's width, on {DATA_SETS} data sets (ours: {seconds:.0f} s)"
    for name, row in squares.iterrows():
        yield f"    {name}: {row.mean() ** 0.5:.4f} (by key {', '.join(f'{each**0.5:.4f}' for each in row)})"


def _search(python: str, data: pd.DataFrame, seed: int, our_seconds: float) -> Iterator[tuple[str, pd.Series]]:
    """Its best point once it has had each multiple of our processor time, with its runs counted."""
    settings = CalibrationOptions(free=FREE)
    target = data_target(Table.of(data), evoind.load_scenario("standard"), settings, UserCode())
    assert target.observation
    prior, reducer = (
        prior_of(target.scenario, settings, True),
        ObservedStatistics(target.observation, target.statistics["meaning"]),
    )

    def statistics(points: Floats, replicates: int) -> Floats:
        """Every point has the same draws, which helps a search."""
        base = evoind.load_scenario(target.scenario, {"run.replicates": replicates}).parameters()
        swept = {key: values.to_numpy() for key, values in prior.values(points).items()}
        batch = SimulatedBatch(
            runs=range(len(points) * replicates),
            base=base,
            first_point=0,
            swept=swept,
            engine="compiled",
            code=UserCode(),
            record="industry",
            columns=reducer.columns,
        )
        return np.column_stack(list(reducer.reduce(batch)["runs"].values()))

    spread = np.nanstd(statistics(np.full((1, len(FREE)), 0.5), 200), axis=0)
    task = {"observed": (target.statistics["data"] / spread).tolist(), "keys": len(FREE), "seed": seed}
    command, multiples = (
        [python, "-P", "-Wignore", str(Path(__file__).with_name("black_it_search.py"))],
        list(MULTIPLES),
    )
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, **options) as search:
        print(json.dumps(task), file=search.stdin, flush=True)
        began = time.process_time()
        while multiples:
            request = json.loads(search.stdout.readline())
            while multiples and request["seconds"] + time.process_time() - began > multiples[0] * our_seconds:
                yield f"black-it in {multiples.pop(0)} times ours", prior.values(np.array([request["best"]])).iloc[0]
            if not multiples:
                break
            answer = statistics(np.array(request["points"]), request["replicates"]) / spread
            print(json.dumps(answer.tolist()), file=search.stdin, flush=True)
        search.kill()
