"""A study's reducer. The samples are made, observed and fitted in the worker, and only the estimates are kept."""

import gc
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from analysis.counterfactuals.experiment import Experiment
from analysis.validation.definition.study import CHOICE, Rung, Study
from analysis.validation.sampling.draws import DrawnRuns, designed_runs, failed_runs, simulated_runs
from analysis.validation.scoring.answers import Answer, Answerer, completed, failed
from scenarios.execution.batch import Batch, SimulatedBatch
from scenarios.execution.plugins import UserCode
from scenarios.execution.reducers import BATCH_ROWS, Reducer, Tables
from simulator.recording import Record

_IDENTITY = {
    "run": "The run's id, from 0",
    "rung": "The rung",
    "point": "The point of a feedback design, or 0",
    "replicate": "The replicate, from 0; it has the same draws on every rung",
}
_STATUS = {"status": '"ok", "extinct" or "failed"', "reason": "Why the simulation failed, or that its sales vanished"}
_AIM = {"estimator": "The estimator", "estimand": "What it aims at"}
_NUMBERS = {
    "truth": "The estimand's true value in this run",
    "estimate": "The estimate, or a test's statistic",
    "std_error": "Its reported standard error",
    "low": "The lower end of its 95% interval",
    "high": "The upper end",
    "p_value": "Of the test that the estimand has its null value",
}
_WORDS = {
    "selected": "The models that a menu did not reject, the best first",
    "warning": "The estimator's first warning",
    "failure": '"unidentified", "refused", "not converged", "no estimate", "error", "simulation failed", or empty',
    "reason": "Why it failed",
}


@dataclass(frozen=True)
class RungEstimates(Reducer[Batch]):
    study: Study  # without its rungs, which would travel with every task
    rung: Rung
    code: UserCode
    experiments: dict[str, Experiment]  # of the estimands that are effects
    record: Record = "industry"
    columns: Mapping[str, Collection[str]] = field(default_factory=dict)
    holds_gil = True

    def meanings(self) -> dict[str, dict[str, str]]:
        truths = {f"true_{name}": f"The true {name}" for name in self.study.estimands}
        return {"runs": _IDENTITY | _STATUS | truths, "estimates": _IDENTITY | _AIM | _NUMBERS | _WORDS}

    def draw(self, batch: Batch) -> DrawnRuns:
        if batch.failure:
            return failed_runs(batch)
        if isinstance(batch, SimulatedBatch):
            return simulated_runs(batch, self.study, self.experiments)
        return designed_runs(batch.runs, self.study, self.rung)

    def reduce(self, batch: Batch) -> Tables:
        draws, count = self.draw(batch), len(batch.runs)
        identity = batch.identity() | {"rung": _text([self.rung.name] * count)}
        runs = {name: identity[name] for name in _IDENTITY} | {"status": _text(draws.statuses)}
        runs |= {"reason": _text(draws.reasons.get(place, "") for place in range(count))} | identity
        for name in self.study.estimands:
            runs[f"true_{name}"] = np.asarray(draws.truth(name, self.rung.observe), float)

        fits = self.fits(batch, draws).sort_values("place", kind="stable")
        estimates = {name: identity[name].take(fits["place"].to_numpy(np.intp)) for name in _IDENTITY}
        estimates |= {name: _text(fits[name]) for name in _AIM} | {"truth": fits["truth"].to_numpy(float)}
        estimates |= completed(fits, self.study.nulls) | {name: _text(fits[name]) for name in _WORDS}
        return {"runs": runs, "estimates": estimates}

    def fits(self, batch: Batch, draws: DrawnRuns) -> pd.DataFrame:
        """A row for each run, estimator and estimand. `place` is the run's position in the batch."""
        rows, samples = [], {}
        replicates = [run % self.study.replicates for run in batch.runs]
        for name, spec in self.study.estimators_on(self.rung).items():
            places = [i for i, replicate in enumerate(replicates) if replicate < (spec.replicates or np.inf)]
            if not places:
                continue
            answerer, observe = Answerer(spec, self.code), self.rung.seen_by(spec)
            if (view := observe.model_dump_json()) not in samples:
                samples[view] = draws.samples(observe)
            truths = {aim: draws.truth(aim, observe).tolist() for aim in answerer.aims if aim != CHOICE}
            for place in places:
                if draws.statuses[place] == "failed":
                    answers = dict.fromkeys(answerer.aims, failed("simulation failed", draws.reasons[place]))
                else:
                    answers = answerer(samples[view][place])
                    if len(next(iter(samples[view][place].values()))) > BATCH_ROWS:
                        gc.collect()  # a fit's tables and calendars refer to each other, so they outlive it
                for aim, answer in answers.items():
                    rows.append((place, name, aim, truths[aim][place] if aim in truths else np.nan, *answer))
        return pd.DataFrame(rows, columns=["place", *_AIM, "truth", *Answer._fields])


def _text(values: Any) -> Any:
    return pa.array(list(values), pa.string())
