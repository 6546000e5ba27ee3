"""manifest.json: what a result folder holds, and what made it."""

import hashlib
import json
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from evoind_errors import InputError
from scenarios.storage.tables import TABLES
from scenarios.storage.versions import RESULT_VERSIONS

MANIFEST = "manifest.json"
FORMAT = "evoind results"
FORMAT_VERSION = 1

Manifest = dict[str, Any]


class Unreadable(InputError):
    """The manifest is damaged, or is a later release's."""


def kind_of(manifest: Manifest) -> str:
    """ "scenario" for recorded runs. Other work has its name in `record`, and its definition under that name."""
    return "scenario" if manifest["record"] in TABLES else str(manifest["record"])


def tables_of(manifest: Manifest) -> tuple[str, ...]:
    """`runs` first."""
    return tuple(dict.fromkeys(["runs", *(manifest.get("columns") or TABLES.get(manifest["record"], ()))]))


def same_version(manifest: Manifest, name: str) -> bool:
    """Whether today's code claims the numbers of the folder. One that names no versions has the first of each."""
    return bool(manifest.get("result_versions", {}).get(name, 1) == RESULT_VERSIONS[name])


def stamp(manifest: Manifest) -> str:
    """Goes into each part's name, so that no part can pass for one of other work, wherever it is copied."""
    definition = {key: value for key, value in manifest[kind_of(manifest)].items() if key != "description"}
    work = [manifest[key] for key in ("record", "engine", "result_versions", "design_digest", "batch_size")]
    unknowable = uuid.uuid4().hex if manifest["python_classes"] else ""
    everything = [definition, work, tables_of(manifest), sorted(manifest["plugins"]), unknowable]
    return hashlib.sha256(json.dumps(everything).encode()).hexdigest()[:12]


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_text(encoding="utf-8-sig"))
    except (FileNotFoundError, NotADirectoryError):
        inner = min(folder.glob(f"*/{MANIFEST}"), default=None)
        mend = f"Give one of those inside it, such as {inner.parent}." if inner else "Give the --out of a run."
        raise InputError(f"{folder} is not a result folder: it has no {MANIFEST}. {mend}") from None
    except (OSError, ValueError, RecursionError) as error:
        raise Unreadable(f"{path} cannot be read: {error}. Restore it, or run again with --overwrite.") from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError(f"{path} was not written by evoind. Choose another folder.")
    if manifest.get("format_version") != FORMAT_VERSION:
        raise Unreadable(
            f"{path} has format version {manifest.get('format_version')}, and this evoind reads version "
            f"{FORMAT_VERSION}. Upgrade evoind."
        )
    kinds = {"scenario": dict, "name": str, "record": str, "stamp": str, "runs": int, "batch_size": int}
    if not re.fullmatch("[0-9a-f]{12}", str(manifest.get("stamp"))):
        manifest["stamp"] = None
    for key, kind in kinds.items():
        if not isinstance(manifest.get(key), kind) or (kind is int and manifest[key] < 1):
            raise Unreadable(f"{path} has lost its {key}. Restore it, or run again with --overwrite.")
    if not isinstance(manifest.get(kind_of(manifest)), dict):
        raise Unreadable(f"{path} has an unknown record level, or has lost its {kind_of(manifest)}. Restore it.")
    for key in ("columns", "stages"):  # they name folders, which --overwrite empties
        names = manifest.get(key) or []
        if not (isinstance(names, list | dict) and all(re.fullmatch(r"\w+", str(name)) for name in names)):
            raise Unreadable(f"{path} has faulty {key}. Restore it, or run again with --overwrite.")
    return manifest


def differences(old: Manifest, new: Manifest) -> list[str]:
    """Why results made under `old` cannot stand for `new`. Empty if they can."""
    if kind_of(old) != kind_of(new):
        return [f"they are those of a {kind_of(old)}"]
    before, after = (dict(leaves(each[kind_of(each)])) for each in (old, new))
    changes = [
        f"{key} was {_brief(before.get(key))} and is now {_brief(after.get(key))}"
        for key in before | after
        if before.get(key) != after.get(key) and key != "description"
    ]
    if not changes and list(before) != list(after):
        changes.append("the groups or the swept keys are in another order")
    for key in ("record", "engine"):
        if old.get(key) != new[key]:
            changes.append(f"{key} was {old.get(key)} and is now {new[key]}")
    if not changes and (others := [table for table in tables_of(old) if table not in tables_of(new)]):
        changes.append(f"another command made them, with the tables {', '.join(others)}")
    if sorted(old.get("plugins", {})) != sorted(new["plugins"]):
        changes.append("a plugin has changed")
    if old.get("python_classes") or new["python_classes"]:
        changes.append("a class or a function given in Python may have changed")
    if not changes and old.get("design_digest") != new["design_digest"]:
        changes.append("they were made by another version of a library, which gave the design other points")
    outdated = [name for name in new["result_versions"] if not same_version(old, name)]
    return changes or [f"they were made by another version of the {name}, with other numbers" for name in outdated]


def leaves(tree: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables as dotted keys. A swept range is one value."""
    for key, value in tree.items():
        is_table = isinstance(value, dict) and prefix != "sweep.parameters."
        yield from leaves(value, f"{prefix}{key}.") if is_table else [(prefix + key, value)]


def _brief(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else text[:57] + "..."
