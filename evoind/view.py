"""The base of public results that show only some of their data."""

from inspect import get_annotations
from typing import TYPE_CHECKING, Any, Generic, TypeVar

Data = TypeVar("Data")


class View(Generic[Data]):
    """A subclass annotates the attributes of its data that are public, and adds the methods that present them."""

    def __init__(self, data: Data) -> None:
        self._data = data

    def _public(self) -> list[str]:
        return [name for kind in type(self).__mro__ for name in get_annotations(kind)]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._public()]

    if not TYPE_CHECKING:  # so that mypy knows only the annotated names

        def __getattr__(self, name: str) -> Any:
            if name not in self._public():
                raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
            return getattr(self._data, name)
