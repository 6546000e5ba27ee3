"""Parts of job arrays, and shards on a disk without flock."""

import errno
import re
import socket
import sys
from pathlib import Path

import pytest
from commands import MIXED_SWEEP, started, write

SWEEP = ["sweep", "s.toml", "--out", "out", "--batch-size", 2, "--no-report"]

# A shard on the node that it is told, which holds its lock until it is killed.
HOLDER = """
import errno, fcntl, pathlib, socket, sys, time
from scenarios.storage.locks import lock_folder, lock_shard
from scenarios.storage.shards import Shard

def refuse(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")

fcntl.flock, socket.gethostname = refuse, lambda: sys.argv[1]
with lock_folder(pathlib.Path("out")):
    held = lock_shard(pathlib.Path("out"), Shard(1, 2))
print("locked", flush=True)
time.sleep(600)
"""


@pytest.fixture(autouse=True)
def scenario(here):
    write("s.toml", MIXED_SWEEP)


@pytest.fixture
def array(cli, monkeypatch):
    """Runs the first `done` tasks of a Slurm array as the job script does, and gives what each printed."""

    def submit(tasks, done=None, status=0):
        printed = []
        for task in tasks[:done]:
            for name, value in {"ID": task, "COUNT": len(tasks), "MIN": min(tasks), "MAX": max(tasks)}.items():
                monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
            printed.append(cli(*SWEEP, "--shard", f"{task}/{len(tasks)}", status=status))
        return printed

    return submit


@pytest.mark.parametrize(
    ("again", "missing"),
    [([3, 5], [2, 4, 6]), ([2, 4], [3, 5, 6]), ([6], [2, 3, 4, 5]), ([0, 2], [3, 4, 5]), ([1, 2, 3], []), ([0, 1], [])],
)
def test_part_of_an_array_keeps_the_original_count_and_a_whole_one_has_its_own(cli, array, again, missing):
    array(range(1, 7), done=1)
    assert f"Shard {again[-1]}/{6 if missing else len(again)} is done" in array(again)[-1].out
    assert cli("status", "out", "--json", status=1 if missing else 0).json["missing_shards"] == missing


def test_part_of_an_array_that_the_folder_never_had_is_refused(array):
    assert "--array=1-5" in array([2, 5], status=2)[0].err
    array(range(1, 4), done=1)
    assert "--array=1-5" in array([2, 5], status=2)[0].err


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "refused")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)


def test_without_flock_a_live_shard_keeps_rivals_off_and_a_dead_one_is_taken_over(cli, no_flock):
    with started([sys.executable, "-c", HOLDER, socket.gethostname()]) as holder:
        assert holder.stdout.readline() == "locked\n"
        for rival in ("1/2", "1/3"):
            assert "Another command is writing" in cli(*SWEEP, "--shard", rival, status=2).err
        cli(*SWEEP, "--shard", "2/2")
    cli(*SWEEP, "--shard", "1/2")
    cli("status", "out")
    assert not list(Path("out/.locks").iterdir())


def test_without_flock_a_shard_killed_on_another_node_names_the_lock_to_remove(cli, no_flock):
    with started([sys.executable, "-c", HOLDER, "another-node"]) as holder:
        assert holder.stdout.readline() == "locked\n"
    Path(re.search(r"remove (\S+)", cli(*SWEEP, "--shard", "1/2", status=2).err)[1]).unlink()
    cli(*SWEEP, "--shard", "1/2")
    assert cli("status", "out", "--json", status=1).json["missing_shards"] == [2]
