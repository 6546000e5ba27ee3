"""manifest.json: what a result folder holds, and what made it."""

import hashlib
import json
import platform
import re
import uuid
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from evoind_errors import InputError
from simulator.compilation import source_digest

MANIFEST = "manifest.json"
FORMAT = "evoind results"
FORMAT_VERSION = 1

Manifest = dict[str, Any]


class Unreadable(InputError):
    """The manifest is damaged, or is a later release's."""


@cache
def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("evoind", "mesa", "numba", "numpy", "pandas", "pyarrow", "SALib", "scipy"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions


def code_identity() -> str:
    """Results of different code are never mixed."""
    return f"format {FORMAT_VERSION}, simulator {source_digest()}"


def stamp(manifest: Manifest) -> str:
    """Goes into each part's name, so that no part can pass for one of other work, wherever it is copied."""
    scenario = {key: value for key, value in manifest["scenario"].items() if key != "description"}
    work = [manifest[key] for key in ("record", "engine", "code", "design_digest", "batch_size")]
    work += [manifest["study"]] if "study" in manifest else []
    unknowable = uuid.uuid4().hex if manifest["python_classes"] else ""
    return hashlib.sha256(json.dumps([scenario, work, sorted(manifest["plugins"]), unknowable]).encode()).hexdigest()[
        :12
    ]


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
    return manifest


def differences(old: Manifest, new: Manifest) -> list[str]:
    """Why results made under `old` cannot stand for `new`. Empty if they can."""
    if ("study" in old) != ("study" in new):
        return [f"they are those of {'a study' if 'study' in old else 'a scenario'}"]
    before, after = (_leaves(each.get("study") or each["scenario"]) for each in (old, new))
    found = [
        f"{key} was {_brief(before.get(key))} and is now {_brief(after.get(key))}"
        for key in before | after
        if before.get(key) != after.get(key) and key != "description"
    ]
    if not found and list(before) != list(after):
        found.append("the groups or the swept keys are in another order")
    found += [
        f"{key} was {old.get(key)} and is now {new[key]}" for key in ("record", "engine") if old.get(key) != new[key]
    ]
    if sorted(old.get("plugins", {})) != sorted(new["plugins"]):
        found.append("a plugin has changed")
    if old.get("python_classes") or new["python_classes"]:
        found.append(f"a {'function' if 'study' in new else 'class'} given in Python may have changed")
    if not found and any(old.get(key) != new[key] for key in ("code", "design_digest")):
        also = ", of the estimators" * ("study" in new)
        found.append(f"they were made by another version of the simulator{also} or of its libraries")
    return found


def _leaves(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    leaves: dict[str, Any] = {}
    for key, value in tree.items():
        is_table = isinstance(value, dict) and prefix != "sweep.parameters."
        leaves |= _leaves(value, f"{prefix}{key}.") if is_table else {prefix + key: value}
    return leaves


def _brief(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else text[:57] + "..."
