"""A study's [feedback], checked and with its defaults filled in."""

from collections.abc import Collection
from typing import Any

from analysis.validation.definition.ladder import Base, changes_of
from analysis.validation.definition.rungs import flattened
from analysis.validation.definition.schema import Feedback
from analysis.validation.definition.study import Study
from evoind_errors import InputError, suggest
from scenarios.definition.schema import Scenario, Sweep
from scenarios.definition.unused_keys import why_unused
from scenarios.definition.values import base_value
from scenarios.designs import Design, design_of

USUAL_RUNG = "evolving"
SEED = "run.seed"


def with_defaults(study: Study) -> Feedback:
    asked = study.feedback or Feedback()
    simulated = {name: rung for name, rung in study.rungs.items() if rung.scenario}
    if not simulated:
        raise InputError("it varies a scenario's keys, and this study has only designed data. Leave --feedback out.")
    default = USUAL_RUNG if USUAL_RUNG in simulated else list(simulated)[-1]
    rung = simulated[_one_of("rung", asked.rung or default, list(simulated), "a simulated rung of those being run")]
    assert rung.scenario is not None

    with_truth = [name for name, each in study.estimands.items() if each.has_truth]
    if asked.estimand is not None:
        with_truth = [_one_of("estimand", asked.estimand, with_truth, "an estimand with a truth")]
    present = study.estimators_on(rung)
    aims = {name: [aim for aim in with_truth if aim in (each.aims or {})] for name, each in present.items()}
    able = sorted((name for name in aims if aims[name]), key=lambda name: bool(present[name].replicates))
    what = f"an estimator of {asked.estimand or 'a true value'} on the rung {rung.name}"
    if not able:
        raise InputError(f"it explains the error of {what}, and there is none. Add one, or leave --feedback out.")
    estimator = _one_of("estimator", asked.estimator or able[0], able, what)

    given = asked.parameters
    parameters = usual_parameters(rung.scenario, rung.features) if given is None else flattened(given)
    if not parameters:
        raise InputError("feedback.parameters is empty. List keys, or remove the table to get the usual ones.")
    for key in parameters.keys() & {SEED, "run.record_every"}:
        raise InputError(f"{key} cannot be varied, since the study sets it. Remove it from feedback.parameters.")
    design_for(rung.scenario, Sweep(design="morris", samples=asked.trajectories, parameters=parameters), 0, 1)
    chosen = {"rung": rung.name, "estimator": estimator, "estimand": aims[estimator][0], "parameters": parameters}
    return asked.model_copy(update=chosen)


def _one_of(key: str, name: str, known: list[str], what: str) -> str:
    if name not in known:
        raise InputError(f"feedback.{key} names {name}, which is not {what}. {suggest(name, known)}")
    return name


def usual_parameters(scenario: Scenario, features: Collection[str] = ()) -> dict[str, Any]:
    """The ladder's features, each from nothing to about twice its step, where the scenario lets it matter."""
    base = Base(scenario, scenario)

    def twice(feature: str, key: str) -> float:
        step = {} if feature in features else changes_of(feature, scenario, base)
        return 2 * float(step.get(key, base_value(scenario, key)))

    ranges = {"technology.learning_gain": (0.0, 0.3)}
    if any(group.innovation_rd for group in scenario.firms.values()):
        ranges["technology.frontier_growth"] = (0.0, 0.02)
    if any(group.imitation_rd for group in scenario.firms.values()):
        ranges["technology.imitation_opportunity"] = (
            0.0,
            twice("technical-change", "technology.imitation_opportunity"),
        )
    if scenario.production.capacity == "binding":
        ranges["investment.target_utilisation"] = (0.5, 1.0)
    if scenario.market.kind == "replicator":
        ranges["market.selection_speed"] = (0.2, 1.0)
    else:
        ranges["market.inertia"] = (0.0, 0.8)
    ranges["entry.chance"] = (0.0, min(twice("entry-and-exit", "entry.chance"), 1.0))
    ranges |= {key: (0.0, twice("entry-and-exit", key)) for key in ("production.overhead", "market.exit_share")}
    usual: dict[str, Any] = {
        key: {"low": min(low, base_value(scenario, key)), "high": max(high, base_value(scenario, key))}
        for key, (low, high) in ranges.items()
        if high > 0 and not why_unused(scenario, key)
    }
    return usual if scenario.production.capacity == "binding" else usual | {"production.capacity": ["slack", "binding"]}


def swept(scenario: Scenario, sweep: Sweep, seed: int, replicates: int) -> Scenario:
    run = scenario.run.model_copy(update={"seed": seed, "replicates": replicates})
    return scenario.model_copy(update={"sweep": sweep, "run": run})


def design_for(scenario: Scenario, sweep: Sweep, seed: int, replicates: int) -> Design:
    return design_of(swept(scenario, sweep, seed, replicates))
