"""Where both drivers put what they simulate: arrays of state records, filled as the quarters pass."""

from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from simulator.compilation import kernel
from simulator.copying import copy_record
from simulator.parameters import Parameters
from simulator.points import Points
from simulator.rules import calendar, measures
from simulator.state import (
    EXTINCT,
    FAILED,
    FIRM,
    GROUP_STATE,
    INDUSTRY,
    OK,
    Firms,
    GroupState,
    IndustryState,
    zeros,
)

Record = Literal["summary", "industry", "firms"]
RECORD_LEVELS: tuple[Record, ...] = get_args(Record)

OUT_OF_RANGE = "A number left the floating-point range. Lower the growth rates, the weights or run.periods."


@dataclass
class Recording:
    """The results of a batch of runs, numbered from 0. An array that the record level leaves out is empty."""

    status: NDArray[np.int64]
    final: Any  # each run's last industry record
    final_groups: Any
    industry: Any
    groups: Any
    firms: Any
    filled: NDArray[np.int64]  # rows in use in `industry` and in `firms`
    reasons: dict[int, str] = field(default_factory=dict)

    @classmethod
    def empty(cls, points: Points, point_of_run: NDArray[np.int64], record: Record) -> "Recording":
        """Room for these runs, which count as failed until they finish."""
        runs, groups = len(point_of_run), points.groups.shape[1]
        periods = firm_rows = 0
        if record != "summary":
            periods_of_run, firms_of_run = (size[point_of_run] for size in recorded_size(points))
            periods = int(periods_of_run.sum())
            firm_rows = int((periods_of_run * firms_of_run).sum()) if record == "firms" else 0
        return cls(
            status=np.full(runs, FAILED, np.int64),
            final=zeros(runs, INDUSTRY),
            final_groups=zeros((runs, groups), GROUP_STATE),
            industry=zeros(periods, INDUSTRY),
            groups=zeros((periods, groups), GROUP_STATE),
            firms=zeros(firm_rows, FIRM),
            filled=np.zeros(2, np.int64),
        )


def recorded_size(points: Points) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For each point, the most quarters that a run can record, and its number of firms."""
    run = points.parameters.run
    return -(-run.periods // run.record_every), points.groups["count"].sum(axis=1)


@kernel
def record_quarter(
    industry: IndustryState,
    firms: Firms,
    p: Parameters,
    industry_rows: list[IndustryState],
    group_rows: list[list[GroupState]],
    firm_rows: Firms,
    filled: NDArray[np.int64],
) -> None:
    """Keep every so-many quarters, and the last one whenever it comes."""
    if len(industry_rows) == 0 or not (industry.period % p.run.record_every == 0 or calendar.is_over(industry, p)):
        return
    measures.measure(industry, firms, p)
    copy_record(industry_rows[filled[0]], industry)
    measures.measure_groups(group_rows[filled[0]], firms)
    filled[0] += 1
    if len(firm_rows):
        for firm in firms:
            firm.run = industry.run
            firm.period = industry.period
            copy_record(firm_rows[filled[1]], firm)
            filled[1] += 1


@kernel
def record_end(
    industry: IndustryState,
    firms: Firms,
    p: Parameters,
    status: NDArray[np.int64],
    final: list[IndustryState],
    final_groups: list[list[GroupState]],
) -> None:
    if measures.is_finite(industry, firms):
        measures.measure(industry, firms, p)
        copy_record(final[industry.run], industry)
        measures.measure_groups(final_groups[industry.run], firms)
        status[industry.run] = EXTINCT if calendar.is_extinct(industry) else OK
