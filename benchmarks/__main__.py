import platform
import sys

from benchmarks import (
    against_black_it,
    audit,
    calibration,
    engine,
    equilibrium,
    estimation,
    inertia,
    largest_runs,
    mergers,
    own_statistics,
    products,
    sizes,
    start,
    sweeps,
)
from scenarios import progress
from scenarios.execution.backends.local import local_cores

BENCHMARKS = {
    "yardstick": engine.against_mesa,
    "start": start.against_imports,
    "scaling": engine.scaling,
    "points": engine.distinct_points,
    "statistics": own_statistics.added_time,
    "bertrand": equilibrium.against_pyblp,
    "2sls": estimation.two_stage,
    "million-rows": estimation.million_rows,
    "redundant-effects": estimation.redundant_effects,
    "study": estimation.conduct_study,
    "merger": mergers.against_pyblp,
    "products": products.logits,
    "nested-merger": products.nested_merger,
    "inertia": inertia.coverage,
    "dynamics": inertia.diagnostics,
    "calibration": calibration.cost,
    "calibration-coverage": calibration.coverage,
    "black-it": against_black_it.errors,
    "audit": audit.cost,
    "audit-coverage": audit.auditor,
    "workers": sweeps.two_workers,
    "dask": sweeps.dask,
    "memory": sweeps.memory,
    "largest-runs": largest_runs.peak_memory,
    "ten-times": sizes.ten_times,
}

progress.QUIET_SECONDS = float("inf")
chosen = sys.argv[1:] or list(BENCHMARKS)
if not set(chosen) <= BENCHMARKS.keys():
    sys.exit(f"Choose from: {', '.join(BENCHMARKS)}")
print(f"Python {platform.python_version()}, {platform.system()} {platform.machine()}, {local_cores()} cores")
for name in chosen:
    for line in BENCHMARKS[name]():
        print(line, flush=True)
