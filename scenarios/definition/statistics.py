"""[statistics]: the user's own outcomes, each one number for a run. `analysis.statistics` computes them."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from evoind_errors import listing
from scenarios.definition.keys import BadKey
from simulator.fields import MAX_PERIODS, Section, Whole

MAX_STATISTICS = 500
MEASURES = ("mean", "sd", "quantile", "autocorrelation", "trend", "fact", "function")
_OPTION_OF = {"quantile": "probability", "autocorrelation": "lag"}


class Statistic(Section):
    """One measure, of the rows in a window of periods that meet a condition."""

    mean: str | None = None
    sd: str | None = None
    quantile: str | None = None
    probability: float | None = Field(None, ge=0, le=1)
    autocorrelation: str | None = None
    lag: Whole | None = Field(None, ge=1, le=MAX_PERIODS)
    trend: str | None = None
    fact: str | None = None
    function: str | None = None
    table: Literal["industry", "firms"] | None = None
    first: Whole | None = Field(None, ge=1, le=MAX_PERIODS)
    last: Whole | None = Field(None, ge=1, le=MAX_PERIODS)
    where: str | None = None

    @property
    def measure(self) -> str:
        return next(name for name in MEASURES if getattr(self, name) is not None)

    @property
    def argument(self) -> str:
        """The measure's expression, or the name of the fact or the function."""
        return str(getattr(self, self.measure))

    @property
    def level(self) -> Literal["industry", "firms"]:
        return self.table or ("firms" if self.fact else "industry")

    def in_words(self) -> str:
        what = {
            "mean": "The mean of",
            "sd": "The standard deviation of",
            "quantile": f"The {self.probability} quantile of",
            "autocorrelation": f"The autocorrelation at lag {self.lag or 1} of",
            "trend": "The trend per period of",
            "fact": "The fact",
            "function": "The function",
        }[self.measure]
        window = f"periods {self.first or 1} to {self.last or 'the end'}" if self.first or self.last else "all periods"
        whose = "the firms'" if self.level == "firms" else "the industry's"
        return f"{what} {self.argument}, over {whose} rows in {window}" + (f" where {self.where}" if self.where else "")


def check_statistics(statistics: Mapping[str, Statistic]) -> None:
    """What needs no knowledge of the tables."""
    for name, statistic in statistics.items():
        if problem := _problem(name, statistic):
            raise BadKey(f"statistics.{name} {problem}", ("statistics", name))


def _problem(name: str, statistic: Statistic) -> str:
    given = [measure for measure in MEASURES if getattr(statistic, measure) is not None]
    if not name.isidentifier():
        return "cannot name a column. Use letters, digits and _, with no digit first."
    if not given:
        return f'measures nothing. Give it one of {", ".join(MEASURES)}, as in {name} = {{ mean = "price" }}.'
    if len(given) > 1:
        return f"has {listing(given)}, but is one number. Write a statistic for each."
    for measure, option in _OPTION_OF.items():
        if getattr(statistic, option) is not None and measure != statistic.measure:
            return f"has {option}, which only goes with {measure}. Remove it."
    if statistic.quantile is not None and statistic.probability is None:
        return "does not say which quantile. Add probability = 0.5 for the median, or another from 0 to 1."
    if statistic.fact is not None and statistic.table == "industry":
        return "is a fact, and those are about the firms. Remove its table."
    if (statistic.first or 1) > (statistic.last or MAX_PERIODS):
        return f"has first = {statistic.first} after last = {statistic.last}. Swap them."
    return ""


def forget_former_measures(tree: dict[str, Any], changes: dict[str, Any]) -> None:
    """An inherited statistic that gets another measure sheds its old one, since nothing else could remove it."""
    old, new = tree.get("statistics"), changes.get("statistics")
    for name in old.keys() & new.keys() if isinstance(old, dict) and isinstance(new, dict) else ():
        before, after = tree["statistics"][name], changes["statistics"][name]
        if isinstance(before, dict) and isinstance(after, dict) and after.keys() & MEASURES:
            for measure in before.keys() & set(MEASURES) - after.keys():
                del before[measure]
                before.pop(_OPTION_OF.get(measure, ""), None)
