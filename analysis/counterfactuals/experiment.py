"""From a scenario and a question to the two-point sweep that answers it."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from evoind_errors import InputError, listing, log, suggest
from scenarios.definition.schema import Scenario
from scenarios.loading import load_scenario
from simulator.consistency import problems
from simulator.events import Event
from simulator.points import pack

INPUTS = ("wage", "materials", "all")
USUAL_RISE = 0.01
SMALLEST_RISE = 1e-6  # below it, a difference between the paths is largely rounding


@dataclass(frozen=True)
class Experiment:
    """Point 0 of the scenario's sweep has the events, and point 1 lacks them."""

    scenario: Scenario
    horizons: tuple[int, ...] = ()

    @property
    def events(self) -> dict[str, Event]:
        """Those that are left out, by name."""
        assert self.scenario.sweep is not None
        names = [key.split(".")[1] for key in self.scenario.sweep.parameters]
        return {name: self.scenario.events[name] for name in names}

    @property
    def name(self) -> str:
        return " and ".join(self.events)

    @property
    def event(self) -> Event:
        """Several count as one change, from the first date, in all of their markets, and with no parties."""
        events = list(self.events.values())
        if len(events) == 1:
            return events[0]
        markets = {market for each in events for market in each.markets} if all(e.markets for e in events) else ()
        period, until = min(each.period for each in events), max(each.until for each in events)
        return Event(kind="change", period=period, until=until, markets=sorted(markets))

    @property
    def one_price(self) -> bool:
        return self.scenario.market.kind == "homogeneous"


def plan(
    scenario: Scenario,
    *,
    without: Iterable[str] | str | None = None,
    nudge: str | None = None,
    firms: Iterable[int] | int | None = None,
    groups: Iterable[str] | str | None = None,
    period: int | None = None,
    rise: float | None = None,
    horizons: Iterable[int] | int | None = None,
) -> Experiment:
    if without is not None and nudge is not None:
        raise InputError("--without and --nudge are different counterfactuals. Choose one.")
    if scenario.sweep is not None:
        log.warning(f"A counterfactual leaves out the [sweep] of {scenario.name} and simulates its base values.")
        scenario = scenario.model_copy(update={"sweep": None})
    if scenario.run.record_every != 1:
        log.warning(f"A counterfactual records every period, whatever run.record_every ({scenario.run.record_every}).")

    if nudge is None:
        for option, value in (("firms", firms), ("groups", groups), ("period", period), ("rise", rise)):
            if value is not None:
                raise InputError(
                    f"--{option} describes a nudge. Add --nudge INPUT, or change an event with "
                    f"--set events.NAME.{option}=VALUE."
                )
        asked = [None] if without is None else _listed(without, "--without")
        names = list(dict.fromkeys(_event_to_leave_out(scenario, name) for name in asked))
    else:
        name = "nudge"
        while name in map(str.casefold, scenario.events):
            name += "_"
        keys = _nudge(scenario, nudge, firms, groups, period, rise)
        scenario = load_scenario(scenario, {f"events.{name}.{key}": value for key, value in keys.items()})
        names = [name]

    # Refused here, since a sweep would only record the impossible point as failed.
    for problem in problems(pack(scenario.parameters(), {})).values():
        raise InputError(f"{scenario.name}: {problem}")
    chosen = _horizons(horizons, min(scenario.events[name].period for name in names), scenario.run.periods)
    sweep = {"run.record_every": 1, "sweep.parameters": {f"events.{name}.happens": ["yes", "no"] for name in names}}
    return Experiment(load_scenario(scenario, sweep | ({"sweep.design": "points"} if names[1:] else {})), chosen)


def _event_to_leave_out(scenario: Scenario, name: str | None) -> str:
    events = scenario.events
    happening = [key for key, event in events.items() if event.happens == "yes"]
    if not events or (name is None and not happening):
        raise InputError(
            f"{scenario.name} has no event to leave out. Add an [events.NAME] table, or use --nudge with one of "
            f"{listing(INPUTS)}."
        )
    if name is None:
        if len(happening) > 1:
            raise InputError(f"{scenario.name} has the events {listing(happening)}. Choose with --without NAME.")
        name = happening[0]
    if not isinstance(name, str) or name not in events:
        raise InputError(f"{scenario.name} has no event {name!r}. {suggest(str(name), events)}")
    if name not in happening:
        raise InputError(f'{scenario.name} already leaves {name} out. Set events.{name}.happens to "yes".')
    if events[name].period > scenario.run.periods:
        raise InputError(
            f"{name} comes in period {events[name].period}, after the run's {scenario.run.periods}. "
            f"Raise run.periods, or lower events.{name}.period."
        )
    return name


def _nudge(scenario: Scenario, nudge: str, firms: Any, groups: Any, period: Any, rise: Any) -> dict[str, Any]:
    if nudge not in INPUTS:
        raise InputError(f"--nudge cannot be {nudge!r}. {suggest(str(nudge), INPUTS)}")
    periods = scenario.run.periods
    period = periods // 2 + 1 if period is None else period
    if not (_is_whole(period) and 1 <= period <= periods):
        raise InputError(f"--period must be a period of the run, from 1 to {periods:,}, not {period!r}.")
    rise = USUAL_RISE if rise is None else rise
    if not (isinstance(rise, Real) and abs(float(rise)) >= SMALLEST_RISE and -0.99 <= float(rise) <= 100):
        raise InputError(
            f"--rise must be from -0.99 to 100 and at least {SMALLEST_RISE:g} from zero, not {rise!r}. 0.01 is 1%."
        )
    keys: dict[str, Any] = {"kind": "input_price", "period": int(period), "input": nudge, "rise": float(rise)}
    if firms is not None:
        keys["firms"] = _whole_numbers(firms, "--firms")
    if groups is not None:
        keys["groups"] = _listed(groups, "--groups")
        for group in keys["groups"]:
            if not isinstance(group, str) or group not in scenario.firms:
                raise InputError(f"--groups names {group!r}, which is no group. {suggest(str(group), scenario.firms)}")
    return keys


def usual_horizons(last: int) -> tuple[int, ...]:
    return (*(horizon for horizon in (1, 4, 20) if horizon < last), last)


def _horizons(horizons: Any, period: int, periods: int) -> tuple[int, ...]:
    last = periods - period + 1
    if horizons is None:
        return usual_horizons(last)
    chosen = _whole_numbers(horizons, "--horizons")
    if chosen[-1] > last:
        raise InputError(
            f"Horizon {chosen[-1]:,} is past the run: from period {period:,}, the last is {last:,}. "
            f"Lower it, or raise run.periods to {period + chosen[-1] - 1}."
        )
    return tuple(chosen)


def _whole_numbers(given: Any, option: str) -> list[int]:
    values = _listed(given, option)
    for value in values:
        if not (_is_whole(value) and value >= 1):
            raise InputError(f"{option} takes whole numbers from 1, not {value!r}.")
    return sorted({int(value) for value in values})


def _listed(given: Any, option: str) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{option} is empty. Give at least one, or leave it out.")
    return values


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
