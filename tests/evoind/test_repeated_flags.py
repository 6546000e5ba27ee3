"""No command keeps the last of two values in silence."""

import re

import pytest
from commands import write
from small_studies import TEXT

from evoind.cli import app

COMMANDS = [command.name for command in app.registered_commands if command.name not in ("estimate", "audit")]
LISTS = {"--set", "--plugin", "--derive", "--wald"}


def lists_of(command):
    callback = next(each.callback for each in app.registered_commands if each.name == command)
    lists = {name: str(kind) for name, kind in callback.__annotations__.items() if "list[" in str(kind)}
    names = {name.replace("_", "-") for name in lists}
    return {f"--{name}" for name in names} | {f"--{name.removesuffix('s')}" for name in names} | LISTS


@pytest.mark.parametrize("command", [*COMMANDS, "estimate ols", "estimate blp", "estimate costs", "audit demand"])
def test_every_flag_in_the_help_refuses_two_values_or_is_a_list(cli, command):
    words = command.split()
    flags = re.findall(r"(?m)^  (--[a-z-]+) [^ /\n]+(?:  |$)", cli(*words, "--help").out)
    assert flags or command in ("list", "template", "report")
    for flag in set(flags) - lists_of(words[0]):
        assert f"{flag} is given twice: {flag} 1, and {flag} 2." in cli(*words, flag, 1, f"{flag}=2", status=2).err


@pytest.mark.parametrize(
    "line",
    [
        "run standard --out out --record firms --record summary",  # the first is the default
        "estimate ols a.csv --marginal-effects --marginal-effects means",
        "estimate costs a.csv --market-size a --market_size b",  # handed on to the first step
        "merger logit a.csv --formula q --undeclared --no-undeclared",
    ],
)
def test_other_spellings_of_a_repeat_are_refused(cli, line):
    assert "is given twice" in cli(*line.split(), status=2).err


def test_the_flags_that_are_lists_keep_every_value(cli):
    events = {
        name: f'{{kind="change", period=3, key="demand.size", value={size}}}' for name, size in (("a", 9), ("b", 8))
    }
    settings = [f"--set=events.{name}={event}" for name, event in events.items()]
    asked = ["counterfactual", "standard", "--set", "run.periods=6", "--replicates", 2, "--json"]
    both = cli(*asked, *settings, "--without", "a", "--without", "b", "--horizons", 1, "--horizons", 3).json
    # Without both, nothing happens; so the effect is that of the later event in a scenario that has no other.
    assert both["effects"] == cli(*asked, settings[1], "--horizons", "1,3").json["effects"]
    assert both["effects"] != cli(*asked, *settings, "--without", "b", "--horizons", "1,3").json["effects"]
    nudged = cli(
        *asked, "--nudge", "all", "--firms", 1, "--firms", 2, "--groups", "imitator", "--groups", "weak_innovator"
    )
    assert (nudged.json["event"]["firms"], nudged.json["event"]["groups"]) == ([1, 2], ["imitator", "weak_innovator"])

    rungs = ["--rung", "textbook", "--rung", "extra"]
    estimators = "".join(f'[estimators.{name}]\nmethod = "ols"\nformula = "price ~ wage"\n' for name in "ab")
    study = write(
        "study.toml", TEXT + estimators.replace("method", 'aims = { elasticity = "wage" }\nmethod') + "[rungs.extra]"
    )
    scores = cli(
        "validate", study, *rungs, "--estimator", "a", "--estimator", "b", "--out", "out", "--no-report", "--json"
    )
    assert [row["rung"] + row["estimator"] for row in scores.json["scores"]] == [
        "textbooka",
        "textbookb",
        "extraa",
        "extrab",
    ]
    assert len(cli("samples", "out", *rungs, "--json").json["files"]) == 2
    assert len(cli("export", "out", "--table", "runs", "--table", "estimates", "--json").json["files"]) == 2


def test_the_same_value_twice_is_no_doubt(cli):
    assert cli("init", "--from", "standard", "--overwrite", "mine", "--overwrite", "--from=standard").err == ""


def test_a_key_set_twice_is_pointed_out(cli):
    done = cli("sweep", "standard", "--dry-run", "--json", "--set", "run.replicates=2", "--set", "run.replicates=3")
    assert (done.json["runs"], "gives run.replicates twice" in done.err) == (3, True)
