"""The command line and the front door."""

import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from commands import ROOT, assert_same_tables, write

import evoind
from evoind.cli import app
from scenarios import progress


def test_a_newcomer_can_init_edit_check_and_run(cli):
    cli("init", "mine")
    text = Path("mine.toml").read_text(encoding="utf-8")
    assert all("#" in line for line in text.splitlines() if re.match(r"(?!description)\w+ =", line))
    write("mine.toml", text.replace("periods = 100", "periods = 8", 1).replace("count = 4", "count = 3"))
    assert "3 imitator" in cli("check", "mine.toml").out
    assert "exists" in cli("init", "mine", status=2).err
    assert cli("run", "mine.toml", "--out", "out", "--no-report", "--json").json["ok"] == 50
    evoind.run("standard", "same", changes={"run.periods": 8, "firms.imitator.count": 3})
    assert_same_tables("out", "same")


def test_the_sweep_that_init_offers_works_once_uncommented(cli):
    cli("init", "mine.toml")
    write("mine.toml", re.sub(r'(?m)^# (\[sweep|design =|"tech)', r"\1", Path("mine.toml").read_text(encoding="utf-8")))
    assert cli("check", "mine.toml", "--json").json["points"] == 3


def test_every_listed_scenario_passes_check(cli):
    names = list(cli("list", "--json").json["scenarios"])
    assert names[0] == "standard"
    assert all(cli("check", name, "--json").json["valid"] for name in names)


def test_set_takes_numbers_and_bare_words(cli):
    settings = ["pricing.rule=fixed_markup", "demand.growth=.02", "run.periods = 1e2", "demand.noise=0"]
    tree = cli("check", "standard", *(f"--set={setting}" for setting in settings), "--json").json["scenario"]
    assert (tree["pricing"]["rule"], tree["demand"]["growth"], tree["run"]["periods"]) == ("fixed_markup", 0.02, 100)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run standrd --out out", "Did you mean standard?"),
        ("run standard --out out --set demand.grwth=1", "Did you mean demand.growth?"),
        ("run standard --out out --set demand.growth=0,01", "decimal point"),
        ("run standard --out out --set demand.growth=nan", "demand.growth = nan"),
        ("run standard --out out --set demand.growth", "KEY=VALUE"),
        ("run standard --out out --replicates 0", "run.replicates = 0"),
        ("run standard --out out --engine numba", "compiled"),
        ("sweep standard", "--out"),
        ("sensitivity . --outcome price", "not a result folder"),
        ("export . --format spss", "stata"),
        ("replicate --out out --replicates 1", "from 2"),
        ("template pbs", "job-array"),
        ("init .toml", "needs a name"),
        ("estimate ols data.csv --formula y~x --out out", "writes no folder"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(cli, arguments, words):
    done = cli(*arguments.split(), status=2)
    assert (done.out, len(done.err.splitlines()), words in done.err) == ("", 1, True), done.err
    assert not list(Path().iterdir())


def test_run_says_that_it_leaves_a_sweep_out(cli):
    assert "leaves out the [sweep]" in cli("run", "paper-markup", "--out", "out", "--no-report").err
    assert len(pd.read_parquet("out/runs")) == 50


def test_a_dry_run_writes_nothing_and_foresees_the_disk(cli):
    command = ["sweep", "paper-frontier", "--out", "out", "--replicates", 200, "--record", "firms", "--no-report"]
    forecast = cli(*command, "--dry-run", "--json").json
    assert (forecast["runs"], forecast["seconds"] > 0, list(Path().iterdir())) == (600, True, [])
    cli(*command)
    assert forecast["disk_bytes"] == pytest.approx(
        sum(f.stat().st_size for f in Path("out").rglob("*.parquet")), rel=0.1
    )


def test_progress_gives_the_time_left_from_the_work_of_this_command(monkeypatch, capsys):
    monkeypatch.setattr(progress.time, "monotonic", iter([0, 1, 20]).__next__)
    with progress.progress(1000, "runs", done=600) as advance:
        advance(50)
        advance(50)
    monkeypatch.undo()
    assert capsys.readouterr().err == "700 of 1,000 runs, about 60 s left\n"


def test_no_help_imports_a_numerical_library():
    script = (
        "import sys; from evoind.cli import app, invoke\n"
        "for words in [[], *([command.name] for command in app.registered_commands)]:\n"
        "    assert invoke([*words, '--help']) == 0\n"
        "    heavy = {'numpy', 'numba', 'pandas', 'pyarrow', 'scipy', 'matplotlib', 'mesa'} & sys.modules.keys()\n"
        "    assert not heavy, (words, heavy)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.lower().count("usage: evoind") == len(app.registered_commands) + 1


def test_the_help_lists_every_command_once(cli):
    listed = re.findall(r"(?m)^  ([a-z]+)  +[A-Z]", cli("--help").out)
    assert sorted(listed) == sorted(command.name for command in app.registered_commands)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_in_the_manual_runs(here, page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    assert (names["results"].runs["status"] == "ok").all()
