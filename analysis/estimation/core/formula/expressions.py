"""The value of a term in each row, and its slope. A missing value stays missing, unless it cannot matter."""

import operator
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from analysis.estimation.core.dates import elapsed
from analysis.estimation.core.formula.instruments import group_instrument
from analysis.estimation.core.formula.syntax import COMPARISONS, GROUP_FUNCTIONS, Node, column, parse_expression
from analysis.estimation.core.periods import look_like_time
from analysis.estimation.core.table import Floats, Groups, Mask, Table, grouped
from evoind_errors import InputError, suggest

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negative": np.negative,
    "I": np.positive,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": lambda x: x * np.sign(np.real(x)),  # unlike np.abs, it carries a complex step
    "minimum": np.minimum,
    "maximum": np.maximum,
}
_LOGIC: dict[str, Callable[..., Any]] = {
    **dict(
        zip(COMPARISONS, (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge), strict=True)
    ),
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
_STEP = 1e-100


def evaluate(node: Node, table: Table, instead: Mapping[str, Any] | None = None) -> Any:
    """`instead` gives other values to some columns in the current period. Their lags stay as they were."""
    if node.action == "column":
        if instead and (name := table.resolve(node.value)) in instead:
            return instead[name]
        return table.numbers(node.value)
    if node.action == "number":
        return node.value
    if node.action in ("lag", "diff"):
        now = evaluate(node.arguments[0], table)
        past = table.lagged(np.broadcast_to(now, len(table)), lag_length(node))
        if node.action == "lag":
            return past
        return calculate("-", [evaluate(node.arguments[0], table, instead) if instead else now, past])
    if node.action in GROUP_FUNCTIONS:
        values = 1.0 if node.action == "others_count" else _sound(node.arguments[0], table)
        return group_instrument(node, np.broadcast_to(values, len(table)), table)
    if node.action in ("==", "!=") and any(argument.action == "text" for argument in node.arguments):
        return _is_level(node, table)
    if node.action in COMPARISONS and _compares_days(node, table):
        return calculate(node.action, [_days(argument, node, table) for argument in node.arguments])
    if node.action in ("text", "C"):
        raise InputError(f"{node.text} is no number, so it cannot be part of a calculation. Interact it with a colon.")
    return calculate(node.action, [evaluate(argument, table, instead) for argument in node.arguments])


def calculate(action: str, arguments: list[Any]) -> Any:
    with np.errstate(all="ignore"):  # the sample names the rows in which a term is not finite
        if action in _ARITHMETIC:
            result = _ARITHMETIC[action](*arguments)
            # numpy takes NaN to the power 0, and 1 to the power NaN, for 1.
            return result if action != "**" else np.where(np.isnan(arguments[0] + arguments[1]), np.nan, result)
        reals = [np.real(argument) for argument in arguments]
        unknown = np.isnan(reals[0]) | np.isnan(reals[-1])
        if action in ("and", "or"):  # one false side settles an "and", and one true side an "or"
            for side in reals:
                unknown = unknown & ~(side == 0 if action == "and" else abs(side) > 0)
        return np.where(unknown, np.nan, _LOGIC[action](*reals))


def _sound(node: Node, table: Table) -> Floats:
    """Its values, which may be missing but not impossible: a mean would pass over those unseen."""
    values = np.broadcast_to(evaluate(node, table), len(table))
    faulty = ~np.isfinite(values)
    if faulty.any() and not node.has(*GROUP_FUNCTIONS):
        for absent in lacks(node, table).values():
            faulty &= ~absent
        if faulty.any():
            raise InputError(
                f"{node.text} is not a finite number in {table.name_rows(faulty)}. Mend the values, "
                "or leave those rows out with --where."
            )
    return values


def lag_length(node: Node) -> int:
    if len(node.arguments) == 1:
        return 1
    count, sign = node.arguments[1], 1
    if count.action == "negative":
        count, sign = count.arguments[0], -1
    if count.action != "number" or not count.value.is_integer() or count.value > 1e9:
        raise InputError(
            f"In {node.text}, the number of periods must be a whole number, as in {node.action}(price, 2)."
        )
    return sign * int(count.value)


def _compares_days(comparison: Node, table: Table) -> bool:
    """Whether it has a date in quotes, or two columns of dates. A number beside a date is most likely a slip."""
    sides = comparison.arguments
    dates = [side.value for side in sides if side.action == "column" and table.date_unit(side.value)]
    if len(dates) == 2 or any(side.action == "text" for side in sides):
        return True
    if dates:
        counts, other = table.numbers(dates[0]), next(side for side in sides if side.value != dates[0])
        from_stata = table.resolve(dates[0]) in table.date_units
        if not (from_stata and other.action == "number" and np.nanmin(counts) <= other.value <= np.nanmax(counts)):
            raise InputError(
                f"{dates[0]} holds dates. Compare it with one in quotes, as in {dates[0]} >= '2020-12-31'."
            )
    return False


def _days(side: Node, comparison: Node, table: Table) -> Any:
    """A column of dates, or a date in quotes, as whole days since 1960."""
    if side.action == "text" and re.fullmatch(r"\d{4}-\d\d-\d\d", side.value):
        with suppress(ValueError):
            return float((date.fromisoformat(side.value) - date(1960, 1, 1)).days)
    if side.action == "column" and table.date_unit(side.value):
        days = elapsed(table.columns[table.resolve(side.value)], "days")
        return np.floor(days) if comparison.has("text") else days
    raise InputError(f"In {comparison.text}, text has no order. Only dates do, as in day >= '2020-12-31'.")


def _is_level(node: Node, table: Table) -> Floats:
    named, text = sorted(node.arguments, key=lambda argument: argument.action == "text")
    if named.action != "column":
        raise InputError(f"In {node.text}, text can be compared with a column only.")
    codes, labels = table.groups(named.value)
    if not text.value:  # a file cannot tell empty text from a missing value
        return 1.0 * (np.array([*(not label for label in labels), True])[codes] == (node.action == "=="))
    declared = getattr(table.columns[table.resolve(named.value)].dtype, "categories", ())
    if text.value not in (labels := list(dict.fromkeys([*labels, *map(str, declared)]))):
        raise InputError(f"{named.value} is never {text.value!r}. {suggest(text.value, filter(None, labels))}")
    return np.where(codes < 0, np.nan, (codes == labels.index(text.value)) == (node.action == "=="))


def categories(node: Node, table: Table) -> Groups | None:
    """The levels of a factor that is categorical, by C() or because its column is text."""
    if node.action == "column":
        return _levels_of_column(node, table)
    if node.action != "C":
        return None
    inner = node.arguments[0]
    if inner.action == "column":
        return table.groups(inner.value)
    return grouped(np.broadcast_to(evaluate(inner, table), len(table)))


def _levels_of_column(node: Node, table: Table) -> Groups | None:
    """Text has levels, and dates are a trend. Either may surprise where the column is time, so the result says it."""
    name = table.resolve(node.value)
    if unit := table.date_unit(name):
        message = f"{name} is a trend in {unit} since 1960. C({node.text}) gives a dummy for each date."
        if name in table.date_units:
            table.remark(note=message)
        else:
            table.remark(warning=f"{message} I({node.text}) is the trend without this warning.")
        return None
    if not table.is_text(name):
        if table.calendar is not None and table.calendar.is_code(name):
            table.remark(warning=f"{name} is a code that jumps between years, so it is no trend. Count the periods.")
        return None
    levels = table.groups(name)
    if table.columns[name].dtype != "category" and look_like_time(levels.labels):
        table.remark(
            warning=f"{name} is text, so each of its periods gets a dummy. If that is meant, write C({node.text}). "
            "A trend needs dates, or a column that counts the periods."
        )
    return levels


def lacks(node: Node, table: Table) -> dict[str, Mask]:
    """Why a term has no value in some rows: each reason, with its rows."""
    if node.action == "column":
        if table.is_text(node.value):
            return {f"missing {node.value}": table.groups(node.value).codes < 0}
        return {f"missing {node.value}": np.isnan(table.numbers(node.value))}
    if node.action in GROUP_FUNCTIONS:
        return {f"no value for {node.text}": np.isnan(evaluate(node, table))}
    reasons: dict[str, Mask] = {}
    if any(argument.action == "text" and not argument.value for argument in node.arguments):
        return reasons
    for argument in node.arguments:
        reasons |= lacks(argument, table)
    if node.action in ("lag", "diff", "and", "or"):
        absent = np.logical_or.reduce([np.zeros(len(table), bool), *reasons.values()])
        if node.action in ("and", "or"):
            return {f"no value for {node.text}": absent & np.isnan(evaluate(node, table))}
        past = np.isnan(table.calendar.lagged(np.where(absent, np.nan, 0.0), lag_length(node)))
        return (reasons if node.action == "diff" else {}) | {f"no earlier value for {node.text}": past}
    return reasons


def mentions(node: Node, table: Table, name: str) -> bool:
    """Whether the term uses that column, under any spelling."""
    if name in node.columns or node.columns <= table.columns.keys():
        return name in node.columns
    return any(table.find(column) == name for column in node.columns)


def slope(node: Node, table: Table, name: str, instead: Mapping[str, Any] | None = None) -> Any:
    """The derivative with respect to a column's current value. A complex step gives it to the last digit."""
    if not mentions(node, table, name):
        return 0.0
    if node.action == "column":
        return 1.0
    moved = dict(instead or {})
    moved[name] = (moved[name] if name in moved else table.numbers(name)) + _STEP * 1j
    return np.imag(evaluate(node, table, moved)) / _STEP


def parse_column(text: str, table: Table) -> Node:
    """An option that is a calculation, or else a column's name, which then needs no backticks."""
    return parse_expression(text) if table.find(text) is None else column(text)


def numbers(text: str, table: Table) -> Floats:
    """An option that is a column, a number or a calculation, such as "1 / inverse_hhi"."""
    return np.broadcast_to(np.asarray(evaluate(parse_column(text, table), table), np.float64), len(table))
