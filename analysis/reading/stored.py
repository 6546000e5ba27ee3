"""Stata and Parquet files, whose columns come with their types."""

import codecs
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds

from analysis.estimation.core.dates import UNITS
from analysis.estimation.core.precision import widened
from analysis.reading.cells import composed, tidy_name
from analysis.reading.columns import report_spellings
from analysis.reading.limits import check_bytes, check_shape
from analysis.reading.totals import check_totals
from evoind_errors import InputError, listing, log

_DATE_UNITS = {"tc": "milliseconds", "tw": "weeks", "tm": "months", "tq": "quarters", "th": "half-years"}


def read_stata(path: Path, encoding: str | None) -> pd.DataFrame:
    """A labelled variable keeps its numbers, as in Stata's own regressions."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            with pd.read_stata(path, iterator=True, convert_categoricals=False, compression=None) as reader:
                columns = len(reader.variable_labels())
                # pandas has no public names for the count of rows, the formats and the release.
                rows, formats = getattr(reader, "_nobs", 0), getattr(reader, "_fmtlist", ())
                before_unicode = getattr(reader, "_format_version", 118) < 118
                check_shape(rows, columns, path)
                frame, labels = reader.read(), list(reader.value_labels())
        if len(frame) < rows:
            raise ValueError("it is cut short")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pandas fails in many ways on damaged bytes
        raise InputError(f"{path} is a damaged Stata file: {str(error)[:200]}. Save it again.") from None
    if before_unicode or any(warning.category is UnicodeWarning for warning in caught):
        labels = _recode(frame, labels, encoding, path)
    elif encoding and codecs.lookup(encoding).name != "utf-8":
        log.warning(f"{path} is in UTF-8, as Stata 14 and later write it, so --encoding does not apply.")
    for message in dict.fromkeys(str(warning.message) for warning in caught if warning.category is not UnicodeWarning):
        log.warning(f"{path}: {' '.join(message.split())}")
    if labels:
        log.info(f"{path}: variables with value labels keep their numbers ({listing(labels)}).")
    units = {}
    for name, shown in zip(list(frame), formats, strict=False):
        if frame[name].dtype.kind == "M" and shown.startswith("%ty"):  # to Stata a year is its number
            frame[name] = frame[name].dt.year
        elif frame[name].dtype.kind == "M":
            units[tidy_name(name)] = _DATE_UNITS.get(shown[1:3], "days")
    frame = _frame(pa.Table.from_pandas(frame, preserve_index=False), path)
    if units:
        frame.attrs[UNITS] = units
    return frame


def _recode(frame: pd.DataFrame, labels: list[str], encoding: str | None, path: Path) -> list[str]:
    """Decode the frame's names and text again, and return the labels. pandas took their bytes for Latin-1."""
    guessed = []

    def decoded(text: str) -> str:
        if text.isascii() or max(text) > "\xff":
            return text
        try:
            return text.encode("latin-1").decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding is not None:
                raise InputError(
                    f"{path} has text that is not in {encoding}: {text[:60]!r}. Check --encoding."
                ) from None
            cut_short = isinstance(error, UnicodeDecodeError) and not text[: error.start].isascii()
            guessed.append(text.encode("latin-1").decode("utf-8" if cut_short else "cp1252", "replace"))
            return guessed[-1]

    frame.columns = pd.Index([decoded(name) for name in frame.columns])
    for name in [name for name in frame if pd.api.types.is_string_dtype(frame[name])]:
        frame[name] = frame[name].map({text: decoded(text) for text in frame[name].unique()})
    if guessed:
        log.warning(f"{path} is not UTF-8, and is read as in {guessed[0][:60]!r}. If that is wrong, give --encoding.")
    return [decoded(label) for label in labels]


def read_parquet(path: Path) -> pd.DataFrame:
    try:
        if path.is_dir() and (inner := min(path.glob("*/manifest.json"), default=None)):
            raise InputError(f"{path} holds result folders. Give one of them, such as {inner.parent}.")
        if path.is_dir() and next(path.rglob("*.parquet"), None) is None and next(path.glob("part*"), None) is None:
            raise InputError(f"{path} is a folder with neither results nor Parquet files. Give the file to read.")
        data = ds.dataset(path, format="parquet", partitioning="hive" if path.is_dir() else None)
        parts = list(data.get_fragments())
        for part in parts:  # Arrow would drop the columns that the first part lacks
            if sorted(part.physical_schema.names) != sorted(parts[0].physical_schema.names):
                raise InputError(f"{parts[0].path} and {part.path} have different columns. Give one table's parts.")
        _check_names(data.schema.names, path)
        check_shape(sum(part.metadata.num_rows for part in parts), len(data.schema), path)
        check_bytes(sum(group.total_byte_size for part in parts for group in part.row_groups), path)
        schema = pa.unify_schemas([data.schema, *(p.physical_schema for p in parts)], promote_options="permissive")
        checked = ds.ParquetFragmentScanOptions(page_checksum_verification=True)
        batches, size = [], 0
        for batch in data.replace_schema(schema).to_batches(fragment_scan_options=checked, batch_size=16_384):
            batch.validate(full=True)
            batches.append(batch)
            check_bytes(size := size + batch.nbytes, path)  # repeated text is small on disk
        return _frame(pa.Table.from_batches(batches, schema), path)
    except (OSError, UnicodeError, pa.ArrowException) as error:
        raise InputError(f"{path} is damaged, or is not all Parquet: {str(error)[:300]}. Save it again.") from None


def _check_names(names: list[str], path: Path) -> None:
    index = pd.Index([tidy_name(name) for name in names])
    if index.has_duplicates:
        raise InputError(f"{path}: the column {index[index.duplicated()][0]} appears twice. Rename one.")


def _frame(table: Any, path: Path) -> pd.DataFrame:
    _check_names(table.column_names, path)
    if not table.num_rows:
        raise InputError(f"{path} has no rows.")
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_nested(column.type):
            log.warning(f"{path}: the column {name} holds lists or records, and is skipped.")
        else:
            columns[tidy_name(name)] = _plain(column, f"{path}: {name}")
    frame = pd.DataFrame(columns)  # a copy, since Arrow's memory is read-only
    check_totals(frame, str(path))
    return frame


def _plain(column: Any, where: str) -> pd.Series:
    """The types that a text file gives. Narrow integers would overflow in a formula."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    kind = column.type
    if pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0):
        largest = max(abs(int(end or 0)) for end in pc.min_max(column).as_py().values())
        # A gap turns integers into floats, which would merge long ids.
        column = column.cast(pa.string() if largest >= 2 ** (53 if column.null_count else 63) else pa.int64())
    elif pa.types.is_decimal(kind):
        column = column.cast(pa.string()).cast(pa.float64())  # the direct cast is not correctly rounded
    elif pa.types.is_float32(kind) or pa.types.is_float16(kind):
        return pd.Series(widened(column.to_numpy()))
    elif pa.types.is_floating(kind) or pa.types.is_null(kind):
        column = column.cast(pa.float64())
    elif pa.types.is_date(kind):
        column = column.cast(pa.timestamp("us"))
    elif pa.types.is_string(kind) or pa.types.is_large_string(kind):
        column = composed(pc.if_else(pc.equal(column, ""), None, column))
        report_spellings(column, where)
    series = column.to_pandas()
    return series.astype("boolean") if pa.types.is_boolean(kind) and column.null_count else series
