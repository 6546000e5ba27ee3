"""A real `dask scheduler` and `dask worker` processes, on loopback."""

import json
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest
from commands import EVOIND, LONG_SWEEP, ROOT, assert_same_tables, parts, started, wait_for, write
from namesakes import OURS, STUDY, assert_none_ran, write_namesakes
from small_studies import assert_same_study

import evoind

pytestmark = pytest.mark.cluster

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
LONG = ["sweep", "long.toml", "--out", "out", "--no-report", "--batch-size", "300"]


@pytest.fixture
def dask(require, here, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")  # or a crash takes four workers
    require(find_spec("distributed"), "needs the cluster extra")
    elsewhere = tmp_path_factory.mktemp("nodes")  # no path that the command is given means anything there
    write_namesakes(OURS, elsewhere)
    write("long.toml", LONG_SWEEP)
    with ExitStack() as processes:

        def start(*arguments, cwd=elsewhere):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            return processes.enter_context(
                started(command, cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )

        file = elsewhere / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"))
        address = json.loads(file.read_text())["address"]

        def workers(count, nanny="--no-nanny", **options):
            from distributed import Client

            processes = [start("worker", address, "--nthreads", "1", nanny, **options) for _ in range(count)]
            with Client(address) as client:
                client.wait_for_workers(count, timeout=120)
            return processes

        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers)
    assert_none_ran(elsewhere)


def test_a_worker_killed_mid_sweep_costs_no_run(dask, local_result):
    victim, _ = dask.workers(2)
    with started([*EVOIND, *LONG, "--scheduler", dask.address]) as command:
        wait_for(lambda: len(parts("out")) >= 10)
        victim.kill()
        assert len(parts("out")) < 80
        err = command.communicate()[1]
        assert command.returncode == 0, err
    assert_same_tables(local_result, "out")


def test_with_every_worker_or_the_scheduler_gone_it_explains_and_can_go_on(cli, dask, local_result):
    (worker,) = dask.workers(1)
    with started([*EVOIND, *LONG, "--scheduler", dask.address, "--wait", "3"]) as command:
        wait_for(lambda: parts("out"))
        worker.kill()
        assert "No Dask worker has been connected for 3 s" in command.communicate()[1]
        assert command.returncode == 1
    dask.workers(1)
    done = len(parts("out"))
    with started([*EVOIND, *LONG, "--scheduler", dask.address, "--wait", "3"]) as command:
        wait_for(lambda: len(parts("out")) > done)
        dask.scheduler.kill()
        err = command.communicate()[1]
        assert (command.returncode, "scheduler" in err, "Traceback" in err) == (1, True, False), err
    cli(*LONG)
    assert_same_tables(local_result, "out")


def test_a_plugin_and_firm_tables_travel_without_a_shared_disk(dask):
    dask.workers(2)
    shutil.copy(ROOT / "examples/undercutter.py", "mine.py")
    changes = {"firms.imitator.firm_class": "Undercutter", "run.periods": 8, "run.replicates": 3}
    options = {"changes": changes, "plugins": ["mine.py"], "record": "firms"}
    evoind.sweep("paper-markup", "local", **options)
    evoind.sweep("paper-markup", "out", scheduler=dask.address, batch_size=2, **options)
    assert_same_tables("local", "out")


def test_a_worker_with_other_rules_is_refused(cli, dask):
    for package in ("evoind", "analysis", "scenarios", "simulator"):
        shutil.copytree(ROOT / package, f"edited/{package}")
    with Path("edited/simulator/rules/pricing.py").open("a") as file:
        file.write("\n# edited\n")
    dask.workers(1, cwd="edited")  # `python -m` looks there first
    assert "another version of evoind" in cli(*LONG, "--scheduler", dask.address, status=1).err
    assert not parts("out")


def test_a_run_that_crashes_its_worker_fails_with_its_exit_status(dask):
    dask.workers(1, "--nanny")
    plugin = write("mine.py", "import os\ndef mine(sample):\n    os._exit(3)\n")
    evoind.validate(write("study.toml", STUDY), "out", plugins=[plugin], scheduler=dask.address, replicates=2)
    for reason in evoind.read_results("out").runs["reason"]:
        assert reason.startswith("The worker process died") and "exit status 3" in reason


def test_workers_that_never_connect_time_out(cli, dask):
    assert "dask worker ADDRESS" in cli(*LONG, "--scheduler", dask.address, "--wait", "1", status=1).err


def test_an_address_with_no_scheduler_is_explained(cli, require):
    require(find_spec("distributed"), "needs the cluster extra")
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        done = cli("sweep", "standard", "--out", "out", "--scheduler", address, "--wait", "1", status=2)
    assert "No Dask scheduler answers" in done.err


def test_a_study_and_its_plugin_give_the_same_bits(cli, dask):
    dask.workers(2)
    example = ROOT / "examples/own_estimator"
    command = ["validate", f"{example}.toml", "--plugin", f"{example}.py", "--replicates", 12, "--no-report"]
    cli(*command, "--out", "far", "--scheduler", dask.address, "--batch-size", 5)
    cli(*command, "--out", "near", "--workers", 1)
    assert_same_study("far", "near")


def test_a_calibration_gives_the_local_result(dask):
    dask.workers(2)
    firms = evoind.run(changes={"run.periods": 12}, replicates=1).firms
    options = {"to": firms, "free": {"demand.elasticity": (0.5, 2.0)}, "simulations": 2000}
    local = evoind.calibrate("standard", **options, workers=1)
    assert evoind.calibrate("standard", **options, scheduler=dask.address).to_dict() == local.to_dict()
