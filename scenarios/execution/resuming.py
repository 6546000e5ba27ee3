"""Whether stored runs can stand beside new ones. Other code may go on with a folder if it gives the same numbers."""

import json
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from evoind_errors import log
from scenarios.execution.job import Job
from scenarios.storage.files import write_whole
from scenarios.storage.folder import Folder
from scenarios.storage.manifest import MANIFEST, Manifest
from scenarios.storage.parquet import Parts, open_part
from scenarios.storage.results import Results, first_part, read_pieces, stream
from scenarios.storage.versions import package_versions, source_digest

# A crash may have been the machine's doing. Earlier versions also stored the others as failures.
_MACHINERY = ("The worker process died", "MemoryError", "ImportError", "ModuleNotFoundError", "OSError")
CHECKED_RUNS = 3  # or one of each block, if the blocks are more
COLUMNS_AT_ONCE = 8  # so that the largest run fits in memory
TOLERANCE = 1e-6  # relative: an optimiser may stop a little elsewhere


def is_finished(folder: Folder, batch: int) -> bool:
    """A batch is made again if the machine may be to blame for a failure in it."""
    if not folder.has(batch):
        return False
    tables = {"runs"} | {table for table, columns in folder.manifest.get("columns", {}).items() if "reason" in columns}
    parts = (part for table in tables for part in read_pieces(folder.part(table, batch), ["reason"]))
    reasons = (part["reason"].unique().to_pylist() for part in parts)
    return not any(reason.startswith(_MACHINERY) for reason in chain(*reasons))


def _this_code() -> dict[str, Any]:
    return {"code": source_digest(), "versions": package_versions()}


def made_by_this_code(manifest: Manifest) -> bool:
    makers = [manifest, *manifest.get("continued_by", [])]
    return any({key: maker.get(key) for key in ("code", "versions")} == _this_code() for maker in makers)


def record_continuation(folder: Folder) -> None:
    folder.manifest.setdefault("continued_by", []).append(_this_code())
    write_whole(folder.path / MANIFEST, json.dumps(folder.manifest, indent=1, ensure_ascii=False) + "\n")


def runs_to_check(job: Job, folder: Folder) -> list[int]:
    """Stored runs from all over the job. A block's first ones have the most estimates."""
    stored = [folder.runs_of(batch) for batch in folder.batches if is_finished(folder, batch)]
    chosen = []
    for block, first in zip(job.blocks, job.first_runs, strict=True):
        own = [part for runs in stored if (part := range(max(runs.start, first), min(runs.stop, first + block.runs)))]
        if own:
            middle = own[len(own) // 2]
            chosen += [own[0][0], own[-1][-1], middle[len(middle) // 2]][: -(-CHECKED_RUNS // len(job.blocks))]
    return sorted(set(chosen))


def first_difference(stored: Results, runs: range, parts: Parts) -> str:
    """How these runs, made again, differ from the stored ones. Empty if they do not."""
    for table in stored.tables:
        new = open_part(parts[table])
        if first_part(stored, table).schema.names != (names := new.schema_arrow.names):
            return f"{table} now has other columns"
        for start in range(0, len(names), COLUMNS_AT_ONCE):
            some = names[start : start + COLUMNS_AT_ONCE]
            if column := differing_column(pa.concat_tables(stream(stored, table, some, runs)), new.read(some), some):
                return f"run {runs[0]} now has another {column} in {table}"
    return ""


def differing_column(old: Any, new: Any, columns: Iterable[str]) -> str:
    """The first in which two Arrow tables differ by more than rounding, the wording of a reason, or a warning."""
    if old.num_rows != new.num_rows:
        return "number of rows"
    for name in columns:
        before, after = (table[name].to_numpy() for table in (old, new))
        if pa.types.is_floating(old[name].type):
            same = np.isclose(before, after, TOLERANCE, 1e-12, equal_nan=True).all()
        elif name.endswith("reason"):
            same = np.array_equal(before == "", after == "")
        elif name == "warning":  # a better diagnostic changes no estimate, and so must not stop a study
            same = True
            if not np.array_equal(before == "", after == ""):
                log.warning("A stored fit now warns differently. If runs are added, warning_rate mixes two versions.")
        else:
            same = old[name].equals(new[name])
        if not same:
            return name
    return ""
