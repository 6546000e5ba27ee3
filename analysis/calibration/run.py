"""A calibration's stages, each a job. The first round is the folder itself: an ordinary sweep of the prior."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd

from analysis.calibration import findings
from analysis.calibration.learning import TooFewRuns, learn
from analysis.calibration.moments import simulated_moments
from analysis.calibration.observation import ObservedStatistics
from analysis.calibration.prior import Box, Floats, Prior
from analysis.calibration.settings import MAX_KEYS, CalibrationOptions
from analysis.calibration.target import Target
from analysis.statistics.reducer import Statistics
from evoind_errors import InputError, listing, log, prefixed
from scenarios.definition.schema import Scenario, Sweep
from scenarios.designs import design_of
from scenarios.execution.job import Block, Job
from scenarios.execution.plugins import Location, UserCode
from scenarios.execution.reducers import Recorder, Reducer
from scenarios.execution.runner import Placement, run_job
from scenarios.execution.simulation import Simulation
from scenarios.execution.stages import Stages
from scenarios.storage.results import Results, missing_statistics, tally

CALIBRATION = "calibration"
SEED = "run.seed"
SEEDS = 2**50  # for each stage, far from those that people choose
CHECKS = 500
_SET_BY_DATA = ("run.periods", "market.count")


def prior_of(scenario: Scenario, settings: CalibrationOptions, sized_by_data: bool) -> Prior:
    if not 0 < len(settings.free) <= MAX_KEYS:
        raise InputError(f"Name from 1 to {MAX_KEYS} keys to estimate, as in --free demand.elasticity=0.5:3")
    for key in settings.free.keys() & {SEED, "run.replicates", "run.record_every", *_SET_BY_DATA[: 2 * sized_by_data]}:
        raise InputError(f"{key} cannot be free: the calibration sets it. Leave it out.")
    sweep = Sweep(design="lhs", samples=2, parameters=settings.free)
    with prefixed("free: "):
        design = design_of(scenario.model_copy(update={"sweep": sweep}))
    prior = Prior(design.factors)
    if settings.method == "smm" and not prior.ranged.all():
        listed = [factor.key for factor in prior.factors if not factor.is_range]
        raise InputError(
            f"Simulated moments need ranges, and {listing(listed)} has a list. Set it, or use --method abc."
        )
    return prior


class Calibrator:
    def __init__(self, target: Target, prior: Prior, settings: CalibrationOptions, code: UserCode) -> None:
        self.target, self.prior, self.settings, self.code = target, prior, settings, code
        self.seed, self.names = target.scenario.run.seed, list(target.statistics.index)
        self.stages: Stages | None = None
        self.results: dict[str, Results] = {}
        self.counts: list[dict[str, Any]] = []

    def check(self) -> None:
        """Refuses whatever the first round would, and the plugins that nothing uses."""
        job = self._job(Sweep(design="lhs", samples=100, parameters=self.prior.box()), self.seed, 1, False)
        functions = [each.function for each in self.target.scenario.statistics.values() if each.function]
        self.code.refuse_unused(job.simulations[0].scenario, functions)

    def run(self, out: Location | None, placement: Placement, overwrite: bool) -> Results:
        self._where = out, placement, overwrite
        observed, settings = self.target.statistics["data"].to_numpy(), self.settings
        try:
            simulations = settings.simulations // 2 if settings.method == "smm" else settings.simulations
            estimate: Any = learn(self.prior, observed, self._round, max(simulations, 2000), self.seed)
            if settings.method == "smm":
                estimate = simulated_moments(self.prior, observed, estimate.draws, self._step, self.seed)
        except TooFewRuns as error:
            raise InputError(f"{error} {self._why_few()}") from None
        points = self.prior.values(estimate.draws[:CHECKS])
        seeds = self._seeds()["low"] + np.random.default_rng(self.seed).integers(SEEDS, size=len(points))
        lists = {key: values.tolist() for key, values in points.assign(**{SEED: seeds}).items()}
        _, fresh = self._stage("check", Sweep(design="points", parameters=lists), 1)
        assert self.stages
        self.stages.finish(findings.summarise(self.target, self.prior, estimate, fresh, self.counts, self.seed))
        return self.stages.parent

    def _seeds(self) -> dict[str, int]:
        first = SEEDS * (len(self.results) + 1)
        return {"low": first, "high": first + SEEDS - 1}

    def _round(self, name: str, box: Box, runs: int) -> tuple[pd.DataFrame, Floats]:
        """Each point has its own draws: with shared ones, the table would show none of the noise."""
        return self._stage(name, Sweep(design="lhs", samples=runs, parameters=box | {SEED: self._seeds()}), 1)

    def _step(self, name: str, points: pd.DataFrame, replicates: int) -> Floats:
        """Every point of every step has the same draws, so that the search can settle."""
        sweep = Sweep(design="points", parameters={key: values.tolist() for key, values in points.items()})
        return self._stage(name, sweep, replicates)[1].reshape(len(points), replicates, -1)

    def _stage(self, name: str, sweep: Sweep, replicates: int) -> tuple[pd.DataFrame, Floats]:
        shared = SEED not in sweep.parameters
        sequence = np.random.SeedSequence([self.seed, 0 if shared else len(self.results) + 1])
        seed = int(sequence.generate_state(1, np.uint64)[0]) >> 1
        job = self._job(sweep, seed, replicates, with_series=name == "check")
        if self.stages is None:
            out, placement, overwrite = self._where
            log.info(f"Calibration, {name}: {job.runs:,} runs.")
            results = run_job(job, out, placement, overwrite)
            self.stages = Stages(results, CALIBRATION, placement, overwrite)
        else:
            results = self.stages.run(name, job)
        self.results[name] = results

        runs = results.table("runs", ["run", "status", *self.prior.keys, *self.names]).sort_values("run")
        statistics, errors = runs[self.names].to_numpy(float), self.target.statistics["error"].to_numpy()
        noise = np.random.default_rng(seed).normal(size=(replicates if shared else len(runs), len(errors)))
        lacking = (runs["status"] == "ok") & np.isnan(statistics).any(axis=1)
        counts = {status: int((runs["status"] == status).sum()) for status in ("failed", "extinct")}
        usable = int(np.isfinite(statistics).all(axis=1).sum())
        self.counts.append(
            {"stage": name, "runs": len(runs), **counts, "lacking": int(lacking.sum()), "usable": usable}
        )
        return runs[self.prior.keys], statistics + errors * np.resize(noise, statistics.shape)

    def _job(self, sweep: Sweep, seed: int, replicates: int, with_series: bool) -> Job:
        target, observation = self.target, self.target.observation
        run = target.scenario.run.model_copy(update={"seed": seed, "replicates": replicates})
        scenario = target.scenario.model_copy(update={"sweep": sweep, "run": run})
        reducers: list[Reducer[Any]] = [Recorder("summary", scenario.firms)]
        if observation is not None:
            reducers.append(ObservedStatistics(observation, target.statistics["meaning"], with_series))
            scenario = scenario.model_copy(update={"statistics": {}})
        elif scenario.statistics:
            reducers.append(Statistics(scenario, self.code))
        simulation = Simulation(scenario, code=self.code)
        # Rounded, since machines may differ in a statistic's last digits.
        data = " ".join(f"{value:.8g}" for value in target.statistics[["data", "error"]].to_numpy().ravel())
        definition = {
            "data": hashlib.sha256(f"{self.names} {data}".encode()).hexdigest()[:16],
            **self.settings.model_dump(exclude={"free"}, exclude_none=True),
            **target.scenario.as_tree(),
            "sweep": scenario.as_tree()["sweep"],
        }
        about = {"name": scenario.name, "seed": self.seed, "points": simulation.design.points, CALIBRATION: definition}
        about |= {"design_digest": simulation.design_digest(), "scenario": scenario.as_tree()}
        about |= {} if self.results else {"stages": [CALIBRATION]}
        return Job(CALIBRATION, [Block.simulated(simulation, *reducers)], self.code, about)

    def _why_few(self) -> str:
        counts, results = self.counts[-1], list(self.results.values())[-1]
        causes = [*tally(results)[1], *missing_statistics(results)]
        return (
            f"Of {counts['runs']:,} runs in {counts['stage']}, {counts['extinct']:,} died out, {counts['failed']:,} "
            f"failed and {counts['lacking']:,} lack some statistic. {causes[0] + ' ' if causes else ''}"
            "Change the scenario or the ranges so that more survive, or raise --simulations."
        )
