"""Where both drivers put what they simulate: arrays of state records, filled as the quarters pass."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from simulator.codes import Settings
from simulator.compilation import kernel
from simulator.copying import copy_record, copy_words
from simulator.failures import reason_for
from simulator.points import Points
from simulator.rules import calendar, measures
from simulator.state import (
    EXTINCT,
    FAILED,
    FIRM,
    FIRM_TRUTH,
    GROUP_STATE,
    INDUSTRY,
    OK,
    TRUTH,
    Firms,
    IndustryState,
    described,
    zeros,
)

Record = Literal["summary", "industry", "firms"]
RECORD_LEVELS: tuple[Record, ...] = get_args(Record)
Columns = Mapping[str, Collection[str]]  # the fields to keep of "industry" and of "firms"; all, without its key

TALLIES = ("innovations", "imitations", "bankruptcies", "exits", "entries", "mergers")
TOTALS = ("quantity", "demand", "capacity", "firms", "market_size")


class Buffers(NamedTuple):
    """The arrays that the drivers fill. An array that the record level leaves out is empty."""

    status: NDArray[np.int64]  # by run and market, as are the next two
    last: Any
    last_groups: Any
    industry: NDArray[np.int64]  # rows of 8-byte words, so that a new choice of columns is no new type to compile
    groups: Any
    firms: NDArray[np.int64]
    filled: NDArray[np.int64]  # rows in use in `industry` and in `firms`
    full_at: NDArray[np.int64]  # the rows at which the driver stops for a flush
    industry_words: NDArray[np.int64]  # each column's position in the state record
    firm_words: NDArray[np.int64]
    needs_totals: bool
    needs_truth: bool


@dataclass
class Recording:
    """The results of a batch of runs, numbered from 0. `close` sums up each run's markets."""

    buffers: Buffers
    markets: NDArray[np.int64]
    status: NDArray[np.int64]
    final: Any  # each run's last industry record
    final_groups: Any
    industry: Any
    groups: Any
    firms: Any
    filled: NDArray[np.int64]
    reasons: dict[int, str] = field(default_factory=dict)
    on_full: Callable[["Recording"], None] | None = None

    @classmethod
    def empty(
        cls,
        points: Points,
        point_of_run: NDArray[np.int64],
        record: Record,
        columns: Columns | None = None,
        flush: "Flush | None" = None,
    ) -> "Recording":
        """Blank arrays for these runs, which count as failed until they finish. See `simulate` for the options."""
        markets = points.parameters.market["count"][point_of_run]
        ends, groups = (len(point_of_run), markets.max(initial=1)), points.groups.shape[1]
        periods = firm_rows = 0
        if record != "summary":
            periods_of_run, firms_of_run = (size[point_of_run] for size in recorded_size(points))
            periods = int(periods_of_run.sum())
            firm_rows = int((periods_of_run * firms_of_run).sum()) if record == "firms" else 0
        full_at = np.array([periods + 1, firm_rows + 1])
        if flush:
            full_at = np.array([max(flush.rows // row_weight(groups), 1), flush.rows])
            periods = min(periods, full_at[0])
            firm_rows = min(firm_rows, full_at[1] + points.most_firms[point_of_run].max(initial=0))
        columns = columns or {}
        industry, industry_words = _narrowed(periods, INDUSTRY, columns.get("industry"))
        firms, firm_words = _narrowed(firm_rows, FIRM, columns.get("firms"))
        with_groups = "groups" in columns.get("industry", ["groups"])
        industry_fields, firm_fields = set(industry.dtype.names), set(firms.dtype.names if record == "firms" else ())
        buffers = Buffers(
            status=np.full(ends, FAILED, np.int64),
            last=zeros(ends, INDUSTRY),
            last_groups=zeros((*ends, groups), GROUP_STATE),
            industry=_as_words(industry),
            groups=zeros((periods if with_groups else 0, groups), GROUP_STATE),
            firms=_as_words(firms),
            filled=np.zeros(2, np.int64),
            full_at=full_at,
            industry_words=industry_words,
            firm_words=firm_words,
            needs_totals=bool(industry_fields & measures.TOTALLED) or "total_capital" in firm_fields,
            needs_truth=bool(industry_fields & set(TRUTH) or firm_fields & set(FIRM_TRUTH)),
        )
        first_market = buffers.status[:, 0], buffers.last[:, 0], buffers.last_groups[:, 0]
        on_full = flush.on_full if flush else None
        return cls(buffers, markets, *first_market, industry, buffers.groups, firms, buffers.filled, on_full=on_full)

    def flush(self) -> None:
        """Hand over the rows so far, and make room for more."""
        assert self.on_full
        self.on_full(self)
        self.filled[:] = 0
        self.groups[:] = 0  # the other rows are overwritten, but these are added to

    def close(self) -> None:
        status = self.buffers.status
        exists = np.arange(status.shape[1]) < self.markets[:, None]
        failed = exists & (status == FAILED)
        for run in np.flatnonzero(failed.any(axis=1)).tolist():
            self.reasons.setdefault(run, reason_for(self.buffers.last[run, failed[run].argmax()], self.markets[run]))
        if status.shape[1] > 1:
            alive = status == OK
            self.status = np.where(failed.any(axis=1), FAILED, np.where(alive.any(axis=1), OK, EXTINCT))
            self._sum_up(np.where(alive.any(axis=1)[:, None], alive, exists))

    def _sum_up(self, counted: NDArray[np.bool_]) -> None:
        last, last_groups = self.buffers.last, self.buffers.last_groups
        self.final, self.final_groups = last[:, 0].copy(), last_groups[:, 0].copy()

        def total(values: NDArray[Any]) -> NDArray[Any]:
            # In the order of the markets, so that a batch's width does not change the rounding.
            return np.where(counted.reshape(*counted.shape, *[1] * (values.ndim - 2)), values, 0).cumsum(axis=1)[:, -1]

        for name in described(IndustryState):
            if name in TALLIES:
                self.final[name] = last[name].sum(axis=1)
            elif name in TOTALS:
                self.final[name] = total(last[name])
            elif name in ("period", "market", "collusion"):
                self.final[name] = np.where(counted | (name == "period"), last[name], 0).max(axis=1)
            else:
                self.final[name] = total(last[name]) / counted.sum(axis=1)
        self.final_groups["firms"] = total(last_groups["firms"])
        self.final_groups["share"] = total(last_groups["share"]) / counted.sum(axis=1)[:, None]


class Flush(NamedTuple):
    rows: int  # of firms, at which a recording is full
    on_full: Callable[[Recording], None]


def _narrowed(rows: int, layout: np.dtype[Any], wanted: Collection[str] | None) -> tuple[Any, NDArray[np.int64]]:
    """Blank rows with the wanted fields and those that identify a row, and each field's position in `layout`."""
    fields = list(layout.names or ())
    if unknown := set(wanted or ()) - {*fields, "groups"}:
        raise ValueError(f"There is no column {', '.join(sorted(unknown))} to record.")
    kept = [name for name in fields if wanted is None or name in (*wanted, "run", "period", "market", "firm")]
    narrow = np.dtype([(name, layout[name]) for name in kept])
    return zeros(rows, narrow), np.array([fields.index(name) for name in kept], np.int64)


def _as_words(records: Any) -> NDArray[np.int64]:
    return np.asarray(records).view(np.int64).reshape(len(records), len(records.dtype))


def row_weight(groups: int) -> int:
    """How many rows of a firm take the memory of one of the industry, which has columns for each group."""
    return 1 + groups // 25


def recorded_size(points: Points) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For each point, the most quarters that a run can record over all its markets, and the most firms in one."""
    p = points.parameters
    return -(-p.run.periods // p.run.record_every) * p.market["count"], points.most_firms


@kernel
def record_quarter(industry: IndustryState, firms: Firms, p: Settings, into: Buffers) -> None:
    """Keep every so-many quarters, and the last one whenever it comes."""
    if len(into.industry) == 0 or not (industry.period % p.run.record_every == 0 or calendar.is_over(industry, p)):
        return
    filled = into.filled
    if into.needs_totals:
        measures.measure_totals(industry, firms)
    if into.needs_truth:
        measures.measure_truth(industry, firms, p)
    copy_words(into.industry[filled[0]], industry, into.industry_words)
    if len(into.groups):
        measures.measure_groups(into.groups[filled[0]], firms)
    filled[0] += 1
    if len(into.firms):
        row = filled[1]
        for firm in firms:
            firm.run = industry.run
            firm.period = industry.period
            copy_words(into.firms[row], firm, into.firm_words)
            row += 1
        filled[1] = row


@kernel
def is_full(buffers: Buffers) -> bool:
    return buffers.filled[0] >= buffers.full_at[0] or buffers.filled[1] >= buffers.full_at[1]


@kernel
def record_end(industry: IndustryState, firms: Firms, p: Settings, into: Buffers) -> bool:
    """Whether the market reached its end. If not, its last record says where and why."""
    run, market = industry.run, industry.market - 1
    finished = not industry.failure and measures.is_finite(industry, firms)
    if finished:
        measures.measure(industry, firms, p)
        measures.measure_groups(into.last_groups[run, market], firms)
        into.status[run, market] = EXTINCT if calendar.is_extinct(industry) else OK
    copy_record(into.last[run, market], industry)
    return finished
