"""The `kernel`, `subroutine` and `routine` decorators, and a cache of compiled code that follows edits to any rule."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numba
import platformdirs
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache, _CacheLocator
from numba.core.runtime import rtsys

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
    # Unlike nodes that share a disk would race on numba's index, and could load each other's machine code.
    machine = [sys.version, numba.__version__, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()]
    root = os.environ.get("EVOIND_CACHE") or numba.config.CACHE_DIR or platformdirs.user_cache_dir("evoind")
    folder = Path(root) / f"{source_digest()}-{hashlib.sha256(repr(machine).encode()).hexdigest()[:8]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def is_cached(engine: str = "compiled") -> bool:
    """Whether a driver's rules can be loaded instead of compiled."""
    folder = cache_folder()
    last_compiled = "compiled._run_all" if engine == "compiled" else "recording.record_end"
    return folder is not None and any(folder.glob(f"*/{last_compiled}-*.nbc"))


class _Locator(_CacheLocator):
    """numba ties a cache to its source's path and time. Ours has the digest, so it outlives a new installation."""

    def __init__(self, function: Callable[..., Any], path: str) -> None:
        self._function, self._py_file = function, path

    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> "_Locator":
        return cls(function, path)

    def get_cache_path(self) -> str:
        return str(Path(str(cache_folder()), self._function.__module__))

    def get_source_stamp(self) -> str:
        return source_digest()

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)


class _Files(FunctionCache):
    class _impl_class(CompileResultCacheImpl):
        _locator_classes = (_Locator,)


class _OptionalCache(NullCache):
    """numba's cache, opened when first used. A damaged one or a full disk costs a compilation, never the run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _files(self) -> FunctionCache:
        return _Files(self._function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba would first load its whole compiler, and scipy with it. Compiled code needs only the allocator.
            rtsys.initialize(context)
            return self._files._load_overload(signature, context)
        except Exception:
            with suppress(OSError, RuntimeError):
                self._files.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            self._files.save_overload(signature, data)


def kernel(function: Function) -> Function:
    """Compile a rule. It may not allocate, which spares the inner loops all reference counting.

    Arithmetic stays strict (no fastmath), so a rule gives the same bits inlined in a driver or called from Python.
    """
    return _compile(function, forceinline=True, _nrt=False)


def subroutine(function: Function) -> Function:
    """Compile a step that the paper's industry does not take, and that allocates nothing: a kernel that is called."""
    return _compile(function, forceinline=False, _nrt=False)


def routine(function: Function) -> Function:
    """Compile a step that the paper's industry does not take, and that allocates. It counts references to its arrays.

    A kernel can call it, but arrays may be returned only from one routine to another.
    """
    return _compile(function, forceinline=False, _nrt=True)


def _compile(function: Function, **options: bool) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if cache_folder() is not None and not numba.config.DISABLE_JIT:
        compiled._cache = _OptionalCache(function)
    return compiled
