"""Results as plain data, and as JSON. It imports no library, so any command may use it."""

import json
import math
from typing import TYPE_CHECKING, Any

from analysis.presentation.tables import with_labels

if TYPE_CHECKING:
    import pandas as pd


def records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    return with_labels(table).to_dict("records")  # type: ignore[no-any-return]


def plain(document: dict[str, Any]) -> dict[str, Any]:
    """The same with only what JSON holds. A missing number is None."""
    return {str(key): _plain(value) for key, value in document.items()}


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, dict):
        return plain(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    return value if isinstance(value, str | int) else str(value)


def json_text(document: dict[str, Any]) -> str:
    return json.dumps(plain(document), indent=1, allow_nan=False)
