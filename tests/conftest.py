import gc
import json
import logging
import os
from pathlib import Path
from types import SimpleNamespace

import hypothesis.internal.conjecture.engine
import pytest

from evoind.cli import invoke
from evoind_errors import log

# Hypothesis also draws the constants of whichever of our modules are imported. A seeded test would then change with any
# edit, and with the tests that ran before it.
providers = getattr(hypothesis.internal.conjecture, "providers", None)
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture
def said():
    """What evoind logs, as "LEVEL: message"."""
    messages = []
    handler = logging.Handler()
    handler.emit = lambda record: messages.append(f"{record.levelname}: {record.getMessage()}")
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    yield messages
    log.removeHandler(handler)
    log.setLevel(level)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(here, capsys):
    """Runs a command in this process, and checks its exit status."""

    def call(*arguments, status=0):
        capsys.readouterr()
        code = invoke([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert code == status, err
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if "--json" in arguments and out else None)

    return call


@pytest.fixture(scope="session")
def shared_data():
    """The path of a data set that is kept outside the project, since its licence is not ours to pass on."""

    def path(name):
        folder = Path(os.environ.get("EVOIND_DATA") or Path(__file__).parents[2] / "shared" / "data")
        if not (folder / name).is_file():
            pytest.skip(f"{name} is not in ../shared/data, or in the folder that EVOIND_DATA names")
        return folder / name

    return path


def pytest_configure():
    """At the usual threshold, a tenth of the tests' time goes on searching the libraries' objects for cycles."""
    gc.set_threshold(50_000)
