"""A failure of the machinery stops the work with its real cause, and is never stored as a failed run."""

import errno
import os
import shutil
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from commands import ROOT, parts, write
from namesakes import STUDY

import evoind
from scenarios.execution.backends.local import Processes
from scenarios.execution.dispatch import dispatch

pytestmark = pytest.mark.usefixtures("here")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

ERRORS = [
    (MemoryError("Unable to allocate 9 GiB"), "Unable to allocate 9 GiB"),
    (OSError(errno.ENOSPC, "No space left on device"), "No space left"),
    (ModuleNotFoundError("No module named 'absent'"), "absent"),
    (evoind.RunError("A sweep of the user's own has stopped"), "has stopped"),
]


def validate(function):
    return evoind.validate(write("study.toml", STUDY), "out", functions={"mine": function}, workers=1)


def on_a_worker(task=None):
    with closing(Processes(1)) as backend:
        dispatch(iter([task or Loads(int)]), backend, lambda *_: pytest.fail("something was stored"))


def assert_stops(words, call, *arguments, **options):
    with pytest.raises(evoind.RunError, match=words):
        call(*arguments, **options)
    assert not parts("out")


def with_plugin(body):
    plugin = write("mine.py", f"import os, signal\ndef mine(sample):\n    {body}\n    return 1.5\n")
    return evoind.validate(write("study.toml", STUDY), "out", plugins=[plugin], workers=1, replicates=2)


@pytest.mark.parametrize(("error", "words"), ERRORS)
def test_the_machines_error_in_an_estimator(error, words):
    def mine(sample):
        raise error

    assert_stops(words, validate, mine)


@pytest.mark.parametrize(("error", "words"), ERRORS)
def test_the_machines_error_in_a_rule(error, words):
    class Needy(evoind.Firm):
        def decide_price(self):
            raise error

    assert_stops(words, evoind.run, out="out", replicates=1, firm_classes={"imitator": Needy})


def test_a_worker_that_cannot_start(monkeypatch):
    write("broken/cloudpickle.py", "raise OSError('this library is damaged')")
    monkeypatch.syspath_prepend("broken")
    assert_stops("could not start: OSError: this library is damaged", on_a_worker)


def test_a_worker_with_no_python(monkeypatch):
    monkeypatch.setattr(sys, "executable", str(Path("absent").resolve()))
    assert_stops("could not start: FileNotFoundError", on_a_worker)


class Loads:
    """A task whose pickle makes this call when a worker loads it."""

    runs = range(1)

    def __init__(self, function, *arguments):
        self.call = function, arguments

    @property
    def give_up(self):
        return partial(print, self)  # which loads it too

    def __reduce__(self):
        return self.call


def test_a_worker_that_cannot_load_its_task():
    assert_stops("could not load its task: .*No module named 'absent'", on_a_worker, Loads(__import__, "absent"))


def test_no_run_is_blamed_if_workers_die_without_one():
    assert_stops(r"no run in it \(exit status 7\)", on_a_worker, Loads(os._exit, 7))


@posix
@pytest.mark.slow
def test_a_worker_that_the_system_kills_stores_nothing_and_the_same_command_goes_on():
    body = "if os.path.exists('short'): os.kill(os.getpid(), signal.SIGKILL)"
    write("short", "of memory")
    assert_stops(r"system killed .* \(signal SIGKILL\).* memory", with_plugin, body)
    Path("short").unlink()
    assert with_plugin(body).scores[["bias", "failure_rate"]].values.tolist() == [[0.5, 0]]


def test_a_folder_that_an_earlier_version_filled_with_dead_workers_recovers():
    """That version's workers ran the user's analysis.py, and it stored every run as failed."""
    shutil.copytree(ROOT / "tests/data/dead-workers", "out")
    assert evoind.read_validation("out").scores["failure_rate"].tolist() == [1]
    again = evoind.validate("conduct", "out", replicates=2, rungs=["textbook"])  # the study has gained an estimator
    fresh = evoind.validate("conduct", replicates=2, rungs=["textbook"], estimators=["bresnahan-lau"])
    pd.testing.assert_frame_equal(again.scores, fresh.scores)
    assert pd.read_csv("out/scores.csv")["failure_rate"].tolist() == [0]
