"""No command keeps the last of two values in silence."""

import re

import pytest

from evoind.cli import app

COMMANDS = [command.name for command in app.registered_commands if command.name != "estimate"]
LISTS = {"--set", "--plugin", "--derive", "--wald"}


def lists_of(command):
    callback = next(each.callback for each in app.registered_commands if each.name == command)
    lists = {name: str(kind) for name, kind in callback.__annotations__.items() if "list[" in str(kind)}
    names = {name.replace("_", "-") for name in lists}
    return {f"--{name}" for name in names} | {f"--{name.removesuffix('s')}" for name in names} | LISTS


@pytest.mark.parametrize("command", [*COMMANDS, "estimate ols", "estimate blp", "estimate costs"])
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


def test_the_same_value_twice_is_no_doubt(cli):
    assert cli("init", "--from", "standard", "--overwrite", "mine", "--overwrite", "--from=standard").err == ""


def test_a_key_set_twice_is_pointed_out(cli):
    done = cli("sweep", "standard", "--dry-run", "--json", "--set", "run.replicates=2", "--set", "run.replicates=3")
    assert (done.json["runs"], "gives run.replicates twice" in done.err) == (3, True)
