"""Results as plain data, and as JSON. It imports no library, so any command may use it."""

import json
import math
from typing import TYPE_CHECKING, Any

from analysis.presentation.tables import with_labels
from analysis.presentation.words import listed

if TYPE_CHECKING:
    import pandas as pd


def records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    return with_labels(table).to_dict("records")  # type: ignore[no-any-return]


def plain(document: dict[str, Any]) -> dict[str, Any]:
    """The same with only what JSON holds. A missing number is None. So is an infinite one, which `notes` then names."""
    infinite: list[str] = []

    def convert(value: Any, key: str) -> Any:
        if hasattr(value, "tolist"):  # NumPy's arrays and numbers
            value = value.tolist()
        if isinstance(value, dict):
            return {str(name): convert(item, str(name)) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [convert(item, key) for item in value]
        if isinstance(value, float):
            if math.isinf(value):
                infinite.append(key)
            return value if math.isfinite(value) else None
        if value is None or type(value).__name__ in ("NAType", "NaTType"):
            return None
        return value if isinstance(value, str | int) else str(value)

    converted: dict[str, Any] = convert(document, "")
    if infinite:
        note = f"JSON has no infinity, so infinite values of {listed(dict.fromkeys(infinite), 20)} are null."
        converted.setdefault("notes", []).append(note)
    return converted


def json_text(document: dict[str, Any]) -> str:
    return json.dumps(plain(document), indent=1, allow_nan=False)
