"""From a study file's [rungs] and its ladder to the industries that are simulated."""

import os
from pathlib import Path
from typing import Any

from analysis.validation.definition.ladder import STEPS, TEXTBOOK, USUAL_STEPS, Base, changes_of, features_of, in_words
from analysis.validation.definition.schema import Observe, RungSpec, StudyFile, validated
from analysis.validation.definition.study import Origin, Rung
from analysis.validation.designed.designs import DESIGNED, rows_of
from evoind_errors import InputError, listing, prefixed, suggest
from scenarios.definition.schema import Scenario
from scenarios.execution.reducers import MAX_ROWS_PER_RUN
from scenarios.loading import changed, load_scenario
from scenarios.shipped import shipped_files


def rungs_of(file: StudyFile, folder: Path, overrides: dict[str, Any]) -> dict[str, Rung]:
    """The ladder rises from `textbook`, and from any rung that asks for it. `overrides` apply last, on every rung."""
    given = {TEXTBOOK: RungSpec()} | file.rungs
    rungs: dict[str, Rung] = {}
    # Bases come first, so that a table which adjusts a step is not taken for a rung of its own.
    for name, rung in sorted(given.items(), key=lambda item: "+" in item[0]):
        if name in rungs:
            continue
        with prefixed(f"on the rung {name}: " if name in file.rungs else ""):
            rungs[name] = _rung(name, rung, file, folder, overrides)
            for step in _steps(rung, file, name):
                # A table with a step's name adjusts that step.
                step_name = step if name == TEXTBOOK else f"{name}+{step}"
                own = given.get(step_name, RungSpec())
                if own.ladder:
                    raise InputError(f"{step_name} is a step, and has no ladder. Give a new rung add and ladder.")
                rungs[step_name] = _rung(step_name, own, file, folder, overrides, name, step)
    return rungs


def _steps(rung: RungSpec, file: StudyFile, name: str) -> list[str]:
    asked = (file.ladder if name == TEXTBOOK else False) if rung.ladder is None else rung.ladder
    if asked is True and name != TEXTBOOK:
        asked = file.ladder or True
    if rung.data is not None and not (rung.scenario or file.scenario):
        return []
    return _known(list(USUAL_STEPS) if asked is True else asked or [], "ladder")


def _known(steps: list[str], key: str) -> list[str]:
    for step in steps:
        if step not in STEPS:
            raise InputError(f"{key} names {step}, which is no step of the ladder. {suggest(step, STEPS)}")
    return steps


def _rung(
    name: str, rung: RungSpec, file: StudyFile, folder: Path, overrides: dict[str, Any], base: str = "", step: str = ""
) -> Rung:
    """Changes apply in order: the study's, those of the `base` rung, the ladder's, and the rung's own."""
    parent = file.rungs.get(base, RungSpec())
    rung, parent, file = (_with_csv_path(each, folder) for each in (rung, parent, file))
    observe = Observe(**file.observe.model_dump() | parent.observe | rung.observe)
    if rung.data is not None:
        return _designed(name, rung, observe)
    if rung.settings:
        raise InputError("settings are those of designed data. Name the data, or use changes.")
    if (source := rung.scenario or parent.scenario or file.scenario) is None:
        raise InputError('there is no scenario. Name one, as in scenario = "textbook-cournot".')
    features = features_of(_known([*parent.add, *filter(None, [step]), *rung.add], "add"))
    path = source if source in shipped_files() else folder / os.path.expanduser(source)  # noqa: PTH111
    scenario = load_scenario(path).model_copy(update={"sweep": None, "statistics": {}})
    scenario = _changed(scenario, flattened(file.changes) | flattened(parent.changes))
    rule, last = scenario.pricing.rule, flattened(rung.changes) | overrides
    own = {"run.replicates": file.replicates, "run.seed": file.seed, "run.record_every": 1}
    before, stepped = Base(changed(_changed(scenario, last), own), changed(scenario, own)), dict[str, Any]()
    for feature in features:
        # Where the base rung adjusted a feature that it adds, its steps keep the adjustment.
        kept = flattened(parent.changes) if feature in features_of(parent.add) else {}
        steps = changes_of(feature, scenario, before)
        scenario = changed(scenario, {key: kept.get(key, value) for key, value in steps.items()})
        stepped |= {key: value for key, value in steps.items() if key not in kept and key not in last}
    scenario = changed(_changed(scenario, last), own).model_copy(update={"name": name})
    words = rung.description or (f"With {in_words(features)}" if features else "")
    conduct = rung.true_conduct or (scenario.pricing.rule == rule and parent.true_conduct) or scenario.pricing.rule
    origin = Origin(before.scenario, list(stepped)) if features else None
    return Rung(name, words, observe, scenario, base or name, features, conduct, origin=origin)


def _with_csv_path(part: Any, folder: Path) -> Any:
    """A CSV that a study file names is beside that file."""
    changes = flattened(part.changes)
    if isinstance(file := changes.get("paths.file"), str) and file.strip():
        changes["paths.file"] = str(folder / os.path.expanduser(file))  # noqa: PTH111
    return part.model_copy(update={"changes": changes})


def _changed(scenario: Scenario, changes: dict[str, Any]) -> Scenario:
    if taken := [key for key in changes if key in ("run.replicates", "run.seed") or key.startswith("sweep")]:
        raise InputError(
            f"{listing(taken)} cannot be changed here. A study has replicates, seed and [feedback] for that."
        )
    return changed(scenario, changes)


def _designed(name: str, rung: RungSpec, observe: Observe) -> Rung:
    if rung.data not in DESIGNED:
        raise InputError(f"there are no designed data named {rung.data}. {suggest(str(rung.data), DESIGNED)}")
    if rung.scenario or rung.changes or rung.add:
        raise InputError("designed data have settings, and no scenario to change. Remove one of the two.")
    if unused := [key for key in rung.observe if key not in ("noise", "added_noise")]:
        raise InputError(f"designed data are seen whole, so observe.{unused[0]} cannot apply. Remove it.")
    settings = validated(DESIGNED[str(rung.data)].settings, rung.settings, "settings.").model_dump()
    if (rows := rows_of(rung.data, settings)) > MAX_ROWS_PER_RUN:
        raise InputError(f"a sample has {rows:,} rows, past the limit of {MAX_ROWS_PER_RUN:,}. Lower its settings.")
    return Rung(name, rung.description, observe, None, name, [], rung.true_conduct or "", rung.data, settings)


def flattened(changes: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Without quotes, TOML reads a dotted key as nested tables. A range, with its `low`, is one value."""
    flat: dict[str, Any] = {}
    for key, value in changes.items():
        nested = isinstance(value, dict) and "low" not in value
        flat |= flattened(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat
