"""`evoind.counterfactual` and its result, for scripts and for the command line alike."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.counterfactuals import printing
from analysis.counterfactuals.analyse import TrueEffects, analyse
from analysis.counterfactuals.experiment import Experiment, plan
from analysis.counterfactuals.reducer import PairedEffects
from analysis.presentation.documents import plain
from analysis.presentation.words import warning_lines
from evoind.api import resolve, scenario_job
from evoind.view import View
from evoind_errors import log
from scenarios.definition.events import own_keys
from scenarios.execution.plugins import Location
from scenarios.execution.runner import Placement, run_job
from scenarios.loading import Source
from scenarios.storage.results import Results
from simulator.batch import Engine


class Counterfactual(View[TrueEffects]):
    """What `evoind.counterfactual` returns: an event's true effects, as fractions. Horizon 1 is its first period.

    Attributes
    ----------
    event : str
        The event's name.
    effects : DataFrame
        A row for each measure and chosen horizon: estimate, std_error, low and high (95%), and the replicates used.
    by_replicate : DataFrame
        Each replicate's effect at every horizon, with the numerator and denominator whose means make the estimate.
    results : Results
        The runs. Point 0 has the event and point 1 lacks it.
    warnings : list of str
        What was left out, and why.
    """

    event: str
    effects: pd.DataFrame
    by_replicate: pd.DataFrame
    results: Results
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A missing number is None."""
        event, scenario = self._data.experiment.event, self.results.scenario
        keys = {key: getattr(event, key) for key in own_keys(event) if key != "happens"}
        if "until" in keys:
            keys["until"] = min(event.until, scenario.run.periods)
        if len(events := self._data.experiment.events) > 1:
            keys = {"kind": "several", "events": list(events)} | {key: keys[key] for key in ("period", "markets")}
        document = {
            "scenario": scenario.name,
            "event": {"name": self.event, **keys},
            "replicates": scenario.run.replicates,
            "effects": self.effects.to_dict("records"),
            "warnings": self.warnings,
        }
        return plain(document)

    def write_report(self) -> Path:
        """Write a page with the plots under counterfactual/ in the result folder, and return its path."""
        from analysis.counterfactuals.page import write_page  # loads matplotlib

        return write_page(self._data)

    def __repr__(self) -> str:
        return "\n".join([printing.text(self._data), *warning_lines(self.warnings)])


def counterfactual(
    scenario: Source,
    out: Location | None = None,
    *,
    without: Iterable[str] | str | None = None,
    nudge: str | None = None,
    firms: Iterable[int] | int | None = None,
    groups: Iterable[str] | str | None = None,
    period: int | None = None,
    rise: float | None = None,
    horizons: Iterable[int] | int | None = None,
    changes: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    engine: Engine | None = None,
    firm_classes: Mapping[str, type] | None = None,
    plugins: Iterable[Location] = (),
    workers: int | None = None,
    overwrite: bool = False,
) -> Counterfactual:
    """Run each replicate twice on the same draws, with and without an event, and measure the difference by horizon.

    Parameters
    ----------
    scenario, changes, replicates, seed, engine, firm_classes, plugins, workers, overwrite
        As for `run`.
    out : path, optional
        A folder for the runs, and for the effects and a page under counterfactual/. A second call resumes there.
    without : str or list of str, optional
        The events to leave out. By default, the scenario's only one.
    nudge : {"wage", "materials", "all"}, optional
        Raise that input's price instead. For every firm, this gives pass-through and Panzar-Rosse H.
    firms, groups : list, optional
        Nudge only these firms, by number, or these groups. This gives their residual demand.
    period : int, optional
        The nudge's first period. By default, just past halfway.
    rise : float, optional
        The nudge's size. By default 0.01, which is 1%.
    horizons : int or list of int, optional
        The periods to show, where 1 is the event's first. By default 1, 4, 20 and the last.

    Returns
    -------
    Counterfactual
        Its `effects` has a row for each measure and horizon.
    """
    resolved = resolve(scenario, changes, replicates, seed)
    experiment = plan(
        resolved, without=without, nudge=nudge, firms=firms, groups=groups, period=period, rise=rise, horizons=horizons
    )
    truth = carry_out(experiment, out, engine, plugins, firm_classes, workers, overwrite)
    if out is not None:
        printing.write_effects(truth)
        Counterfactual(truth).write_report()
    return Counterfactual(truth)


def carry_out(
    experiment: Experiment,
    out: Location | None,
    engine: Engine | None,
    plugins: Iterable[Location],
    firm_classes: Mapping[str, type] | None,
    workers: int | None,
    overwrite: bool,
) -> TrueEffects:
    job = scenario_job(experiment.scenario, "firms", engine, plugins, firm_classes, PairedEffects(experiment))
    results = run_job(job, out, Placement(workers), overwrite)
    # An older folder has the runs alone, which have just been checked against today's.
    measured = results if "effects" in results.tables else run_job(job, None, Placement(workers))
    truth = analyse(experiment, results, measured)
    for warning in truth.warnings:
        log.warning(warning)
    return truth
