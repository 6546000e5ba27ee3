"""A reader who follows a page from top to bottom in the working folder, and objects to what does not work."""

import io
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import tomllib
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

from evoind.cli import invoke

from .blocks import ROOT, agrees, blocks_of, commands_of

SOURCES = ["evoind", "analysis", "scenarios", "simulator", "evoind_errors"]
DASK_PORT = "8786"


def follow(page, shared_data, run=True):
    """With `run` false, commands and code are only parsed."""
    reader = Reader(shared_data)
    for block in blocks_of(page):
        try:
            reader.read(block, run)
        except Exception as error:
            error.add_note(f"In the block at {block.place}")
            raise


class Reader:
    def __init__(self, shared_data):
        self.shared_data = shared_data
        self.names = {"__name__": "manual"}
        self.patched = False  # then the working folder has its own evoind, which only a new process can load

    def read(self, block, run):
        for name in block.notes.get("data", ()):
            shutil.copy(self.shared_data(name), name)
        if "examples/" in block.text:
            shutil.copytree(ROOT / "examples", "examples", dirs_exist_ok=True)
        if name := block.note("file"):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(block.code, encoding="utf-8")
        run = run and not block.note("excuse")
        if block.language == "toml":
            self.toml(block)
        elif block.language == "diff":
            self.diff(block)
        elif block.language == "python":
            code = compile(block.code, block.place, "exec")
            if run and not name:
                self.python(code, block.output)
        elif block.language in ("sh", "console"):
            commands = commands_of(block)
            subprocess.run(["bash", "-n"], input="\n".join(line for line, _ in commands), text=True, check=True)
            if run:
                self.commands(commands, int(block.note("status") or 0))

    def toml(self, block):
        tree = tomllib.loads(block.code)
        name = block.note("file") or "unnamed.toml"
        Path(name).write_text(block.code, encoding="utf-8")
        if "system" in tree:
            from scenarios.execution.backends.jobqueue import ClusterFile

            cluster = ClusterFile.read(Path(name))
            cluster.kind.job_cls("tcp://127.0.0.1:1", **cluster.options).job_script()
        else:
            plugins = [f"--plugin {file}" for file in Path().glob("*.py") if "function" in block.code]
            self.commands([(" ".join(["evoind check", name, *plugins]), None)])

    def python(self, code, shown):
        with redirect_stdout(io.StringIO()) as printed:
            exec(code, self.names)
        _compare(shown, printed.getvalue())

    def diff(self, block):
        """Applies it to a copy of the sources. Its lines of context must be found once in the file."""
        if not self.patched:
            for name in SOURCES:
                shutil.copytree(ROOT / name, name, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
            self.patched = True
        for part in re.split(r"^--- ", block.code, flags=re.M)[1:]:
            name, _, hunks = part.partition("\n")
            text = Path(name).read_text(encoding="utf-8")
            for hunk in hunks.split("@@\n"):
                lines = hunk.splitlines()
                old, new = ("".join(line[1:] + "\n" for line in lines if line[:1] != sign) for sign in "+-")
                assert text.count(old) == 1, f"{name} has these lines {text.count(old)} times:\n{old}"
                text = text.replace(old, new)
            Path(name).write_text(text, encoding="utf-8")

    def commands(self, commands, last_status=0):
        if any(line.endswith("&") for line, _ in commands):  # its jobs need one shell
            assert not any(shown for _, shown in commands), "the output of jobs cannot be compared"
            commands = [("\n".join(line for line, _ in commands).replace(DASK_PORT, _free_port()), None)]
        for number, (line, shown) in enumerate(commands, 1):
            here = line.startswith("evoind ") and not self.patched and not re.search(r"[$|;&<>*\n]", _unquoted(line))
            status, printed, errors = _in_process(line) if here else _in_bash(line)
            wanted = last_status if number == len(commands) else 0
            assert status == wanted, f"{line}\nended with status {status}:\n{printed}{errors}"
            _compare(shown or None, printed)


def _compare(shown, printed):
    assert shown is None or agrees(shown, printed), f"The page shows:\n{shown}\nThe output is:\n{printed}"


def _unquoted(line):
    return re.sub(r"'[^']*'|\"[^\"$`]*\"| #.*", "", line)


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def _in_process(line):
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as errors:
        status = invoke(shlex.split(line, comments=True)[1:])
    return status, printed.getvalue(), errors.getvalue()


def _in_bash(script):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # Files and not pipes, which a job that is left behind would hold open.
    with tempfile.TemporaryFile("w+") as printed, tempfile.TemporaryFile("w+") as errors:
        shell = subprocess.Popen(
            ["bash", "-e", "-o", "pipefail", "-c", script],
            env=os.environ | {"PATH": path, "PYTHONPATH": str(Path.cwd())},
            stdin=subprocess.DEVNULL,
            stdout=printed,
            stderr=errors,
            start_new_session=True,
        )
        try:
            status = shell.wait()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
        printed.seek(0)
        errors.seek(0)
        return status, printed.read(), errors.read()
