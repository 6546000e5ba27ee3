"""Numbers, percentages, plurals and lists as text. It imports no library, so any command may use it."""

import math
import textwrap
from collections.abc import Iterable
from typing import Any, Literal, get_args, get_origin

DASH = "–"  # for a missing number


def number(value: float, digits: int = 3, sign: str = "", whole_below: float = 1e6) -> str:
    """To significant digits, but 1,234 rather than 1.23e+03."""
    if math.isnan(value):
        return DASH
    whole = 10**digits - 0.5 <= abs(value) < whole_below
    return f"{value:{sign},.0f}" if whole else f"{value:{sign}z.{digits}g}"


def significant(value: float, digits: int = 5) -> str:
    """With trailing zeros, as in a regression table."""
    return "" if math.isnan(value) else f"{value:#.{digits}g}".rstrip(".")


def fixed(value: float, decimals: int = 2, missing: str = "") -> str:
    return missing if math.isnan(value) else f"{value:z,.{decimals}f}"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value, 3)


def percent(share: float) -> str:
    """Only never is 0%, and only always is 100%."""
    if math.isnan(share):
        return DASH
    if 1e-12 < share < 0.001 or 0.999 < share < 1 - 1e-12:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.1%}" if 1e-12 < share < 0.01 or 0.99 < share < 1 - 1e-12 else f"{share:,.0%}"


def cell(value: object) -> str:
    """Any value in a page's table."""
    if isinstance(value, float):
        return number(value, 4, whole_below=1e12)
    return f"{value:,}" if isinstance(value, int) else str(value)


def plural(count: int, noun: str) -> str:
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {plural(count, noun)}"


def joined(parts: list[str], last: str = ", and ") -> str:
    """As in: a, b, and c."""
    return " and ".join(parts) if len(parts) < 3 else ", ".join(parts[:-1]) + last + parts[-1]


def listed(names: Iterable[str], most: int = 5) -> str:
    """As in: a, b and 7 more."""
    names = list(names)
    return joined([*names[:most], f"{len(names) - most} more"] if len(names) > most + 1 else names, " and ")


def choices(annotation: Any) -> list[Any]:
    """The values that an option's type allows by name."""
    parts = get_args(annotation)
    return list(parts) if get_origin(annotation) is Literal else [word for part in parts for word in choices(part)]


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def shortened(text: str, room: int) -> str:
    """What is too long loses its middle, since names that start alike differ in their ends."""
    text = printable(text)
    return text if len(text) <= room else f"{text[: room // 3]}…{text[len(text) - (room - room // 3 - 1) :]}"


def wrapped(text: str, width: int = 110, indent: str = "  ") -> list[str]:
    """`indent` starts each line but the first."""
    return textwrap.wrap(
        printable(text), width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def warning_lines(warnings: Iterable[str]) -> list[str]:
    return [f"Warning: {warning}" for warning in warnings]
