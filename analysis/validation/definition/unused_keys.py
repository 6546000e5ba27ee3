"""What a study asks for and a rung does not do, which would otherwise pass without a word."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from analysis.validation.definition.extent import carried_as_years, gaps_in_carried
from analysis.validation.definition.ladder import STEPS
from analysis.validation.definition.rungs import flattened
from analysis.validation.definition.schema import StudyFile
from analysis.validation.definition.study import Rung, Study
from evoind_errors import listing
from scenarios.definition.sweepable import sweepable_keys
from scenarios.definition.unused_keys import why_unused
from scenarios.definition.values import base_value

_OF_SCENARIOS = {"table", "first", "last", "frequency", "survivors", "carry", "derive", "rename"}


def unused_key_warnings(
    study: Study, kept: Iterable[str], file: StudyFile | None, overrides: dict[str, Any]
) -> list[str]:
    """`file` is None for a shipped study, whose keys are not the user's doing."""
    rungs_by_fault: dict[str, list[str]] = defaultdict(list)
    for rung in map(study.rungs.__getitem__, kept):
        given = (_given(rung, file) if rung.scenario else {}) | overrides
        faults = [*_ineffective_keys(rung, given), *_ineffective_observation(study, rung)]
        if file or overrides:
            faults += _redundant_rung(study, rung, file)
        for fault in dict.fromkeys(faults):
            rungs_by_fault[fault].append(rung.name)
    warnings = [f"{fault} (on {listing(rungs)})." for fault, rungs in rungs_by_fault.items()]
    if file and study.estimators:
        aimed = {aim for each in study.estimators.values() for aim in each.aims or ()}
        warnings += [f"no estimator aims at {name}." for name in study.estimands if name not in aimed]
    return warnings


def _given(rung: Rung, file: StudyFile | None) -> dict[str, Any]:
    tables: list[Any] = [file, file.rungs.get(rung.base), file.rungs.get(rung.name)] if file else []
    return {key: value for table in tables if table for key, value in flattened(table.changes).items()}


def _ineffective_keys(rung: Rung, given: dict[str, Any]) -> Iterator[str]:
    if rung.scenario is None:
        yield from (f"{key} has no effect on designed data" for key in given)
        return
    known = sweepable_keys(rung.scenario)
    for key, value in given.items():
        if key not in known or "*" in key or (key == "pricing.rule" and "rule-of-thumb" in rung.features):
            continue
        if (used := base_value(rung.scenario, key)) != value:
            yield f"the ladder sets {key} to {used}, in place of {value}"
        elif value != known[key].default and (reason := why_unused(rung.scenario, key)):
            yield f"{key} has {reason}"


def _ineffective_observation(study: Study, rung: Rung) -> Iterator[str]:
    # Beside simulated rungs, the study's columns are meant for those.
    keys = _OF_SCENARIOS | (set() if any(each.scenario for each in study.rungs.values()) else {"columns"})
    for view in study.views(rung).values():
        if rung.scenario is not None:
            yield from gaps_in_carried(view, rung.scenario)
            yield from carried_as_years(view, rung.scenario)
            continue
        for key in view.model_dump(include=keys, exclude_defaults=True):
            yield f"observe.{key} has no effect on designed data, which are seen whole"


def _redundant_rung(study: Study, rung: Rung, file: StudyFile | None) -> Iterator[str]:
    if rung.scenario is None:
        return
    has_own_scenario = file and rung.name in file.rungs and file.rungs[rung.name].scenario
    if (step := rung.name.rpartition("+")[2]) in STEPS and not (rung.features or has_own_scenario):
        yield f'the ladder has no such step here, so the name adds nothing: give add = ["{step}"] if you meant it'
    base = next(iter(study.rungs.values())) if rung.base == rung.name else study.rungs[rung.base]
    if base is not rung and base.scenario and base.observe == rung.observe:
        trees = [each.as_tree() | {"description": ""} for each in (base.scenario, rung.scenario)]
        if trees[0] == trees[1]:
            yield f"the industry is the same as on {base.name}"
