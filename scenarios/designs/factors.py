"""One swept key with its list or its range, and the map from the unit interval to its values."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic.fields import FieldInfo

from evoind_errors import InputError, suggest
from scenarios.definition.keys import checked_values, is_numeric
from scenarios.definition.schema import Scenario, Sweep
from scenarios.definition.sweepable import not_sweepable, sweepable_keys
from simulator.paths import REPLACED_BY_PATH

MAX_STEPS = 1_000_000
_RANGE_KEYS = ("low", "high", "steps", "log")


@dataclass(frozen=True)
class Factor:
    key: str
    values: NDArray[Any]  # a list's values, or a range's two ends
    is_range: bool = False
    log: bool = False

    def at(self, unit: NDArray[np.float64]) -> NDArray[Any]:
        """Each listed value, and each whole number of a range, gets an equal part of [0, 1]."""
        if not self.is_range:
            return self.values[np.minimum((unit * len(self.values)).astype(np.int64), len(self.values) - 1)]
        low, high = self.values.tolist()
        whole = isinstance(low, int)
        if self.log:
            inside = np.where(unit < 1, low * ((high + whole) / low) ** unit, high)
        elif whole:  # apart from `low`, since a large seed is no float
            return low + np.minimum(unit * (high - low + 1), 2.0**63 - 1024).astype(np.int64).clip(0, high - low)
        else:
            inside = low * (1 - unit) + high * unit
        return inside.astype(self.values.dtype).clip(low, high)

    @property
    def distinct(self) -> float:
        """How many different values the key can take."""
        if not self.is_range:
            return len(np.unique(self.values))
        return int(self.values[1]) - int(self.values[0]) + 1 if self.values.dtype.kind == "i" else math.inf


def factors_of(sweep: Sweep, scenario: Scenario) -> list[Factor]:
    fields = sweepable_keys(scenario)
    factors = []
    for key, given in sweep.parameters.items():
        if key not in fields:
            raise InputError(not_sweepable(key, fields))
        if key in REPLACED_BY_PATH and getattr(scenario.paths, path := REPLACED_BY_PATH[key]):
            raise InputError(
                f"{key} cannot be swept, since paths.{path} takes its place. Drop the path with paths.{path} = [], "
                'or sweep the rise of an "input_price" event.'
            )
        if key.startswith("firms.") and (wildcard := f"firms.*.{key.rpartition('.')[2]}") != key:  # noqa: SIM102
            if wildcard in sweep.parameters:
                raise InputError(f"{key} and {wildcard} both set the same value. Sweep one of them.")
        if isinstance(given, dict):
            factors.append(_from_range(key, given, fields[key]))
        elif isinstance(given, list) and given:
            factors.append(Factor(key, np.array(checked_values(key, given, fields[key]))))
        else:
            raise InputError(f"{key} needs a list of values, such as [1, 2], or a range: {{ low = 1, high = 2 }}.")
    return factors


def _from_range(key: str, given: dict[str, Any], field: FieldInfo) -> Factor:
    if not is_numeric(field):
        raise InputError(f"{key} is not a number, so it has no range. List its values.")
    for name in given:
        if name not in _RANGE_KEYS:
            raise InputError(f"The range of {key} has the unknown key {name}. {suggest(name, _RANGE_KEYS)}")
    if not {"low", "high"} <= given.keys():
        raise InputError(f"The range of {key} needs both ends: {{ low = ..., high = ... }}.")
    low, high = checked_values(key, [given["low"], given["high"]], field)
    if low >= high:
        mend = "Widen it, or set the key outside the sweep" if low == high else "Swap them"
        raise InputError(f"The range of {key} has low = {low:g} and high = {high:g}, but low must be less. {mend}.")
    log, steps = given.get("log", False), given.get("steps")
    if not isinstance(log, bool) or (log and low <= 0):
        raise InputError(f"In the range of {key}, log must be true or false, and true needs low above 0.")
    if steps is None:
        return Factor(key, np.array([low, high]), is_range=True, log=log)

    most = min(high - low + 1, MAX_STEPS) if isinstance(low, int) else MAX_STEPS
    if not isinstance(steps, int) or not 2 <= steps <= most:
        raise InputError(f"In the range of {key}, steps must be a whole number from 2 to {most:,}.")
    spaced = (np.geomspace if log else np.linspace)(float(low), float(high), steps).tolist()
    # Rounded so that 0.3 is 0.3 and a user's filter on it finds its rows.
    inner = [round(value) if isinstance(low, int) else float(f"{value:.14g}") for value in spaced[1:-1]]
    inner = [0 * low if abs(value) < 1e-14 * (high - low) and not log else value for value in inner]
    return Factor(key, np.unique([low, *inner, high]))
