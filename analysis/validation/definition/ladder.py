"""The ladder: what an evolving industry has and a textbook's lacks, as changes to any scenario.

No step has an amount of money or of goods of its own. Each is in proportion to the industry that it is added to.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from analysis.presentation.words import joined
from analysis.validation.definition.pilot import Measures, measure
from evoind_errors import InputError, prefixed
from scenarios.definition.schema import Scenario
from scenarios.loading import changed
from simulator.compilation import require_jit
from simulator.pricing_rules import PRICING_RULES

TEXTBOOK = "textbook"

Changes = dict[str, Any]


class Base:
    """The industry before any step. It is simulated only if a step asks for its measures."""

    def __init__(self, scenario: Scenario, unadjusted: Scenario) -> None:
        """`scenario` has the rung's own changes, which may make sense only with its steps. `unadjusted` lacks them."""
        self.scenario, self.unadjusted = scenario, unadjusted
        # "auto" sizes machines in the paper's units. They are sized anew, unless they already shape the industry.
        matter = unadjusted.production.capacity == "binding" or unadjusted.technology.learning_gain > 0
        self.has_machines = matter or scenario.investment.machine_size != "auto"

    @cached_property
    def measures(self) -> Measures:
        return self._measured({})

    def in_regime(self, collusion: int) -> Measures:
        return self._measured({"paths.collusion": [collusion] * self.scenario.run.periods})

    def _measured(self, changes: Changes) -> Measures:
        require_jit()  # its refusal is not about the industry
        with suppress(InputError):
            return measure(changed(self.scenario, changes), self.has_machines)
        with prefixed("the ladder's steps are scaled to the industry, which cannot be simulated: "):
            return measure(changed(self.unadjusted, changes), self.has_machines)


class Feature(NamedTuple):
    words: str
    changes: Callable[[Scenario, Base], Changes]  # of the scenario with the earlier features


def _machines(base: Base) -> Changes:
    if base.has_machines:
        return {}
    return {"investment.machine_size": min(base.measures.least_sales / 12, 0.19 * base.measures.least_capacity)}


def _own_markup(base: Base) -> Changes:
    """Where firms optimise, the scenario's starting mark-up has been only a first guess."""
    if not PRICING_RULES[base.unadjusted.pricing.rule].optimises:
        return {}
    if not base.scenario.paths.collusion:
        return {"pricing.initial_markup": min(max(base.measures.markup, 1.0), 100.0)}
    keys = {"pricing.initial_markup": 0, "pricing.cartel_markup": 1}
    return {key: min(max(base.in_regime(regime).markup, 1.0), 100.0) for key, regime in keys.items()}


def _technical_change(scenario: Scenario, base: Base) -> Changes:
    """The paper's search and learning. Unless the scenario has R&D, its first group innovates and the rest imitate."""
    own, machines = base.scenario.technology, _machines(base)
    changes = {"technology.frontier_growth": 0.01, "technology.learning_gain": 0.15} | machines
    size = machines.get("investment.machine_size", base.scenario.investment.machine_size)
    if (
        not base.unadjusted.technology.learning_gain
    ):  # the paper's 0.04 for 40 units a year, to which "auto" scales itself
        changes["technology.learning_speed"] = 0.04 if size == "auto" else 1.6 / (size * scenario.run.periods_per_year)

    groups = {name: group for name, group in scenario.firms.items() if group.count}
    budget = max((max(group.innovation_rd, group.imitation_rd) for group in groups.values()), default=0.0)
    has_research = budget > 0
    if not has_research:
        budget = max(0.2 * base.measures.surplus_of_revenue, 1e-4)
        for place, name in enumerate(groups):
            changes[f"firms.{name}.innovation_rd"] = 0.0 if place else budget
            changes[f"firms.{name}.imitation_rd"] = budget if place else budget / 2
    for key, successes in (("innovation_opportunity", 0.18), ("imitation_opportunity", 0.072)):  # in a quarter
        if not (has_research and getattr(own, key)):
            changes[f"technology.{key}"] = successes / (budget * base.measures.revenue)
    return changes


def _inertia(scenario: Scenario, base: Base) -> Changes:
    return {"market.selection_speed": 0.5} if scenario.market.kind == "replicator" else {"market.inertia": 0.5}


def _habit(scenario: Scenario, base: Base) -> Changes:
    if scenario.market.kind == "replicator":
        raise InputError(
            "habit-in-logs needs a homogeneous or a differentiated market. Under the replicator, which a rule of thumb "
            "brings to one good, use customer-inertia."
        )
    return {"market.inertia": 0.5, "market.inertia_form": "logs"}


def _persistent_demand(scenario: Scenario, base: Base) -> Changes:
    """Each market's own shock, which no effect of the period absorbs. Products' unseen qualities last as well."""
    own = base.scenario
    unseen = math.hypot(own.demand.noise, own.demand_shock.common, own.demand_shock.local)
    changes = {"demand_shock.local": max(unseen, 0.05)}
    changes["demand_shock.persistence"] = max(own.demand_shock.persistence, 0.8)
    if scenario.market.kind == "differentiated":
        changes["quality_shock.firm_local"] = max(own.quality_shock.firm_local, 0.1)
        changes["quality_shock.persistence"] = max(own.quality_shock.persistence, 0.8)
    return changes


def _entry_and_exit(scenario: Scenario, base: Base) -> Changes:
    """A small entrant a year for every twenty firms. Fixed costs and a least viable share make firms leave, too.

    Both are sized to the weakest firm, so that it is competition that drives a firm out, and not the step itself.
    """
    measures = base.measures
    entrants = measures.firms / 20
    candidates = math.ceil(entrants)
    return _machines(base) | {
        "entry.candidates": candidates,
        "entry.chance": entrants / candidates,
        "entry.size": 0.25,
        "market.exit_share": 0.12 * measures.least_share,
        "production.overhead": base.scenario.production.overhead + 0.4 * measures.surplus_of_capacity,
    }


def _binding_capacity(scenario: Scenario, base: Base) -> Changes:
    """Firms plan a ninth over their sales. With the paper's half, Cournot's would be full in one quarter of fifty.

    With a tenth, a full firm of 15 machines would want 16.5, and the last digit of its sales would decide the tie.
    """
    plans = {"production.capacity": "binding", "investment.target_utilisation": 0.99, "production.inventory_ratio": 0.1}
    return plans | _machines(base) | _own_markup(base)


def _rule_of_thumb(scenario: Scenario, base: Base) -> Changes:
    """One good has one price, so firms that set their own need the replicator market. Its demand curve is the same.

    Such firms produce before they know demand. With the paper's thin stocks and eager forecasts they would lose a tenth
    of their orders, and the step would be as much about shortage as about pricing.
    """
    changes = {"pricing.rule": "kalecki", "production.extrapolation": 0.0, "production.inventory_ratio": 0.5}
    changes |= _own_markup(base)
    if scenario.market.kind == "homogeneous":
        changes["market.kind"] = "replicator"
    # Kalecki's prices converge on the market's, which would ruin a product that costs much more than the rest.
    if scenario.market.kind == "differentiated" and base.measures.cost_range > (1 + base.measures.markup) / 2:
        changes["pricing.rule"] = "fixed_markup"
    return changes


# The rule of thumb comes first, since inertia depends on the market that it leaves, and capacity takes its stocks.
FEATURES = {
    "rule-of-thumb": Feature("rule-of-thumb pricing", _rule_of_thumb),
    "technical-change": Feature("technical change", _technical_change),
    "binding-capacity": Feature("binding capacity", _binding_capacity),
    "customer-inertia": Feature("customer inertia", _inertia),
    "entry-and-exit": Feature("entry and exit", _entry_and_exit),
    "persistent-demand": Feature("persistent demand shocks", _persistent_demand),
    "habit-in-logs": Feature("habit in logs", _habit),
}
_STRUCTURAL = ["technical-change", "binding-capacity", "customer-inertia", "entry-and-exit"]

USUAL_STEPS: dict[str, list[str]] = {  # those of `ladder = true`
    **{name: [name] for name in (*_STRUCTURAL, "rule-of-thumb")},
    "evolving": _STRUCTURAL,
    "all-together": ["rule-of-thumb", *_STRUCTURAL],
}
STEPS = USUAL_STEPS | {name: [name] for name in FEATURES if name not in USUAL_STEPS}


def features_of(steps: Iterable[str]) -> list[str]:
    wanted = {feature for step in steps for feature in STEPS[step]}
    return [name for name in FEATURES if name in wanted]


def changes_of(feature: str, scenario: Scenario, base: Base) -> Changes:
    """Rounded, so that machines whose pilots differ in the last digit agree on the study."""
    changes = FEATURES[feature].changes(scenario, base)
    return {key: float(f"{value:.10g}") if isinstance(value, float) else value for key, value in changes.items()}


def in_words(features: list[str]) -> str:
    return joined([FEATURES[name].words for name in STEPS if name in features])
