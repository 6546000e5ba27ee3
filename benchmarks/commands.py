"""The time and memory of a whole command, Python's start included."""

import subprocess
import sys
from typing import NamedTuple

# A process starts with its parent's peak memory, so a small one stands between this one and the command.
_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(*arguments: str) -> Cost:
    return measure_python("-m", "evoind", *arguments)


def measure_python(*arguments: str) -> Cost:
    done = subprocess.run([sys.executable, "-c", _MEASURE, sys.executable, *arguments], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"python {' '.join(arguments)} failed:\n{done.stderr}")
    seconds, peak = map(float, done.stdout.split())
    return Cost(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
