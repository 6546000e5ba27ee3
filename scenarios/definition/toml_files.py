"""Reading and writing TOML, with messages for the slips that people make in it."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from evoind_errors import InputError
from scenarios.definition.text import read_text

_SLIPS = (
    (r"[“”‘’]", 'Use straight quotes: ".'),
    (r"\d\s*%", "Write a percentage as a fraction: 1% is 0.01."),
    (r"=\s*[-+]?\d+(\.\d{3})*,\d|\b0,0\d", "Write numbers with a decimal point and no thousands separator: 0.01."),
    (r"[=,\[]\s*[-+]?\.\d|\d\.\s*$", "A decimal point needs a digit on both sides: 0.5."),
    (r"(?i)=\s*[-+]?(nan|inf|infinity)\s*$", "Give a finite number."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r'=\s*"[^"]*\\', "Write a path with forward slashes, or between single quotes."),
    (r"=\s*[^\W\d]", 'Put text between quotes, as in rule = "kalecki".'),
    (r"^\s*\[.*([^\x00-\x7f*]|\w \w|\*)", 'Put a name with spaces or accents between quotes: [firms."my group"].'),
    (r"^[^=\[]*$", "Start a title or a comment with #."),
)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rsplit("\n")[-1]).strip()[:200]
        if re.search("twice|overwrite", str(error)):
            mend = "Give each key and each [table] once."
        else:
            code = line.split("#")[0]
            mend = next((mend for slip, mend in _SLIPS if re.search(slip, code)), "Each line is key = value.")
        raise InputError(f"{path} is not valid TOML: {error}, in `{line}`. {mend}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} has a number too long, or brackets too deep, to be read. Shorten it.") from None


def parse_value(text: str) -> Any:
    """A value typed on the command line, where text needs no quotes."""
    try:
        parsed = tomllib.loads(f"value = {text}")
        return parsed["value"] if len(parsed) == 1 else text
    except (ValueError, RecursionError):
        if listed := re.fullmatch(r"\s*\[([^\[\]{}]+)\]\s*", text):  # the shell has taken the quotes off its text
            return [parse_value(item) for item in listed[1].split(",") if item.strip()]
        return float(text) if re.fullmatch(r"\s*[-+]?(\d*\.\d+|\d+\.?)\s*", text) else text.strip()


def format_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else format_value(key)


def format_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{format_key(key)} = {format_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(format_value, value)) + "]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)
