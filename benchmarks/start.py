"""What a small run costs beyond the libraries that it cannot do without."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from statistics import median

from benchmarks.timing import alternate, ratio

ROUNDS = 11


def _python(*arguments: str) -> Callable[[], object]:
    return lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True)


def against_imports() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        run = _python("-m", "evoind", "run", "standard", "--no-report", "--out", folder, "--overwrite")
        run()  # compiles
        imports, runs, helps = alternate(
            ROUNDS, _python("-c", "import numba, pandas, pyarrow"), run, _python("-m", "evoind", "--help")
        )
    yield f"Time of a standard run, over importing numba, pandas and pyarrow: {ratio(runs, imports)}; target 2 at most"
    yield f"    {median(runs):.2f} s against {median(imports):.2f} s"
    yield f"    The same for --help: {ratio(helps, imports)}"
