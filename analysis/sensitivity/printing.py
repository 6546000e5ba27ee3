"""Sensitivity indices as text and tables, for the terminal and for the page."""

import math

import numpy as np
import pandas as pd

from analysis.presentation.tables import frame_lines
from analysis.presentation.words import counted, warning_lines
from analysis.sensitivity.result import SensitivityIndices

NO_PAIRS = "No second-order index is clearly above zero."
_METHODS = {"sobol": "Sobol indices", "morris": "Morris screening", "pawn": "PAWN indices"}


def text(analysis: SensitivityIndices) -> str:
    lines = [heading(analysis), *frame_lines(index_table(analysis).set_index("key"))]
    if analysis.second_order is not None:
        pairs = pair_table(analysis.second_order).set_index(["key", "other"])
        lines += ["Pairs that interact:", *frame_lines(pairs)] if len(pairs) else [NO_PAIRS]
    if analysis.over_time is not None:
        name, digits = analysis.ranked_by, _digits(analysis)
        by_period = analysis.over_time.pivot(index="period", columns="key", values=name)[analysis.indices.index]
        lines.append(f"{name} over time:")
        lines += frame_lines(by_period, lambda index: "constant" if math.isnan(index) else format(index, digits))
    return "\n".join(lines + warning_lines(analysis.warnings))


def heading(analysis: SensitivityIndices) -> str:
    when = " in the last quarter" if analysis.period is None else f" in quarter {analysis.period}"
    when = "" if analysis.outcome in analysis.results.scenario.statistics else when
    paired = f", less its value in {analysis.baseline.path.name}" if analysis.baseline else ""
    size = f"{analysis.samples:,} samples, {counted(analysis.replicates, 'replicate')}, 95% intervals"
    return f"{_METHODS[analysis.method]} of {analysis.outcome}{when}{paired} ({size})"


def index_table(analysis: SensitivityIndices) -> pd.DataFrame:
    indices, name = analysis.indices.reset_index(), analysis.ranked_by
    table = _with_intervals(indices, _digits(analysis))
    if analysis.noise_floor is None:
        return table.drop(columns="noise_floor")
    clearly, barely = (indices[column] > indices["noise_floor"] for column in (f"{name}_low", name))
    return table.assign(above_floor=np.select([clearly, barely], ["yes", "perhaps"], "no"))


def pair_table(second_order: pd.DataFrame) -> pd.DataFrame:
    """The pairs whose index is clearly above zero."""
    pairs = second_order.sort_values("second_order", ascending=False)
    return _with_intervals(pairs, "z.3f")[pairs["second_order_low"] > 0]


def _digits(analysis: SensitivityIndices) -> str:
    return "z.3g" if analysis.method == "morris" else "z.3f"  # Morris's are in the outcome's units


def _with_intervals(table: pd.DataFrame, digits: str) -> pd.DataFrame:
    cells = table.map(lambda value: format(value, digits) if isinstance(value, float) else value)
    for name in [name for name in table if f"{name}_low" in table]:
        cells[name] += " [" + cells.pop(f"{name}_low") + ", " + cells.pop(f"{name}_high") + "]"
    return cells
