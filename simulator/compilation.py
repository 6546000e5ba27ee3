"""The `kernel`, `subroutine` and `routine` decorators, and a cache of compiled code that follows edits to any rule."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numba
import platformdirs

from evoind_errors import InputError
from simulator import numba_internals

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def source_digest() -> str:
    """Identifies the simulator's code, all of it: a cached caller holds copies of the rules that it calls."""
    root = Path(__file__).parent
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
        digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """A writable folder for this code on this kind of machine, or None if there is none."""
    if not numba_internals.AVAILABLE:
        return None
    # Nodes that share a disk may differ, and must not load each other's machine code.
    machine = [sys.version, numba.__version__, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()]
    root = os.environ.get("EVOIND_CACHE") or numba.config.CACHE_DIR or platformdirs.user_cache_dir("evoind")
    folder = Path(root) / f"{source_digest()}-{hashlib.sha256(repr(machine).encode()).hexdigest()[:8]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def why_no_cache() -> str:
    if numba_internals.AVAILABLE:
        return "no cache can be written. Set EVOIND_CACHE to a folder."
    return f"the cache does not work with numba {numba.__version__}. Upgrade evoind, or install an earlier numba."


def is_cached(engine: str = "compiled") -> bool:
    """Whether a driver's rules can be loaded instead of compiled."""
    folder = cache_folder()
    last_compiled = "compiled._run_all" if engine == "compiled" else "recording.record_end"
    return folder is not None and any(folder.glob(f"simulator.{last_compiled}-*.nbc"))


def require_jit() -> None:
    """As plain Python the rules give other numbers: `p.demand.size`, for one, would be NumPy's `size`."""
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but the simulator gives the right numbers only when compiled. Unset it. "
            "A custom firm's own methods are plain Python, and a debugger can follow them without it."
        )


def kernel(function: Function) -> Function:
    """Compile a rule. It may not allocate, which spares the inner loops all reference counting.

    Arithmetic stays strict (no fastmath), so a rule gives the same bits inlined in a driver or called from Python.
    """
    return _compile(function, inline=True, allocates=False)


def subroutine(function: Function) -> Function:
    """Compile a rule that is called, not inlined, since the paper's industry never needs it. It may not allocate."""
    return _compile(function, inline=False, allocates=False)


def routine(function: Function) -> Function:
    """Compile a rule that is called, and that may allocate. It counts references to its arrays.

    A kernel can call it, but arrays may be returned only from one routine to another.
    """
    return _compile(function, inline=False, allocates=True)


def _compile(function: Function, inline: bool, allocates: bool) -> Function:
    options = numba_internals.speed_options(inline, allocates)
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if folder := cache_folder():
        numba_internals.attach_cache(compiled, folder / f"{function.__module__}.{function.__qualname__}")
    return compiled
