"""A study's reducer. The samples are made, observed and fitted in the worker, and only the estimates are kept."""

from dataclasses import dataclass

import numpy as np

from analysis.counterfactuals.experiment import Experiment
from analysis.validation.definition.study import CHOICE, Rung, Study
from analysis.validation.sampling.draws import Draws, draw
from analysis.validation.scoring import tables
from analysis.validation.scoring.answers import Answerer, failed
from scenarios.execution.batch import Batch
from scenarios.execution.plugins import UserCode
from scenarios.execution.reducers import Reducer, Tables
from simulator.recording import Record


@dataclass(frozen=True)
class RungEstimates(Reducer[Batch]):
    study: Study  # without its rungs, which would travel with every task
    rung: Rung
    code: UserCode
    experiments: dict[str, Experiment]  # of the estimands that are effects
    record: Record = "industry"
    holds_gil = True

    def meanings(self) -> dict[str, dict[str, str]]:
        return tables.meanings(self.study)

    def draw(self, batch: Batch) -> Draws:
        return draw(batch, self.study, self.rung, self.experiments)

    def reduce(self, batch: Batch) -> Tables:
        draws = self.draw(batch)
        identity = batch.identity() | {"rung": np.full(len(batch.runs), self.rung.name, object)}
        truths = {name: draws.truth(name, self.rung.observe) for name in self.study.estimands}
        return {
            "runs": tables.runs(identity, draws.statuses, draws.reasons, truths),
            "estimates": tables.estimates(identity, self.fits(batch, draws), self.study),
        }

    def fits(self, batch: Batch, draws: Draws) -> list[tables.Row]:
        rows, samples = [], {}
        replicates = [run % self.study.replicates for run in batch.runs]
        for name, spec in self.study.estimators_on(self.rung).items():
            places = [i for i, replicate in enumerate(replicates) if replicate < (spec.replicates or np.inf)]
            if not places:
                continue
            answerer, observe = Answerer(spec, self.code), Study.seen_by(spec, self.rung)
            if (view := observe.model_dump_json()) not in samples:
                samples[view] = draws.samples(observe)
            truths = {aim: draws.truth(aim, observe).tolist() for aim in answerer.aims if aim != CHOICE}
            for place in places:
                if draws.statuses[place] == "failed":
                    answers = dict.fromkeys(answerer.aims, failed("simulation failed", draws.reasons[place]))
                else:
                    answers = answerer(samples[view][place])
                for aim, answer in answers.items():
                    rows.append(tables.Row(place, name, aim, truths[aim][place] if aim in truths else np.nan, answer))
        return rows
