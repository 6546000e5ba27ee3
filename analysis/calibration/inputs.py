"""Input prices and demand shifters: which are held at the data's values, and how their seasons line up."""

from typing import Any

import numpy as np
import pandas as pd

from analysis.calibration.settings import CalibrationOptions
from analysis.calibration.timing import Timing
from analysis.outcomes.simulated import Columns
from analysis.presentation.words import counted
from evoind_errors import listing
from scenarios.definition.schema import Scenario
from scenarios.definition.values import base_value

# Each input's path and process, and the key that its path replaces.
_HELD = {"wage": ("wage", "production.wage"), "materials_price": ("materials", "production.materials_cost")}
_HELD |= {"shifter": ("shifter", ""), "rotator": ("rotator", "")}
_PROCESS = ("common", "local", "trend", "season")


def hold(
    inputs: Columns, scenario: Scenario, settings: CalibrationOptions, first: int, quarters: int
) -> tuple[dict[str, Any], list[str], list[str]]:
    """The changes that give the observed inputs their values, those inputs, and notes on the others."""
    changes, held, notes = dict[str, Any](), [], []
    for name, by_market in inputs.items():
        path, level = _HELD[name]
        keys, frame = [f"{path}.{key}" for key in _PROCESS], pd.DataFrame(by_market)
        if freed := [key for key in settings.free if key in (*keys, level, f"{path}.persistence")]:
            notes.append(f"{name} is simulated and fitted, and not held at its values, since {freed[0]} is free.")
        elif (
            quarters > 1
            and frame.stack().nunique() > 1
            and any(base_value(scenario, key) for key in keys if "trend" not in key)
        ):
            notes.append(
                f"{name} is simulated and fitted, and not held: the scenario varies it by quarter, which years do not "
                f"show. Free its keys, or to hold it flat within each year, set {path}.common = 0."
            )
        elif (frame.max() - frame.min() > 1e-6 * frame.abs().max()).any():
            notes.append(
                f"{name} differs among the markets, so it is simulated and fitted, and not held at its values."
            )
        else:
            if blanks := int(frame.mean().isna().sum()):
                notes.append(f"{name} is interpolated in the {counted(blanks, 'period')} without it.")
            series = frame.mean().interpolate(limit_direction="both").to_numpy()
            series = np.repeat(np.pad(series, (first - 1, 0), "edge"), quarters)
            values = [float(f"{value:.12g}") for value in series]
            steady = len(set(values)) == 1 and bool(level or not values[0])
            changes |= dict.fromkeys(keys, 0.0) | {f"paths.{path}": [] if steady else values}
            changes |= {level: values[0]} if steady and level else {}
            held.append(name)
    return changes, held, notes + ([f"Held at the data's values: {listing(held)}."] if held else [])


def in_season(timing: Timing, scenario: Scenario, settings: CalibrationOptions) -> tuple[Any, list[str]]:
    """A simulation starts in a year's first quarter. If it has seasons, the data's must fall on the same ones."""
    seasonal = any(getattr(scenario, path).season or f"{path}.season" in settings.free for path, _ in _HELD.values())
    if not seasonal or timing.annual:
        return timing.periods, []
    if timing.first_in_year is None:
        return timing.periods, [
            "The scenario has seasons, and the simulation's first period is a year's first quarter."
        ]
    shift = (timing.first_in_year - timing.periods[timing.periods > 0].min()) % scenario.run.periods_per_year
    longer = counted(shift, scenario.run.period_name)
    notes = [f"The burn-in is longer by {longer}, so that the seasons agree."] if shift else []
    return np.where(timing.periods > 0, timing.periods + shift, 0), notes
