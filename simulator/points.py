"""Parameters as arrays of records, one for each point of a sweep. They are data: changing one never recompiles."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulator.codes import EVENT, GROUP, PARAMETERS, put
from simulator.events import Event
from simulator.parameters import SECTIONS, Group, Parameters
from simulator.paths import REPLACED_BY_PATH, PackedPaths, first_value, pack_paths
from simulator.product_table import Listings, pack_products

Swept = Mapping[str, NDArray[Any]]


class SharedTables(NamedTuple):
    """What all points share. An event's row is its `number`."""

    touches_group: NDArray[np.bool_]
    touches_firm: NDArray[np.bool_]  # by id, up to the highest that an event names
    touches_market: NDArray[np.bool_]  # by number, likewise; column 0 stands for all
    paths: PackedPaths
    products: Listings


@dataclass(frozen=True)
class Points:
    """`parameters[point]`, `groups[point, group]` and `events[point]` in order of date, named as in `Parameters`."""

    base: Parameters
    parameters: Any
    groups: Any
    events: Any
    shared: SharedTables

    @property
    def most_firms(self) -> NDArray[np.int64]:
        """In one market: the founders, and every candidate for entry."""
        p = self.parameters
        return self.groups["count"].sum(axis=1) + p.entry.candidates * ((p.run.periods - 1) // p.run.periods_per_year)


def pack(base: Parameters, swept: Swept | None = None) -> Points:
    """One point for each row of `swept`, which maps keys to columns of values; without it, the base alone."""
    first, first_groups = np.zeros(1, PARAMETERS), np.zeros((1, len(base.firms)), GROUP)
    for name in SECTIONS:
        for key, value in getattr(base, name):
            put(first[name], SECTIONS[name], key, value)
    for index, group in enumerate(base.firms.values()):
        for key, value in group:
            put(first_groups[:, index], Group, key, value)

    count = len(next(iter(swept.values()))) if swept else 1
    parameters, groups = first.repeat(count), first_groups.repeat(count, axis=0)
    for dotted, values in (swept or {}).items():
        name, *group_name, key = dotted.split(".")
        if name == "firms":
            which = [list(base.firms).index(meant) for meant in _groups_meant(base, group_name[0], key)]
            if key in GROUP.names:  # type: ignore[operator]
                groups[key][:, which] = values[:, None]
        elif name != "events":
            put(parameters[name], SECTIONS[name], key, values)
    # The industry starts at rest at a path's first value.
    for dotted, series in REPLACED_BY_PATH.items():
        if path := getattr(base.paths, series):
            name, key = dotted.split(".")
            parameters[name][key] = first_value(path)
    events = _pack_events(base, swept or {}, count)
    return Points(base, parameters.view(np.recarray), groups.view(np.recarray), events, _shared_tables(base))


def _groups_meant(base: Parameters, name: str, key: str) -> list[str]:
    """A star is every group, but does not bring back one that a count of 0 has dropped."""
    return [each for each, group in base.firms.items() if group.count or key != "count"] if name == "*" else [name]


def _pack_events(base: Parameters, swept: Swept, count: int) -> NDArray[Any]:
    events = np.zeros((count, len(base.events)), EVENT)
    for number, (name, event) in enumerate(base.events.items()):
        column = events[:, number]
        column["number"] = number
        values = {key: swept.get(f"events.{name}.{key}", value) for key, value in event}
        for key, value in values.items():
            put(column, Event, key, value)
        if event.kind == "change":
            column["word"], column["bits"] = _encode(event.key, values["value"], count)
    by_date = np.argsort(events["period"], axis=1, kind="stable")
    return np.take_along_axis(events, by_date, axis=1).view(np.recarray)


def _encode(dotted: str, values: Any, count: int) -> tuple[int, NDArray[np.int64]]:
    """A change as the 8-byte word of the parameters' record that it overwrites, and that word's new bits."""
    name, *_, key = dotted.split(".")
    name, section = ("group", Group) if name == "firms" else (name, SECTIONS[name])
    blank = np.zeros(count, PARAMETERS[name])
    put(blank, section, key, values)
    offset = PARAMETERS.fields[name][1] + blank.dtype.fields[key][1]  # type: ignore[index]
    return offset // 8, blank[key].view(np.int64)


def _shared_tables(base: Parameters) -> SharedTables:
    events = list(base.events.values())
    groups = np.zeros((len(events), len(base.firms)), bool)
    firms = np.zeros((len(events), 1 + max((firm for event in events for firm in event.firms), default=0)), bool)
    markets = np.zeros((len(events), 1 + max((each for event in events for each in event.markets), default=0)), bool)
    for number, event in enumerate(events):
        named = event.named_groups
        groups[number] = [name in named or not (named or event.firms) for name in base.firms]
        firms[number, event.firms] = True
        markets[number, event.markets or [0]] = True
    return SharedTables(groups, firms, markets, pack_paths(base.paths), pack_products(base.product_table))


def at_point(base: Parameters, swept: Swept, point: int) -> Parameters:
    """The same point as an object, for rules written in Python."""
    tree = base.model_dump(include=set(Parameters.model_fields))
    for dotted, values in swept.items():
        name, *inner, key = dotted.split(".")
        tables = [tree[name][meant] for meant in _groups_meant(base, inner[0], key)] if inner else [tree[name]]
        for table in tables:
            table[key] = values[point].item()
    return Parameters.model_validate(tree)
