"""The manual's tests fail when a page is wrong."""

import subprocess

import pytest

import evoind

from .reader import follow

pytestmark = pytest.mark.manual

RUN = "evoind run standard --replicates 2 --no-report --out out"
PRINT = "```python\nprint(1)\nprint(2.5)\nprint(3)\n```\n\n```text\n{}\n```"
DIFF = "```diff\n--- evoind/__main__.py\n-{}\n+print('patched')\n```\n\n```console\n$ python -m evoind\npatched\n```"


def fenced(language, text, note=""):
    return (f"<!-- {note} -->\n" if note else "") + f"```{language}\n{text}\n```\n\n"


# A right page, the text that spoils it, and what is then said.
CASES = {
    "flag": (fenced("sh", RUN), ("--replicates", "--replicas"), "status 2"),
    "later command": (fenced("sh", f"{RUN}\nevoind status out"), ("status out", "status other"), "status 2"),
    "number": (fenced("console", f"$ {RUN}\nout: 2 runs of standard (2 ok)."), ("(2 ok)", "(3 ok)"), "page shows"),
    "status": (fenced("sh", "evoind check absent.toml", "status: 2"), ("absent.toml", "standard"), "status 0"),
    "shell": (fenced("sh", "true | true\ntrue"), ("true |", "false |"), "status 1"),
    "jobs": (fenced("sh", "sleep 600 &\ntrue\nkill %1"), ("true", "false"), "status 1"),
    "key": (fenced("toml", 'extends = "standard"\ndemand.growth = 0.0'), ("growth", "grwth"), "grwth"),
    "file": (fenced("csv", "a", "file: a.csv") + fenced("console", "$ cat a.csv\na"), (": a.", ": b."), "status 1"),
    "python": (fenced("python", "import evoind\nevoind.load_scenario('standard')"), ("standard", "other"), "other"),
    "printed number": (PRINT.format("1\n2.5\n3"), ("\n2.5\n", "\n2.50\n"), "page shows"),
    "unmarked gap": (PRINT.format("1\n...\n3"), ("...\n", ""), "page shows"),
    "order": (PRINT.format("...\n1\n...\n3\n..."), ("1\n...\n3", "3\n...\n1"), "page shows"),
    "diff": (DIFF.format("main()"), ("-main()", "-start()"), "0 times"),
    "excused syntax": (fenced("sh", "sbatch 'job'", "not run: no Slurm"), ("'job'", "'job"), "bash"),
    "no reason": (fenced("sh", "false", "not run: it fails"), (": it fails", ""), "unknown note"),
    "stale swap": (fenced("sh", "false", 'run with "false" as "true": why'), ("\nfalse", "\ntrue"), "has no false"),
    "no language": (fenced("sh", "evoind check standard"), ("```sh", "```"), "belongs in"),
    "other language": (fenced("sh", "true"), ("```sh", "```bash"), "no test reads"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_right_page_passes_and_a_spoilt_one_fails(case, tmp_path, monkeypatch, shared_data):
    def follow_in(folder, text):
        folder.mkdir()
        monkeypatch.chdir(folder)
        (folder / "page.md").write_text(text, encoding="utf-8")
        follow(folder / "page.md", shared_data)

    right, fault, message = CASES[case]
    follow_in(tmp_path / "right", right)
    with pytest.raises((AssertionError, evoind.InputError, subprocess.CalledProcessError), match=message):
        follow_in(tmp_path / "wrong", right.replace(*fault))
