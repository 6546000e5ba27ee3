"""`run` and `sweep`, for scripts and for the command line alike."""

from collections.abc import Iterable, Mapping
from os import PathLike, fspath
from typing import Any

from evoind_errors import InputError, log
from scenarios.definition.schema import Scenario
from scenarios.execution.job import Job, recording_job
from scenarios.execution.plugins import Function, Location, UserCode, with_classes
from scenarios.execution.reducers import Reducer
from scenarios.execution.runner import Placement, run_job
from scenarios.execution.simulation import Simulation
from scenarios.loading import Source, load_scenario
from scenarios.storage.results import Results, missing_statistics, runs_short_of_mergers, tally
from simulator.batch import Engine
from simulator.recording import Record


def run(
    scenario: Source = "standard",
    out: Location | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    record: Record = "firms",
    statistics: Mapping[str, Any] | None = None,
    engine: Engine | None = None,
    firm_classes: Mapping[str, type] | None = None,
    plugins: Iterable[Location] = (),
    workers: int | None = None,
    overwrite: bool = False,
) -> Results:
    """Simulate the replicates of one scenario.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        A shipped name, a TOML file, or a dictionary of tables.
    out : path, optional
        A folder to keep the results in. A second call finishes only what is missing there.
    changes : dict, optional
        Dotted keys and their values, as for `--set`: ``{"demand.growth": 0.02}``.
    replicates, seed : int, optional
        In place of the scenario's.
    record : {"summary", "industry", "firms"}
        Keep each run's final outcomes, also each market's periods, or also each firm's.
    statistics : dict, optional
        Your own columns of `runs`, added to the scenario's [statistics]. Each name maps to a definition, such as
        ``{"mean": "1 / inverse_hhi", "first": 61}``, or to a function from one run's `industry` rows to a number. A
        function of the firms' rows is ``{"function": f, "table": "firms"}``.
    engine : {"compiled", "mesa"}, optional
        Both give the same numbers. By default "compiled", unless there are custom firms.
    firm_classes : dict, optional
        Groups, each with the subclass of `Firm` that decides for it.
    plugins : list of paths
        Python files with the classes and functions that the scenario names.
    workers : int, optional
        Cores to use. By default, all.
    overwrite : bool
        Replace other results in `out`.

    Returns
    -------
    Results
        With the tables as DataFrames, such as `runs`, `industry` and `firms`.
    """
    changes, functions = with_statistics(changes, statistics)
    resolved = for_run(scenario, changes, replicates, seed)
    job = scenario_job(resolved, record, engine, plugins, firm_classes, functions=functions)
    return _with_warnings(run_job(job, out, Placement(workers), overwrite))


def sweep(
    scenario: Source = "standard",
    out: Location | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    design: str | None = None,
    samples: int | None = None,
    changes: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    record: Record = "summary",
    statistics: Mapping[str, Any] | None = None,
    engine: Engine | None = None,
    firm_classes: Mapping[str, type] | None = None,
    plugins: Iterable[Location] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: Location | None = None,
    shard: str | None = None,
    batch_size: int | None = None,
    wait: float | None = None,
    overwrite: bool = False,
) -> Results:
    """Simulate the replicates at every point of a scenario's [sweep].

    Parameters
    ----------
    scenario, out, changes, replicates, seed, record, statistics, engine, firm_classes, plugins, workers, overwrite
        As for `run`.
    parameters : dict, optional
        In place of the scenario's sweep: dotted keys, each with a list, or a range like ``{"low": 0, "high": 0.03}``.
    design : {"grid", "random", "lhs", "morris", "sobol", "points"}, optional
        How their values are combined.
    samples : int, optional
        The size of a sampled design.
    scheduler : str, optional
        The address of a Dask scheduler that does the work.
    cluster : path, optional
        A cluster file, from which batch jobs are started to do the work.
    shard : str, optional
        "I/N", to do only that part of N, as in a job array.
    batch_size : int, optional
        Runs in each stored part.
    wait : float, optional
        Seconds to wait for a cluster's workers.

    Returns
    -------
    Results
        Its `runs` has a row for each point and replicate, with the swept values.
    """
    changes, functions = with_statistics(changes, statistics)
    settings = {"sweep.parameters": parameters, "sweep.design": design, "sweep.samples": samples}
    changes = {key: value for key, value in settings.items() if value is not None} | as_changes(changes)
    if parameters is not None:
        changes = {"sweep": None} | changes
    resolved = for_sweep(scenario, changes, replicates, seed)
    job = scenario_job(resolved, record, engine, plugins, firm_classes, functions=functions)
    placement = Placement(workers, scheduler, cluster, shard, batch_size, wait)
    return _with_warnings(run_job(job, out, placement, overwrite))


def scenario_job(
    scenario: Scenario,
    record: Record,
    engine: Engine | None = None,
    plugins: Iterable[Location] = (),
    firm_classes: Mapping[str, type] | None = None,
    *reducers: Reducer[Any],
    functions: Mapping[str, Function] | None = None,
) -> Job:
    scenario, classes = with_classes(scenario, firm_classes or {})
    code = UserCode.read(plugins, given_classes=classes, given_functions=functions or {})
    simulation = Simulation(scenario, engine, code)
    if scenario.statistics:
        from analysis.statistics.reducer import Statistics  # without them, `run` and `sweep` need no pandas

        reducers += (Statistics(scenario, code),)
    code.refuse_unused(scenario, [each.function for each in scenario.statistics.values() if each.function])
    return recording_job(simulation, record, *reducers)


def with_statistics(
    changes: Mapping[str, Any] | None, statistics: Mapping[str, Any] | None
) -> tuple[dict[str, Any], dict[str, Function]]:
    """The statistics as changes to the scenario. It holds only the names of functions, so they are given apart."""
    if not isinstance(statistics, Mapping | None):
        raise InputError('statistics maps names to definitions, as in statistics={"mean_price": {"mean": "price"}}.')
    definitions, functions = {}, {}
    for name, given in (statistics or {}).items():
        definitions[name] = given = {"function": given} if callable(given) else given
        if isinstance(given, Mapping) and callable(function := given.get("function")):
            label = f"{getattr(function, '__name__', 'function')} of {name}"
            definitions[name], functions[label] = {**given, "function": label}, function
    changes = as_changes(changes)
    if definitions and changes.setdefault("statistics", definitions) is not definitions:
        raise InputError("statistics is given twice, as an argument and in changes. Give it once.")
    return changes, functions


def resolve(source: Source, changes: Mapping[str, Any] | None, replicates: int | None, seed: int | None) -> Scenario:
    try:
        return load_scenario(source, _with_options(changes, replicates, seed))
    except InputError:
        from analysis.calibration.settings import read_settings
        from analysis.validation.definition.loading import is_study

        if isinstance(source, str | PathLike) and is_study(fspath(source)):
            raise InputError(f"{source} is a study, not a scenario. Use: evoind validate {source} --out DIR") from None
        if read_settings(source):
            raise InputError(f"{source} is a calibration. Use: evoind calibrate {source} --out DIR") from None
        raise


def for_run(source: Source, changes: Mapping[str, Any] | None, replicates: int | None, seed: int | None) -> Scenario:
    scenario = resolve(source, changes, replicates, seed)
    if scenario.sweep is not None:
        log.warning(
            f"`run` leaves out the [sweep] of {scenario.name} and simulates its base values. Use `sweep` for it."
        )
    return scenario.model_copy(update={"sweep": None})


def for_sweep(source: Source, changes: Mapping[str, Any] | None, replicates: int | None, seed: int | None) -> Scenario:
    changes = _with_options(changes, replicates, seed)
    scenario = resolve(source, changes, None, None)
    if scenario.sweep is None:
        log.info(f"{scenario.name} has no [sweep], so this is one point with {scenario.run.replicates:,} replicates.")
    refuse_swept_changes(scenario, changes)
    return scenario


def refuse_swept_changes(scenario: Scenario, changes: Mapping[str, Any]) -> None:
    for key, value in changes.items():
        drops_group = key.endswith(".count") and value == 0 and scenario.sweeps("firms.*.count")
        if scenario.sweeps(key) and not drops_group:
            raise InputError(f"{key} is swept, so setting it has no effect. Change it under sweep.parameters instead.")


def as_changes(changes: Mapping[str, Any] | None) -> dict[str, Any]:
    try:
        return dict(changes or {})
    except (TypeError, ValueError):
        raise InputError('changes maps keys to values, as in changes={"demand.growth": 0.02}.') from None


def _with_options(changes: Mapping[str, Any] | None, replicates: int | None, seed: int | None) -> dict[str, Any]:
    merged = as_changes(changes)
    for key, value in (("run.replicates", replicates), ("run.seed", seed)):
        if value is not None and merged.setdefault(key, value) != value:
            raise InputError(f"{key} is given twice, as {merged[key]} and as {value}. Give it once.")
    return merged


def _with_warnings(results: Results) -> Results:
    warn_of_trouble(results, *tally(results))
    return results


def warn_of_trouble(results: Results, statuses: dict[str, int], reasons: dict[str, int]) -> None:
    total = sum(statuses.values())
    if statuses["extinct"]:
        log.warning(
            f"The industry died out in {statuses['extinct']:,} of {total:,} runs, which have no final outcomes."
        )
    if statuses["failed"]:
        log.warning(f"{statuses['failed']:,} of {total:,} runs failed. The commonest reason: {next(iter(reasons))}")
    for warning in missing_statistics(results):
        log.warning(warning)
    if short := runs_short_of_mergers(results):
        log.warning(
            f"In {short:,} of {total:,} runs a merger did not happen in some market, since fewer than two of its "
            "owners were there at its date. The column mergers counts those that did."
        )
