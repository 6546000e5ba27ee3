"""Faults of a rung, for which no estimator is to blame: its industry collapses, or its steps remove an instrument."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from analysis.presentation.words import joined
from analysis.validation.definition.ladder import in_words
from analysis.validation.definition.schema import EstimatorSpec
from analysis.validation.definition.study import Rung, Study
from analysis.validation.sampling.draws import VANISHED
from analysis.validation.scoring.grading import COLLAPSED, FAILING, MOST_MISSES, REMOVED, SOUND
from analysis.validation.scoring.scores import commonest

CONSTANT = "constant_columns"  # in the manifest, by rung
_CRASH = "The worker process died"  # which an estimator can cause
_MEND = (
    "If its margins cannot pay for its machines, set investment.machine_life_years and "
    "finance.bankruptcy_debt_ratio to 100."
)


class RungFault(NamedTuple):
    runs: int
    extinct: int
    vanished: int  # their firms survive, but sell next to nothing
    failed: int
    reason: str  # the commonest of those that failed
    constant: list[str]  # columns that vary without the rung's steps, and not with them

    @property
    def collapsed(self) -> bool:
        return self.extinct + self.vanished + self.failed > MOST_MISSES * self.runs

    def named_by(self, estimator: EstimatorSpec) -> bool:
        text = " ".join(map(str, [estimator.formula, *(estimator.model_extra or {}).values()]))
        return any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) for name in self.constant)

    def spoils(self, estimator: EstimatorSpec) -> bool:
        """A function may use any column."""
        return self.collapsed or self.named_by(estimator) or bool(self.constant and estimator.function)

    def sentences(self, rung: Rung, runs: str = "runs") -> list[str]:
        where = f"On {rung.name}" + (f", with {in_words(rung.features)}," if rung.features else "")
        sentences = []
        if self.collapsed and self.extinct:
            sentences.append(f"{where} the industry dies out in {self.extinct:,} of {self.runs:,} {runs}. {_MEND}")
        if self.collapsed and self.vanished:
            sentences.append(
                f"{where} sales fall below a thousandth of those at the start in {self.vanished:,} of {self.runs:,} "
                f"{runs}. Raise demand.growth, slow the rise of costs, or lower run.periods."
            )
        if self.collapsed and self.failed:
            count = f"{self.failed:,} of {self.runs:,} {runs}"
            sentences.append(f"{where} the industry cannot be simulated in {count}: {self.reason.rstrip('.')}.")
        if self.constant:
            verb = "varies, so it is" if len(self.constant) == 1 else "vary, so they are"
            sentences.append(f"{where} {joined(self.constant)} no longer {verb} of no use as an instrument or control.")
        return sentences


def fault_of(runs: pd.DataFrame, constant: list[str]) -> RungFault:
    """`runs` have a status and a reason."""
    reasons = runs.loc[(runs["status"] == "failed") & ~runs["reason"].str.startswith(_CRASH), "reason"]
    extinct, vanished = int((runs["status"] == "extinct").sum()), int((runs["reason"] == VANISHED).sum())
    return RungFault(len(runs), extinct, vanished, len(reasons), commonest(reasons), constant)


def excused(scores: pd.DataFrame, faults: Mapping[str, RungFault], study: Study) -> pd.DataFrame:
    """The scores, with the rung's fault as the verdict wherever it keeps an estimator from passing."""

    def verdict(rung: str, name: str, own: str) -> str:
        fault, estimator = faults[rung], study.estimators.get(name) or EstimatorSpec(function=name)
        if own in SOUND:
            return own
        if fault.collapsed:
            return COLLAPSED
        return REMOVED if fault.named_by(estimator) or (own in FAILING and fault.spoils(estimator)) else own

    verdicts = list(map(verdict, scores["rung"], scores["estimator"], scores["verdict"]))
    return scores.assign(verdict=pd.Series(verdicts, scores.index, str))
