"""The parameters and events of one run, in the form that the rules read."""

from typing import NamedTuple, TypeAlias

from simulator.codes import PackedEvent, Settings
from simulator.parameters import Group
from simulator.points import SharedTables


class Script(NamedTuple):
    base: Settings  # before any event
    groups: list[Group]
    events: list[PackedEvent]  # in order of date
    shared: SharedTables


# A firm's `p` is in_force[firm.group]. Keys that cannot differ by group are read from the first.
InForce: TypeAlias = list[Settings]
