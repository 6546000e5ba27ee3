"""The values that a key takes anywhere in a scenario. A swept range is given by its two ends."""

from typing import Any

from scenarios.definition.schema import Scenario


def possible_values(scenario: Scenario, key: str) -> list[Any]:
    """At any point of the sweep, and after any event."""
    values = starting_values(scenario, key)
    for name, event in scenario.events.items():
        if event.key == key and "yes" in starting_values(scenario, f"events.{name}.happens"):
            values = values + starting_values(scenario, f"events.{name}.value")
    return values


def starting_values(scenario: Scenario, key: str) -> list[Any]:
    """At any point of the sweep, before events."""
    given = scenario.sweep.parameters.get(key) if scenario.sweep else None
    return [given["low"], given["high"]] if isinstance(given, dict) else given or [base_value(scenario, key)]


def base_value(scenario: Scenario, key: str) -> Any:
    table, *name, leaf = key.split(".")
    section = getattr(scenario, table)
    return getattr(section[name[0]] if name else section, leaf)
