"""What a counterfactual found."""

from dataclasses import dataclass

import pandas as pd

from analysis.counterfactuals.experiment import Experiment
from scenarios.storage.results import Results
from simulator.events import Event


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class TrueEffects:
    """The data of `evoind.Counterfactual`, which describes the public fields."""

    event: str
    effects: pd.DataFrame
    by_replicate: pd.DataFrame
    results: Results
    warnings: list[str]
    every_horizon: pd.DataFrame
    paths: pd.DataFrame

    @property
    def events(self) -> dict[str, Event]:
        """Those that are left out."""
        return {name: self.results.scenario.events[name] for name in Experiment(self.results.scenario).names}

    @property
    def definition(self) -> Event:
        return Experiment(self.results.scenario).event
