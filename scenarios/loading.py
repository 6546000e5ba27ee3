"""From a name, a file or a dictionary to a checked scenario: `extends` first, then the user's changes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from evoind_errors import InputError, log, nearest
from scenarios import designs
from scenarios.definition.events import forget_former_kinds, start_from_swept_values
from scenarios.definition.keys import NAMED_TABLES, BadKey, unknown_key
from scenarios.definition.layers import Layer, last_holding
from scenarios.definition.points_file import read_points
from scenarios.definition.schema import Scenario, Sweep, all_keys, validate
from scenarios.definition.statistics import forget_former_measures
from scenarios.definition.sweepable import sweepable_keys
from scenarios.definition.table_files import resolve_files
from scenarios.definition.toml_files import read_toml
from scenarios.definition.unused_keys import unused_key_warnings
from scenarios.shipped import shipped_files
from scenarios.storage.manifest import MANIFEST, kind_of, read_manifest

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario
MAX_EXTENDS = 100


def load_scenario(source: Source, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Load and check a scenario.

    Parameters
    ----------
    source : str, path, dict or Scenario
        A shipped name, a TOML file, a result folder's manifest.json, or a dictionary of tables.
    changes : dict, optional
        Dotted keys and their values, as for `--set`: ``{"firms.imitator.markup_weight": 0.5}``.

    Returns
    -------
    Scenario
        With every value filled in.
    """
    is_users_own = isinstance(source, Mapping)
    if isinstance(source, Scenario):
        name, layers = source.name, [Layer(source.name, source.as_tree())]
    elif isinstance(source, Mapping):
        name, layers = "scenario", _with_ancestors(Layer("The scenario", _nested(plain_values(source))), [])
    elif isinstance(source, str | os.PathLike):
        path = _find(os.fspath(source), Path(), [])
        name, layers = path.resolve().parent.name if path.name == MANIFEST else path.stem, _read(path, [])
        is_users_own = path.name != MANIFEST and path not in shipped_files().values()
    else:
        raise InputError(f"A scenario is a shipped name, a path or a dictionary, not {source!r}.")

    files = list(layers)
    try:
        scenario = _resolve(name, layers, changes or {})
    except BadKey as error:
        held = [last_holding(layers, *path) for path in (error.path, error.path[:2])]  # a missing key has its table
        culprit = next((layers[position] for position in held if position >= 0), files[-1])
        raise InputError(f"{culprit.origin}: {error}") from None
    if scenario.sweep and len(files) > 1:  # a file that stands alone sets every key
        _warn_of_swept_settings(scenario, files)
    for warning in unused_key_warnings(scenario, files[-1] if is_users_own else None, layers[len(files) :]):
        log.warning(warning)
    return scenario


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A step towards a scenario, with no warning of keys that have no effect so far."""
    if not changes:
        return scenario
    try:
        return _resolve(scenario.name, [Layer(scenario.name, scenario.as_tree())], changes)
    except BadKey as error:
        raise InputError(str(error)) from None


def _apply(tree: dict[str, Any], layer: Layer) -> None:
    forget_former_kinds(tree, layer.tree)
    forget_former_measures(tree, layer.tree)
    _merge(tree, layer.tree)


def _warn_of_swept_settings(scenario: Scenario, files: list[Layer]) -> None:
    """A parent's value is meant to be swept over. One set beside the sweep, or after it, may be meant to count."""
    start = next((index for index, layer in enumerate(files) if layer.holds(("sweep",))), len(files))
    dropped = {f"firms.{name}.count" for name, group in scenario.firms.items() if group.count == 0}
    for key in sweepable_keys(scenario):
        needed = key in dropped or key.endswith((".period", ".value"))  # an event is not whole without these
        for layer in files[start:] if scenario.sweeps(key) and not needed else ():
            if layer.holds(tuple(key.split("."))):
                log.warning(f"{layer.origin} sets {key}, which is also swept. A sweep uses only the swept values.")


def _resolve(name: str, layers: list[Layer], changes: Mapping[str, Any]) -> Scenario:
    """Each change is added to `layers`."""
    tree, files = dict[str, Any](), len(layers)
    for layer in layers:
        _apply(tree, layer)
    for key, value in changes.items():
        layers.append(_change(tree, key, plain_values(value)))
        _apply(tree, layers[-1])
    start_from_swept_values(tree)
    resolve_files(tree, layers, files)
    scenario = validate(tree, name)
    sweep = scenario.sweep
    if sweep is None:
        return scenario
    if sweep.file is not None:
        if sweep.parameters or tree["sweep"].get("design", "points") != "points":
            raise BadKey(
                'sweep.file lists the points itself. Set design = "points", with no [sweep.parameters].',
                ("sweep", "file"),
            )
        folder = layers[last_holding(layers, "sweep", "file")].folder
        sweep = Sweep(design="points", parameters=read_points(folder / sweep.file, scenario, sweep.decimal))
    scenario = scenario.model_copy(update={"sweep": sweep})
    try:
        designs.design_of(scenario)
    except InputError as error:
        raise BadKey(str(error), ("sweep",)) from None
    return scenario


def _find(reference: str, folder: Path, children: list[Path]) -> Path:
    shipped = shipped_files()
    local = folder / os.path.expanduser(reference)  # noqa: PTH111 (it leaves an unknown ~user alone)
    beside = Path(f"{local}.toml")
    if reference in shipped:
        if os.path.isfile(beside) and beside.resolve() not in [*children, shipped[reference].resolve()]:  # noqa: PTH113
            log.warning(f'"{reference}" is the shipped scenario. To use your own file, write {reference}.toml.')
        return shipped[reference]
    for path in (local, beside, local / MANIFEST):
        if os.path.isfile(path):  # noqa: PTH113 (it takes any text, however long)
            return path
    match = nearest(reference, [*shipped, *(path.name for path in folder.glob("*.toml"))])
    mend = f"Did you mean {match}?" if match else "`evoind list` shows the shipped scenarios."
    asker = f"{children[-1]}: extends = " if children else ""
    raise InputError(f'{asker}"{reference[:200]}" is neither a file nor a shipped scenario. {mend}')


def _read(path: Path, children: list[Path]) -> list[Layer]:
    chain = [*children, path.resolve()]
    if chain[-1] in children:
        circle = " -> ".join(file.name for file in chain[children.index(chain[-1]) :])
        raise InputError(f"{children[-1]}: extends is circular: {circle}. Remove one of those extends lines.")
    if len(chain) > MAX_EXTENDS:
        raise InputError(f"{path}: more than {MAX_EXTENDS} files extend one another. Merge some.")
    if path.name != MANIFEST:
        tree = read_toml(path)
    elif (kind := kind_of(manifest := read_manifest(path.parent))) == "scenario":
        tree = manifest["scenario"]
    else:
        raise InputError(f"{path.parent} holds a {kind}, and no one scenario. Name a scenario's file or results.")
    origin = path.stem if path in shipped_files().values() else str(path)
    return _with_ancestors(Layer(origin, tree, path.parent), chain)


def _with_ancestors(layer: Layer, chain: list[Path]) -> list[Layer]:
    parent = layer.tree.pop("extends", None)
    if isinstance(sweep := layer.tree.get("sweep"), dict) and isinstance(sweep.get("parameters"), dict):
        sweep["parameters"] = flattened_keys(sweep["parameters"])
    if parent is None:
        return [layer]
    if not isinstance(parent, str):
        raise InputError(f'{layer.origin}: extends must be one name or path, as in extends = "standard".')
    ancestors = _read(_find(parent, layer.folder, chain), chain)
    for ancestor in ancestors:
        ancestor.tree.pop("description", None)
        # Another design or other keys make another sweep, which inherits nothing.
        if isinstance(sweep, dict) and sweep.keys() & {"parameters", "file"}:
            ancestor.tree.pop("sweep", None)
    return [*ancestors, layer]


def _nested(tree: dict[str, Any]) -> dict[str, Any]:
    """A dictionary may use dotted keys, as a file can."""
    nested: dict[str, Any] = {}
    for key, value in tree.items():
        first, *rest = key.split(".", 2)
        for part in reversed(rest):
            value = {part: value}
        _merge(nested, {first: value})
    return nested


def flattened_keys(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Without quotes, TOML reads a dotted key as nested tables."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        complete = f"{prefix}{key}".count(".") >= (2 if f"{prefix}{key}".startswith(NAMED_TABLES) else 1)
        nested = isinstance(value, dict) and value and not complete and "low" not in value
        flat |= flattened_keys(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def _merge(tree: dict[str, Any], changes: dict[str, Any], depth: int = 0) -> None:
    for key, value in changes.items():
        if isinstance(value, dict) and depth < 2:  # a range, further down, is one value
            if not isinstance(tree.get(key), dict):
                tree[key] = {}
            _merge(tree[key], value, depth + 1)
        else:
            tree[key] = value


def _change(tree: dict[str, Any], key: str, value: Any) -> Layer:
    origin = "Changed value"
    path = str(key).replace('"', "").strip().split(".")
    if path[:2] == ["sweep", "parameters"] and len(path) > 2:
        path = ["sweep", "parameters", ".".join(path[2:])]
    elif key == "extends":
        raise InputError("extends cannot be changed from outside. Name the other scenario instead.")
    elif ".".join(path) not in (known := all_keys(tree)) and not (path[0] in NAMED_TABLES and len(path) in (2, 3)):
        raise InputError(f"{origin}: {unknown_key(key, known)}")
    if path[:2] == ["firms", "*"] and len(path) == 3 and isinstance(tree.get("firms"), dict):
        dropped = [name for name, group in tree["firms"].items() if isinstance(group, dict) and group.get("count") == 0]
        groups = [name for name in tree["firms"] if path[2] != "count" or name not in dropped]
        return Layer(origin, {"firms": {name: {path[2]: value} for name in groups}})
    for part in reversed(path):
        value = {part: value}
    return Layer(origin, value)


def plain_values(value: Any) -> Any:
    """A copy in the types that TOML has, since scripts pass numpy numbers, tuples and paths."""
    if isinstance(value, Mapping):
        return {str(key): plain_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_values(item) for item in value]
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "to_numpy"):
        return np.asarray(value).tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
