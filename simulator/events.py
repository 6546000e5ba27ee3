"""The parameters of a dated event, and which of them each kind of event takes."""

from typing import Annotated, Literal

from pydantic import Field

from simulator.fields import MAX_FIRMS, MAX_MARKETS, MAX_PERIODS, Section, Whole, ours

MAX_EVENTS = 100


class Event(Section):
    """Something that happens as a period opens. With no firms and no groups it touches every firm."""

    kind: Literal["merger", "cartel", "change", "input_price"] = ours(..., "What happens")
    period: Whole = ours(..., "First period in which it holds", ge=1, le=MAX_PERIODS)
    until: Whole = ours(MAX_PERIODS, "Last period in which it holds", ge=1, le=MAX_PERIODS)
    happens: Literal["yes", "no"] = ours("yes", '"no" leaves the event out')
    firms: list[Annotated[Whole, Field(ge=1, le=MAX_FIRMS)]] = ours([], "Ids of the firms that it touches")
    groups: list[str] = ours([], "Groups that it touches")
    markets: list[Annotated[Whole, Field(ge=1, le=MAX_MARKETS)]] = ours([], "Markets where it happens; none is all")
    cost_saving: float = ours(0.0, "Part of their variable cost that the merged firms save", ge=-1, le=0.99)
    markup: float = ours(1.5, "Lowest price over unit cost in a cartel of rule-of-thumb firms", ge=1, le=100)
    key: str = ours("", "The parameter that changes")
    value: float | str = ours("", "The parameter's new value")
    input: Literal["wage", "materials", "all"] = ours("all", "The input whose price changes")
    rise: float = ours(0.01, "Rise in the input's price; 0.01 is 1%", ge=-0.99, le=100)

    @property
    def named_groups(self) -> list[str]:
        """Those that it lists, or the one whose own key it changes."""
        own_key = self.kind == "change" and self.key.startswith("firms.") and not self.key.startswith("firms.*.")
        return [self.key.split(".")[1]] if own_key else self.groups


_ALWAYS = ("kind", "period", "happens", "groups", "markets")
KEYS_OF_KIND = {
    "merger": (*_ALWAYS, "firms", "cost_saving"),
    "cartel": (*_ALWAYS, "until", "firms", "markup"),
    "change": (*_ALWAYS, "until", "key", "value"),
    "input_price": (*_ALWAYS, "until", "firms", "input", "rise"),
}

# What the industry was built from, which no later date can alter. A table's name stands for all its keys.
_FIXED = (
    "run",
    "start",
    "market.kind",
    "market.count",
    "entry.candidates",
    "investment.machine_size",
    "investment.machine_life_years",
    "firms.count",
    "firms.products",
    "firms.firm_class",
)
_BY_GROUP = ("production", "technology", "investment", "finance", "firms", "pricing.initial_markup")


def _is_among(key: str, names: tuple[str, ...]) -> bool:
    parts = key.split(".")
    return parts[0] in names or f"{parts[0]}.{parts[-1]}" in names


def can_change(key: str) -> bool:
    return not _is_among(key, _FIXED)


def can_differ_by_group(key: str) -> bool:
    return _is_among(key, _BY_GROUP)
