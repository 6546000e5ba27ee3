"""A real one-node Slurm, in a network namespace of its own, where only loopback exists."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import pytest
from commands import EVOIND, LONG_SWEEP, assert_same_tables, parts, started, wait_for, write
from namesakes import OTHERS, OURS, STUDY, assert_none_ran, write_namesakes

import evoind

pytestmark = pytest.mark.cluster

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MpiDefault=none
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=1 State=UNKNOWN
PartitionName=main Nodes=ALL Default=YES State=UP
"""

# The node declares no memory to speak of, so it refuses --mem as some sites do.
CLUSTER = """
system = "slurm"
jobs = 2
cores = 1
memory = "2GB"
interface = "lo"
death_timeout = 20
"""
LONG = ["sweep", "long.toml", "--out", "out", "--no-report"]

# The first job does two runs, and then sleeps until Slurm ends it.
SLOW_ESTIMATOR = """
import os, time
def mine(sample):
    with open("jobs", "a") as file:
        print(os.environ["SLURM_JOB_ID"], file=file)
    jobs = open("jobs").read().split()
    if len(jobs) > 2 and jobs[-1] == jobs[0]:
        time.sleep(600)
    return 1.5
"""


@pytest.fixture(scope="module")
def slurm(require):
    """A function that runs a command on the node."""
    tools = ("slurmctld", "slurmd", "sbatch", "munged", "unshare", "nsenter", "ip")
    require(all(map(shutil.which, tools)) and os.geteuid() == 0, f"needs root, and {', '.join(tools)}")
    require(find_spec("dask_jobqueue"), "needs the cluster extra")
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        home.chmod(0o755)
        (home / "munge.key").write_bytes(os.urandom(64))
        (home / "munge.key").chmod(0o600)
        write(home / "slurm.conf", CONFIGURATION.format(host=socket.gethostname().split(".")[0], home=home))
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"SLURM_CONF": str(home / "slurm.conf"), "PATH": path}

        # The daemons cannot look up their own name without a second address.
        network = "ip link set lo up && ip address add 127.0.0.2/8 dev lo && echo up && exec sleep infinity"
        holder = stack.enter_context(started(["unshare", "-n", "sh", "-c", network]))
        require(holder.stdout.readline() == "up\n", "needs a network namespace")
        inside = ["nsenter", "-t", str(holder.pid), "-n"]

        def on_node(*command):
            return subprocess.run([*inside, *command], env=environment, capture_output=True, text=True, timeout=240)

        def daemon(*command):
            log = stack.enter_context((home / f"{command[0]}.log").open("w"))
            stack.enter_context(started([*inside, *command], env=environment, stdout=log, stderr=log))

        files = (f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed"))
        daemon("munged", "-F", "-f", f"--socket={home}/munge.socket", *files)
        wait_for((home / "munge.socket").exists)
        daemon("slurmctld", "-D", "-c")
        daemon("slurmd", "-D")
        wait_for(lambda: "idle" in on_node("sinfo", "-h", "-o", "%T").stdout.split())
        stack.callback(on_node, "scancel", "--partition=main")
        yield on_node


def test_cluster_starts_workers_matches_the_local_result_and_ends_its_jobs(slurm, here, local_result):
    write("long.toml", LONG_SWEEP)
    write("c.toml", CLUSTER + 'job_directives_skip = ["--mem"]')
    write_namesakes(OURS + OTHERS)
    done = slurm(*EVOIND, *LONG, "--cluster", "c.toml", "--wait", "120")
    assert done.returncode == 0, done.stderr
    assert_same_tables(local_result, "out")
    assert_none_ran()
    assert list(here.glob("slurm-*.out"))
    wait_for(lambda: not slurm("squeue", "-h").stdout)


def test_the_work_outlives_its_jobs_walltime(slurm, here):
    one_minute = 'job_directives_skip = ["--mem"]\nwalltime = "00:01:00"'  # the least that Slurm takes
    write("c.toml", CLUSTER.replace("jobs = 2", "jobs = 1") + one_minute)
    command = ["validate", write("study.toml", STUDY), "--plugin", write("mine.py", SLOW_ESTIMATOR), "--out", "out"]
    done = slurm(*EVOIND, *command, "--cluster", "c.toml", "--batch-size", "1", "--no-report")
    assert done.returncode == 0, done.stderr
    first, *_, last = Path("jobs").read_text().split()
    assert first != last and "DUE TO TIME LIMIT" in Path(f"slurm-{first}.out").read_text()
    assert evoind.read_validation("out").scores[["scored", "failure_rate"]].values.tolist() == [[4, 0]]
    wait_for(lambda: not slurm("squeue", "-h").stdout)


def test_jobs_that_die_at_once_are_not_submitted_for_ever(slurm, here):
    broken = 'job_directives_skip = ["--mem"]\njob_script_prologue = ["echo no such module; exit 1"]'
    write("c.toml", CLUSTER + broken)
    write("long.toml", LONG_SWEEP)
    done = slurm(*EVOIND, *LONG, "--cluster", "c.toml")
    assert (done.returncode, 'ends with "no such module"' in done.stderr) == (1, True), done.stderr
    assert len(list(here.glob("slurm-*.out"))) in (6, 7) and not parts("out")


def test_a_site_that_refuses_mem_is_explained(slurm, here):
    write("long.toml", LONG_SWEEP)
    done = slurm(*EVOIND, *LONG, "--cluster", write("c.toml", CLUSTER))
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert "Memory specification can not be satisfied" in done.stderr and "job_directives_skip" in done.stderr


def test_jobs_that_never_connect_time_out(slurm, here):
    write("long.toml", LONG_SWEEP)
    write("c.toml", CLUSTER + 'job_directives_skip = ["--mem"]\njob_extra_directives = ["--hold"]')
    done = slurm(*EVOIND, *LONG, "--cluster", "c.toml", "--wait", "3")
    assert (done.returncode, "may still be queued" in done.stderr) == (1, True), done.stderr
    wait_for(lambda: not slurm("squeue", "-h").stdout)


def test_a_job_array_matches_the_local_result_and_takes_paths_as_text(slurm, cli, local_result):
    scenario, out = write("my $(touch ran) sweep.toml", LONG_SWEEP), "out; touch ran"
    write("job.sbatch", cli("template", "job-array").out)
    done = slurm("sbatch", "--wait", "--array=1-3", "job.sbatch", scenario, "--out", out)
    assert done.returncode == 0, [log.read_text() for log in Path().glob("*.log")] or done.stderr
    assert cli("status", out, "--json").json["missing_shards"] == []
    assert_same_tables(local_result, out)
    assert len(list(Path().glob("evoind-*.log"))) == 3 and not Path("ran").exists()

    for part in parts(out)[2::3]:
        part.unlink()
    assert cli("status", out, "--json", status=1).json["missing_shards"] == [3]
    assert slurm("sbatch", "--wait", "--array=3", "job.sbatch", scenario, "--out", out).returncode == 0
    assert_same_tables(local_result, out)
