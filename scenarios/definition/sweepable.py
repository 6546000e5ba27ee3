"""The keys that a sweep may vary, and why another may not."""

from pydantic.fields import FieldInfo

from evoind_errors import listing, suggest
from scenarios.definition.events import sweepable_event_keys
from scenarios.definition.keys import parameter_keys, unknown_key
from scenarios.definition.schema import Scenario
from simulator.events import Event


def sweepable_keys(scenario: Scenario) -> dict[str, FieldInfo]:
    fixed = ("run.replicates", "run.periods_per_year")
    fields = {key: field for key, field in parameter_keys(scenario.firms).items() if key not in fixed}
    return fields | sweepable_event_keys(scenario)


def not_sweepable(key: str, fields: dict[str, FieldInfo]) -> str:
    if key == "run.replicates":
        return "run.replicates cannot be swept: all points share their replicates, so that comparisons are paired."
    if key == "run.periods_per_year":
        return f"{key} cannot be swept: a period would mean another thing at each point. Run a scenario for each."
    if key.startswith("paths."):
        return f"{key} cannot be swept: a path is the same at every point. Run a scenario for each path."
    if key.startswith("product_table."):
        return f"{key} cannot be swept. Sweep a key that acts on top of the table, or run a scenario for each table."
    if key.startswith("statistics."):
        return f"{key} cannot be swept. Write a statistic for each case: they all come from the same runs."
    table, _, leaf = key.rpartition(".")
    if table.startswith("events.") and leaf in Event.model_fields:
        if own := [name.rpartition(".")[2] for name in fields if name.startswith(f"{table}.")]:
            return f"{key} cannot be swept. Of this event, sweep {listing(own)}; or write an event for each case."
        events = [name.removesuffix(".period") for name in fields if name.endswith(".period")]
        return f"{key} is of no event. " + (suggest(table, events) if events else f"Add a table [{table}].")
    return unknown_key(key, fields)
