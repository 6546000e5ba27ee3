"""What a report can truly say of a scenario, given every market, rule and date that it may have."""

from analysis.outcomes.markets import OVER_MARKETS
from analysis.presentation.plots.style import outcome_name
from scenarios.definition.schema import Scenario
from scenarios.definition.values import possible_values, starting_values
from simulator.pricing_rules import RULES_OF_THUMB

TRUTH_SHOWN = ["lerner", "demand_elasticity", "conduct_index"]
MOST_DRAWN_STATISTICS = 12


def has_desired_markups(scenario: Scenario) -> bool:
    return set(possible_values(scenario, "pricing.rule")) <= RULES_OF_THUMB


def is_papers_market(scenario: Scenario) -> bool:
    return has_desired_markups(scenario) and set(possible_values(scenario, "market.kind")) == {"replicator"}


def headlines(scenario: Scenario) -> list[str]:
    markups = ["degree_of_monopoly"] if has_desired_markups(scenario) else []
    return ["price", "inverse_hhi", *markups, "productivity"]


def label(scenario: Scenario, outcome: str) -> str:
    """A user's statistic keeps the name that it was given."""
    return outcome if outcome in scenario.statistics else outcome_name(outcome)


def statistics_words(scenario: Scenario) -> list[str]:
    words = [f"{name}: {statistic.in_words()}." for name, statistic in scenario.statistics.items()]
    if len(words) > MOST_DRAWN_STATISTICS:
        words.append(f"Only the first {MOST_DRAWN_STATISTICS} are drawn.")
    return words


def truth_words(scenario: Scenario) -> str:
    words = (
        "What the simulator knows and an econometrician has to estimate. The Lerner index is 1 less marginal cost "
        "over price, any scarcity rent counted as cost. The elasticity is the market's, once customers have adjusted. "
        "The conduct index is minus their product."
    )
    if set(possible_values(scenario, "pricing.rule")) & RULES_OF_THUMB:
        words += (
            " Under a rule of thumb it is no parameter of behaviour, but the conduct under which profit-maximising "
            "firms would show the same margin."
        )
    return words


def most_markets(scenario: Scenario) -> int:
    return int(max(starting_values(scenario, "market.count")))


def market_words(scenario: Scenario) -> list[str]:
    return [OVER_MARKETS] if most_markets(scenario) > 1 else []


def has_entry(scenario: Scenario) -> bool:
    return any(starting_values(scenario, "entry.candidates"))


def groups_with_firms(scenario: Scenario) -> list[str]:
    """Those that have founders or may have entrants."""

    def ever(name: str, key: str) -> bool:
        star = f"firms.*.{key}"
        starred = [scenario.sweep.parameters[star]] if scenario.sweep and star in scenario.sweep.parameters else []
        dated = [event for event in scenario.events.values() if event.key == star]
        own = [value for value in possible_values(scenario, f"firms.{name}.{key}") if value != "auto"]
        return any(own) or (key != "count" and bool(starred or dated))  # a star brings no dropped founders back

    return [
        name for name in scenario.firms if ever(name, "count") or (has_entry(scenario) and ever(name, "entry_weight"))
    ]


def event_dates(scenario: Scenario, market: int | None = None) -> dict[int, str]:
    """The quarters in which an event starts or ends, with a label for each. A swept date has no one place."""
    horizon = max(starting_values(scenario, "run.periods"))
    dates: dict[int, list[str]] = {}
    for name, event in scenario.events.items():
        other_market = market is not None and event.markets and market not in event.markets
        if "yes" in starting_values(scenario, f"events.{name}.happens") and not other_market:
            for key, date, label in (("period", event.period, name), ("until", event.until + 1, f"{name} over")):
                if date <= horizon and not scenario.sweeps(f"events.{name}.{key}"):
                    dates.setdefault(date, []).append(label)
    return {date: ", ".join(labels) for date, labels in sorted(dates.items())}


def event_words(scenario: Scenario) -> list[str]:
    swept = [
        name for name in scenario.events if any(scenario.sweeps(f"events.{name}.{k}") for k in ("period", "until"))
    ]
    words = ["Grey vertical lines mark events."] if event_dates(scenario) else []
    return [" ".join([*words, "Swept dates are not marked."])] if swept else words
