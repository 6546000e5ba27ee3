"""The result of `evoind.counterfactual`."""

from pathlib import Path
from typing import Any

import pandas as pd

from analysis.counterfactuals import printing
from analysis.counterfactuals.result import TrueEffects
from analysis.presentation.documents import plain
from analysis.presentation.words import warning_lines
from evoind.view import View
from scenarios.definition.events import own_keys
from scenarios.storage.results import Results


class Counterfactual(View[TrueEffects]):
    """What `evoind.counterfactual` returns: an event's true effects, as fractions. Horizon 1 is its first quarter.

    Attributes
    ----------
    event : str
        The event's name.
    effects : DataFrame
        A row for each measure and chosen horizon: estimate, std_error, low and high (95%), and the replicates used.
    by_replicate : DataFrame
        Each replicate's effect at every horizon, with the numerator and denominator whose means make the estimate.
    results : Results
        The runs. Point 0 has the event and point 1 lacks it.
    warnings : list of str
        What was left out, and why.
    """

    event: str
    effects: pd.DataFrame
    by_replicate: pd.DataFrame
    results: Results
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A missing number is None."""
        event, scenario = self._data.definition, self.results.scenario
        keys = {key: getattr(event, key) for key in own_keys(event) if key != "happens"}
        if "until" in keys:
            keys["until"] = min(event.until, scenario.run.periods)
        if len(events := self._data.events) > 1:
            keys = {"kind": "several", "events": list(events)} | {key: keys[key] for key in ("period", "markets")}
        document = {
            "scenario": scenario.name,
            "event": {"name": self.event, **keys},
            "replicates": scenario.run.replicates,
            "effects": self.effects.to_dict("records"),
            "warnings": self.warnings,
        }
        return plain(document)

    def write_report(self) -> Path:
        """Write a page with the plots under counterfactual/ in the result folder, and return its path."""
        from analysis.counterfactuals.page import write_page  # loads matplotlib

        return write_page(self._data)

    def __repr__(self) -> str:
        return "\n".join([printing.text(self._data), *warning_lines(self.warnings)])
