"""The columns of the results, and the step from a batch's recording to Parquet."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from simulator.recording import TALLIES, Record, Recording
from simulator.state import (
    EXITS,
    EXTINCT,
    FAILED,
    FIRM_TRUTH,
    STATUSES,
    TRUTH,
    FirmState,
    GroupState,
    IndustryState,
    described,
)

Parts = dict[str, bytes]  # a batch's Parquet file for each table

STUDY = "study"  # in place of a record level

# `runs` is last, because its part marks a batch as finished.
TABLES: dict[str, tuple[str, ...]] = {
    "summary": ("runs",),
    "industry": ("industry", "truth", "runs"),
    "firms": ("firm_truth", "firms", "industry", "truth", "runs"),
    STUDY: ("estimates", "runs"),
}

_INDUSTRY = described(IndustryState)
_OBSERVED = [name for name in _INDUSTRY if name not in (*TRUTH, "period", "market")]
_FIRM = described(FirmState)
_FIRM_OBSERVED = [name for name in _FIRM if name not in FIRM_TRUTH or name == "marginal_cost"]
_FIRM_TRUTH = ["firm", *FIRM_TRUTH]


def column_meanings(groups: Iterable[str]) -> dict[str, dict[str, str]]:
    """What each table's columns mean. `runs` also has a column for each swept key."""
    run = {"run": "The run's id, from 0"}
    place = run | {name: _INDUSTRY[name] for name in ("period", "market")}
    by_group = {
        f"{name}_{group}": meaning.replace("The group", f"The group {group}")
        for name, meaning in described(GroupState).items()
        for group in groups
    }
    observed = {name: _INDUSTRY[name] for name in _OBSERVED} | by_group
    truth = {name: _INDUSTRY[name] for name in TRUTH}
    about_run = {
        "point": "The point of the design, from 0",
        "replicate": "The replicate, from 0; it has the same draws at every point",
        "status": '"ok", "extinct" or "failed"',
        "reason": "Why the run failed",
        "last_period": "The last quarter simulated",
    }
    return {
        "runs": run | about_run | observed | truth,
        "industry": place | observed,
        "truth": place | truth,
        "firms": place | {name: _FIRM[name] for name in _FIRM_OBSERVED},
        "firm_truth": place | {name: _FIRM[name] for name in _FIRM_TRUTH},
    }


def to_parts(recording: Recording, identity: Mapping[str, NDArray[Any]], groups: list[str], record: Record) -> Parts:
    """`identity` holds each run's id, point, replicate and swept values."""
    tables = {"runs": _runs(recording, identity, groups)} | paths(recording, int(identity["run"][0]), groups, record)
    if record == "firms":
        firms = tables["firms"]
        firms |= {"group": _labels(groups, firms["group"]), "exit": _labels(EXITS, firms["exit"])}
    return {name: to_parquet(table) for name, table in tables.items()}


def paths(recording: Recording, first_run: int, groups: list[str], record: Record) -> dict[str, dict[str, Any]]:
    """The tables other than `runs`, as arrays. A firm's `group` and `exit` are still codes."""
    tables = {}
    if record != "summary":
        rows, keep = _finished(recording.industry[: recording.filled[0]], recording)
        place = _place(rows, first_run)
        by_group = _group_columns(np.asarray(recording.groups)[: recording.filled[0]][keep], groups)
        tables["industry"] = place | {name: rows[name] for name in _OBSERVED} | by_group
        tables["truth"] = place | {name: rows[name] for name in TRUTH}
    if record == "firms":
        rows, _ = _finished(recording.firms[: recording.filled[1]], recording)
        place = _place(rows, first_run)
        tables["firm_truth"] = place | {name: rows[name] for name in _FIRM_TRUTH}
        tables["firms"] = place | {name: rows[name] for name in _FIRM_OBSERVED}
    return tables


def to_parquet(columns: Mapping[str, Any]) -> bytes:
    return _to_parquet(pa.table({name: _column(values) for name, values in columns.items()}))


def _place(rows: NDArray[Any], first_run: int) -> dict[str, Any]:
    return {"run": rows["run"] + first_run, "period": rows["period"], "market": rows["market"]}


def _finished(rows: Any, recording: Recording) -> tuple[NDArray[Any], Any]:
    """A failed run leaves no rows: its last ones may already be wrong."""
    rows = np.asarray(rows)
    keep = recording.status[rows["run"]] != FAILED if recording.reasons else slice(None)
    return rows[keep], keep


def _runs(recording: Recording, identity: Mapping[str, NDArray[Any]], groups: list[str]) -> dict[str, Any]:
    failed, extinct = recording.status == FAILED, recording.status == EXTINCT
    reasons = np.full(len(failed), "", object)
    reasons[list(recording.reasons)] = list(recording.reasons.values())
    final = np.asarray(recording.final)
    by_group = _group_columns(np.asarray(recording.final_groups), groups)
    outcomes = {name: final[name] for name in _OBSERVED} | by_group | {name: final[name] for name in TRUTH}

    columns: dict[str, Any] = {name: identity[name] for name in ("run", "point", "replicate")}
    columns |= {"status": _labels(STATUSES, recording.status), "reason": pa.array(reasons, pa.string())}
    columns |= identity
    columns["last_period"] = _column(final["period"], failed)
    for name, values in outcomes.items():
        # An industry that died out has no final price, but it does have no firms.
        if name == "firms" or name in by_group:
            columns[name] = _column(np.where(extinct, 0, values), failed)
        else:
            columns[name] = _column(values, failed if name in TALLIES else failed | extinct)
    return columns


def _group_columns(records: NDArray[Any], groups: list[str]) -> dict[str, NDArray[Any]]:
    return {f"{name}_{group}": records[name][:, i] for name in described(GroupState) for i, group in enumerate(groups)}


def _labels(names: Iterable[str], codes: NDArray[np.int64]) -> Any:
    return pa.array(list(names), pa.string()).take(np.ascontiguousarray(codes))


def _column(values: Any, missing: NDArray[np.bool_] | None = None) -> Any:
    if not isinstance(values, np.ndarray):
        return values
    values = np.ascontiguousarray(values)
    if values.dtype.kind == "f":
        missing = np.isnan(values) if missing is None else missing | np.isnan(values)
    return pa.array(values, mask=missing if missing is not None and missing.any() else None)


def _to_parquet(table: Any) -> bytes:
    sink = pa.BufferOutputStream()
    repetitive = [column.name for column in table.schema if not pa.types.is_floating(column.type)]
    pq.write_table(table, sink, use_dictionary=repetitive, write_statistics=["run", "period"], write_page_checksum=True)
    return bytes(sink.getvalue())


def join_parts(pieces: list[Parts]) -> Parts:
    def whole(name: str) -> Any:
        return pa.concat_tables(pq.ParquetFile(pa.BufferReader(piece[name])).read() for piece in pieces)

    return {name: _to_parquet(whole(name).combine_chunks()) for name in pieces[0]}
