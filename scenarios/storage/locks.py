"""Who may write what in a result folder: shards, and the locks that keep two commands off the same work."""

import os
import re
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from evoind_errors import InputError
from scenarios.storage.folder import Folder
from scenarios.storage.manifest import read_manifest

MAX_SHARDS = 100_000
LOCKS = ".locks"
FOLDER_WAIT = 600.0  # for the other shards' turns at the folder
OWNER_WAIT = 30.0  # for one of those turns, if its owner may be dead
_OWNER = ".owner"


@dataclass(frozen=True)
class Shard:
    """Shard I of N takes every N-th batch. 0 is the same as N, so job arrays may count from either 0 or 1."""

    number: int = 1
    count: int = 1

    @classmethod
    def parse(cls, text: str | None, out: str | os.PathLike[str] | None = None) -> "Shard":
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", "1/1" if text is None else str(text))
        number, count = map(int, match.groups()) if match else (0, 0)
        if text is not None and out and (number, count) == (_array("ID", -1), _array("COUNT", -1)):
            count = _shards_of_array(number, count, Path(out).expanduser())
        if not max(number, 1) <= count <= MAX_SHARDS:
            raise InputError(f"--shard {text} is not I/N with I from 1 to N, and N at most {MAX_SHARDS:,}. Try 1/4.")
        return cls(number or count, count)

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"

    def batches(self, folder: Folder) -> range:
        return folder.batches[self.number - 1 :: self.count]


def _array(variable: str, default: int) -> int:
    value = os.environ.get(f"SLURM_ARRAY_TASK_{variable}", "")
    return int(value) if value.isdecimal() else default


def _shards_of_array(task: int, size: int, out: Path) -> int:
    """N for a script that passes a Slurm array's size, though the array may be only a part, such as 3,5."""
    first, last = _array("MIN", min(task, 1)), _array("MAX", task if task > size else size - (task == 0))
    needed = last + 1 if first == 0 else last
    try:
        original = read_manifest(out).get("shards", 1)
    except InputError:
        return needed
    if max(last, size) <= original:
        return original
    if size == needed:  # a whole array, and a larger one
        return size
    raise InputError(
        f"{out} was started in {original} shard(s), so it has no shard {last}. "
        f"Submit a whole array, as in --array=1-{last}: finished work is not repeated."
    )


@contextmanager
def folder_lock(path: Path) -> Iterator[None]:
    """Held briefly, while a command looks at the folder and starts it."""
    (path / LOCKS).mkdir(parents=True, exist_ok=True)
    with _lock(path / LOCKS / "folder", FOLDER_WAIT):
        yield


@contextmanager
def shard_lock(path: Path, shard: Shard) -> Iterator[None]:
    """Take it under the folder's lock. Shards of another N overlap with this one, so none may be at work."""
    names = {lock.name.removesuffix(_OWNER) for lock in (path / LOCKS).glob("*-of-*")}
    for name in names:
        if not name.endswith(f"-of-{shard.count}"):
            with _lock(path / LOCKS / name, 0):
                pass
    with _lock(path / LOCKS / f"{shard.number}-of-{shard.count}", 0):
        yield


@contextmanager
def _lock(file: Path, wait: float) -> Iterator[None]:
    """The system's own lock if the disk has any, since that is freed however a process dies."""
    if not _has_system_locks(file.parent):
        with _owner_lock(file.with_name(file.name + _OWNER), min(wait, OWNER_WAIT)):
            yield
        return
    try:
        held = FileLock(file).acquire(timeout=wait)
    except Timeout:
        raise InputError(
            f"Another command is writing to {file.parents[1]}. Wait for it to end, or choose another --out."
        ) from None
    with held:
        yield


def _has_system_locks(folder: Path) -> bool:
    """Some Lustre, NFS and FUSE mounts refuse flock."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def _owner_lock(file: Path, wait: float) -> Iterator[None]:
    """A file that names its process. One left by a killed process can be taken over only on the same machine."""
    owner, since = None, time.monotonic()
    while True:
        with suppress(FileExistsError), file.open("x") as created:
            created.write(f"process {os.getpid()} on {socket.gethostname()}")
            break
        with suppress(FileNotFoundError):
            if (current := file.read_text(errors="replace")) != owner:
                owner, since = current, time.monotonic()
            if _has_ended(current):
                file.unlink()
            elif time.monotonic() - since >= wait:
                raise InputError(
                    f"Another command ({owner or 'unknown'}) is writing to {file.parents[1]}, or was killed while it "
                    f"did: this disk has no locks that tell. If it has ended, remove {file} and run this again."
                )
        time.sleep(0.05)
    try:
        yield
    finally:
        file.unlink(missing_ok=True)


def _has_ended(owner: str) -> bool:
    match = re.fullmatch(rf"process (\d{{1,9}}) on {re.escape(socket.gethostname())}", owner)
    try:
        if match:
            os.kill(int(match[1]), 0)  # signal 0 only asks whether it exists
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False
