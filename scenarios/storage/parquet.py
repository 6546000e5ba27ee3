"""From arrays to the bytes of a Parquet file.

`pyarrow.array` imports pandas, which would be a fifth of a small run's time, so the usual columns are built without it.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

Parts = dict[str, bytes]  # a batch's Parquet file for each table


def to_parquet(chunks: Sequence[Mapping[str, Any]]) -> bytes:
    """One table from chunks of rows, each a mapping of columns."""
    return _write([pa.Table.from_arrays(list(map(column, chunk.values())), names=list(chunk)) for chunk in chunks])


def read_parquet(content: bytes) -> Any:
    return pq.ParquetFile(pa.BufferReader(content)).read()


def join_parts(pieces: list[Parts]) -> Parts:
    return {name: _write([read_parquet(piece[name]) for piece in pieces]) for name in pieces[0]}


def column(values: Any, missing: NDArray[np.bool_] | None = None) -> Any:
    """NaN counts as missing too."""
    if not isinstance(values, np.ndarray):
        return values
    values = np.ascontiguousarray(values)
    if values.dtype.kind == "f":
        missing = np.isnan(values) if missing is None else missing | np.isnan(values)
    if missing is not None and not missing.any():
        missing = None
    if values.dtype.kind not in "if":
        return pa.array(values, mask=missing)
    present = None if missing is None else pa.py_buffer(np.packbits(~missing, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [present, pa.py_buffer(values)])


def labels(names: Iterable[str], codes: NDArray[np.int64]) -> Any:
    """The name at each code."""
    texts = [name.encode(errors="backslashreplace") for name in names]
    starts = np.cumsum([0, *map(len, texts)], dtype=np.int32)
    known = pa.StringArray.from_buffers(len(texts), pa.py_buffer(starts), pa.py_buffer(b"".join(texts)))
    return known.take(column(codes))


def _write(chunks: list[Any]) -> bytes:
    table, sink = pa.concat_tables(chunks).combine_chunks(), pa.BufferOutputStream()
    repetitive = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    pq.write_table(table, sink, use_dictionary=repetitive, write_statistics=["run", "period"], write_page_checksum=True)
    return bytes(sink.getvalue())
