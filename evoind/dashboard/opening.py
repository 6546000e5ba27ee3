"""What the command line asked for, checked before the server starts. Every tab opens with it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from analysis.validation.definition.study import STUDY
from evoind.api import resolve
from evoind.dashboard.runs import Runs
from evoind.dashboard.scores import Scores
from evoind.dashboard.setup import Setup
from evoind_errors import InputError, log
from scenarios.execution.plugins import UserCode
from scenarios.execution.simulation import Simulation
from scenarios.loading import load_scenario
from scenarios.shipped import shipped_files
from scenarios.storage.results import read_results, refuse_audit


@dataclass(frozen=True, eq=False)
class Opening:
    label: str
    setup: Setup
    code: UserCode
    folder: Runs | Scores | None

    @property
    def scenarios(self) -> list[str]:
        """The one asked for, and the shipped ones that are no sweeps."""
        return list(dict.fromkeys([self.label, *_shipped()]))

    def load(self, label: str) -> Setup:
        return self.setup if label == self.label else Setup.of(load_scenario(label))


def opening(
    folder: Path | None, source: str | None, changes: Mapping[str, Any], seed: int | None, plugins: Iterable[Path]
) -> Opening:
    browsed = None if folder is None else _browsed(folder)
    scenario = resolve(source or "standard", changes, None, seed)
    if scenario.sweep is not None:
        log.warning(f"The dashboard leaves out the [sweep] of {scenario.name} and simulates its base values.")
    setup, code = Setup.of(scenario), UserCode.read(plugins)
    if folder is None or source is not None:  # otherwise the plugins are for the folder's runs
        Simulation(setup.scenario, "mesa", code)
        code.refuse_unused(setup.scenario)
    code.firm_classes()
    is_shipped = (source or "standard") in shipped_files() and not changes and seed is None
    return Opening(scenario.name if is_shipped else f"{scenario.name} (as given)", setup, code, browsed)


def _browsed(folder: Path) -> Runs | Scores:
    if folder.is_file() or (not folder.exists() and str(folder) in shipped_files()):
        raise InputError(f"{folder} is not a result folder. To open a scenario: evoind dashboard --scenario {folder}")
    results = read_results(folder)
    refuse_audit(results, "browse")
    return Scores(results) if results.manifest["record"] == STUDY else Runs(results)


@cache
def _shipped() -> list[str]:
    return [name for name in shipped_files() if load_scenario(name).sweep is None]
