"""Targets from a small table of moments: a row for each, or one row with a column for each."""

import numpy as np
import pandas as pd

from analysis.calibration.target import Target
from analysis.estimation.core.table import Table
from analysis.facts.describe import FACTS
from evoind_errors import InputError, listing, nearest, suggest
from scenarios.definition.schema import Scenario
from scenarios.loading import changed
from scenarios.storage.tables import NOT_OUTCOMES, column_meanings

_NAMES = ("statistic", "moment", "name", "term")
_VALUES = ("value", "target", "estimate")
_ERRORS = ("error", "std_error", "se", "standard_error", "stderr", "sd")


def _column(table: Table, names: tuple[str, ...]) -> str | None:
    return next(filter(None, map(table.find, names)), None)


def holds_moments(table: Table) -> bool:
    return len(table) == 1 or bool(_column(table, _NAMES) and _column(table, _VALUES))


def moment_target(table: Table, scenario: Scenario) -> Target:
    label, value, error = (_column(table, names) for names in (_NAMES, _VALUES, _ERRORS))
    if label and value:
        names = [str(name).strip() for name in table.columns[label]]
        values, errors = table.numbers(value), table.numbers(error) if error else np.zeros(len(table))
        unread = [name for name in table.columns if name not in (label, value, error)]
    else:
        names, unread = list(table.columns), []
        values, errors = np.array([table.numbers(name)[0] for name in names]), np.zeros(len(names))

    outcomes = column_meanings(scenario.firms)["runs"]
    known = [*scenario.statistics, *FACTS, *(name for name in outcomes if name not in NOT_OUTCOMES)]
    for place, name in enumerate(names):
        if (match := nearest(name, known) or "").casefold() != name.casefold():
            raise InputError(
                f"The target {name[:100]} is no statistic of the scenario, no fact and no column of runs/. "
                f"Define it under [statistics]. {suggest(name, known)}"
            )
        names[place] = match
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"The targets have {listing(twice)} twice. Give each once.")
    if lacking := [name for name, value in zip(names, values, strict=True) if not np.isfinite(value)]:
        raise InputError(f"The target {listing(lacking)} has no value. Give one, or remove it.")
    if (errors < 0).any() or np.isinf(errors).any():
        raise InputError("A target's error is a standard error, so it is 0 or more, and finite.")

    used = {name: each for name, each in scenario.statistics.items() if name in names}
    facts = {f"statistics.{name}.fact": name for name in names if name in FACTS and name not in used}
    scenario = changed(scenario.model_copy(update={"statistics": used}), facts)
    own = scenario.statistics
    meanings = [own[name].in_words() if name in own else f"{outcomes[name]}, in the last period" for name in names]
    statistics = pd.DataFrame({"meaning": meanings, "data": values, "error": np.nan_to_num(errors)}, names)
    target = Target(scenario, statistics, f"{len(names)} target moments")
    target.notes.append(
        f"The targets are taken as those of one run of {scenario.run.periods:,} {scenario.run.period_name}s, "
        "with that run's noise" + (", and their errors on top." if errors.any() else ".")
    )
    if unread and not error:
        target.warnings.append(f"The targets' column {listing(unread)} is not read. One of errors is called error.")
    return target
