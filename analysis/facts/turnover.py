"""The facts about entry and exit: how long firms last, and what their turnover does for productivity."""

import numpy as np
import pandas as pd

from analysis.estimation.core.table import Floats, Mask
from analysis.facts.census import Rows
from analysis.facts.measures import Facts
from evoind_errors import InputError

HORIZON = 5  # periods
KINDS = {"incumbent": False, "entrant": True}
PARTS = ("within", "between", "cross", "entry", "exit")


def kaplan_meier(rows: Rows, kind: str) -> dict[str, Floats]:
    """The chance of still being there 1, 2, ... periods after first being seen, with Greenwood's standard error."""
    ends = rows["last"] & (rows["entrant"] == KINDS[kind])
    left = rows["exit"][ends]
    # Of a firm in the data's last period, nobody knows whether it outlasts that one.
    tested = rows["tenure"][ends] - ~left
    at_risk = np.bincount(tested, minlength=1)[::-1].cumsum()[::-1][1:]
    exits = np.bincount(tested[left], minlength=len(at_risk) + 1)[1:]
    survival = np.cumprod(1 - exits / at_risk)
    spread = np.cumsum(exits / at_risk / np.where(at_risk > exits, at_risk - exits, np.nan))
    return {"at_risk": at_risk, "exits": exits, "survival": survival, "std_error": survival * np.sqrt(spread)}


def survival(rows: Rows, kind: str) -> Facts:
    curve = kaplan_meier(rows, kind)["survival"]
    if len(curve) < HORIZON and not (len(curve) and curve[-1] == 0):
        raise InputError(f"no {kind} is followed for {HORIZON} periods")
    return {f"{kind}_survival": curve[:HORIZON][-1]}


def exit_rate(rows: Rows) -> Facts:
    if not (exposure := (rows["tenure"] - ~rows["exit"])[rows["last"]].sum()):
        raise InputError("no firm is followed beyond one period")
    return {"exit_rate": rows["exit"].sum() / exposure}


def survival_table(rows: Rows) -> pd.DataFrame:
    curves = {kind: pd.DataFrame(kaplan_meier(rows, kind)) for kind in KINDS}
    return pd.concat(
        {kind: curve.set_axis(curve.index + 1) for kind, curve in curves.items()}, names=["firms", "after"]
    )


def contributions(rows: Rows) -> tuple[Mask, dict[str, Floats]]:
    """Foster, Haltiwanger and Krizan's (2001) first method, for the change into each cell; and the cells that have one.

    A firm that is neither entering nor leaving, but lacks a value at either end, is left out of both.
    """
    cell, size = rows["cell"], int(rows["cell"].max()) + 2
    weight, level, old_weight, old_level = (rows[name] for name in ("weight", "level", "weight_before", "level_before"))
    seen = np.isfinite(weight + level)
    stay = np.flatnonzero(seen & np.isfinite(old_weight + old_level))
    come, go = np.flatnonzero(seen & rows["first"] & rows["entrant"]), np.flatnonzero(seen & rows["exit"])
    stays, comes, goes = cell[stay], cell[come], cell[go] + 1

    def total(cells: Floats, values: Floats) -> Floats:
        return np.bincount(cells, values, size).astype(float)  # type: ignore[call-overload,no-any-return]

    after = total(stays, weight[stay]) + total(comes, weight[come])
    before = total(stays, old_weight[stay]) + total(goes, weight[go])
    both = (after > 0) & (before > 0)
    after[~both] = before[~both] = np.nan
    share, old_share = weight[stay] / after[stays], old_weight[stay] / before[stays]
    entering, leaving = weight[come] / after[comes], weight[go] / before[goes]
    start = total(stays, old_share * old_level[stay]) + total(goes, leaving * level[go])
    end = total(stays, share * level[stay]) + total(comes, entering * level[come])
    gain = level[stay] - old_level[stay]
    return both, {
        "productivity_growth": end - start,
        "within": total(stays, old_share * gain),
        "between": total(stays, (share - old_share) * (old_level[stay] - start[stays])),
        "cross": total(stays, (share - old_share) * gain),
        "entry": total(comes, entering * (level[come] - start[comes])),
        "exit": total(goes, leaving * (start[goes] - level[go])),
    }


def decomposition(rows: Rows) -> Facts:
    both, parts = contributions(rows)
    if not both.any():
        raise InputError("no market has sizes and productivities in two periods running")
    return {name: float(part[both].mean().round(14)) for name, part in parts.items()}


def decomposition_table(rows: Rows, periods: list[str]) -> pd.DataFrame:
    both, parts = contributions(rows)
    frame = pd.DataFrame(parts)[both].groupby(np.flatnonzero(both) % len(periods)).mean()
    return frame.set_axis(pd.Index([periods[step] for step in frame.index], name="period"))
