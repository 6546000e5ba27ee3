"""The apostrophe that keeps a spreadsheet from running a CSV file's text as a formula, and its removal."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

# Text that looks guarded already gets one more apostrophe, so that removing one always gives the text back.
_NEEDS_GUARD = r"('*[=+\-@\t\r\n])"


def guarded(column: Any) -> Any:
    """Of an Arrow column. Only text changes, so a negative number stays a number."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if column.type in (pa.string(), pa.large_string()):
        return pc.replace_substring_regex(column, f"^{_NEEDS_GUARD}", r"'\1")
    return column


def unguarded(texts: Any) -> Any:
    """Of an Arrow column of text."""
    if pc.any(pc.starts_with(texts, "'")).as_py():
        return pc.replace_substring_regex(texts, f"^'{_NEEDS_GUARD}", r"\1")
    return texts


def unguarded_list(texts: Any) -> list[str]:
    return unguarded(pa.array(texts, pa.string())).to_pylist()  # type: ignore[no-any-return]
