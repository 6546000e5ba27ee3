"""The feedback's stages, each an ordinary study folder that the last one's findings define."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from analysis.validation.definition.schema import MAX_ESTIMATES, Feedback
from analysis.validation.definition.study import FEEDBACK, STAGES
from analysis.validation.feedback import effects
from analysis.validation.feedback.axes import within
from analysis.validation.feedback.plan import SEED, design_for, swept, with_defaults
from analysis.validation.feedback.region import Limits, find_region
from analysis.validation.feedback.stage import FeedbackStage
from analysis.validation.job import StudyJob, estimates_in
from analysis.validation.scoring.grading import grade
from analysis.validation.scoring.scores import score
from evoind_errors import InputError, log, prefixed
from scenarios.definition.schema import Scenario, Sweep
from scenarios.definition.unused_keys import why_unused
from scenarios.execution.runner import Placement
from scenarios.execution.stages import Stages
from scenarios.storage.results import Results

SEEDS = 2**50  # that a stage can give to its points


def check_feedback(job: StudyJob) -> Feedback:
    with prefixed(f"{job.study.name}, feedback: "):
        plan = with_defaults(job.study)
    scenario = swept(_scenario(job, plan), _screening(plan), job.study.seed, plan.replicates)
    for key in plan.parameters or ():
        if reason := why_unused(scenario, key):
            log.warning(f"On the rung {plan.rung}, the feedback's {key} has {reason}.")
    # The later stages are as large as the screen lets them be, and must not be refused after it has run.
    largest = max(plan.samples * (min(plan.keep, len(plan.parameters or ())) + 2), 2 * plan.checks) * plan.replicates
    if (count := estimates_in(job.study, job.study.rungs[str(plan.rung)], largest)) > MAX_ESTIMATES:
        raise InputError(
            f"{job.study.name}, feedback: a stage could make {count:,} estimates, past the limit of {MAX_ESTIMATES:,}. "
            "Lower feedback.samples or feedback.replicates."
        )
    _job(job, plan, "screen", _screening(plan), plan.replicates)
    return plan


def run_feedback(job: StudyJob, plan: Feedback, results: Results, placement: Placement, overwrite: bool) -> None:
    stages = Stages(results, FEEDBACK, placement, overwrite)
    aim, parameters = (str(plan.estimator), str(plan.estimand)), dict(plan.parameters or {})

    def run(name: str, sweep: Sweep, replicates: int) -> FeedbackStage:
        return FeedbackStage(stages.run(name, _job(job, plan, name, sweep, replicates)))

    screened = run("screen", _screening(plan), plan.replicates)
    limits = Limits(_tolerance(job, plan, results, screened), plan.coverage)
    screen = effects.screen(screened, *aim, plan.keep).table
    kept = {key: parameters[key] for key in screen.index[screen["kept"]]}
    runs = plan.samples * 2 * plan.replicates
    if kept:
        sweep = Sweep(design="sobol", samples=plan.samples, second_order=False, parameters=kept)
        design = run("sobol", sweep, plan.replicates).design
        runs = design.points * plan.replicates

    # Each run has its own seed: with common random numbers, coverage would rest on one set of replicates.
    mapped = run("map", Sweep(design="lhs", samples=runs, parameters=(kept or parameters) | _own_seeds("map")), 1)
    factors = [factor for factor in mapped.design.factors if factor.key in kept]
    region = find_region(factors, mapped.inputs, mapped.fits(*aim), limits)
    points = _fresh_points(job, plan, region.box, region.share)
    run("check", Sweep(design="points", parameters={key: points[key].tolist() for key in points}), plan.replicates)

    stages.finish(
        {"settings": plan.model_dump(), "kept": list(kept), "limits": limits._asdict(), "region": region._asdict()}
    )


def _scenario(job: StudyJob, plan: Feedback) -> Scenario:
    scenario = job.study.rungs[str(plan.rung)].scenario
    assert scenario is not None
    return scenario


def _screening(plan: Feedback) -> Sweep:
    return Sweep(design="morris", samples=plan.trajectories, parameters=plan.parameters or {})


def _seed(job: StudyJob, stage: str) -> int:
    return (job.study.seed + 1 + STAGES.index(stage)) % 2**63


def _own_seeds(stage: str) -> dict[str, Any]:
    """Each stage has its own range, so the check cannot meet the map's draws."""
    first = SEEDS * STAGES.index(stage)
    return {SEED: {"low": first, "high": first + SEEDS - 1}}


def _job(job: StudyJob, plan: Feedback, stage: str, sweep: Sweep, replicates: int) -> StudyJob:
    study, seed = job.study, _seed(job, stage)
    rung = replace(study.rungs[str(plan.rung)], scenario=swept(_scenario(job, plan), sweep, seed, replicates))
    estimators = {
        name: each.model_copy(update={"replicates": None})
        for name, each in study.estimators_on(rung).items()
        if name == plan.estimator or not (each.replicates or stage == "screen")
    }
    changes: dict[str, Any] = {"rungs": {rung.name: rung}, "estimators": estimators, "feedback": None}
    return StudyJob(replace(study, description="", replicates=replicates, seed=seed, **changes), job.code)


def _tolerance(job: StudyJob, plan: Feedback, results: Results, screened: FeedbackStage) -> float:
    """As in the study's own verdict on this rung; or on the screen's runs, if no fit succeeded there."""
    estimand = job.study.estimands[str(plan.estimand)]
    if estimand.tolerance is not None:
        return estimand.tolerance
    for fits in (results.table("estimates"), screened.estimates):
        chosen = (fits[["rung", "estimator", "estimand"]] == [plan.rung, plan.estimator, plan.estimand]).all(axis=1)
        row = score(fits[chosen], estimand.null) | {"median_width": math.nan}
        if (tolerance := grade(row, None).tolerance) > 0:
            return float(tolerance)
    raise InputError(f"The feedback needs to know what bias matters. Set estimands.{plan.estimand}.tolerance.")


def _fresh_points(job: StudyJob, plan: Feedback, box: dict[str, Any] | None, share: float) -> pd.DataFrame:
    """Every key varies. Points are drawn over the whole space, and the first that fall on each side are used."""
    draws = math.ceil((2 * plan.checks + 30) / min(side for side in (share, 1 - share) if side))
    sweep = Sweep(design="random", samples=draws, parameters=(plan.parameters or {}) | _own_seeds("check"))
    points = pd.DataFrame(design_for(_scenario(job, plan), sweep, _seed(job, "check"), 1).values(0, draws))
    inside = within(box or {}, points) & (box is not None)
    return pd.concat([points[inside].head(plan.checks), points[~inside].head(plan.checks)])
