"""Shards: the parts of a job that separate commands do, as the tasks of a job array."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from evoind_errors import InputError
from scenarios.storage.folder import Folder
from scenarios.storage.manifest import MANIFEST, read_manifest

MAX_SHARDS = 100_000


@dataclass(frozen=True)
class Shard:
    """Shard I of N takes every N-th batch. 0 is the same as N, so job arrays may count from either 0 or 1."""

    number: int = 1
    count: int = 1

    @classmethod
    def parse(cls, text: str | None) -> "Shard":
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", "1/1" if text is None else str(text))
        if not match or not int(match[1]) <= int(match[2]) <= MAX_SHARDS or int(match[2]) == 0:
            raise InputError(f"--shard {text} is not I/N with I from 1 to N, and N at most {MAX_SHARDS:,}. Try 1/4.")
        return cls(int(match[1]) or int(match[2]), int(match[2]))

    def batches(self, folder: Folder) -> range:
        return folder.batches[self.number - 1 :: self.count]


def of_whole_array(shard: str | None, out: str | os.PathLike[str] | None) -> str | None:
    """Job scripts give a Slurm array's size as N. For a part of an array, such as 3,5, N is the folder's instead."""
    task, size, first, last = (os.environ.get(f"SLURM_ARRAY_TASK_{name}") for name in ("ID", "COUNT", "MIN", "MAX"))
    if not (out and task and size and shard == f"{task}/{size}"):
        return shard
    lowest, highest = int(first or min(int(task), 1)), int(last or task)
    if highest < int(size) + min(lowest, 1):  # it counts from 0 or 1, with no gap
        return shard
    folder = Path(out).expanduser()
    count = read_manifest(folder).get("shards", 1) if (folder / MANIFEST).exists() else 0
    if highest > count:
        raise InputError(
            f"This is part of a job array, but {out} was not started by one that has a shard {highest}. "
            f"Submit a whole array, as in --array=1-{highest}: finished work is not repeated."
        )
    return f"{task}/{count}"
