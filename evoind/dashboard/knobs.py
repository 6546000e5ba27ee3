"""The keys that the page offers for a scenario, and the ranges of their sliders."""

import math
from dataclasses import dataclass
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from evoind.dashboard.setup import Setup
from scenarios.definition.keys import allowed, parameter_keys
from scenarios.definition.unused_keys import why_unused
from scenarios.definition.values import base_value
from simulator.fields import LARGE
from simulator.pricing_rules import rules_of_market

MAIN = "Main settings"
_MAIN_KEYS = (
    *("pricing.rule", "technology.frontier_growth", "demand.growth", "demand.elasticity"),
    *("products.price_coefficient", "market.selection_speed", "finance.interest_rate"),
)
# Another kind of market needs other keys to change with it, and so is another scenario.
_NOT_OFFERED = ("run.replicates", "run.record_every", "market.kind", ".firm_class")
_ENDS = ("ge", "gt", "le", "lt")


@dataclass(frozen=True)
class Knob:
    """A list of `choices`; or else a box to type in, with a slider if there is a `span`."""

    key: str
    meaning: str
    allowed: str
    choices: tuple[str, ...] = ()
    span: tuple[float, float, float] | None = None  # lowest, highest and step


def panels(setup: Setup) -> dict[str, list[Knob]]:
    """By table, the keys that can matter in this scenario. The main ones come first as well."""
    scenario = setup.scenario
    knobs = {
        key: _knob(setup, key, field)
        for key, field in parameter_keys(scenario.firms).items()
        if not (key.endswith(_NOT_OFFERED) or key.startswith("firms.*.") or why_unused(scenario, key))
    }
    by_table = {MAIN: [knobs[key] for key in _MAIN_KEYS if key in knobs]}
    for key in sorted(knobs, key=lambda key: not key.startswith("firms.")):
        by_table.setdefault(key.rpartition(".")[0], []).append(knobs[key])
    return by_table


def _knob(setup: Setup, key: str, field: FieldInfo) -> Knob:
    words = key, field.description or "", allowed(field)
    if get_origin(field.annotation) is Literal:
        return Knob(
            *words, rules_of_market(setup.scenario.market.kind) if key == "pricing.rule" else get_args(field.annotation)
        )
    if field.annotation not in (int, float) or key == "run.seed":
        return Knob(*words)
    return Knob(*words, span=_span(field, base_value(setup.opened, key), setup.value(key)))


def _span(field: FieldInfo, opened: float, value: float) -> tuple[float, float, float]:
    """The key's limits are mostly too far apart for a slider, so it ends at four times the value that the scenario
    opened with. That leaves the range still as the handle moves."""
    limits = {name: getattr(limit, name) for limit in field.metadata for name in _ENDS if hasattr(limit, name)}
    lowest, highest = limits.get("ge", limits.get("gt", 0)), limits.get("le", limits.get("lt", 0))
    whole, standard = field.annotation is int, 0 if field.is_required() else abs(field.default)
    # A rate has a usual size, but a sum of money is in the scenario's own units.
    usual = (abs(opened) or standard) if highest >= LARGE else max(abs(opened), standard)
    reach = max(4 * usual, 10) if whole else 4 * usual or 1
    while reach < abs(value):
        reach *= 2
    low, high = max(lowest, -reach), min(highest, reach)
    step = 1 if whole else 10.0 ** math.floor(math.log10((high - low) / 40))
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    first += first * step < lowest or first * step == limits.get("gt")
    last -= last * step == limits.get("lt")
    return (first, last, 1) if whole else (float(f"{first * step:.6g}"), float(f"{last * step:.6g}"), step)
