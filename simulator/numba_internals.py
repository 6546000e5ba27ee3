"""Every use of numba's private names. If they change, the rules are compiled plainly, on every start."""

import hashlib
import pickle
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

try:
    from numba.core.caching import NullCache
    from numba.core.compiler import CompileResult
    from numba.core.cpu import CPUTargetOptions
    from numba.core.runtime import rtsys
    from numba.core.serialize import dumps

    AVAILABLE = all(hasattr(CompileResult, name) for name in ("_reduce", "_rebuild"))
except ImportError:
    NullCache = CPUTargetOptions = object
    AVAILABLE = False


def speed_options(inline: bool, allocates: bool) -> dict[str, bool]:
    """Those that this numba knows. Code that allocates nothing can do without reference counting."""
    options = {"forceinline": inline, "_nrt": allocates, "no_cfunc_wrapper": True}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def attach_cache(dispatcher: Any, stem: Path) -> None:
    """Keep a compiled function's machine code in files whose names start with `stem`."""
    if isinstance(getattr(dispatcher, "_cache", None), NullCache):
        dispatcher._cache = _Cache(stem)


class _Cache(NullCache):
    """One file for each signature. A wrong or damaged file, or a full disk, costs a compilation and never the run.

    numba's own cache numbers its files in an index with no lock, so two processes can swap each other's code.
    """

    def __init__(self, stem: Path) -> None:
        self._stem = stem

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()[:16]
        return self._stem.with_name(f"{self._stem.name}-{key}.nbc")

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        with suppress(Exception):
            signature, context = arguments
            path = self._path(signature, context.codegen())
            saved_for, reduced = pickle.loads(_verified(path))
            if saved_for == signature:
                # numba would first load its whole compiler, and scipy with it. Compiled code needs only the allocator.
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *reduced)
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        draft = self._stem.with_name(f"{uuid.uuid4().hex[:16]}.tmp")
        with suppress(Exception):
            signature, compiled = arguments
            if not compiled.library.has_dynamic_globals:  # addresses that hold in this process only
                path = self._path(signature, compiled.codegen)
                content = dumps((signature, compiled._reduce()))
                draft.write_bytes(_checksum(path, content) + content)
                draft.replace(path)
        with suppress(OSError):
            draft.unlink()


def _checksum(path: Path, content: bytes) -> bytes:
    """It covers the name too, so that a file holds only where it was saved."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _verified(path: Path) -> bytes:
    saved = path.read_bytes()
    checksum, content = saved[:32], saved[32:]
    if checksum != _checksum(path, content):
        raise ValueError(f"{path} is damaged.")
    return content
