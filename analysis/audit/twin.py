"""What an audit needs of a market's twin: industries for each rung, and the statistics that they must reproduce."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from analysis.audit.layout import Layout
from analysis.audit.reduced_forms import ReducedForms
from analysis.estimation.core.table import Floats
from analysis.outcomes.simulated import SimulatedData
from analysis.validation.definition.schema import Estimand, Observe
from scenarios.definition.schema import Scenario

Values = Mapping[str, Any]  # by parameter: a number, or an array with one for each run
Changes = dict[str, Any]


class NoVerdict(Exception):
    """The data allow no audit. `kind` takes the verdict's place, and the message says why and what would help."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind


class Parameter(NamedTuple):
    """It has no units, and a flat prior from `low` to `high`. The search begins within about `spread` of `start`."""

    name: str
    meaning: str
    low: float
    high: float
    start: float
    spread: float
    decides: tuple[str, ...] = ()  # the estimands that are only the prior's if the data leave this open


@dataclass
class Twin(ABC):
    """It keeps the user's rows and exogenous columns, and simulates prices and quantities."""

    layout: Layout
    forms: ReducedForms
    estimands: dict[str, Estimand]  # under the names of the user's estimates
    mends: dict[str, dict[str, Any]]  # evoind's own: the flags, and the options that they set
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    @abstractmethod
    def rungs(self) -> list[str]:
        """Those that these data could show."""

    @abstractmethod
    def parameters(self, rung: str) -> list[Parameter]: ...

    @abstractmethod
    def scenario(self, rung: str, centre: Values) -> Scenario:
        """The rung's industry at these parameters."""

    @abstractmethod
    def keys(self, rung: str, centre: Values, values: Values) -> Changes:
        """The keys that move the industry at `centre` to other `values`."""

    @abstractmethod
    def observe(self, every_column: bool) -> Observe:
        """How a study turns a run into data like the user's. A function may read any column, and a formula not."""

    def lacks_truth(self, rung: str) -> list[str]:
        """The estimands that mean nothing on that rung."""
        return []

    def series(self, data: SimulatedData | None) -> dict[str, Floats]:
        """To draw: the data's price and quantity, or those of the first run. Each has a value for each row."""
        outcomes = self.forms.outcomes
        own = outcomes.observed if data is None else self.layout.gather(data, list(outcomes.observed))
        return dict(zip(("price", "quantity"), (values[0] for values in own.values()), strict=False))
