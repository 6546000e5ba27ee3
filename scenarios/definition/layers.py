"""The files and changes that make up a scenario, kept apart so that a message can name the one at fault."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass
class Layer:
    """One file, or one change, in the order in which they apply."""

    origin: str
    tree: dict[str, Any]
    folder: Path = Path()

    def holds(self, path: tuple[str, ...]) -> bool:
        table: Any = self.tree
        for part in path:
            if not isinstance(table, dict) or part not in table:
                return False
            table = table[part]
        return True


def last_holding(layers: list[Layer], *path: str) -> int:
    """The position of the layer whose value counts, or -1 if none sets the key."""
    return next((index for index in reversed(range(len(layers))) if layers[index].holds(path)), -1)
