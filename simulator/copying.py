"""A quick copy of one record onto another. numba's own `records[i] = record` moves a byte at a time."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload


def copy_record(target: Any, source: Any) -> None:
    for name in source.dtype.names:
        target[name] = source[name]


@intrinsic
def _move_bytes(typing_context: Any, target: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, pointers: Any) -> Any:
        cgutils.raw_memmove(builder, *pointers, context.get_constant(types.intp, target.size), 1)
        return context.get_dummy_value()

    return types.void(target, source), generate


@overload(copy_record, jit_options={"forceinline": True, "_nrt": False})
def _compiled_copy(target, source):  # type: ignore[no-untyped-def]  # numba wants both signatures alike
    if target == source:
        return lambda target, source: _move_bytes(target, source)
    return None
