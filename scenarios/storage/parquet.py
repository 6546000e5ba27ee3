"""From arrays to the bytes of a Parquet file.

`pyarrow.array` imports pandas, which would be a fifth of a small run's time, so the usual columns are built without it.
"""

import io
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray


class Spool:
    """A Parquet file that may be too large for memory, in a temporary file. It travels to other processes as bytes."""

    def __init__(self) -> None:
        self._file: Any = None
        self._writer: Any = None

    def add(self, columns: Mapping[str, Any]) -> None:
        table = _table(columns)
        if self._writer is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lasts as long as the spool)
            self._writer = pq.ParquetWriter(self._file, table.schema, **_options(table))
        self._writer.write_table(table)

    def finished(self) -> Any:
        """The file, to be read from its start."""
        self._writer.close()
        self._file.seek(0)
        return self._file

    def __len__(self) -> int:
        return int(self.finished().seek(0, 2))

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (self.finished().read(),)

    def __del__(self) -> None:
        if self._writer is not None:
            with suppress(OSError, ValueError), self._file:
                self._writer.close()


Part = bytes | Spool
Parts = dict[str, Part]  # a batch's Parquet file for each table


def to_parquet(chunks: Sequence[Mapping[str, Any]]) -> bytes:
    """One table from chunks of rows, each a mapping of columns."""
    return _write(list(map(_table, chunks)))


def open_part(part: Part) -> Any:
    return pq.ParquetFile(part.finished() if isinstance(part, Spool) else pa.BufferReader(part))


def save_part(part: Part, path: Path) -> None:
    with path.open("wb") as file:
        shutil.copyfileobj(part.finished() if isinstance(part, Spool) else io.BytesIO(part), file)


def join_parts(pieces: list[Parts]) -> Parts:
    return {name: _write([open_part(piece[name]).read() for piece in pieces]) for name in pieces[0]}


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


def _table(columns: Mapping[str, Any]) -> Any:
    return pa.Table.from_arrays(list(map(column, columns.values())), names=list(columns))


def _options(table: Any) -> dict[str, Any]:
    repetitive = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    return {"use_dictionary": repetitive, "write_statistics": ["run", "period"], "write_page_checksum": True}


def _write(chunks: list[Any]) -> bytes:
    table, sink = pa.concat_tables(chunks).combine_chunks(), pa.BufferOutputStream()
    pq.write_table(table, sink, **_options(table))
    return bytes(sink.getvalue())
