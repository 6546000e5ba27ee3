import json
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from evoind.cli import invoke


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
