"""Parameters as arrays of records, one for each point of a sweep. They are data: changing one never recompiles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from simulator.parameters import SECTIONS, Group, Parameters, Pricing, Section

Swept = Mapping[str, NDArray[Any]]

AUTO = 0.0  # how a record holds machine_size = "auto"
FIXED_MARKUP = get_args(Pricing.model_fields["rule"].annotation).index("fixed_markup")


def _choices(section: type[Section], name: str) -> tuple[str, ...]:
    kind = section.model_fields[name].annotation
    return get_args(kind) if get_origin(kind) is Literal else ()


def _record_type(section: type[Section]) -> np.dtype[Any]:
    fields = {name: field.annotation for name, field in section.model_fields.items() if field.annotation is not str}
    return np.dtype([(name, "i8" if kind is int or _choices(section, name) else "f8") for name, kind in fields.items()])


PARAMETERS = np.dtype([(name, _record_type(section)) for name, section in SECTIONS.items()])
GROUP = _record_type(Group)


@dataclass(frozen=True)
class Points:
    """`parameters[point]` and `groups[point, group]`, under the same names as in `Parameters`."""

    parameters: Any
    groups: Any


def pack(base: Parameters, swept: Swept | None = None) -> Points:
    """One point for each row of `swept`, which maps keys to columns of values; without it, the base alone."""
    first, first_groups = np.zeros(1, PARAMETERS), np.zeros((1, len(base.firms)), GROUP)
    for name in SECTIONS:
        for key, value in getattr(base, name):
            _put(first[name], SECTIONS[name], key, value)
    for index, group in enumerate(base.firms.values()):
        for key, value in group:
            _put(first_groups[:, index], Group, key, value)

    count = len(next(iter(swept.values()))) if swept else 1
    parameters, groups = first.repeat(count), first_groups.repeat(count, axis=0)
    for dotted, values in (swept or {}).items():
        name, *group_name, key = dotted.split(".")
        if group_name:
            which = [list(base.firms).index(meant) for meant in _groups_meant(base, group_name[0], key)]
            if key in GROUP.names:  # type: ignore[operator]
                groups[key][:, which] = values[:, None]
        else:
            _put(parameters[name], SECTIONS[name], key, values)
    return Points(parameters.view(np.recarray), groups.view(np.recarray))


def _groups_meant(base: Parameters, name: str, key: str) -> list[str]:
    """A star is every group, but does not bring back one that a count of 0 has dropped."""
    return [each for each, group in base.firms.items() if group.count or key != "count"] if name == "*" else [name]


def _put(records: Any, section: type[Section], key: str, values: Any) -> None:
    if key not in records.dtype.names:
        return
    if choices := _choices(section, key):
        for code, choice in enumerate(choices):
            records[key][values == choice] = code
    else:
        records[key] = AUTO if isinstance(values, str) else values


def at_point(base: Parameters, swept: Swept, point: int) -> Parameters:
    """The same point as an object, for rules written in Python."""
    tree = base.model_dump(include=set(Parameters.model_fields))
    for dotted, values in swept.items():
        name, *group, key = dotted.split(".")
        tables = [tree[name][meant] for meant in _groups_meant(base, group[0], key)] if group else [tree[name]]
        for table in tables:
            table[key] = values[point].item()
    return Parameters.model_validate(tree)
