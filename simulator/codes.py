"""How compiled code sees parameters: as records of 8-byte numbers, in which a choice is its position in its list."""

from typing import Any, Literal, get_args, get_origin, get_type_hints

import numpy as np

from simulator.events import Event
from simulator.fields import Section
from simulator.parameters import SECTIONS, Demand, Group, Market, Parameters, Pricing, Production
from simulator.pricing_rules import PRICING_RULES


def choices(section: type[Section], name: str) -> tuple[str, ...]:
    kind = section.model_fields[name].annotation
    return get_args(kind) if get_origin(kind) is Literal else ()


def _codes(section: type[Section], name: str, wanted: str) -> list[int]:
    return [choices(section, name).index(choice) for choice in wanted.split()]


AUTO = -1.0
(LINEAR_DEMAND,) = _codes(Demand, "form", "linear")
REPLICATOR, HOMOGENEOUS, DIFFERENTIATED = _codes(Market, "kind", "replicator homogeneous differentiated")
(HABIT_IN_LOGS,) = _codes(Market, "inertia_form", "logs")
MERIT_ORDER, LINEAR_COST = _codes(Production, "marginal_cost", "merit_order linear")
(SLACK,) = _codes(Production, "capacity", "slack")
FIXED_MARKUP, COMPETITION, COURNOT = _codes(Pricing, "rule", "fixed_markup competition cournot")
STACKELBERG, CARTEL, CONDUCT, PORTER, CORTS = _codes(Pricing, "rule", "stackelberg cartel conduct porter corts")
BERTRAND, PARTIAL_COLLUSION = _codes(Pricing, "rule", "bertrand partial_collusion")
OPTIMISES = np.array([rule.optimises for rule in PRICING_RULES.values()])  # by code
COLLUDES = np.array([rule.colludes for rule in PRICING_RULES.values()])
MERGER, CARTEL_EVENT, CHANGE, INPUT_PRICE = _codes(Event, "kind", "merger cartel change input_price")
WAGE_ONLY, MATERIALS_ONLY, ALL_INPUTS = _codes(Event, "input", "wage materials all")
(HAPPENS,) = _codes(Event, "happens", "yes")


class Carried:
    """What is added to rate × t, so that a change of rate bends a trend and does not make it jump."""

    demand: float
    frontier: float
    wage: float
    materials: float
    shifter: float
    rotator: float


class Settings(Parameters):
    """The parameters in force for one group, as the rules see them. It exists only as a record."""

    model_config = Parameters.model_config | {"arbitrary_types_allowed": True, "defer_build": True}  # type: ignore[assignment]

    group: Group
    carried: Carried


class PackedEvent:
    number: int  # its place in the scenario
    kind: int
    period: int
    until: int
    happens: int
    cost_saving: float
    markup: float
    input: int
    rise: float
    word: int  # for a change: which 8 bytes of the settings it overwrites
    bits: int  # and with what


def _section_type(section: type[Section]) -> np.dtype[Any]:
    fields = {name: field.annotation for name, field in section.model_fields.items() if field.annotation is not str}
    return np.dtype([(name, "i8" if kind is int or choices(section, name) else "f8") for name, kind in fields.items()])


def _plain_type(layout: type) -> np.dtype[Any]:
    return np.dtype([(name, "i8" if kind is int else "f8") for name, kind in get_type_hints(layout).items()])


GROUP, EVENT = _section_type(Group), _plain_type(PackedEvent)
PARAMETERS = np.dtype(
    [
        *((name, _section_type(section)) for name, section in SECTIONS.items()),
        ("group", GROUP),
        ("carried", _plain_type(Carried)),
    ]
)


def put(records: Any, section: type[Section], key: str, values: Any) -> None:
    if key not in records.dtype.names:
        return
    if names := choices(section, key):
        for code, choice in enumerate(names):
            records[key][values == choice] = code
    else:
        records[key] = AUTO if isinstance(values, str) else values
