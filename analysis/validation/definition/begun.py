"""A study as it was begun in a folder from when the ladder's steps were fixed amounts, so that the folder resumes."""

from dataclasses import replace

from analysis.validation.definition.schema import EstimatorSpec
from analysis.validation.definition.study import Rung, Study
from analysis.validation.shipped import shipped_studies
from scenarios.definition.values import base_value
from scenarios.loading import changed


def as_begun(study: Study, stored: Study) -> Study:
    """Whatever else differs is the user's own change, and is left for the folder to refuse."""
    if study.name in shipped_studies():
        study = _without_additions(study, stored)
    rungs = {name: _with_steps_of(stored.rungs.get(name, rung), rung) for name, rung in study.rungs.items()}
    return replace(study, rungs=rungs)


def _without_additions(study: Study, stored: Study) -> Study:
    """The shipped studies have since gained rungs, and estimators and events for them."""
    rungs = {name: _with_events_of(own, study.rungs[name]) for name, own in stored.rungs.items() if name in study.rungs}
    estimators = {
        name: _on_rungs_of(own, study.estimators[name])
        for name, own in stored.estimators.items()
        if name in study.estimators
    }
    return replace(study, rungs=rungs, estimators=estimators) if rungs and estimators else study


def _on_rungs_of(stored: EstimatorSpec, estimator: EstimatorSpec) -> EstimatorSpec:
    gained = stored.rungs and estimator.rungs and set(stored.rungs) < set(estimator.rungs)
    return estimator.model_copy(update={"rungs": stored.rungs}) if gained else estimator


def _with_events_of(stored: Rung, rung: Rung) -> Rung:
    if not (rung.scenario and stored.scenario):
        return rung
    # One that sets a key to the value that it has changes nothing here.
    events = {
        name: event
        for name, event in rung.scenario.events.items()
        if name in stored.scenario.events
        or event.kind != "change"
        or "*" in event.key
        or event.value != base_value(rung.scenario, event.key)
    }
    return replace(rung, scenario=rung.scenario.model_copy(update={"events": events}))


def _with_steps_of(stored: Rung, rung: Rung) -> Rung:
    if not (rung.origin and rung.scenario and stored.scenario):
        return rung
    values = {key: base_value(stored.scenario, key) for key in rung.origin.keys}
    return replace(rung, scenario=changed(rung.scenario, values))
