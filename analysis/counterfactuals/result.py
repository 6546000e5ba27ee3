"""What a counterfactual found."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.definition.events import in_words, own_keys
from scenarios.storage.results import Results, write_derived
from simulator.events import Event

FOLDER = "counterfactual"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Counterfactual:
    """The true effects of the event named `event`, as fractions. Horizon 1 is its first quarter.

    `effects` has a row for each measure and chosen horizon: estimate, std_error, low and high (95%), and the replicates
    used. `by_replicate` has each replicate's effect at every horizon, with the numerator and denominator whose means
    make the estimate. In `results`, point 0 has the event and point 1 lacks it.
    """

    event: str
    effects: pd.DataFrame
    by_replicate: pd.DataFrame
    results: Results
    warnings: list[str]
    _every_horizon: pd.DataFrame
    _paths: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """Plain data, ready for JSON."""
        event, scenario = self._event, self.results.scenario
        keys = {key: getattr(event, key) for key in own_keys(event) if key != "happens"}
        if "until" in keys:
            keys["until"] = min(event.until, scenario.run.periods)
        return {
            "scenario": scenario.name,
            "event": {"name": self.event, **keys},
            "replicates": scenario.run.replicates,
            "effects": self.effects.astype(object).where(self.effects.notna(), None).to_dict("records"),
            "warnings": self.warnings,
        }

    def write_report(self) -> Path:
        """Write a page with the plots under counterfactual/ in the result folder."""
        from analysis.counterfactuals.page import write_page

        return write_page(self)

    def __repr__(self) -> str:
        return "\n".join([self._text(), *(f"Warning: {text}" for text in self.warnings)])

    def _write_effects(self) -> Path:
        write_derived(self.results, f"{FOLDER}/effects.csv", self._every_horizon.to_csv(index=False).encode())
        return self.results.path / FOLDER / "effects.csv"

    @property
    def _event(self) -> Event:
        return self.results.scenario.events[self.event]

    def _text(self) -> str:
        table = self._readable()
        width = table["measure"].str.len().max()
        table["measure"] = table["measure"].str.ljust(width)
        lines = table.rename(columns={"measure": "measure".ljust(width)}).to_string(index=False)
        return "\n".join([self._heading(), *self._key(), lines])

    def _heading(self) -> str:
        return f"The true effects of {self.event} in {self.results.scenario.name}"

    def _key(self) -> list[str]:
        return [
            f"Event {in_words(self.event, self._event, self.results.scenario.run.periods)}",
            f"Horizon 1 is quarter {self._event.period}. Changes are fractions: 0.01 is 1%. Errors are Monte Carlo.",
        ]

    def _readable(self) -> pd.DataFrame:
        def number(value: float) -> str:
            return "-" if value != value else f"{value:z.5f}"

        effects = self.effects
        interval = "[" + effects["low"].map(number) + ", " + effects["high"].map(number) + "]"
        return pd.DataFrame(
            {
                "measure": effects["measure"].mask(effects["measure"].duplicated(), ""),
                "horizon": effects["horizon"],
                "estimate": effects["estimate"].map(number),
                "std_error": effects["std_error"].map(number),
                "95% interval": interval.where(effects["low"].notna(), "-"),
                "replicates": effects["replicates"],
            }
        )
