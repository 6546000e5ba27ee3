"""What a calibration aims at: the statistics of the user's data, and the scenario that is set up to match them."""

from dataclasses import dataclass, field

import pandas as pd

from analysis.calibration.observation import Observation
from scenarios.definition.schema import Scenario


@dataclass
class Target:
    scenario: Scenario
    statistics: pd.DataFrame  # by name: meaning, data, and the error that is added to each simulated value
    description: str
    observation: Observation | None = None  # or else the statistics are columns of the scenario's own runs
    series: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
