"""A worker process that takes one pickled call at a time through a pipe, so that a death has one suspect."""

import os
import pickle
import subprocess
import sys
import threading
import time
import traceback
from contextlib import closing, suppress

import cloudpickle

from evoind_errors import RESUME, InputError, RunError, one_line
from scenarios.execution.backends.base import Call, WorkerLost
from scenarios.storage.parquet import Parts

# The parent handles Ctrl-C, and reads any traceback. evoind comes first, or a user's scenarios.py would be imported.
_START = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.stderr, sys.path[:] = sys.stdout, sys.argv[1:]
import evoind
from {__name__} import serve
serve()
"""
_READY = b"evoind's worker is ready\n"
# Each worker has a core, so a linear algebra library's own threads would only get in the way.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def pack(call: Call) -> bytes:
    try:
        return cloudpickle.dumps(call)
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"A class or a function of yours cannot be sent to other processes: {one_line(error)}. Use workers=1."
        ) from None


def call_packed(packed: bytes) -> Parts:
    try:
        call = pickle.loads(packed)
    except Exception as error:
        raise RunError(
            f"A worker could not load its task: {one_line(error)}. "
            f"Workers need the same evoind as this command, and every module that your code imports. {RESUME}"
        ) from None
    return call()


def call_in_new_process(packed: bytes) -> Parts:
    with closing(Worker()) as worker:
        return worker.call(packed)


class Worker:
    """Its process starts when first needed, and again after a death."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False

    def call(self, packed: bytes) -> Parts:
        process = self._process or self._start()
        assert process.stdin and process.stdout
        try:
            pickle.dump(packed, process.stdin)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise WorkerLost(self._reap(process)) from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _start(self) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-P", "-c", _START, *map(str, sys.path)]  # -P: not the working folder's modules
        try:
            self._process = process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | _ONE_THREAD
            )
        except OSError as error:
            raise RunError(f"A worker process could not start: {one_line(error)}. {RESUME}") from None
        if self._closed:  # by another thread, just now
            process.kill()
        last_words = b""
        for line in process.stdout or ():
            if line.endswith(_READY):
                return process
            last_words = line.strip() or last_words
        status = self._reap(process)
        if not last_words:
            raise WorkerLost(status)
        raise RunError(f"A worker process could not start: {last_words.decode(errors='replace')} {RESUME}")

    def _reap(self, process: subprocess.Popen[bytes]) -> int:
        self._process = None
        with suppress(OSError), process:  # closes its pipes
            pass
        return process.wait()

    def close(self) -> None:
        self._closed = True
        if process := self._process:
            process.kill()
            self._reap(process)


def serve() -> None:
    """The worker's own end. Its pipes are moved aside, so that a plugin's prints go to standard error."""
    sys.stdout.flush()
    calls, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr = sys.__stderr__
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    with suppress(EOFError, BrokenPipeError):
        answers.write(_READY)
        while True:
            answers.flush()
            pickle.dump(_answer(pickle.load(calls)), answers)


def _answer(packed: bytes) -> Parts | Exception:
    try:
        return call_packed(packed)
    except (InputError, RunError) as error:
        return error
    except MemoryError as error:
        return MemoryError(str(error))
    except Exception as error:
        failure = RunError(f"A worker could not finish its task: {one_line(error)}. {RESUME}")
        failure.add_note(traceback.format_exc())
        return failure


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
