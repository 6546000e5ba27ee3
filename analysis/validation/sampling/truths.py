"""The true value of each estimand in each run."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.counterfactuals import measures
from analysis.counterfactuals.experiment import Experiment, plan
from analysis.counterfactuals.pairing import columns_for
from analysis.counterfactuals.reducer import left_out, pair
from analysis.estimation.core.calendar import Calendar
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.formula.syntax import parse_expression
from analysis.estimation.core.table import Floats, Table
from analysis.outcomes.simulated import PLACE, Columns, SimulatedData, joined, sources
from analysis.validation.definition.extent import window
from analysis.validation.definition.schema import Estimand, Observe
from evoind_errors import InputError, suggest
from scenarios.definition.keys import is_numeric
from scenarios.definition.schema import Scenario, all_keys
from simulator.state import EXITS

_OF_COUNTERFACTUALS = ("without", "nudge", "firms", "groups", "period", "rise", "horizon")
_OF_EVENTS = ("happens", "kind", "period", "until", "input", "rise")
_WITHOUT = "_without"  # ends the name of a column of the same run without some events


def needs_firms(estimand: Estimand) -> bool:
    return estimand.table == "firms" or estimand.measure is not None


def _named(estimand: Estimand) -> set[str]:
    texts = [text for text in (estimand.truth, estimand.where, estimand.weights) if isinstance(text, str)]
    return {name for text in texts for name in parse_expression(text).columns}


def read_by_truth(estimand: Estimand, experiment: Experiment | None, groups: list[str]) -> set[tuple[str, str]]:
    """The sources of the columns that it is made from."""
    if experiment and estimand.measure:
        columns = columns_for(experiment.event, without=estimand.nudge is not None)  # the run itself has no nudge
        return {(level, name) for level, names in columns.items() for name in names}
    named = {name.removesuffix(_WITHOUT) for name in _named(estimand)}
    return {source for name, source in sources(groups, estimand.table).items() if name in named}


def check_estimand(estimand: Estimand, scenario: Scenario) -> Experiment | None:
    """Returns the counterfactual that it needs, if any."""
    if estimand.measure is None:
        return _check_mean(estimand, scenario)
    if estimand.truth is not None or estimand.where is not None or estimand.weights is not None or estimand.total:
        raise InputError("give either a truth, with any where, weights or total, or the measure of a counterfactual.")
    if isinstance(estimand.without, list) and len(estimand.without) > 1:
        raise InputError(
            'a measure is of one event. For several, write a truth such as "log(price / price_without)", and choose '
            "the treated rows with where."
        )
    asked = {key: getattr(estimand, key) for key in _OF_COUNTERFACTUALS[:-1]}
    experiment = plan(scenario.model_copy(update={"sweep": None}), **asked, horizons=estimand.horizon)
    # The measures are laid out from the event as the scenario dates it.
    for key in ("run.periods", *(f"events.{name}.{part}" for name in experiment.events for part in _OF_EVENTS)):
        if scenario.sweeps(key):
            raise InputError(f"{key} defines its counterfactual, and so cannot vary within a rung. Leave it out.")
    offered = measures.names(experiment.event, one_price=False)
    if estimand.measure not in offered:
        raise InputError(f"that counterfactual has no measure {estimand.measure}. {suggest(estimand.measure, offered)}")
    return experiment


def _check_mean(estimand: Estimand, scenario: Scenario) -> Experiment | None:
    named = _named(estimand)
    paired = sorted(name for name in named if name.endswith(_WITHOUT))
    if paired and estimand.without is None:
        raise InputError(f'{paired[0]} is from the run without some events. Name them, as in without = ["merger"].')
    if estimand.without is not None and not paired:
        raise InputError(
            'without describes a counterfactual. Add its measure, as in measure = "price", or compare the two runs, '
            'as in truth = "log(price / price_without)".'
        )
    if unused := [key for key in _OF_COUNTERFACTUALS[1:] if getattr(estimand, key) is not None]:
        raise InputError(f'{unused[0]} describes a counterfactual. Add its measure, as in measure = "price".')
    if not isinstance(estimand.truth, str):
        if estimand.where is not None or estimand.table != "industry":
            raise InputError('where and table choose the rows of a mean. Add a column, as in truth = "lerner".')
        if estimand.weights is not None or estimand.total:
            raise InputError('weights and total are for a column\'s rows. Add one, as in truth = "lerner".')
    keys = [key for key, field in all_keys(scenario.as_tree()).items() if is_numeric(field) and "*" not in key]
    columns = list(sources(list(scenario.firms), estimand.table))
    known = [*columns, *keys, *(name + _WITHOUT for name in columns if paired)]
    for name in named - set(known):
        raise InputError(f"{name} is neither a column of the {estimand.table} table nor a key. {suggest(name, known)}")
    return plan(scenario.model_copy(update={"sweep": None}), without=estimand.without) if paired else None


class Truths:
    """NaN is a run without a true value: it failed, or no row of it counts."""

    def __init__(self, data: SimulatedData, estimands: dict[str, Estimand], experiments: dict[str, Experiment]) -> None:
        self._data, self._estimands, self._experiments = data, estimands, experiments
        self._known: dict[tuple[Any, ...], Floats] = {}
        self._effects: dict[str, pd.DataFrame] = {}

    def of(self, name: str, observe: Observe) -> Floats:
        """Over the periods that the estimator sees, and all firms in them, seen or not."""
        if (key := (name, observe.first, observe.last, observe.frequency)) not in self._known:
            per_year = self._data.batch.base.run.periods_per_year
            first, last = window(observe, self._data.parameter("run.periods"), per_year)
            estimand = self._estimands[name]
            if estimand.measure is not None:
                truth = self._effect(estimand, self._experiments[name], first, int(last.max()))
            elif isinstance(estimand.truth, str):
                truth = self._mean(estimand, self._experiments.get(name), first, last)
            else:
                truth = np.full(self._data.count, np.nan if estimand.truth is None else estimand.truth)
            self._known[key] = truth
        return self._known[key]

    def _mean(self, estimand: Estimand, experiment: Experiment | None, first: int, last: Any) -> Floats:
        data, level, named = self._data, estimand.table, _named(estimand)
        columns = _columns(data, level, named)
        runs, periods = columns["run"], columns["period"]
        counts = (periods >= first) & (periods <= last[runs])
        if experiment:
            without = SimulatedData(replace(left_out(data.batch, experiment), columns=data.batch.columns))
            paired = [name.removesuffix(_WITHOUT) for name in named if name.endswith(_WITHOUT)]
            place = list(PLACE[level])
            other = pd.DataFrame(_columns(without, level, set(paired))).set_index(place, drop=False)
            other = other.reindex(pd.MultiIndex.from_arrays([columns[name] for name in place]))
            columns |= {name + _WITHOUT: other[name].reset_index(drop=True) for name in paired}
            counts &= other["run"].notna().to_numpy() & (np.array(without.statuses) != "failed")[runs]
        columns |= {key: data.parameter(key)[runs] for key in named - columns.keys()}
        table = Table(columns, len(runs))
        table.calendar = Calendar(table, None, None)
        weights = np.broadcast_to(numbers(estimand.weights, table) if estimand.weights else 1.0, len(runs))
        values = numbers(str(estimand.truth), table) * weights
        counts &= np.isfinite(values)
        if estimand.where is not None:
            counts &= numbers(estimand.where, table) == 1
        runs, values, weights = runs[counts], values[counts], weights[counts]
        if estimand.total:
            return np.where(np.bincount(runs, None, data.count), np.bincount(runs, values, data.count), np.nan)
        return _ratio(runs, values, weights, data.count)

    def _effect(self, estimand: Estimand, experiment: Experiment, first: int, last: int) -> Floats:
        event = experiment.event
        key = experiment.name + event.model_dump_json()
        if key not in self._effects:
            self._effects[key] = self._paired(experiment, nudged=estimand.nudge is not None)
        effects = self._effects[key]
        if estimand.horizon is None:  # the periods seen, for as long as the event holds
            span = first - event.period + 1, min(last, event.until) - event.period + 1
        else:
            span = min(experiment.horizons), max(experiment.horizons)
        rows = effects[(effects["measure"] == estimand.measure) & effects["horizon"].between(*span)]
        runs, tops, bottoms = (rows[name].to_numpy() for name in ("replicate", "numerator", "denominator"))
        return _ratio(runs.astype(np.intp), tops, bottoms, self._data.count)

    def _paired(self, experiment: Experiment, nudged: bool) -> pd.DataFrame:
        actual = without = self._data
        if nudged:
            columns = columns_for(experiment.event, without=False)
            actual = SimulatedData(replace(actual.batch, base=experiment.scenario.parameters(), columns=columns))
        else:
            without = SimulatedData(left_out(actual.batch, experiment))
        if paired := pair(actual, without, experiment.event, experiment.event.period - 1, one_price=False):
            return paired.effects
        return pd.DataFrame(columns=["replicate", "measure", "horizon", "numerator", "denominator"], dtype=float)


def _columns(data: SimulatedData, level: str, named: set[str]) -> Columns:
    """Those of the names that are columns, with the ones that say where each row is."""
    offered = sources(data.groups, level)
    own = [name for name in named if name in offered and offered[name][0] == level]
    of_industry = {name: offered[name][1] for name in named if name in offered and name not in own}
    columns = joined(data.columns(level, own), data.columns("industry", of_industry.values()), of_industry)
    for name, labels in {"exit": EXITS, "group": data.groups}.items():
        if name in columns:  # so that a valid label is not refused because this batch lacks it
            columns[name] = pd.Series(columns[name], dtype=pd.CategoricalDtype(labels))
    return columns


def _ratio(runs: Any, tops: Any, bottoms: Any, count: int) -> Floats:
    above, below = (np.bincount(runs, weights, count).astype(float) for weights in (tops, bottoms))
    return np.divide(above, below, out=np.full(count, np.nan), where=below != 0)  # type: ignore[no-any-return]
