"""Sensitivity indices as text and tables, for the terminal and for the page."""

import math

import numpy as np
import pandas as pd

from analysis.presentation.tables import frame_lines
from analysis.presentation.words import counted, warning_lines
from analysis.sensitivity.observations import added_columns
from analysis.sensitivity.result import METAMODEL_DESIGNS, SensitivityIndices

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
        gap = "none" if analysis.fit else "constant"
        lines += frame_lines(by_period, lambda index: gap if math.isnan(index) else format(index, digits))
    return "\n".join(lines + metamodel_lines(analysis) + warning_lines(analysis.warnings))


def metamodel_lines(analysis: SensitivityIndices) -> list[str]:
    """How good the metamodel is and what its indices are shares of; or that one can be had."""
    if (fit := analysis.fit) is None:
        sweep = analysis.results.scenario.sweep
        offer = "For Sobol indices and response surfaces from a metamodel of this sweep, use --method sobol."
        return [offer] if sweep and sweep.design in METAMODEL_DESIGNS else []
    noise = "that includes any noise" if fit.noise is None else f"noise, {fit.noise:.1%} of the whole, is left out"
    return [
        f"Metamodel: {fit.learner}, tested on {len(fit.held_out):,} held-out points.",
        f"It misses {fit.error:.1%} of their variance (at most {fit.error_high:.1%}); {noise}.",
        "The indices are shares of the variance that it explains. Their intervals allow for what it misses.",
    ]


def heading(analysis: SensitivityIndices) -> str:
    when = " in the last period" if analysis.period is None else f" in period {analysis.period}"
    when = "" if analysis.outcome in added_columns(analysis.results) else when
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
