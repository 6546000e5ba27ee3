"""A scenario's [events.NAME] tables: the keys that each has, and the checks that need no simulation."""

from collections.abc import Mapping
from typing import Any

from pydantic.fields import FieldInfo

from evoind_errors import listing, suggest
from scenarios.definition.keys import BadKey, BadValue, allowed, checked_values, parameter_keys, unknown_key
from simulator.events import KEYS_OF_KIND, Event, can_change, can_differ_by_group
from simulator.parameters import Parameters, Run

_NOT_SWEPT = ("kind", "key", "firms", "groups", "markets")


def own_keys(event: Event) -> list[str]:
    return [key for key in Event.model_fields if key in KEYS_OF_KIND[event.kind]]


def sweepable_event_keys(scenario: Parameters) -> dict[str, FieldInfo]:
    """A change's value has the type and range of the key that it changes."""
    targets = parameter_keys(scenario.firms)
    return {
        f"events.{name}.{key}": targets[event.key] if key == "value" else Event.model_fields[key]
        for name, event in scenario.events.items()
        for key in own_keys(event)
        if key not in _NOT_SWEPT
    }


def forget_former_kinds(tree: dict[str, Any], changes: dict[str, Any]) -> None:
    """An inherited event that gets another kind sheds the keys of its old one, since nothing else could remove them."""
    old, new = _tables(tree), _tables(changes)
    for name in old.keys() & new.keys():
        before, after = (KEYS_OF_KIND.get(str(event.get("kind")), ()) for event in (old[name], new[name]))
        for key in set(before) - set(after) if after else ():
            old[name].pop(key, None)


def start_from_swept_values(tree: dict[str, Any]) -> None:
    """A period or a value that is swept need not be given twice. The base scenario takes the first, or the lowest."""
    sweep = tree.get("sweep")
    swept = sweep.get("parameters") if isinstance(sweep, dict) else None
    for name, event in _tables(tree).items() if isinstance(swept, dict) else ():
        for key in ("period", "value") if event.get("kind") == "change" else ("period",):
            match (swept or {}).get(f"events.{name}.{key}"):
                case [first, *_] | {"low": first}:
                    event.setdefault(key, first)


def _tables(tree: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    events = tree.get("events")
    return {name: each for name, each in events.items() if isinstance(each, dict)} if isinstance(events, dict) else {}


def check_events(scenario: Parameters) -> None:
    """Dates, ids and markets can be swept or depend on swept keys, so the simulator checks those at each point."""
    for name, event in scenario.events.items():
        for key in sorted(event.model_fields_set - set(own_keys(event))):
            hint = " A merger is for good." if key == "until" else ""
            hint = " To change a parameter for some firms, give them a group." if key == "firms" else hint
            takes = listing(own_keys(event)[1:])
            raise _fault(name, key, f'does not go with kind = "{event.kind}", which takes {takes}. Remove it.{hint}')
        for group in event.groups:
            if group not in scenario.firms:
                raise _fault(
                    name, "groups", f"names {group[:100]}, which is no group. {suggest(group, scenario.firms)}"
                )
        if event.kind == "merger" and not event.groups and len(set(event.firms)) < 2:
            raise _fault(
                name, "firms", "must name at least two different firms, as in firms = [1, 2]. Or give groups instead."
            )
        if event.kind == "change":
            _check_change(name, event, parameter_keys(scenario.firms))


def _check_change(name: str, event: Event, targets: dict[str, FieldInfo]) -> None:
    key = event.key
    if not key:
        raise _fault(name, "key", 'is missing. Name the parameter that changes, as in key = "finance.interest_rate".')
    if key not in targets:
        raise _fault(name, "key", f"must name a parameter, and {unknown_key(key[:200], targets)}")
    if not can_change(key):
        raise _fault(
            name,
            "key",
            f"cannot be {key}: the industry is built from it, so no later date alters it. Sweep it instead.",
        )
    if event.groups and not can_differ_by_group(key):
        raise _fault(name, "groups", f"cannot be given, since {key} is the same for every firm. Remove it.")
    if event.groups and key.startswith("firms.") and not key.startswith("firms.*."):
        wildcard = f"firms.*.{key.rpartition('.')[2]}"
        raise _fault(name, "groups", f'cannot be given, since {key} names its group. Remove it, or use "{wildcard}".')
    if "value" not in event.model_fields_set:
        raise _fault(name, "value", f"is missing. Give the new value of {key}: {allowed(targets[key])}.")
    try:
        checked_values(key, [event.value], targets[key])
    except BadValue as error:
        raise _fault(name, "value", f"does not suit its key: {error}") from None


def _fault(name: str, key: str, words: str) -> BadKey:
    return BadKey(f"events.{name}.{key} {words}", ("events", name, key))


def in_words(name: str, event: Event, run: Run) -> str:
    """One line, for `evoind check` and for reports."""
    what = {
        "merger": "merger" + (f" that saves {100 * event.cost_saving:g}% of cost" if event.cost_saving else ""),
        "cartel": "cartel",
        "change": f"{event.key} = {event.value if isinstance(event.value, str) else format(event.value, 'g')}",
        "input_price": f"price of {'all inputs' if event.input == 'all' else event.input} {100 * event.rise:+g}%",
    }[event.kind]
    unit = run.period_name
    when = f"in {unit}s {event.period} to {event.until}" if event.until < run.periods else f"from {unit} {event.period}"
    where = "".join(
        f"; {label} {listing(items)}"
        for label, items in (("firms", event.firms), ("groups", event.groups), ("markets", event.markets))
        if items
    )
    return f"{name}: {what} {when}{where}" + (" (left out)" if event.happens == "no" else "")
