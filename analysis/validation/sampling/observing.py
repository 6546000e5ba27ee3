"""What the econometrician sees of each run. An estimator gets this table and nothing else."""

import zlib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from analysis.outcomes.annual import WEIGHTS, by_year
from analysis.outcomes.simulated import PLACE, Columns, SimulatedData, joined, sources
from analysis.validation.definition.extent import carried_places, window
from analysis.validation.definition.schema import Observe
from analysis.validation.sampling.reshaping import check_reshaping, reshaped
from evoind_errors import InputError, suggest
from scenarios.definition.schema import Scenario
from scenarios.definition.values import starting_values

_NOISE = 1001  # keeps these draws apart from those of designed data


def shown(observe: Observe, groups: list[str]) -> dict[str, tuple[str, str]]:
    """The sample's columns beyond those that place a row, each with its source."""
    offered = sources(groups, observe.table, seen_only=observe.columns is None)
    for name in observe.columns or ():
        if name not in offered:
            raise InputError(f"observe.columns: the {observe.table} table has no {name}. {suggest(name, offered)}")
    return {name: offered[name] for name in observe.columns or offered if name not in PLACE[observe.table]}


def read_by_sample(observe: Observe, groups: list[str]) -> set[tuple[str, str]]:
    """The sources of its columns, and those that choose its rows and weigh its periods."""
    helpers = {(level, name) for level in ("industry", observe.table) for name in _helpers(observe, level)}
    return {*shown(observe, groups).values(), *helpers}


def _helpers(observe: Observe, level: str) -> list[str]:
    weights = WEIGHTS[level].values() if observe.frequency == "annual" else ()
    return [*weights, "exit"] if level == "firms" else [*weights]


def check_observation(observe: Observe, scenario: Scenario) -> None:
    names = shown(observe, list(scenario.firms))
    for key, noisy in (("noise", observe.noise), ("added_noise", observe.added_noise)):
        for name in noisy:
            if name not in names or name in ("group", "exit", "owner", "nest"):
                raise InputError(f"observe.{key}: {name} is no measured column of the sample. {suggest(name, names)}")
    periods = min(starting_values(scenario, "run.periods"))
    first, last = window(observe, periods, scenario.run.periods_per_year)
    if (observe.last or 0) > periods or first > last:
        whole = " whole years" if observe.frequency == "annual" else ""
        raise InputError(
            f"observe.first and observe.last must give some{whole} of the run's {periods:,} periods. "
            "Mend them, or raise run.periods."
        )
    if observe.survivors and observe.table != "firms":
        raise InputError('observe.survivors is about firms. Set observe.table = "firms".')
    check_reshaping(observe, [*PLACE[observe.table][1:], *names])
    for key, (known, _) in carried_places(observe, scenario).items():
        if not known:
            raise InputError(
                f"observe.carry: none of its {key}s is in the sample, which counts them from 1. Mend them."
            )


def check_designed(observe: Observe, columns: Columns) -> None:
    for name in observe.noise | observe.added_noise:
        if name not in columns:
            raise InputError(f"observe: the designed data have no {name} to add noise to. {suggest(name, columns)}")


def samples(data: SimulatedData, observe: Observe) -> list[Columns]:
    """One for each run. A run that failed has no rows."""
    names = shown(observe, data.groups)
    per_year = data.batch.base.run.periods_per_year
    first, last = window(observe, data.parameter("run.periods"), per_year)
    seeds, replicates = data.parameter("run.seed").tolist(), data.identity["replicate"].tolist()

    def seen(level: str) -> Columns:
        own = {name: source for name, (at, source) in names.items() if at == level}
        columns = data.columns(level, [*own.values(), *_helpers(observe, level)], first, last)
        if level == "firms" and observe.survivors:
            columns = _survivors(columns, last)
        if observe.frequency == "annual":
            columns = by_year(columns, level, per_year)
        # Before the industry's columns join the firms', so that the firms of a market see the same number.
        for name, source in own.items():
            if name in observe.noise or name in observe.added_noise:
                runs = zip(seeds, replicates, _bounds(columns, data.count), strict=True)
                parts = [mismeasured(columns[source][a:b], name, observe, *run) for *run, (a, b) in runs]
                columns[source] = np.concatenate(parts)
        return columns

    columns = seen(observe.table)
    if observe.table == "firms":
        of_industry = {name: source for name, (level, source) in names.items() if level == "industry"}
        columns = joined(columns, seen("industry") if of_industry else {}, of_industry)
    kept = {name: columns[name] for name in (*PLACE[observe.table][1:], *names)}
    bounds = _bounds(columns, data.count)
    kept = reshaped(kept, observe, bounds, data.batch.base)
    for values in kept.values():
        values.flags.writeable = False  # several estimators share them
    return [{name: values[a:b] for name, values in kept.items()} for a, b in bounds]


def mismeasured(values: Any, name: str, observe: Observe, seed: int, replicate: int) -> Any:
    """The draws depend only on the seed, the replicate and the column, so rungs and estimators are paired."""
    random = np.random.default_rng([_NOISE, seed, replicate, zlib.crc32(name.encode())])
    relative, added = random.standard_normal((len(values), 2)).T
    return values * np.exp(observe.noise.get(name, 0) * relative) + observe.added_noise.get(name, 0) * added


def _bounds(columns: Columns, count: int) -> Sequence[tuple[int, int]]:
    return list(pairwise(np.searchsorted(columns["run"], np.arange(count + 1)).tolist()))


def _survivors(firms: Columns, last_of_run: Any) -> Columns:
    """Firms that trade in the window's last period, and do not leave after it."""
    markets, ids = (int(firms[name].max(initial=0)) + 1 for name in ("market", "firm"))
    firm = (firms["run"] * markets + firms["market"]) * ids + firms["firm"]
    stays = np.isin(firm, firm[(firms["period"] == last_of_run[firms["run"]]) & (firms["exit"] == "")])
    return {name: values[stays] for name, values in firms.items()}
