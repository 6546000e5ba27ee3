"""`run`, `sweep` and `counterfactual`, for scripts and for the command line alike."""

from collections.abc import Iterable, Mapping
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

from analysis.counterfactuals.experiment import Experiment, plan
from evoind_errors import InputError, log
from scenarios.definition.schema import Scenario
from scenarios.execution.job import Job, recording_job
from scenarios.execution.plugins import Location, UserCode, with_classes
from scenarios.execution.reducers import Reducer
from scenarios.execution.runner import Placement, run_job
from scenarios.execution.simulation import Simulation
from scenarios.loading import Source, load_scenario
from scenarios.storage.results import Results, runs_short_of_mergers, tally
from simulator.batch import Engine
from simulator.recording import Record

if TYPE_CHECKING:
    from analysis.counterfactuals.result import TrueEffects
    from evoind.counterfactuals import Counterfactual


def run(
    scenario: Source = "standard",
    out: Location | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    record: Record = "firms",
    engine: Engine | None = None,
    firm_classes: Mapping[str, type] | None = None,
    plugins: Iterable[Location] = (),
    workers: int | None = None,
    overwrite: bool = False,
) -> Results:
    """Simulate the replicates of one scenario: a shipped name, a TOML file, a dictionary or a `Scenario`.

    `changes` maps dotted keys to values, and `firm_classes` maps groups to subclasses of `Firm`. With `out`, the
    results are kept in that folder, and a second call finishes only what is missing.
    """
    job = scenario_job(for_run(scenario, changes, replicates, seed), record, engine, plugins, firm_classes)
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
    """As `run`, at every point of the scenario's [sweep].

    `parameters` replaces that sweep: it maps keys to lists, or to ranges such as `{"low": 0, "high": 0.03}`.
    """
    settings = {"sweep.parameters": parameters, "sweep.design": design, "sweep.samples": samples}
    changes = {key: value for key, value in settings.items() if value is not None} | as_changes(changes)
    if parameters is not None:
        changes = {"sweep": None} | changes
    job = scenario_job(for_sweep(scenario, changes, replicates, seed), record, engine, plugins, firm_classes)
    placement = Placement(workers, scheduler, cluster, shard, batch_size, wait)
    return _with_warnings(run_job(job, out, placement, overwrite))


def counterfactual(
    scenario: Source,
    out: Location | None = None,
    *,
    without: Iterable[str] | str | None = None,
    nudge: str | None = None,
    firms: Iterable[int] | int | None = None,
    groups: Iterable[str] | str | None = None,
    period: int | None = None,
    rise: float | None = None,
    horizons: Iterable[int] | int | None = None,
    changes: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    engine: Engine | None = None,
    firm_classes: Mapping[str, type] | None = None,
    plugins: Iterable[Location] = (),
    workers: int | None = None,
    overwrite: bool = False,
) -> "Counterfactual":
    """Run each replicate twice on the same draws, with and without an event, and measure the difference by horizon.

    `without` names the event, unless the scenario has only one. Or `nudge` raises the price of "wage", "materials" or
    "all" by `rise` (0.01) from `period` (just past halfway) on: for every firm, which gives pass-through and
    Panzar-Rosse H, or for some `firms` and `groups`, which gives their residual demand. With `out`, the folder keeps
    the runs, and the effects and a page under counterfactual/. The other arguments are those of `run`.
    """
    from analysis.counterfactuals.printing import write_effects  # `run` and `sweep` need no pandas
    from evoind.counterfactuals import Counterfactual

    experiment = plan(
        resolve(scenario, changes, replicates, seed),
        without=without,
        nudge=nudge,
        firms=firms,
        groups=groups,
        period=period,
        rise=rise,
        horizons=horizons,
    )
    found = carry_out(experiment, out, engine, plugins, firm_classes, workers, overwrite)
    if out is not None:
        write_effects(found)
        Counterfactual(found).write_report()
    return Counterfactual(found)


def carry_out(
    experiment: Experiment,
    out: Location | None,
    engine: Engine | None,
    plugins: Iterable[Location],
    firm_classes: Mapping[str, type] | None,
    workers: int | None,
    overwrite: bool,
) -> "TrueEffects":
    from analysis.counterfactuals.analyse import analyse  # `run` and `sweep` need no pandas
    from analysis.counterfactuals.reducer import PairedEffects

    job = scenario_job(experiment.scenario, "firms", engine, plugins, firm_classes, PairedEffects(experiment))
    results = run_job(job, out, Placement(workers), overwrite)
    # An older folder has the runs alone, which have just been checked against today's.
    measured = results if "effects" in results.tables else run_job(job, None, Placement(workers))
    truth = analyse(experiment, results, measured)
    for warning in truth.warnings:
        log.warning(warning)
    return truth


def scenario_job(
    scenario: Scenario,
    record: Record,
    engine: Engine | None = None,
    plugins: Iterable[Location] = (),
    firm_classes: Mapping[str, type] | None = None,
    *reducers: Reducer[Any],
) -> Job:
    scenario, classes = with_classes(scenario, firm_classes or {})
    simulation = Simulation(scenario, engine, UserCode.read(plugins, given_classes=classes))
    simulation.code.refuse_unused(scenario)
    return recording_job(simulation, record, *reducers)


def resolve(source: Source, changes: Mapping[str, Any] | None, replicates: int | None, seed: int | None) -> Scenario:
    try:
        return load_scenario(source, _with_options(changes, replicates, seed))
    except InputError:
        from analysis.validation.definition.loading import is_study

        if isinstance(source, str | PathLike) and is_study(fspath(source)):
            raise InputError(f"{source} is a study, not a scenario. Use: evoind validate {source} --out DIR") from None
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
    if short := runs_short_of_mergers(results):
        log.warning(
            f"In {short:,} of {total:,} runs a merger did not happen in some market, since fewer than two of its "
            "owners were there at its date. The column mergers counts those that did."
        )
