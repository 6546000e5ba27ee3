"""A statistic's value in each run of a panel, or the reason why it has none."""

import gc
import math
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.estimation.core.formula.expressions import evaluate, lacks
from analysis.estimation.core.formula.syntax import parse_expression
from analysis.estimation.core.table import Floats, Mask
from analysis.facts.census import Census, census
from analysis.facts.describe import fact_named
from analysis.facts.options import DescribeOptions
from analysis.statistics.measures import BUILT_IN, Sample
from analysis.statistics.panel import Panel
from evoind_errors import InputError, raise_if_machinery
from scenarios.definition.statistics import Statistic
from scenarios.execution.plugins import UserCode
from scenarios.execution.reducers import BATCH_ROWS
from simulator.batch import describe

NO_ROWS = "No row in the window meets the condition and has a value."

Reasons = dict[int, str]  # by run


class Outcome(NamedTuple):
    values: Floats
    reasons: Reasons


class Calculator:
    """For one panel. Facts about the same rows share the work of arranging them."""

    def __init__(self, panel: Panel, code: UserCode, per_year: int) -> None:
        self._panel, self._code, self._per_year = panel, code, per_year
        self._censuses: dict[tuple[Any, ...], Census] = {}

    def outcome(self, statistic: Statistic, skipped: Reasons) -> Outcome:
        """`skipped` has the runs that are known to have no value."""
        panel = self._panel
        try:
            with np.errstate(all="ignore"):
                values, reasons = self._outcome(statistic, skipped)
        except InputError as error:  # the fault may be in one run alone
            values, reasons = np.full(panel.runs, np.nan), {0: str(error)}
            for run in range(panel.runs) if panel.runs > 1 else ():
                (values[run],), own = Calculator(panel.one_run(run), self._code, self._per_year).outcome(statistic, {})
                reasons[run] = own.get(0, "")
        reasons = {run: reason for run, reason in (reasons | skipped).items() if reason}
        values[list(reasons)] = np.nan
        return Outcome(values, reasons)

    def _outcome(self, statistic: Statistic, skipped: Reasons) -> Outcome:
        panel, reasons = self._panel, dict(skipped)
        used = (panel.period >= (statistic.first or 1)) & (panel.period <= (statistic.last or math.inf))
        if statistic.where is not None:
            condition, used = self._values(statistic.where, used, reasons)
            used &= condition != 0
        if statistic.measure not in BUILT_IN:
            measure = self._fact if statistic.measure == "fact" else self._function
            return self._run_by_run(lambda run, rows: measure(statistic, run, rows), used, reasons)
        sample = Sample(panel, *self._values(statistic.argument, used, reasons))
        function, why_not = BUILT_IN[statistic.measure]
        values = function(sample, statistic)
        for run in np.flatnonzero(~np.isfinite(values)).tolist():
            reasons.setdefault(run, why_not if sample.counts[run] else NO_ROWS)
        return Outcome(values, reasons)

    def _values(self, expression: str, used: Mask, reasons: Reasons) -> tuple[Floats, Mask]:
        """Rows that lack an input, such as a lag, are passed over. One like log(0) spoils its run: a mean that left
        it out would be another statistic."""
        panel, node = self._panel, parse_expression(expression)
        values = np.broadcast_to(evaluate(node, panel.table), len(used))
        finite = np.isfinite(values)
        if (faulty := used & ~finite).any():
            for absent in lacks(node, panel.table).values():
                faulty &= ~absent
            runs, first = np.unique(panel.run[faulty], return_index=True)
            for run, row in zip(runs.tolist(), np.flatnonzero(faulty)[first].tolist(), strict=True):
                reasons.setdefault(run, f"{node.text} is not a finite number in {panel.place(row)}.")
        return values, used & finite

    def _run_by_run(self, measure: Callable[[int, Any], float], used: Mask, reasons: Reasons) -> Outcome:
        values = np.full(self._panel.runs, np.nan)
        for run in range(self._panel.runs):
            rows = self._panel.rows_of(run)
            if run in reasons or not len(rows := rows[used[rows]]):
                reasons.setdefault(run, NO_ROWS)
                continue
            try:
                values[run] = measure(run, rows)
            except InputError as error:
                reasons[run] = f"{str(error)[:1].upper()}{str(error)[1:600].rstrip('.')}."
        return Outcome(values, reasons)

    def _fact(self, statistic: Statistic, run: int, rows: Any) -> float:
        key = run, statistic.first, statistic.last, statistic.where
        if key not in self._censuses:
            self._censuses[key] = census(
                self._panel.table.take(rows), DescribeOptions.model_validate({}), self._per_year
            )
            if len(rows) > BATCH_ROWS:
                gc.collect()  # its tables and calendars refer to each other, and would stay during the next run
        return fact_named(statistic.argument, self._censuses[key])

    def _function(self, statistic: Statistic, run: int, rows: Any) -> float:
        function = self._code.function(statistic.argument)
        frame = pd.DataFrame(
            {name: np.asarray(values) for name, values in self._panel.table.take(rows).columns.items()}
        )
        try:
            with warnings.catch_warnings(), redirect_stdout(sys.stderr):  # standard output may be carrying JSON
                warnings.simplefilter("ignore")
                value = function(frame)
        except (Exception, SystemExit) as error:
            raise_if_machinery(error)
            raise InputError(describe(error)) from None
        if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, int | float) or not abs(value) <= sys.float_info.max:
            shown = value if value is None or isinstance(value, float) else f"a {type(value).__name__}"
            raise InputError(f"The function returned {shown}, and not one finite number")
        return float(value)
