"""Interruptions, second commands, shards, and folders that hold something else."""

import errno
import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from commands import EVOIND, LONG_SWEEP, MIXED_SWEEP, assert_same_tables, parts, started, wait_for, write

import evoind

pytestmark = pytest.mark.usefixtures("here")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

LONG = ["sweep", "long.toml", "--out", "out", "--no-report", "--batch-size", "200", "--workers", "1"]
SHORT = ["sweep", "s.toml", "--out", "out", "--no-report", "--batch-size", "5", "--record", "firms"]


@pytest.fixture(scope="module")
def long_reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    return evoind.sweep(write(folder / "long.toml", LONG_SWEEP), folder / "out").path


@pytest.fixture
def reference():
    return evoind.sweep(write("s.toml", MIXED_SWEEP), "reference", record="firms").path


def stamps(folder):
    return {part: (part.stat().st_ino, part.stat().st_mtime_ns) for part in parts(folder)}


@posix
@pytest.mark.parametrize(("name", "status"), [("SIGKILL", -9), ("SIGINT", 130), ("SIGTERM", 143)])
def test_after_a_signal_the_same_command_does_only_the_rest(cli, long_reference, name, status):
    write("long.toml", LONG_SWEEP)
    with started([*EVOIND, *LONG]) as process:
        wait_for(lambda: len(parts("out")) >= 3)
        process.send_signal(getattr(signal, name))
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == status
    before = stamps("out")
    assert len(pd.read_parquet("out/runs")) == 200 * len(before) < 24_000
    assert cli("status", "out", "--json", status=1).json["missing"] == 24_000 - 200 * len(before)
    with pytest.raises(evoind.InputError, match="unfinished"):
        evoind.read_results("out")

    cli("sweep", "long.toml", "--out", "out", "--no-report", "--batch-size", "777")
    assert before.items() <= stamps("out").items()
    assert_same_tables(long_reference, "out")


@posix
def test_a_second_command_on_a_busy_folder_is_turned_away(cli, long_reference):
    write("long.toml", LONG_SWEEP)
    with started([*EVOIND, *LONG]) as first:
        wait_for(lambda: parts("out"))
        first.send_signal(signal.SIGSTOP)
        for more in ([], ["--overwrite"], ["--shard", "1/2"]):
            assert "Another command is writing" in cli(*LONG, *more, status=2).err
        first.send_signal(signal.SIGCONT)
        first.communicate()
        assert first.returncode == 0
    assert_same_tables(long_reference, "out")


def test_a_full_disk_stops_the_sweep_and_loses_nothing(cli, reference, monkeypatch):
    room = iter(range(13))  # the manifest, two batches, and part of a third

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert "No space left" in cli(*SHORT, status=1).err
    assert (len(parts("out")), len(parts("out", "firms"))) == (2, 3)
    assert not list(Path("out").rglob("*.tmp"))
    cli(*SHORT)
    assert_same_tables(reference, "out")


@posix
def test_a_write_that_the_system_cuts_short_leaves_no_part(cli, reference):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    done = subprocess.run([*EVOIND, *SHORT], preexec_fn=limit, capture_output=True, text=True)
    assert (done.returncode, "could not be written" in done.stderr, "Traceback" in done.stderr) == (1, True, False)
    assert not list(Path("out/firms").iterdir())
    cli(*SHORT)
    assert_same_tables(reference, "out")


def test_lost_and_truncated_parts_are_made_again_and_drafts_removed(cli, reference):
    cli(*SHORT)
    parts("out", "truth")[1].unlink()
    os.truncate(parts("out", "firms")[4], 100)
    draft = Path(write("out/firms/.part-0000000005-0123456789ab.parquet.abc.tmp", "half"))
    assert "10 are left to do" in cli(*SHORT).err
    assert not draft.exists()
    assert_same_tables(reference, "out")


def test_a_part_damaged_inside_is_named(cli, reference):
    part = parts(reference, "industry")[0]
    content = bytearray(part.read_bytes())
    content[len(content) // 3] ^= 1
    part.write_bytes(content)
    assert f"{part.name} is damaged" in cli("export", reference, status=2).err


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--set", "demand.noise=0"], "demand.noise was 0.01 and is now 0.0"),
        (["--seed", "2"], "run.seed was 1 and is now 2"),
        (["--replicates", "4"], "run.replicates"),
        (["--record", "summary"], "record was firms"),
        (["--set", "sweep.parameters.demand.growth=[0.0, 0.01, 0.03]"], "sweep.parameters.demand.growth"),
    ],
)
def test_a_changed_scenario_is_not_mixed_into_old_results(cli, reference, more, words):
    cli(*SHORT)
    assert words in cli(*(SHORT[:-2] if "--record" in more else SHORT), *more, status=2).err
    assert_same_tables(reference, "out")


def test_a_later_format_asks_for_an_upgrade(cli, reference):
    manifest = json.loads((reference / "manifest.json").read_text())
    write(reference / "manifest.json", json.dumps(manifest | {"format_version": 2}))
    assert "Upgrade" in cli("status", reference, status=2).err


def test_results_stay_within_reach_after_a_change_of_directory(monkeypatch):
    results = evoind.run(out="res", replicates=2)
    study = evoind.validate("conduct", replicates=1, rungs=["textbook"], workers=1)
    opened, home = evoind.read_results("res"), Path.cwd()
    assert results.path == Path("res")
    monkeypatch.chdir(Path(write("elsewhere/note.txt", "")).parent)
    assert (len(results.firms), len(opened.industry), len(study.scores)) == (len(opened.firms), 200, 2)
    assert evoind.export(results, tables=["runs"]) == [home / "res/export/runs.csv"]
    assert [path.name for path in Path().iterdir()] == ["note.txt"]


def test_overwrite_removes_all_that_evoind_made_and_nothing_else(cli, reference):
    cli(*SHORT)
    cli("export", "out", "--table", "runs")
    mine = [Path(write(name, "mine")) for name in ("out/notes.txt", "out/export/mine.csv", "outside.txt")]
    with Path("out/.derived").open("a") as ledger:
        ledger.write("../outside.txt\n")
    cli("run", "standard", "--out", "out", "--record", "summary", "--replicates", 2, "--no-report", "--overwrite")
    assert len(pd.read_parquet("out/runs")) == 2
    assert not Path("out/firms").exists() and not Path("out/export/runs.csv").exists()
    assert [file.read_text() for file in mine] == ["mine"] * 3


@pytest.mark.parametrize(
    "name", ["out", "out/report.html", "out/manifest.json", "out/runs/mine.csv", "out/figures/a.png"]
)
def test_a_strangers_files_are_left_alone(cli, name):
    write(name, "{}")
    cli("run", "standard", "--out", "out", status=2)
    assert [path.read_text() for path in Path().rglob("*") if path.is_file()] == ["{}"]


def test_shards_make_up_the_whole_and_status_names_the_missing_ones(cli, reference):
    command = ["sweep", "s.toml", "--out", "out", "--record", "firms", "--shard"]
    cli(*command, "2/3")
    assert cli("status", "out", "--json", status=1).json["missing_shards"] == [1, 3]
    assert "unfinished" in cli("report", "out", status=2).err
    assert len(evoind.read_results("out", partial=True).runs) == 12
    with started([*EVOIND, *command, "0/3"]) as last, started([*EVOIND, *command, "1/3"]) as first:
        assert (last.wait(), first.wait()) == (0, 0)
    assert "All runs are in" in cli("status", "out").out
    assert_same_tables(reference, "out")


@pytest.mark.parametrize("more", [["4/3"], ["0/0"], ["3"], [""], ["1/2", "--overwrite"], ["1/2", "--scheduler", "x"]])
def test_a_senseless_shard_is_refused(cli, more):
    assert "--shard" in cli("sweep", "standard", "--out", "out", "--shard", *more, status=2).err


def test_only_a_folder_that_holds_nothing_is_taken_over_unasked(cli, reference):
    other = ["run", "standard", "--out", reference, "--replicates", 2, "--no-report"]
    (export,) = evoind.export(reference, tables=["runs"])
    for table in ("runs", "industry", "truth", "firms", "firm_truth"):
        shutil.rmtree(reference / table)
        cli(*other, status=2)
    assert export.exists()
    (reference / ".derived").unlink()
    cli(*other)


@pytest.mark.parametrize(("more", "alike"), [([], True), (["--seed", 2], False), (["--batch-size", 2], False)])
def test_shards_copied_together_count_only_if_they_are_of_the_same_work(cli, reference, more, alike):
    command = ["sweep", "s.toml", "--record", "firms", "--no-report"]
    cli(*command, "--out", "one", "--shard", "1/2")
    cli(*command, "--out", "two", "--shard", "2/2", *more)
    shutil.copytree("one", "two", dirs_exist_ok=True)
    if alike:
        cli("status", "two")
        assert_same_tables(reference, "two")
    else:
        for arguments in (["status", "two"], [*command, "--out", "two"]):
            assert "belongs to other results" in cli(*arguments, status=2).err


def test_results_never_show_the_numbers_that_overwrote_them():
    first, second = (evoind.run(out="out", seed=seed, replicates=2, overwrite=True) for seed in (1, 2))
    assert len(second.runs) == 2
    with pytest.raises(evoind.InputError, match="overwritten"):
        first.table("runs")
