"""What the rungs of an audit have in common for any market: the ladder's steps, with their strength left free."""

from collections.abc import Iterable

import numpy as np

from analysis.audit.layout import Layout
from analysis.audit.twin import Changes, Parameter, Values
from analysis.validation.definition.ladder import STEPS, TEXTBOOK, Base, changes_of, features_of, in_words
from scenarios.definition.schema import Scenario
from scenarios.loading import changed

OVER_TIME = [
    TEXTBOOK,
    "persistent-demand",
    "customer-inertia",
    "habit-in-logs",
    "technical-change",
    "binding-capacity",
    "entry-and-exit",
    "rule-of-thumb",
    "evolving",
]
AT_ONE_DATE = [TEXTBOOK, "rule-of-thumb"]

# A twin must not die of its finances, of which the data say nothing.
AT_REST: Changes = {
    "run.replicates": 1,
    "demand.growth": 0.0,
    "demand.noise": 0.0,
    "market.exit_share": 0.0,
    "production.capacity": "slack",
    "production.overhead": 0.0,
    "technology.frontier_growth": 0.0,
    "technology.innovation_opportunity": 0.0,
    "technology.imitation_opportunity": 0.0,
    "technology.learning_gain": 0.0,
    "finance.bankruptcy_debt_ratio": 100.0,
    "finance.liquid_return": 0.03,
    "finance.tax_rate": 0.0,
    "finance.payout_ratio": 0.0,
    "start.liquid_ratio": 10.0,
}


def features(rung: str) -> list[str]:
    return features_of([rung]) if rung in STEPS else []


def description(rung: str, layout: Layout) -> str:
    """A twin of products sells those that the data have, so none enters or leaves."""
    own = [name for name in features(rung) if layout.products is None or name != "entry-and-exit"]
    return f"With {in_words(own)}" if own else "The estimator's own assumptions"


def has_inertia(rung: str) -> bool:
    return bool({"customer-inertia", "habit-in-logs"} & {*features(rung)})


def with_steps(scenario: Scenario, rung: str, skipped: Iterable[str] = ()) -> Changes:
    """The ladder's own changes, scaled to this industry. The twin's parameters then take the place of some."""
    base, changes = Base(scenario, scenario), Changes()
    for feature in (name for name in features(rung) if name not in (*skipped, "persistent-demand")):
        changes |= changes_of(feature, changed(scenario, changes) if changes else scenario, base)
    return {key: value for key, value in changes.items() if key != "production.overhead"}


def strengths(rung: str, inertia: float) -> list[Parameter]:
    """Each may be so weak that the rung is the textbook's. `inertia` is a first guess."""
    parameters = []
    if has_inertia(rung):
        parameters.append(Parameter("inertia", "Part of orders that repeat", 0.0, 0.9, inertia, 0.12))
    if "technical-change" in features(rung):
        parameters.append(Parameter("progress", "Growth of the frontier, a quarter", 0.0, 0.02, 0.002, 0.002))
    if "entry-and-exit" in features(rung):
        parameters.append(Parameter("entry", "Chance that a year's candidate enters", 0.0, 0.5, 0.1, 0.1))
    if "binding-capacity" in features(rung):
        parameters.append(Parameter("utilisation", "Planned use of capacity", 0.5, 1.0, 0.85, 0.1))
    return parameters


def keys_of_strengths(values: Values) -> Changes:
    named = {"inertia": "market.inertia", "entry": "entry.chance", "utilisation": "investment.target_utilisation"}
    keys = {key: values[name] for name, key in named.items() if name in values}
    if "progress" in values:  # all in the paper's proportions
        factors = {"frontier_growth": 1.0, "innovation_spread": 5.0, "learning_gain": 15.0}
        keys |= {f"technology.{key}": factor * values["progress"] for key, factor in factors.items()}
    return keys


def trend(drift: np.ndarray | float, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """For a change of `drift` over the data's span: the rate a quarter, and the factor that centres it on the span."""
    last, quarters = layout.shape[2], 4 / layout.per_year
    rate = np.clip(drift / ((last - layout.burn_in) * quarters), -0.25, 0.25)
    return rate, np.exp(-rate * quarters * (layout.burn_in + 1 + last) / 2)
