"""Quick writes to a whole record. numba's own `records[i] = record` moves a byte at a time."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from simulator.numba_internals import speed_options

_INLINED = speed_options(inline=True, allocates=False)
_BYTE, _SIZE, _NOT_VOLATILE = ir.IntType(8), ir.IntType(64), ir.IntType(1)(0)


def copy_record(target: Any, source: Any) -> None:
    for name in source.dtype.names:
        target[name] = source[name]


@intrinsic
def _move_bytes(typing_context: Any, target: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, pointers: Any) -> Any:
        addresses = [builder.bitcast(pointer, _BYTE.as_pointer()) for pointer in pointers]
        memmove = builder.module.declare_intrinsic("llvm.memmove", [*(each.type for each in addresses), _SIZE])
        builder.call(memmove, [*addresses, _SIZE(target.size), _NOT_VOLATILE])
        return context.get_dummy_value()

    return types.void(target, source), generate


@overload(copy_record, jit_options=_INLINED)
def _compiled_copy(target, source):  # type: ignore[no-untyped-def]  # numba wants both signatures alike
    if target == source:
        return lambda target, source: _move_bytes(target, source)
    return None


def clear_record(record: Any) -> None:
    copy_record(record, np.zeros(1, record.dtype)[0])


@intrinsic
def _zero_bytes(typing_context: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, pointers: Any) -> Any:
        address = builder.bitcast(pointers[0], _BYTE.as_pointer())
        memset = builder.module.declare_intrinsic("llvm.memset", [address.type, _SIZE])
        builder.call(memset, [address, _BYTE(0), _SIZE(record.size), _NOT_VOLATILE])
        return context.get_dummy_value()

    return types.void(record), generate


@overload(clear_record, jit_options=_INLINED)
def _compiled_clear(record):  # type: ignore[no-untyped-def]
    return lambda record: _zero_bytes(record)


def write_word(records: Any, index: int, word: int, bits: int) -> None:
    """Overwrite one 8-byte field of a record, by position."""
    np.asarray(records).view(np.int64).reshape(len(records), -1)[index, word] = bits


@intrinsic
def _store_word(typing_context: Any, record: Any, word: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = builder.bitcast(values[0], values[2].type.as_pointer())
        builder.store(values[2], builder.gep(words, [values[1]]))
        return context.get_dummy_value()

    return types.void(record, types.int64, types.int64), generate


@overload(write_word, jit_options=_INLINED)
def _compiled_write(records, index, word, bits):  # type: ignore[no-untyped-def]
    return lambda records, index, word, bits: _store_word(records[index], word, bits)


def copy_words(row: Any, record: Any, words: Any) -> None:
    """Fill a row with the 8-byte fields of a record that are at these positions."""
    row[:] = np.frombuffer(record.tobytes(), np.int64)[words]


@intrinsic
def _words_of(typing_context: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, pointers: Any) -> Any:
        return builder.bitcast(pointers[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.int64)(record), generate


@overload(copy_words, jit_options=_INLINED)
def _compiled_words(row, record, words):  # type: ignore[no-untyped-def]
    every_word = record.size // 8

    def copy(row, record, words):  # type: ignore[no-untyped-def]
        source = _words_of(record)
        if len(words) == every_word:  # a block move
            for column in range(every_word):
                row[column] = source[column]
        else:
            for column in range(len(words)):
                row[column] = source[words[column]]

    return copy
