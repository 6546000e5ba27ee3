"""The locks that keep two commands off the same work in a result folder."""

import sys
import tempfile
from contextlib import AbstractContextManager
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from evoind_errors import InputError
from scenarios.storage.shards import Shard

LOCKS = ".locks"
FOLDER_WAIT = 600.0  # for the other shards' turns at the folder


def lock_folder(path: Path) -> AbstractContextManager[object]:
    """Held briefly, while a command looks at the folder and starts it."""
    (path / LOCKS).mkdir(parents=True, exist_ok=True)
    return _lock(path, "folder", FOLDER_WAIT)


def lock_shard(path: Path, shard: Shard) -> AbstractContextManager[object]:
    """Take it under the folder's lock. Shards of another N overlap with this one, so none may be at work."""
    for name in {file.name.partition(".")[0] for file in (path / LOCKS).glob("*-of-*")}:
        if not name.endswith(f"-of-{shard.count}"):
            with _lock(path, name):
                pass
    return _lock(path, f"{shard.number}-of-{shard.count}")


def _lock(path: Path, name: str, wait: float = 0) -> AbstractContextManager[object]:
    """The system frees its own locks however a process dies. A lock file can be taken over only on the same machine."""
    if _has_system_locks(path / LOCKS):
        lock, mend = FileLock(path / LOCKS / name), "Wait for it to end, or choose another --out."
    else:
        lock, wait = SoftFileLock(path / LOCKS / f"{name}.owner"), max(wait, 0.5)  # a takeover may need a second try
        mend = f"Or it was killed, which this disk cannot tell. If it has ended, remove {lock.lock_file} and try again."
    try:
        return lock.acquire(timeout=wait)
    except Timeout:
        raise InputError(f"Another command is writing to {path}. {mend}") from None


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
