"""What made a result: the versions of the numbers, of the source code, and of the libraries."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

# Raised when the same input gives other numbers; tests/evoind/test_pinned_numbers.py fails until it is.
# "simulation" covers runs, samples and truths. "analysis" covers estimates, statistics and effects.
RESULT_VERSIONS = {"simulation": 1, "analysis": 1}


@cache
def source_digest() -> str:
    """Changes with any edit. It only says when stored numbers have to be checked before they are trusted."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in ("simulator", "scenarios", "analysis"):
        for path in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("evoind", "mesa", "numba", "numpy", "pandas", "pyarrow", "SALib", "scipy"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions
