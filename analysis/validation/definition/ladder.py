"""The ladder: what an evolving industry has and a textbook's lacks, as changes to any scenario."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from analysis.presentation.words import joined
from scenarios.definition.schema import Scenario

TEXTBOOK = "textbook"

Changes = dict[str, Any]


class Feature(NamedTuple):
    words: str
    changes: Callable[[Scenario], Changes]


def _technical_change(scenario: Scenario) -> Changes:
    """The paper's search and learning. Unless the scenario has R&D, its first group innovates and the rest imitate."""
    changes: Changes = {
        "technology.frontier_growth": 0.01,
        "technology.innovation_opportunity": 0.0004,
        "technology.imitation_opportunity": 0.00016,
        "technology.learning_gain": 0.15,
    }
    if not any(group.innovation_rd or group.imitation_rd for group in scenario.firms.values()):
        for place, name in enumerate(name for name, group in scenario.firms.items() if group.count):
            changes[f"firms.{name}.innovation_rd"] = 0.0 if place else 0.03
            changes[f"firms.{name}.imitation_rd"] = 0.03 if place else 0.015
    return changes


def _inertia(scenario: Scenario) -> Changes:
    return {"market.selection_speed": 0.5} if scenario.market.kind == "replicator" else {"market.inertia": 0.5}


def _entry_and_exit(scenario: Scenario) -> Changes:
    """A small entrant about every five years. Fixed costs and a least viable share make firms leave, too."""
    entry = {"entry.candidates": 1, "entry.chance": 0.2, "entry.size": 0.25}
    return entry | {"market.exit_share": 0.03, "production.overhead": 5.0}


def _binding_capacity(scenario: Scenario) -> Changes:
    """Firms plan a tenth over their sales. With the paper's half, Cournot's would be full in one quarter of fifty."""
    return {"production.capacity": "binding", "investment.target_utilisation": 1.0, "production.inventory_ratio": 0.1}


def _rule_of_thumb(scenario: Scenario) -> Changes:
    """One good has one price, so firms that set their own need the replicator market. Its demand curve is the same.

    Such firms produce before they know demand. With the paper's thin stocks and eager forecasts they would lose a tenth
    of their orders, and the step would be as much about shortage as about pricing.
    """
    changes = {"pricing.rule": "kalecki", "production.extrapolation": 0.0, "production.inventory_ratio": 0.5}
    return changes | ({"market.kind": "replicator"} if scenario.market.kind == "homogeneous" else {})


# The rule of thumb comes first, since inertia depends on the market that it leaves, and capacity takes its stocks.
FEATURES = {
    "rule-of-thumb": Feature("rule-of-thumb pricing", _rule_of_thumb),
    "technical-change": Feature("technical change", _technical_change),
    "binding-capacity": Feature("binding capacity", _binding_capacity),
    "customer-inertia": Feature("customer inertia", _inertia),
    "entry-and-exit": Feature("entry and exit", _entry_and_exit),
}
_STRUCTURAL = list(FEATURES)[1:]

STEPS: dict[str, list[str]] = {
    **{name: [name] for name in (*_STRUCTURAL, "rule-of-thumb")},
    "evolving": _STRUCTURAL,
    "all-together": list(FEATURES),
}


def features_of(steps: Iterable[str]) -> list[str]:
    wanted = {feature for step in steps for feature in STEPS[step]}
    return [name for name in FEATURES if name in wanted]


def in_words(features: list[str]) -> str:
    return joined([FEATURES[name].words for name in (*_STRUCTURAL, "rule-of-thumb") if name in features])
