"""The keys that the page offers for a scenario, and the ranges of their sliders."""

import math
from dataclasses import dataclass
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from scenarios.choices import base_value
from scenarios.idle_keys import why_idle
from scenarios.keys import allowed, parameter_keys
from scenarios.schema import Scenario
from simulator.consistency import RULES_OF_MARKET

MAIN = "Main settings"
_MAIN_KEYS = (
    *("pricing.rule", "technology.frontier_growth", "demand.growth", "demand.elasticity"),
    *("products.price_coefficient", "market.selection_speed", "finance.interest_rate"),
)
# Another kind of market needs other keys to change with it, and so is another scenario.
_NOT_OFFERED = ("run.replicates", "run.record_every", "market.kind", ".firm_class")


@dataclass(frozen=True)
class Knob:
    """A list of `choices`; or else a box to type in, with a slider if there is a `span`."""

    key: str
    meaning: str
    allowed: str
    choices: tuple[str, ...] = ()
    span: tuple[float, float, float] | None = None  # lowest, highest and step


def panels(scenario: Scenario) -> dict[str, list[Knob]]:
    """By table, the keys that can matter in this scenario. The main ones come first as well."""
    knobs = {
        key: _knob(scenario, key, field)
        for key, field in parameter_keys(scenario.firms).items()
        if not (key.endswith(_NOT_OFFERED) or key.startswith("firms.*.") or why_idle(scenario, key))
    }
    found = {MAIN: [knobs[key] for key in _MAIN_KEYS if key in knobs]}
    for key in sorted(knobs, key=lambda key: not key.startswith("firms.")):
        found.setdefault(key.rpartition(".")[0], []).append(knobs[key])
    return found


def _knob(scenario: Scenario, key: str, field: FieldInfo) -> Knob:
    words = key, field.description or "", allowed(field)
    if get_origin(field.annotation) is Literal:
        return Knob(
            *words, RULES_OF_MARKET[scenario.market.kind] if key == "pricing.rule" else get_args(field.annotation)
        )
    if field.annotation not in (int, float) or key == "run.seed":
        return Knob(*words)
    return Knob(*words, span=_span(field, base_value(scenario, key)))


def _span(field: FieldInfo, value: float) -> tuple[float, float, float]:
    """Inside the key's limits, which are mostly too far apart for a slider: to four times the standard value, or more
    if the scenario's is larger. It seldom changes as the value does, so the handle stays where it was dropped."""
    limits = {name: getattr(limit, name) for limit in field.metadata for name in _ENDS if hasattr(limit, name)}
    lowest, highest = limits.get("ge", limits.get("gt", 0)), limits.get("le", limits.get("lt", 0))
    whole, standard = field.annotation is int, 0 if field.is_required() else abs(field.default)
    reach = 4 * standard or (10 if whole else 1)
    while reach < abs(value):
        reach *= 2
    low, high = max(lowest, -reach), min(highest, reach)
    step = 1 if whole else 10.0 ** math.floor(math.log10((high - low) / 40))
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    first += first * step < lowest or first * step == limits.get("gt")
    last -= last * step == limits.get("lt")
    return round(first * step, 12), round(last * step, 12), step


_ENDS = ("ge", "gt", "le", "lt")
