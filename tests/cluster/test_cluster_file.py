"""Cluster files, as far as they can be checked without a batch system."""

import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from commands import write

from scenarios.execution.backends.jobqueue import ClusterFile

needs_jobqueue = pytest.mark.skipif(not find_spec("dask_jobqueue"), reason="needs the cluster extra")
SWEEP = ["sweep", "standard", "--out", "out", "--cluster", "c.toml"]


@needs_jobqueue
@pytest.mark.parametrize(
    ("system", "directive"),
    [("slurm", "#SBATCH -p short"), ("pbs", "#PBS -q short"), ("sge", "#$ -q short"), ("LSF", "#BSUB -q short")],
)
def test_the_template_makes_a_job_script_for_each_system(cli, system, directive):
    text = cli("template", "cluster").out.replace('"slurm"', f'"{system}"') + 'queue = "short"\n'
    cluster = ClusterFile.read(Path(write("c.toml", text + ("use_stdin = true" if system == "LSF" else ""))))
    script = cluster.kind.job_cls("tcp://127.0.0.1:1", **cluster.options).job_script()
    assert (cluster.jobs, directive in script, "--nthreads 8" in script) == (4, True, True)


@needs_jobqueue
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('system = "slrm"', "Did you mean slurm?"),
        ("cores = 1", "system must name"),
        ('system = "slurm"\njobs = 0', "jobs must be"),
        ('system = "slurm"\nwaltime = "1:00"', "Did you mean walltime?"),
        ('system = "slurm"\ncores = 1', "needs memory"),
    ],
)
def test_a_faulty_file_is_refused_before_anything_is_written(cli, text, words):
    write("c.toml", text)
    assert words in cli(*SWEEP, status=2).err
    assert not Path("out").exists()


def test_a_missing_extra_gives_its_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    write("c.toml", 'system = "slurm"')
    assert "pip install '.[cluster]'" in cli(*SWEEP, status=2).err


@needs_jobqueue
def test_the_sites_settings_are_used_unless_the_file_has_its_own(here):
    import dask
    import dask_jobqueue  # noqa: F401  # it adds its defaults

    site = {
        "cores": 2,
        "memory": "1GB",
        "python": "/site/python",
        "scheduler-options": {"host": "127.0.0.1", "idle-timeout": "1h", "dashboard_address": "127.0.0.1:0"},
    }
    text = 'system = "slurm"\nconfig-name = "site"\nscheduler-options = { idle_timeout = "2h" }'
    with dask.config.set({"jobqueue.site": dask.config.get("jobqueue.slurm") | site}):
        file = ClusterFile.read(Path(write("c.toml", text)))
        with file.kind(**file.arguments()) as cluster:
            assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
            assert cluster.scheduler.idle_timeout == 7200
            assert "/site/python -P -m" in cluster.job_script()
        assert "dashboard" not in file.arguments()["scheduler_options"]
