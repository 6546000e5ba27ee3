"""Where each row of the data falls in a simulation's time."""

import re
from typing import NamedTuple

import numpy as np

from analysis.calibration.settings import CalibrationOptions
from analysis.estimation.core.calendar import Calendar
from analysis.estimation.core.table import Indices, Table
from evoind_errors import InputError
from simulator.parameters import Run

_USUAL = ("period", "date", "time", "quarter", "year", "month", "week")
_PER_YEAR = {"year": 1, "quarter": 4, "month": 12, "week": 52}
LAST_COUNT = 1000  # a column `period` that starts later holds dates


class Timing(NamedTuple):
    periods: Indices  # from 1 at the simulation's start, or 0 for a row with no time
    annual: bool
    notes: list[str]
    first_in_year: int | None  # the first period's place in its calendar year, from 1, if the periods show it


def read_timing(table: Table, settings: CalibrationOptions, run: Run) -> Timing:
    time, notes = settings.time or next(filter(None, map(table.find, _USUAL)), None), []
    if (
        not settings.time
        and time == table.find("quarter") is not None
        and table.find("year")
        and not table.is_text("quarter")
    ):
        year, quarter = table.numbers("year"), table.numbers("quarter")
        if np.nanmax(quarter) <= 4:
            table, time = table.plus({"year and quarter": year + (quarter - 1) / 4}), "year and quarter"
    if time is None:
        notes.append("The data have no column of periods, so their rows are taken as in order. --time names one.")
    calendar = Calendar(table, time, [])
    steps, start = calendar.steps, 1
    if (steps < 0).all():
        raise InputError(f"{time} is empty. Give --time the column of periods.")
    seen = len(np.unique(steps[steps >= 0]))
    if steps.max() > max(20 * seen, 1000):
        raise InputError(
            f"{time} spans {steps.max() + 1:,} periods, and only {seen:,} occur. Give --time one that counts them."
        )
    if time is not None and time == table.find("period") and _is_count(table, time):
        counts = np.nan_to_num(table.numbers(time), nan=0).astype(np.intp)
        start = int(counts[steps >= 0].min())
        steps = np.where(steps < 0, -1, counts - start)

    per_year, years_a_step, first_in_year = calendar_of(table, calendar.time, steps, run.periods_per_year)
    # A year has 52 or 53 weeks.
    agrees = per_year is None or abs(per_year - run.periods_per_year) <= run.periods_per_year // 52
    frequency = settings.frequency or ("annual" if per_year == 1 else "quarterly" if agrees else None)
    if frequency is None:
        raise InputError(
            f"{time} has about {per_year} periods a year, and the model runs in {run.period_name}s. Give --set "
            f"run.periods_per_year={per_year}, or give --frequency quarterly to make each period one step of the "
            "model, with all its rates for that long."
        )
    if frequency == "annual" and per_year not in (None, 1):
        raise InputError(f"{time} has {per_year} periods a year, so it is not annual. Add the data up to years first.")
    if frequency == "quarterly" and not agrees:
        notes.append(
            f"Each period of {time} is one step of the model, so the scenario's quarterly rates are for that long."
        )
    if per_year is None and not settings.frequency:
        notes.append(f"A period of the data is taken as a {run.period_name}. If it is a year, give --frequency annual.")
    steps = steps * (years_a_step if frequency == "annual" else 1)
    start = start if settings.burn_in is None else settings.burn_in + 1
    return Timing(np.where(steps < 0, 0, steps + start), frequency == "annual", notes, first_in_year)


def _is_count(table: Table, name: str) -> bool:
    """As in the results, where it says how long the industry has run."""
    if table.columns[name].dtype.kind not in "fiu":
        return False
    values = table.numbers(name)[~np.isnan(table.numbers(name))]
    return bool((values % 1 == 0).all() and 1 <= values.min() <= LAST_COUNT)


def calendar_of(table: Table, time: str | None, steps: Indices, usual: int) -> tuple[int | None, int, int | None]:
    """From the years in the periods' labels: periods a year, years between censuses, and the first period's place."""
    if time is None:
        return None, 1, None
    codes, labels = table.groups(time)
    matches = [re.search(r"(?<!\d)(1[89]|2[01])\d\d", label) for label in labels]
    if not all(matches):
        return _PER_YEAR.get(time.casefold()), 1, None
    years, steps = np.array([int(match[0]) for match in matches if match])[codes[steps >= 0]], steps[steps >= 0]
    longest = max(np.ptp(steps[years == year]) + 1 for year in np.unique(years))
    fitting = (place for place in range(usual) if ((steps + place) // usual == years - years.min()).all())
    first_in_year = next((place + 1 for place in fitting if longest == usual), None)
    return int(longest), max(int(np.ptp(years) // max(np.ptp(steps), 1)), 1) if longest == 1 else 1, first_in_year
