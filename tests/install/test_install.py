"""evoind as users get it: from a wheel or a git URL, in a clean environment, from an empty folder."""

import json
import os
import subprocess
import sys
import tomllib
import venv
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from commands import ROOT

import evoind

pytestmark = pytest.mark.install


def call(*command, folder, status=0, **variables):
    inherited = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}
    done = subprocess.run(
        [str(part) for part in command], cwd=folder, env=inherited | variables, capture_output=True, text=True
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "build", "--outdir", folder, ROOT, folder=folder)  # by way of the source archive
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="module", params=["wheel", "git"])
def programs(request, tmp_path_factory):
    """The folder of programs in an environment that has evoind with no extra. A git URL gives the last commit."""
    source = request.getfixturevalue("wheel") if request.param == "wheel" else f"git+{ROOT.as_uri()}"
    folder = tmp_path_factory.mktemp(request.param)
    venv.create(folder, with_pip=True)
    call(folder / "bin" / "pip", "install", "--quiet", "--no-compile", source, folder=folder)
    return folder / "bin"


@pytest.fixture
def installed(programs, cache, here):
    return lambda *arguments, status=0: call(
        programs / "evoind", *arguments, folder=here, status=status, EVOIND_CACHE=str(cache)
    )


def test_the_wheel_holds_the_packages_with_their_data_and_nothing_else(wheel):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert held == set(call("git", "ls-files", *packages, folder=ROOT).stdout.splitlines())
    assert wheel.name.startswith(f"evoind-{evoind.__version__}-")


def test_every_public_name_loads_from_the_environment(programs, here):
    code = "from evoind import *; import evoind, simulator; print(evoind.__file__); print(simulator.__file__)"
    homes = call(programs / "python", "-c", code, folder=here).stdout.splitlines()
    assert [Path(home).is_relative_to(programs.parent) for home in homes] == [True, True]


def test_a_scenario_runs_and_only_the_first_run_compiles(installed, cache):
    cold = not list(cache.rglob("*.nbc"))
    installed("init", "mine")
    assert ("Compiling" in installed("run", "mine.toml", "--out", "first", "--replicates", 5).stderr) == cold
    assert "Compiling" not in installed("run", "mine.toml", "--out", "second", "--no-report").stderr
    assert "<img" in Path("first/report.html").read_text(encoding="utf-8")
    expected = evoind.run("standard", replicates=5).industry.price
    assert pd.read_parquet("first/industry").price.tolist() == pytest.approx(expected.tolist(), rel=1e-9)


def test_a_sweep_runs_and_is_exported(installed):
    swept = json.loads(installed("sweep", "paper-frontier", "--out", "sweep", "--replicates", 4, "--json").stdout)
    assert swept["ok"] == swept["runs"] == len(pd.read_parquet("sweep/runs")) > 4
    installed("export", "sweep", "--format", "xlsx")
    assert len(pd.read_excel("sweep/export/runs.xlsx", engine="openpyxl")) == swept["runs"]
    assert "#SBATCH" in installed("template", "job-array").stdout


def test_a_study_runs(installed):
    installed("validate", "demand-iv", "--out", "study", "--replicates", 20)
    textbook = pd.read_csv("study/scores.csv").query("rung == 'textbook'")
    assert len(textbook) >= 2
    assert not textbook.failure_rate.any()
    assert Path("study/report.html").is_file()


@pytest.mark.parametrize(
    ("command", "extra"),
    [("dashboard", "dashboard"), ("sweep paper-frontier --out out --scheduler tcp://127.0.0.1:1", "cluster")],
)
def test_a_missing_extra_gives_its_install_command(installed, command, extra):
    message = installed(*command.split(), status=2).stderr
    assert f"pip install '.[{extra}]'" in message
    assert "Traceback" not in message
