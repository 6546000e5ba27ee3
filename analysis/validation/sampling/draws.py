"""Some runs of one rung, simulated or designed: their samples and their truths."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from analysis.counterfactuals.experiment import Experiment
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.table import Table
from analysis.outcomes.simulated import Columns, SimulatedData
from analysis.validation.definition.schema import Observe
from analysis.validation.definition.study import Rung, Study
from analysis.validation.designed.designs import DESIGNED
from analysis.validation.sampling.observing import check_designed, mismeasured, samples
from analysis.validation.sampling.truths import Truths
from scenarios.execution.batch import Batch, SimulatedBatch

SALES = ("industry", "quantity")
VANISHED = "Sales fell below a thousandth of those at the start"
_DESIGNED = 1002  # keeps these draws apart from those of measurement error


class DrawnRuns(NamedTuple):
    statuses: list[str]
    reasons: dict[int, str]
    samples: Callable[[Observe], list[Columns]]
    truth: Callable[[str, Observe], Any]


def failed_runs(batch: Batch) -> DrawnRuns:
    count = len(batch.runs)
    reasons = dict.fromkeys(range(count), batch.failure)
    return DrawnRuns(["failed"] * count, reasons, lambda _: [{}] * count, lambda *_: np.full(count, np.nan))


def simulated_runs(batch: SimulatedBatch, study: Study, experiments: dict[str, Experiment]) -> DrawnRuns:
    data = SimulatedData(batch)
    truth = Truths(data, study.estimands, experiments).of
    return DrawnRuns(data.statuses, _vanished(data) | data.reasons, lambda observe: samples(data, observe), truth)


def _vanished(data: SimulatedData) -> dict[int, str]:
    """Runs whose firms survive with next to no sales. Each end is a tenth of the run, so that no one period decides."""
    level, name = SALES
    runs, periods, sales = (data.column(level, each) for each in ("run", "period", name))
    length = data.parameter("run.periods")[runs]
    ends = periods <= np.ceil(length / 10), periods > length - np.ceil(length / 10)
    early, late = (np.bincount(runs[end], sales[end], data.count) for end in ends)
    return {run: VANISHED for run in np.flatnonzero(late < early / 1000).tolist() if data.statuses[run] == "ok"}


def designed_runs(runs: range, study: Study, rung: Rung) -> DrawnRuns:
    design = DESIGNED[str(rung.data)]
    settings = design.settings(**rung.settings)
    draws = [design.draw(np.random.default_rng([_DESIGNED, study.seed, run]), settings) for run in runs]
    known = Table({name: np.array([truths[name] for _, truths in draws]) for name in draws[0][1]}, len(draws))

    def seen(observe: Observe) -> list[Columns]:
        check_designed(observe, draws[0][0])
        noisy = observe.noise | observe.added_noise
        return [
            {
                name: mismeasured(values, name, observe, study.seed, run) if name in noisy else values
                for name, values in columns.items()
            }
            for run, (columns, _) in zip(runs, draws, strict=True)
        ]

    def truth(name: str, observe: Observe) -> Any:
        given = study.estimands[name].truth
        if name in known.columns or isinstance(given, str):
            return numbers(name if name in known.columns else str(given), known)
        return np.full(len(draws), np.nan if given is None else given)

    return DrawnRuns(["ok"] * len(draws), {}, seen, truth)
