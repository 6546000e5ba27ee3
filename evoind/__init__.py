"""evoind: an agent-based evolutionary industry simulator.

    import evoind
    results = evoind.run("standard", replicates=100)
    results.industry.groupby("period").price.mean()

The names in `__all__` are the public API. Each loads its libraries when it is first used.
"""

# ruff: noqa: F401 (the imports under TYPE_CHECKING are for editors)
from importlib import import_module
from typing import TYPE_CHECKING, Any

from evoind.packages import claim_packages

if TYPE_CHECKING:
    from analysis.reading.tables import read_table
    from analysis.replication.page import replicate
    from evoind.api import run, sweep
    from evoind.audits import Audit, audit
    from evoind.calibration import Calibration, calibrate
    from evoind.counterfactuals import Counterfactual, counterfactual
    from evoind.estimation import Estimate, estimate
    from evoind.exports import export
    from evoind.facts import describe
    from evoind.mergers import Merger, merger
    from evoind.option_help import method_help
    from evoind.reports import write_report
    from evoind.sensitivities import Sensitivity, sensitivity
    from evoind.studies import read_validation, validate
    from evoind.validation import Validation
    from evoind_errors import InputError, RunError
    from scenarios.definition.schema import Scenario
    from scenarios.loading import load_scenario
    from scenarios.storage.results import Results, read_results
    from simulator.agents import Firm
    from simulator.model import IndustryModel

__version__ = "0.1.0"

_HOMES = {
    "analysis.reading.tables": ["read_table"],
    "analysis.replication.page": ["replicate"],
    "evoind.api": ["run", "sweep"],
    "evoind.audits": ["Audit", "audit"],
    "evoind.calibration": ["Calibration", "calibrate"],
    "evoind.counterfactuals": ["Counterfactual", "counterfactual"],
    "evoind.estimation": ["Estimate", "estimate"],
    "evoind.exports": ["export"],
    "evoind.facts": ["describe"],
    "evoind.mergers": ["Merger", "merger"],
    "evoind.option_help": ["method_help"],
    "evoind.reports": ["write_report"],
    "evoind.sensitivities": ["Sensitivity", "sensitivity"],
    "evoind.studies": ["read_validation", "validate"],
    "evoind.validation": ["Validation"],
    "evoind_errors": ["InputError", "RunError"],
    "scenarios.definition.schema": ["Scenario"],
    "scenarios.loading": ["load_scenario"],
    "scenarios.storage.results": ["Results", "read_results"],
    "simulator.agents": ["Firm"],
    "simulator.model": ["IndustryModel"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'evoind' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


claim_packages()
