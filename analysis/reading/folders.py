"""A table of a result folder."""

from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from analysis.reading.joining import PLACE, industry_names
from analysis.reading.limits import check_shape
from evoind_errors import InputError, listing, log, suggest
from scenarios.storage.manifest import MANIFEST
from scenarios.storage.results import Results, complete, refuse_audit, stream

TABLE_NAMES = ("industry", "firms", "runs", "truth", "firm_truth", "estimates")


def read_folder(source: object, table: str | None, run: int | None) -> pd.DataFrame:
    if not isinstance(source, Path | Results):
        raise InputError(f"A table is read from a path or from Results, not from a {type(source).__name__}.")
    if isinstance(source, Path) and not (source / MANIFEST).exists():
        inner = source.resolve()
        if table not in (None, inner.name):
            raise InputError(f"{source} is the {inner.name} table. For --table {table}, give {inner.parent}.")
        source, table = inner.parent, inner.name
    table = "industry" if table is None else table
    if table not in TABLE_NAMES:
        raise InputError(f"--table cannot be {table!r}. {suggest(str(table), TABLE_NAMES)}")
    results = complete(source)
    refuse_audit(results, "read")
    if (of_study := "study" in results.manifest) and table not in ("estimates", "runs"):
        raise InputError(
            f"{results.path} holds a study, which keeps only the tables estimates and runs. "
            f"`evoind samples {results.path}` writes the data that its estimators saw."
        )
    count = results.manifest["runs"]
    if run is not None and run >= count:
        raise InputError(f"{results.path} has no run {run}. Give --run from 0 to {count - 1}.")
    chosen = None if run is None else range(run, run + 1)

    frame = _read(results, table, chosen)
    if not of_study:  # its failed runs have rows that say so
        _describe_runs(results, table, chosen)
    if table != "firms":
        return frame
    industry = _read(results, "industry", chosen)
    keys = [key for key in PLACE if key in industry]  # an early folder has no market
    industry = industry.rename(columns=industry_names(frame.columns, industry.columns))
    return frame.merge(industry, on=keys, how="left", validate="many_to_one")


def _read(results: Results, table: str, runs: range | None) -> pd.DataFrame:
    parts: list[Any] = []
    rows = 0
    for part in stream(results, table, runs=runs, small=True):
        parts.append(part)
        rows += part.num_rows
        check_shape(rows, part.num_columns, f"Part of {results.path / table} already", "Choose one run with --run.")
    return pa.concat_tables(parts).to_pandas()


def _describe_runs(results: Results, table: str, chosen: range | None) -> None:
    runs = results.table("runs", ["run", "point", "status", "reason"], chosen)
    failed = runs[runs["status"] == "failed"]
    if len(failed) == len(runs) and table != "runs":
        which = f"run {failed['run'].iloc[0]}" if len(runs) == 1 else "every run"
        raise InputError(f"{results.path}: {which} failed, and left no rows. The reason: {failed['reason'].iloc[0]}")
    if len(failed):
        log.warning(
            f"{results.path}: {len(failed):,} of {len(runs):,} runs failed and have no outcomes "
            f"(run {listing(failed['run'], 5)}). The rest may be no fair sample."
        )
    if len(runs) > 1:
        log.info(f"{results.path}: {len(runs):,} runs are pooled. Choose one with --run.")
    if (points := runs["point"].nunique()) > 1:
        log.warning(
            f"{results.path}: the runs come from {points:,} points of a sweep. Their parameters differ and they share "
            "random draws, so they are not independent samples of one industry. Choose one with --run."
        )
