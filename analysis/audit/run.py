"""An audit's stages, each a job: rounds that calibrate every rung, and studies that score the estimator on them."""

import hashlib
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from analysis.audit import rungs as ladder
from analysis.audit.fitting import Cloud, RungFit, TooFewRuns
from analysis.audit.layout import Layout
from analysis.audit.reduced_forms import ReducedForms
from analysis.audit.twin import Twin
from analysis.estimation.core.table import Floats
from analysis.outcomes.simulated import SimulatedData
from analysis.reading.captured_warnings import captured_warnings
from analysis.validation.definition.schema import EstimatorSpec
from analysis.validation.definition.study import Rung, Study
from analysis.validation.job import StudyJob
from evoind_errors import InputError, log
from scenarios.definition.schema import Scenario, Sweep
from scenarios.definition.values import base_value
from scenarios.execution.batch import SimulatedBatch
from scenarios.execution.job import Block, Job
from scenarios.execution.plugins import Location, UserCode
from scenarios.execution.reducers import Reducer, Tables
from scenarios.execution.runner import Placement, run_job
from scenarios.execution.simulation import Simulation
from scenarios.execution.stages import Stages
from scenarios.storage.parquet import labels
from scenarios.storage.results import Results
from scenarios.storage.tables import recorded_fields

AUDIT = "audit"
MOST_ROUNDS = 7
SEARCH, CHECK = 0.6, 2.0  # the runs of a round and of the last, for each one that is scored
RULED_OUT = 0.01  # the level of the test of fit


class TwinStatistics(Reducer[SimulatedBatch]):
    def __init__(self, rung: str, layout: Layout, forms: ReducedForms) -> None:
        self._rung, self._layout, self._forms = rung, layout, forms
        self.record = "industry" if layout.products is None else "firms"
        self.columns = {"industry": set(), self.record: recorded_fields(self.record, forms.outcomes.observed)}

    def meanings(self) -> dict[str, dict[str, str]]:
        own = {"run": "The run's id", "rung": "The rung", "status": "How the run ended", "reason": "Why it failed"}
        return {"runs": own | {f"s{place}": each.meaning for place, each in enumerate(self._forms.statistics)}}

    def reduce(self, batch: SimulatedBatch) -> Tables:
        data = SimulatedData(batch)
        table, places = self._forms.of(self._layout.gather(data, self._forms.outcomes.observed)), np.arange(data.count)
        runs = {"run": data.identity["run"], "rung": labels([self._rung], 0 * places)}
        runs |= {"status": labels(data.statuses, places)}
        runs |= {"reason": labels([data.reasons.get(place, "") for place in range(data.count)], places)}
        return {"runs": runs | {f"s{place}": column for place, column in enumerate(table.T)}}


class Auditor:
    """`definition` is what the user asked for. The first round is the folder itself, and the others lie inside it."""

    def __init__(self, twin: Twin, definition: dict[str, Any], draws: int, seed: int, code: UserCode) -> None:
        self.twin, self.draws, self.seed, self.code = twin, draws, seed, code
        self.observed = twin.forms.observed()
        digest = " ".join(f"{value:.6g}" for value in np.round(self.observed, 9) + 0.0)
        self.definition = definition | {"data": hashlib.sha256(digest.encode()).hexdigest()[:16], "draws": draws}
        self.fits = {
            rung: RungFit(parameters := twin.parameters(rung), Cloud.around_start(parameters)) for rung in twin.rungs
        }
        self.stages: Stages | None = None

    def calibrate(self, out: Location | None, placement: Placement, overwrite: bool) -> None:
        self._where = out, placement, overwrite
        for number in range(1, MOST_ROUNDS + 1):
            searching = [rung for rung, fit in self.fits.items() if not (fit.settled or fit.reason)]
            self._round(f"round-{number}", searching, max(round(SEARCH * self.draws), 100), RungFit.advance)
        alive = [rung for rung, fit in self.fits.items() if not fit.reason]
        self._round("check", alive, max(round(CHECK * self.draws), 250), RungFit.finish)
        for rung, fit in self.fits.items():
            try:
                if not fit.reason:
                    Simulation(self.twin.scenario(rung, fit.centre))
            except InputError:
                fit.reason, fit.p_value = "its calibration ended at an industry that cannot be simulated.", 0.0

    @property
    def kept(self) -> list[str]:
        return [rung for rung, fit in self.fits.items() if fit.p_value > RULED_OUT]

    def _random(self, stage: str, rung: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *f"{stage} {rung}".encode()])

    def industries(self, stage: str, rung: str, count: int) -> tuple[Floats, Scenario]:
        """Draws from the rung's cloud. Each has its own seed, so that the runs show the noise."""
        fit, random = self.fits[rung], self._random(stage, rung)
        points, centre = fit.cloud.draws(count, random), fit.centre
        keys = self.twin.keys(rung, centre, fit.values(points)) | {"run.seed": random.integers(2**50, 2**62, count)}
        lists = {key: np.broadcast_to(values, count).tolist() for key, values in keys.items()}
        scenario = self.twin.scenario(rung, centre)
        return points, scenario.model_copy(update={"name": rung, "sweep": Sweep(design="points", parameters=lists)})

    def _round(self, stage: str, rungs: list[str], count: int, update: Any) -> None:
        if not rungs:
            return
        drawn = {rung: self.industries(stage, rung, count) for rung in rungs}
        with captured_warnings():  # of twins that cannot be simulated, which are counted as lost
            simulations = {rung: Simulation(scenario) for rung, (_, scenario) in drawn.items()}
        blocks = [
            Block.simulated(simulation, TwinStatistics(rung, self.twin.layout, self.twin.forms))
            for rung, simulation in simulations.items()
        ]
        about = {"name": AUDIT, "seed": self.seed, "points": count * len(rungs), AUDIT: self.definition}
        about["design_digest"] = "".join(each.design_digest() for each in simulations.values())
        about["scenario"] = self.twin.scenario(rungs[0], self.fits[rungs[0]].centre).as_tree()
        about |= {} if self.stages else {"stages": [AUDIT]}
        runs = self._stage(stage, Job(AUDIT, blocks, self.code, about)).table("runs").sort_values("run")
        names = [f"s{place}" for place in range(len(self.observed))]
        for rung, (points, _) in drawn.items():
            own = runs[runs["rung"] == rung]
            try:
                update(self.fits[rung], points, own[names].to_numpy(float), self.observed, self.twin.forms.tested)
            except TooFewRuns:
                self.fits[rung].reason = _why_lost(own[own[names[0]].isna()], len(own))

    def _stage(self, stage: str, job: Job) -> Results:
        if self.stages:
            return self.stages.run(stage, job)
        out, placement, overwrite = self._where
        log.info(f"Audit, {stage}: {job.runs:,} runs.")
        results = run_job(job, out, placement, overwrite)
        self.stages = Stages(results, AUDIT, placement, overwrite)
        return results

    def study(self, scenarios: Mapping[str, Scenario], estimators: dict[str, EstimatorSpec], replicates: int) -> Study:
        observe = self.twin.observe(any(each.function for each in estimators.values()))
        rungs = {
            name: Rung(name, ladder.description(name, self.twin.layout), observe, each, name)
            for name, each in scenarios.items()
        }
        return Study(AUDIT, "", replicates, self.seed, rungs, self.twin.estimands, estimators)

    def score(self, stage: str, counts: dict[str, int], estimators: dict[str, EstimatorSpec]) -> pd.DataFrame:
        """A row for each run, estimator and estimand. Every run has its own draw from the rung's calibration."""
        scenarios = {rung: self.industries(stage, rung, count)[1] for rung, count in counts.items()}
        with captured_warnings():  # of twins that cannot be simulated, which the scores count
            job = StudyJob(self.study(_sweeping_alike(scenarios), estimators, 1), self.code)
        estimates = self._stage(stage, job).table("estimates")
        for rung in counts:
            lacking = (estimates["rung"] == rung) & estimates["estimand"].isin(self.twin.lacks_truth(rung))
            estimates.loc[lacking, "truth"] = np.nan
        return estimates

    def example(self, rung: str) -> dict[str, Floats]:
        """One run at the rung's calibration, to draw beside the data."""
        simulation = Simulation(self.twin.scenario(rung, self.fits[rung].centre))
        batch = Block.simulated(simulation, TwinStatistics(rung, self.twin.layout, self.twin.forms)).batch(range(1))
        assert isinstance(batch, SimulatedBatch)
        return self.twin.series(SimulatedData(batch))


def _sweeping_alike(scenarios: dict[str, Scenario]) -> dict[str, Scenario]:
    """The runs of one study share their columns, so each rung lists the others' keys too, at its own values."""
    sweeps = {rung: each.sweep.parameters for rung, each in scenarios.items() if each.sweep}
    keys, alike = dict.fromkeys(key for sweep in sweeps.values() for key in sweep), {}
    for rung, scenario in scenarios.items():
        count, group = len(sweeps[rung]["run.seed"]), next(iter(scenario.firms))
        lists = {key: sweeps[rung].get(key) or [base_value(scenario, key.replace("*", group))] * count for key in keys}
        alike[rung] = scenario.model_copy(update={"sweep": Sweep(design="points", parameters=lists)})
    return alike


def _why_lost(lost: pd.DataFrame, runs: int) -> str:
    causes = {"ok": "some price or quantity of the data's rows is missing or zero", "extinct": "the industry died out"}
    reasons = Counter(
        causes.get(status) or reason for status, reason in zip(lost["status"], lost["reason"], strict=True)
    )
    commonest = reasons.most_common(1)[0][0].rstrip(".") if reasons else "they are too few for so many statistics"
    return f"{len(lost):,} of {runs:,} twins could not be used; most often, {commonest}."
