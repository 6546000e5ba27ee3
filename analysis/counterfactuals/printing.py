"""A counterfactual as text and as CSV."""

from pathlib import Path

import pandas as pd

from analysis.counterfactuals.analyse import TrueEffects
from analysis.presentation.formats import csv_bytes
from analysis.presentation.tables import frame_lines
from analysis.presentation.words import fixed
from scenarios.definition.events import in_words
from scenarios.storage.results import write_derived

FOLDER = "counterfactual"


def write_effects(truth: TrueEffects) -> Path:
    write_derived(truth.results, f"{FOLDER}/effects.csv", csv_bytes(truth.every_horizon))
    return truth.results.path / FOLDER / "effects.csv"


def text(truth: TrueEffects) -> str:
    return "\n".join([*heading(truth), *frame_lines(effect_table(truth.effects).set_index("measure"))])


def heading(truth: TrueEffects) -> list[str]:
    """The title, and the lines that explain the table."""
    scenario, experiment = truth.results.scenario, truth.experiment
    return [
        f"The true effects of {truth.event} in {scenario.name}",
        *(f"Event {in_words(name, event, scenario.run)}" for name, event in experiment.events.items()),
        f"Horizon 1 is {scenario.run.period_name} {experiment.event.period}. "
        "Changes are fractions: 0.01 is 1%. Errors are Monte Carlo.",
    ]


def effect_table(effects: pd.DataFrame) -> pd.DataFrame:
    cells = effects[["estimate", "std_error", "low", "high"]].map(lambda value: fixed(value, 5, missing="-"))
    return pd.DataFrame(
        {
            "measure": effects["measure"].mask(effects["measure"].duplicated(), ""),
            "horizon": effects["horizon"],
            "estimate": cells["estimate"],
            "std_error": cells["std_error"],
            "95% interval": ("[" + cells["low"] + ", " + cells["high"] + "]").where(effects["low"].notna(), "-"),
            "replicates": effects["replicates"],
        }
    )
