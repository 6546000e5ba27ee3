"""What the page simulates: a scenario, one of its replicates and markets, and the event that is being judged."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from evoind_errors import InputError
from scenarios.definition.schema import Scenario, validate
from scenarios.definition.template import commented_toml
from scenarios.definition.values import base_value
from scenarios.loading import changed
from simulator.consistency import problems
from simulator.events import Event, can_change
from simulator.fields import MAX_PERIODS, MAX_RUNS
from simulator.points import pack

# A moved slider replays the run, which has to take seconds at most.
MOST_QUARTERS = 2_000
MOST_FIRM_QUARTERS = 100_000


@dataclass(frozen=True, eq=False)
class Setup:
    """Whatever the user does gives a new one, so the screen always shows a run of its scenario and nothing else."""

    scenario: Scenario
    opened: Scenario  # before the user changed it
    replicate: int = 0
    market: int = 1
    compared: str | None = None  # the event that the counterfactual leaves out

    def __post_init__(self) -> None:
        points, periods = pack(self.scenario), self.scenario.run.periods
        for problem in problems(points).values():
            raise InputError(problem)
        firms = int(points.most_firms[0])
        if periods > MOST_QUARTERS or firms * periods > MOST_FIRM_QUARTERS:
            raise InputError(
                f"{firms:,} firms, candidates for entry included, over {periods:,} periods are past the dashboard's "
                f"limit of {MOST_QUARTERS:,} periods and {MOST_FIRM_QUARTERS:,} firm-periods. "
                "Lower run.periods or the firms, or use evoind run."
            )

    @classmethod
    def of(cls, scenario: Scenario, replicate: int = 0) -> "Setup":
        """The scenario's base values, with every period recorded, as the page shows them."""
        scenario = changed(scenario.model_copy(update={"sweep": None}), {"run.record_every": 1})
        return cls(scenario, scenario, replicate)

    @property
    def unit(self) -> str:
        """What a period is called."""
        return self.scenario.run.period_name

    def with_values(self, changes: Mapping[str, Any]) -> "Setup":
        scenario = changed(self.scenario, changes)
        return replace(self, scenario=scenario, market=min(self.market, scenario.market.count))

    def with_replicate(self, replicate: Any) -> "Setup":
        if type(replicate) is not int or not 0 <= replicate < MAX_RUNS:
            raise InputError(f"The replicate must be a whole number from 0 to {MAX_RUNS - 1:,}.")
        return replace(self, replicate=replicate)

    def with_market(self, market: Any) -> "Setup":
        if type(market) is not int or not 1 <= market <= self.scenario.market.count:
            raise InputError(f"The market must be a whole number from 1 to {self.scenario.market.count:,}.")
        return replace(self, market=market)

    def with_change(self, key: str, value: Any, period: int) -> "Setup":
        """A dated change. A second one of the same key and date takes the place of the first."""
        if not can_change(key):
            raise InputError(f"The industry is built from {key}, so it can only be set from the start.")
        if period > self.scenario.run.periods:
            raise InputError("The run is over, so nothing can change from now on. Go back to an earlier period.")
        last = self._last_change(key, period)
        event = self.scenario.events[last] if last else None
        if last and event and (event.period, event.until, event.markets) == (period, MAX_PERIODS, []):
            return self.with_values({f"events.{last}.value": value})
        change = {"kind": "change", "period": period, "key": key, "value": value}
        return self.with_values({f"events.{self._free_name('change')}": change})

    def with_merger(self, firms: list[int], period: Any, cost_saving: Any) -> "Setup":
        """In the market on the screen alone, so that `evoind counterfactual` measures the same thing."""
        name = self._free_name("merger")
        merger = {"kind": "merger", "period": period, "firms": firms, "cost_saving": cost_saving}
        merger["markets"] = [self.market] if self.scenario.market.count > 1 else []
        return self.with_values({f"events.{name}": merger}).comparing(name)

    def without_event(self, name: str) -> "Setup":
        tree = self.scenario.as_tree()
        tree.get("events", {}).pop(name, None)
        compared = None if name == self.compared else self.compared
        return replace(self, scenario=validate(tree, self.scenario.name), compared=compared)

    def comparing(self, name: str | None) -> "Setup":
        return replace(self, compared=name)

    @property
    def event(self) -> Event | None:
        return None if self.compared is None else self.scenario.events[self.compared]

    def counterfactual(self) -> "Setup":
        return self.with_values({f"events.{self.compared}.happens": "no"}).comparing(None)

    def value(self, key: str, period: int | None = None) -> Any:
        """At the start, or else what holds in that period for the whole market."""
        last = period and self._last_change(key, period)
        return self.scenario.events[last].value if last else base_value(self.scenario, key)

    def _last_change(self, key: str, period: int) -> str | None:
        holding = [
            name
            for name, event in sorted(self.scenario.events.items(), key=lambda item: item[1].period)
            if (event.key, event.happens, event.groups) == (key, "yes", [])
            and event.period <= period <= event.until
            and self.market in (event.markets or [self.market])
        ]
        return holding[-1] if holding else None

    def _free_name(self, stem: str) -> str:
        taken = {name.casefold() for name in self.scenario.events}
        return next(name for number in count(1) if (name := f"{stem}_{number}" if number > 1 else stem) not in taken)

    @property
    def file_name(self) -> str:
        stem = "".join(letter if letter.isalnum() else "-" for letter in self.scenario.name.removesuffix("-saved"))
        return f"{stem.strip('-')[:60] or 'scenario'}-saved.toml"

    def as_file(self) -> str:
        """A scenario file that stands alone, with enough replicates to reach the one on the screen."""
        scenario = changed(self.scenario, {"run.replicates": max(self.scenario.run.replicates, self.replicate + 1)})
        notes = [f"Saved from the dashboard, which showed run {self.replicate} and market {self.market} of it."]
        if any(group.firm_class != "Firm" for group in scenario.firms.values()):
            notes.append("Its custom firms need the same --plugin.")
        return "".join(f"# {note}\n" for note in notes) + commented_toml(scenario, self.file_name)
