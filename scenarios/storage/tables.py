"""The columns of the results, and the step from a batch's recording to them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.storage.parquet import column, labels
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

TABLES: dict[str, tuple[str, ...]] = {
    "summary": ("runs",),
    "industry": ("runs", "truth", "industry"),
    "firms": ("runs", "truth", "industry", "firms", "firm_truth"),
}

NOT_OUTCOMES = ("run", "point", "replicate", "status", "reason")  # of `runs`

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
        "last_period": "The last period simulated",
    }
    return {
        "runs": run | about_run | observed | truth,
        "industry": place | observed,
        "truth": place | truth,
        "firms": place | {name: _FIRM[name] for name in _FIRM_OBSERVED},
        "firm_truth": place | {name: _FIRM[name] for name in _FIRM_TRUTH},
    }


def stored_paths(recording: Recording, first_run: int, groups: list[str], record: Record) -> dict[str, dict[str, Any]]:
    tables = paths(recording, first_run, groups, record)
    if record == "firms":
        firms = tables["firms"]
        firms |= {"group": labels(groups, firms["group"]), "exit": labels(EXITS, firms["exit"])}
    return tables


def recorded_fields(table: str, columns: Iterable[str]) -> set[str]:
    """What the simulator has to record of "industry" or "firms" to give these columns."""
    return {name if table == "firms" or name in _INDUSTRY else "groups" for name in columns}


def paths(recording: Recording, first_run: int, groups: list[str], record: Record) -> dict[str, dict[str, Any]]:
    """The tables other than `runs`, with the columns that were recorded. A firm's `group` and `exit` are codes."""
    tables: dict[str, dict[str, Any]] = {}
    if record != "summary":
        rows, keep = _finished(recording.industry[: recording.filled[0]], recording)
        tables |= _split(rows, first_run, industry=_OBSERVED, truth=TRUTH)
        if len(recording.groups) == len(recording.industry):
            tables["industry"] |= _group_columns(np.asarray(recording.groups)[: recording.filled[0]][keep], groups)
    if record == "firms":
        rows, _ = _finished(recording.firms[: recording.filled[1]], recording)
        tables |= _split(rows, first_run, firm_truth=_FIRM_TRUTH, firms=_FIRM_OBSERVED)
    return tables


def _split(rows: NDArray[Any], first_run: int, **tables: Iterable[str]) -> dict[str, dict[str, Any]]:
    place = {"run": rows["run"] + first_run, "period": rows["period"], "market": rows["market"]}
    fields = rows.dtype.names or ()
    return {table: place | {name: rows[name] for name in names if name in fields} for table, names in tables.items()}


def _finished(rows: Any, recording: Recording) -> tuple[NDArray[Any], Any]:
    """A failed run leaves no rows: its last ones may already be wrong."""
    rows = np.asarray(rows)
    keep = recording.status[rows["run"]] != FAILED if recording.reasons else slice(None)
    return rows[keep], keep


def stored_runs(recording: Recording, identity: Mapping[str, NDArray[Any]], groups: list[str]) -> dict[str, Any]:
    """`identity` holds each run's id, point, replicate and swept values."""
    failed, extinct = recording.status == FAILED, recording.status == EXTINCT
    reasons = np.zeros(len(failed), np.int64)
    reasons[list(recording.reasons)] = np.arange(len(recording.reasons)) + 1
    final = np.asarray(recording.final)
    by_group = _group_columns(np.asarray(recording.final_groups), groups)
    outcomes = {name: final[name] for name in _OBSERVED} | by_group | {name: final[name] for name in TRUTH}

    columns: dict[str, Any] = {name: identity[name] for name in ("run", "point", "replicate")}
    columns["status"] = labels(STATUSES, recording.status)
    columns["reason"] = labels(["", *recording.reasons.values()], reasons)
    columns |= identity
    columns["last_period"] = column(final["period"], failed)
    for name, values in outcomes.items():
        # An industry that died out has no final price, but it does have no firms.
        if name == "firms" or name in by_group:
            columns[name] = column(np.where(extinct, 0, values), failed)
        else:
            columns[name] = column(values, failed if name in TALLIES else failed | extinct)
    return columns


def _group_columns(records: NDArray[Any], groups: list[str]) -> dict[str, NDArray[Any]]:
    return {f"{name}_{group}": records[name][:, i] for name in described(GroupState) for i, group in enumerate(groups)}
