"""What a calibration is told, from flags, from Python or from a file."""

import os
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from evoind_errors import InputError
from scenarios.definition.toml_files import parse_value, read_toml
from scenarios.shipped import shipped_files

MAX_KEYS = 30


class CalibrationOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    free: dict[str, Any] = {}
    method: Literal["abc", "smm"] = "abc"
    simulations: int = Field(24_000, ge=2_000, le=1_000_000)
    columns: dict[str, str] = {}
    time: str | None = None
    unit: str | None = None
    market: str | None = None
    frequency: Literal["quarterly", "annual"] | None = None
    burn_in: int | None = Field(None, ge=0, le=100_000)


def parse_free(texts: list[str]) -> dict[str, Any]:
    """From KEY=LOW:HIGH, KEY=LOW:HIGH:log and KEY=A,B,C to the ranges and lists of a sweep."""
    free: dict[str, Any] = {}
    for text in texts:
        key, _, given = (part.strip() for part in text.partition("="))
        ends = [parse_value(part) for part in given.split(":")]
        if key in free:
            raise InputError(f"--free gives {key} twice. Give it once.")
        if len(ends) == 2 or ends[2:] == ["log"]:
            free[key] = {"low": ends[0], "high": ends[1]} | ({"log": True} if ends[2:] else {})
        elif len(ends) == 1 and "," in given:
            free[key] = [parse_value(part) for part in given.split(",")]
        else:
            raise InputError(
                f"--free {text} is not KEY=LOW:HIGH, KEY=LOW:HIGH:log or KEY=A,B,C. Write it as in "
                "--free demand.elasticity=0.5:3"
            )
    return free


def read_settings(source: Any) -> dict[str, Any] | None:
    """A calibration file's keys, with its paths resolved. None if the source is a scenario."""
    if not isinstance(source, str | os.PathLike) or os.fspath(source) in shipped_files():
        return None
    path = Path(source).expanduser()
    if not (os.path.isfile(path) and path.suffix.lower() == ".toml"):  # noqa: PTH113 (it takes any text)
        return None
    tree = read_toml(path)
    if not tree.keys() & {"to", "free"}:
        return None
    if not isinstance(tree.get("scenario"), str):
        raise InputError(f'{path} needs the scenario to calibrate, as in scenario = "standard".')
    for key in ("scenario", "to"):
        if isinstance(tree.get(key), str) and tree[key] not in shipped_files():
            tree[key] = path.parent / Path(tree[key]).expanduser()
    return tree
