"""The periods, markets and products that a sample has, and those of them that observe.carry covers."""

from typing import Any, cast

import numpy as np

from analysis.outcomes.annual import whole_years
from analysis.validation.definition.carried import CARRY_KEYS
from analysis.validation.definition.schema import Observe
from evoind_errors import InputError, suggest
from scenarios.definition.schema import Scenario
from simulator.parameters import Parameters
from simulator.product_table import numbering


def window(observe: Observe, periods: Any, per_year: int) -> tuple[int, Any]:
    """The first period seen, and the last in runs of each of these lengths. Annual data have whole years only."""
    first, last = observe.first, np.minimum(observe.last or periods, periods)
    return whole_years(first, last, per_year) if observe.frequency == "annual" else (first, last)


def places(observe: Observe, scenario: Parameters) -> dict[str, list[int]]:
    """The carried rows' periods, markets and products, as the sample numbers them. Names are the product table's."""
    numbered = {}
    for key in (key for key in CARRY_KEYS if key in observe.carry):
        ids = numbering(getattr(scenario.product_table, key, []))
        has_names = any(label != number for label, number in ids.items())
        for label in set(observe.carry[key]) - ids.keys():
            if has_names or isinstance(label, str):
                mend = suggest(str(label), map(str, ids)) if has_names else f"Number the {key}s from 1."
                raise InputError(f"observe.carry: no product_table names the {key} {label}. {mend}")
        numbered[key] = [ids.get(label, label) for label in cast(list[Any], observe.carry[key])]
    return numbered


def carried_places(observe: Observe, scenario: Scenario) -> dict[str, tuple[int, int]]:
    """For the sample's periods, markets and first products: how many `carry` has, and how many there are."""
    first, last = window(observe, scenario.run.periods, scenario.run.periods_per_year)
    length = scenario.run.periods_per_year if observe.frequency == "annual" else 1
    wanted = {
        "period": range((first - 1) // length + 1, last // length + 1),
        "market": range(1, scenario.market.count + 1),
        "product": range(1, sum(group.count for group in scenario.firms.values()) + 1),
    }
    return {key: (len({*ids} & {*wanted[key]}), len(wanted[key])) for key, ids in places(observe, scenario).items()}


def gaps_in_carried(observe: Observe, scenario: Scenario) -> list[str]:
    counts = carried_places(observe, scenario).items()
    lacking = [f"{count - known:,} of the {count:,} {key}s" for key, (known, count) in counts if 0 < known < count]
    if scenario.entry.candidates and "product" in observe.carry:
        lacking.append("entrants")
    return [f"observe.carry has no row for {rows}, so its columns are missing there" for rows in lacking]


def carried_as_years(observe: Observe, scenario: Scenario) -> list[str]:
    """Carried rows are joined after the annual sums, so the first months of a file would pass for its years."""
    years, periods = scenario.run.periods // scenario.run.periods_per_year, places(observe, scenario).get("period", [0])
    if observe.frequency != "annual" or max(periods) <= years:
        return []
    return [
        f"observe.carry has {max(periods):,} periods, and annual data take the first {years:,} of them for the run's "
        "years. If they are shorter than years, add them up first"
    ]
