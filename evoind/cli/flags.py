"""Flags that are generated from a class of options, and those that say how to read a file."""

import argparse
from collections.abc import Container, Iterable, Sequence
from itertools import pairwise, takewhile
from typing import Any, NoReturn

from analysis.presentation.words import choices
from evoind_errors import InputError

FILE = "A result folder, or a CSV, Excel, Stata or Parquet file"
READING: dict[str, tuple[type, str, str]] = {
    "decimal": (str, ".|,", "The decimal mark"),
    "separator": (str, "SIGN", "What parts the columns"),
    "encoding": (str, "NAME", "The encoding, such as utf-8 or cp1252"),
    "sheet": (str, "NAME", "The sheet of a workbook"),
    "header": (str, "LINE|none|NAMES", "The line that names the columns; if there is none, none or the names"),
    "table": (str, "industry|firms", "The table of a result folder"),
    "run": (int, "N", "Only this run of a result folder"),
}


def refuse_repeats(words: Sequence[str], repeatable: Container[str]) -> None:
    """Refuse a flag that is given two values. Typer and argparse would both keep the last in silence.

    `repeatable` names the flags that collect a list or take no value.
    """
    given: dict[str, str] = {}
    for word, following in pairwise([*takewhile("--".__ne__, words), "--"]):
        flag, equals, value = word.partition("=")
        if not flag.startswith("--") or flag in repeatable:
            continue
        if not equals and not following.startswith("--"):
            value = following
        name = flag[2:].replace("_", "-")
        setting = f"--{name} {value}".strip()
        if (first := given.setdefault(name.removeprefix("no-"), setting)) != setting:
            raise InputError(
                f"{flag} is given twice: {first}, and {setting}. Give it once. "
                'Several parts go in one value, as in "firm + year" or "a > 0 and b > 0".'
            )


class FlagParser(argparse.ArgumentParser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        actions = self._option_string_actions.items()
        refuse_repeats(args, [f for f, a in actions if a.nargs == 0 or isinstance(a, argparse._AppendAction)])
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def help_if_empty(self, arguments: list[str]) -> None:
        if not arguments:
            self.print_help()
            self.exit(2)


def add_options(parser: FlagParser, fields: Iterable[tuple[str, Any]]) -> None:
    """`fields` are pydantic's, by name."""
    for name, field in fields:
        flag, text = "--" + name.replace("_", "-"), (field.description or "").replace("%", "%%")
        if field.annotation in (bool, bool | None):
            action: Any = "store_true" if field.default is False else argparse.BooleanOptionalAction
            parser.add_argument(flag, action=action, default=argparse.SUPPRESS, help=text)
            continue
        if field.is_required():
            text += " [required]"
        elif field.default:
            text += f" [default: {field.default}]"
        metavar = "|".join(word for word in choices(field.annotation) if isinstance(word, str)) or "VALUE"
        parser.add_argument(flag, default=argparse.SUPPRESS, metavar=metavar, help=text)
    group = parser.add_argument_group("if the file leaves it open")
    for name, (read, metavar, text) in READING.items():
        group.add_argument(f"--{name}", type=read, metavar=metavar, default=argparse.SUPPRESS, help=text)


def add_output(parser: FlagParser, files: str) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--out", metavar="DIR", help=f"Also write report.html, its figures and {files} there")
    group.add_argument("--overwrite", action="store_true", help="Replace a report that is there")
    group.add_argument("--json", action="store_true", help="Print one JSON document")


def given_options(parsed: argparse.Namespace, fields: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(parsed, name) for name in (*fields, *READING) if name in parsed}


def loose_flags(words: list[str], parser: FlagParser) -> dict[str, Any]:
    """Flags that the method does not declare. A second step hands them to its first; any other refuses them."""
    options: dict[str, Any] = {}
    words = list(words)
    while words:
        flag, equals, value = words.pop(0).partition("=")
        if not flag.startswith("--"):
            parser.error(f"{flag} is out of place. Put a formula in quotes, and FILE right after the method")
        if equals or (words and not words[0].startswith("--")):
            options[flag[2:].replace("-", "_")] = value if equals else words.pop(0)
        else:
            options[flag[2:].removeprefix("no-").replace("-", "_")] = not flag.startswith("--no-")
    return options
