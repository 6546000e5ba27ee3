"""A scenario's dotted keys: which exist, what values each takes, and how to say so."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import ConfigDict, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from evoind_errors import InputError, nearest, suggest
from scenarios.definition.toml_files import format_value
from simulator.parameters import SECTIONS, Group

_LIMITS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
NAMED_TABLES = ("firms", "events", "statistics")  # their keys have three parts
# The loader turns these into columns, so no resolved scenario has them.
FILE_KEYS = {
    "file": FieldInfo.from_annotation(str),
    "decimal": FieldInfo.from_annotation(Literal[".", ","]),  # type: ignore[arg-type]
}


def parameter_keys(groups: Iterable[str]) -> dict[str, FieldInfo]:
    """Every parameter of a scenario with these groups. `firms.*.KEY` stands for all groups at once."""
    tables = SECTIONS | {f"firms.{name}": Group for name in [*groups, "*"]}
    return {f"{name}.{key}": field for name, table in tables.items() for key, field in table.model_fields.items()}


def unknown_key(key: str, known: Iterable[str]) -> str:
    names = list(known)
    table, _, leaf = key.rpartition(".")
    siblings = [name for name in names if name.rpartition(".")[0] == table]
    # The right word in the wrong table is as common as a misspelling.
    same_leaf = [name for name in names if name.rpartition(".")[2] == leaf.casefold()]
    sibling_leaf = nearest(leaf, (name.rpartition(".")[2] for name in siblings))
    if same_leaf:
        match = nearest(key, same_leaf) or same_leaf[0]
    elif sibling_leaf:
        match = f"{table}.{sibling_leaf}".lstrip(".")
    else:
        return f"{key} is not a known key. {suggest(key, siblings or names)}"
    return f"{key} is not a known key. Did you mean {match}?"


def is_numeric(field: FieldInfo) -> bool:
    return field.annotation is not str and get_origin(field.annotation) is not Literal


def allowed(field: FieldInfo) -> str:
    """The values that a key takes, in words."""
    return _describe(field.annotation, field.metadata)


def _describe(kind: Any, metadata: list[Any]) -> str:
    if isinstance(kind, type) and not get_args(kind):
        limits = " and ".join(
            f"{word} {_number(getattr(limit, name))}"
            for name, word in _LIMITS.items()
            for limit in metadata
            if getattr(limit, name, None) is not None
        )
        limits = re.sub(r"at least (\S+) and at most", r"from \1 to", limits)
        noun = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}.get(kind, "a table")
        return f"{noun} {limits}".replace(" at ", " of at ", limits.startswith("at")) if limits else noun
    if get_origin(kind) is Literal:
        return " or ".join(map(format_value, get_args(kind)))
    if get_origin(kind) is Annotated:
        inner, *extras = get_args(kind)
        return _describe(inner, metadata + [limit for extra in extras for limit in getattr(extra, "metadata", [])])
    if get_origin(kind) is list:
        return f"a list in square brackets, each item {_describe(get_args(kind)[0], [])}"
    if get_origin(kind) is dict:
        return "a table"
    return ", or ".join(_describe(part, metadata) for part in get_args(kind) if part is not type(None))


def _number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:g}"


def bad_value(key: str, value: Any, field: FieldInfo) -> str:
    shown = format_value(value)[:80]
    hint = ""
    if get_origin(field.annotation) is list:
        from_file = key.startswith(("paths.", "product_table.")) and isinstance(value, str)
        hint = ' For a CSV file, write file = "NAME.csv".' if from_file else ""
    elif key.startswith("statistics."):
        hint = " Give a function in the argument `statistics`." if callable(value) else ""
        hint += ' Write it as in { quantile = "price", probability = 0.9 }.' if key.endswith(".quantile") else ""
    elif isinstance(value, list) or (isinstance(value, dict) and "low" in value):
        hint = " To try several values, put the key under [sweep.parameters]."
    elif isinstance(value, str) and is_numeric(field) and any(character.isdigit() for character in value):
        hint = " Write it without quotes, with a decimal point, and as a fraction: 1% is 0.01."
    return f"{key} = {shown} is not allowed. It must be {allowed(field)}.{hint}"


def checked_values(key: str, values: list[Any], field: FieldInfo) -> list[Any]:
    """Values that a key takes in a sweep, an event or a file, each held to that key's own type and range."""
    kind: Any = Annotated[(field.annotation, *field.metadata)] if field.metadata else field.annotation
    try:
        checked = TypeAdapter(list[kind], config=ConfigDict(strict=True, allow_inf_nan=False)).validate_python(values)
    except ValidationError as error:
        index = int(error.errors()[0]["loc"][0])
        raise BadValue(bad_value(key, values[index], field), index) from None
    if is_numeric(field) and "auto" in checked:
        raise BadValue(f'{key} takes only numbers here. Replace "auto" with one.', checked.index("auto"))
    return checked


class BadKey(InputError):
    """Carries the key, so that the loader can name the file that set it."""

    def __init__(self, message: str, path: tuple[str, ...]) -> None:
        super().__init__(message)
        self.path = path


class BadValue(InputError):
    def __init__(self, message: str, index: int) -> None:
        super().__init__(message)
        self.index = index
