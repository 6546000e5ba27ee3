"""A user's own analysis.py, scenarios/ or simulator.py, and other files that would hide what a worker imports."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from commands import EVOIND, write
from namesakes import ESTIMATOR, OTHERS, OURS, STUDY, assert_none_ran, write_namesakes

pytestmark = pytest.mark.usefixtures("here")

SCRIPT = f"""
import evoind
{ESTIMATOR}
print(evoind.validate("study.toml", functions={{"mine": mine}}, workers=2, batch_size=2).scores.bias.tolist())
"""


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True)


@pytest.mark.parametrize("start", [["analysis.py"], pytest.param(["-c", SCRIPT], marks=pytest.mark.slow)])
def test_workers_give_scores_and_never_run_the_users_files(start):
    write_namesakes(OURS)
    if start == ["analysis.py"]:
        write("analysis.py", SCRIPT)
    write("study.toml", STUDY)
    done = python(*start)
    assert done.stdout == "[0.5]\n", done.stderr
    assert_none_ran()


def test_the_command_takes_a_plugin_called_analysis_among_files_named_as_pythons_own():
    write_namesakes(OURS + OTHERS)
    write("analysis.py", ESTIMATOR)
    command = ["validate", write("study.toml", STUDY), "--plugin", "analysis.py", "--out", "out", "--workers", "1"]
    done = python(*EVOIND[1:], *command, "--no-report", "--json")
    assert [row["bias"] for row in json.loads(done.stdout or "{}").get("scores", ())] == [0.5], done.stderr
    assert_none_ran()


@pytest.mark.parametrize(
    ("file", "source", "script"),
    [
        ("analysis.py", ESTIMATOR, "from analysis import mine; import evoind"),
        ("analysis.py", "import evoind\n" + ESTIMATOR, "from analysis import mine"),
        ("analysis.py", ESTIMATOR, "import evoind; from analysis import mine"),
        ("simulator.py", ESTIMATOR, "import evoind, simulator; simulator.mine"),
        ("scenarios/__init__.py", "", "import scenarios, evoind"),
        ("scenarios/mine.py", "", "import evoind, scenarios.mine"),
    ],
)
def test_importing_both_names_the_clash_and_the_mend(file, source, script):
    write(file, source)
    last_line = python("-c", script).stderr.splitlines()[-1]
    assert f"Your {Path(Path(file).parts[0]).resolve()} has the name" in last_line and "Rename it" in last_line


def test_with_no_such_file_a_wrong_import_has_its_usual_message():
    assert "cannot import name 'mine'" in python("-c", "import evoind; from analysis import mine").stderr
