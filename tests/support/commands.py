"""evoind as a process of its own, and the comparison of result folders as a user of pandas would see them."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

EVOIND = [sys.executable, "-m", "evoind"]
ROOT = Path(__file__).parents[2]

MIXED_SWEEP = """
extends = "standard"
run = { periods = 12, replicates = 3 }
[sweep.parameters]
"pricing.rule" = ["kalecki", "fixed_markup"]
"firms.imitator.count" = [1, 4]
"demand.growth" = [0.0, 0.01, 0.02]
"""

# Several seconds of work in many batches, so that it can be interrupted.
LONG_SWEEP = """
extends = "standard"
run.replicates = 4
[sweep]
design = "lhs"
samples = 6000
[sweep.parameters]
"demand.growth" = { low = 0.0, high = 0.02 }
"""


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return name


@contextmanager
def started(command, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen([str(part) for part in command], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def parts(folder, table="runs"):
    return sorted(Path(folder, table).glob("part-*.parquet"))


def assert_same_tables(one, other):
    tables = [name for name in ("runs", "industry", "firms", "truth", "firm_truth") if Path(one, name).exists()]
    assert tables
    for name in tables:
        left, right = (pd.read_parquet(Path(folder, name)) for folder in (one, other))
        pd.testing.assert_frame_equal(left, right, check_exact=True)
