"""From a name, a file or a dictionary to a resolved study."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from analysis.validation.definition.carried import resolve_carried
from analysis.validation.definition.ladder import STEPS
from analysis.validation.definition.rungs import rungs_of
from analysis.validation.definition.schema import MAX_NAMED, NAMED, EstimatorSpec, Observe, StudyFile, validated
from analysis.validation.definition.study import CHOICE, Study
from analysis.validation.definition.unused_keys import unused_key_warnings
from analysis.validation.shipped import shipped_studies
from evoind_errors import InputError, log, nearest, prefixed, suggest
from scenarios.definition.toml_files import read_toml
from scenarios.loading import plain_values
from scenarios.shipped import shipped_files
from scenarios.storage.manifest import MANIFEST
from simulator.parameters import SECTIONS

Source = str | os.PathLike[str] | Mapping[str, Any]


def is_study(reference: str) -> bool:
    """Whether a name or a path means a study, and not a scenario."""
    local = os.path.expanduser(reference)  # noqa: PTH111
    path = next((Path(p) for p in (local, f"{local}.toml") if os.path.isfile(p)), None)  # noqa: PTH113
    if reference in shipped_files() or path is None or path.suffix == ".json":
        return reference in shipped_studies()
    return bool(read_toml(path).keys() & {"estimators", "estimands", "observe", "rungs"})


def load_study(
    source: Source,
    changes: Mapping[str, Any] | None = None,
    rungs: Iterable[str] | None = None,
    estimators: Iterable[str] | None = None,
    functions: Iterable[str] = (),
) -> Study:
    """`changes` are dotted keys: the study's own, such as observe.last, or else its scenarios'.

    Each of `functions` that the study does not name joins it as an estimator.
    """
    if isinstance(source, Mapping):
        name, origin, folder, tree = "study", "The study", Path(), plain_values(source)
    elif isinstance(source, str | os.PathLike):
        path = find_study(os.fspath(source))
        origin = path.stem if path in shipped_studies().values() else str(path)
        name, folder, tree = path.stem, path.parent, read_toml(path)
    else:
        raise InputError(f"A study is a shipped name, a path or a dictionary, not a {type(source).__name__}.")
    with prefixed(f"{origin}: "):
        overrides = _set_study_keys(tree, plain_values(changes or {}))
        resolve_carried(tree, folder)
        file = _checked(tree)
        named = {each.function for each in file.estimators.values()}
        joining = {key: EstimatorSpec(function=key) for key in functions if key not in named}
        for key in joining.keys() & file.estimators.keys():
            raise InputError(f"it already has an estimator {key}. Give your function another name.")
        for key in joining:
            _check_name(key, "estimators")
        aimed = {key: _with_aims(key, each, file) for key, each in (file.estimators | joining).items()}
        ladder = rungs_of(file, folder, overrides)
        set_aside = STEPS if "ladder" in (changes or {}) else ()  # the file may name steps that --set drops
        for key, each in aimed.items():
            for rung in each.rungs or ():
                if rung not in ladder and rung not in set_aside:
                    raise InputError(f"estimators.{key}.rungs names {rung}, which is no rung. {suggest(rung, ladder)}")
    study = Study(name, file.description, file.replicates, file.seed, ladder, file.estimands, aimed, file.feedback)
    kept = replace(study, rungs=only(study.rungs, rungs, "rung"), estimators=only(aimed, estimators, "estimator"))
    if aimed and not any(map(kept.estimators_on, kept.rungs.values())):
        raise InputError(f"{origin}: none of those estimators runs on those rungs. Choose others, or mend its rungs.")
    for warning in unused_key_warnings(study, kept.rungs, None if origin in shipped_studies() else file, overrides):
        log.warning(f"{origin}: {warning}")
    return kept


def find_study(reference: str) -> Path:
    shipped, local = shipped_studies(), os.path.expanduser(reference)  # noqa: PTH111
    if reference in shipped:
        if Path(f"{reference}.toml").is_file() and Path(f"{reference}.toml").resolve() != shipped[reference].resolve():
            log.warning(f'"{reference}" is the shipped study. To use your own file, write {reference}.toml.')
        return shipped[reference]
    for path in (local, f"{local}.toml", f"{local}/{MANIFEST}"):
        if os.path.isfile(path):  # noqa: PTH113 (it takes any text, however long)
            if path.endswith(MANIFEST):
                raise InputError(f"{reference} holds results, and is no study to run. Give a TOML file or a name.")
            return Path(path)
    if reference in shipped_files():
        raise InputError(
            f"{reference} is a scenario, and has no estimators. Write a study with `evoind init mine --from "
            f'demand-iv`, and in it set scenario = "{reference}".'
        )
    match = nearest(reference, [*shipped, *(path.name for path in Path().glob("*.toml"))])
    mend = f"Did you mean {match}?" if match else "`evoind list` shows the shipped studies."
    raise InputError(f'"{reference[:200]}" is neither a file nor a shipped study. {mend}')


def _set_study_keys(tree: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Write the study's own keys into the tree, and return the others, which are its scenarios'."""
    rest = {}
    for key, value in changes.items():
        path = {"run.replicates": "replicates", "run.seed": "seed"}.get(key, key).split(".")
        if path[0] not in StudyFile.model_fields or path[0] == "changes":
            rest[key.removeprefix("changes.")] = value
            continue
        if path[:2] == ["feedback", "parameters"] and path[2:]:
            path = [*path[:2], ".".join(path[2:])]
        table = tree
        for part in path[:-1]:
            if not isinstance(table := table.setdefault(part, {}), dict):
                raise InputError(f"{key} cannot be set, since {part} is not a table.")
        table[path[-1]] = value
    return rest


def _checked(tree: dict[str, Any]) -> StudyFile:
    if tree.keys() & {"extends", "firms", "sweep", *SECTIONS}:
        raise InputError(
            'this has a scenario\'s keys. A study names its scenario, as in scenario = "textbook-cournot", and '
            "changes it under [changes]. `evoind init mine --from demand-iv` writes one to edit."
        )
    if isinstance(estimands := tree.get("estimands"), dict):
        tree["estimands"] = {
            key: each if isinstance(each, dict) else {"truth": each} for key, each in estimands.items()
        }
    file: StudyFile = validated(StudyFile, tree, "")
    for table in NAMED:
        if len(names := getattr(file, table)) > MAX_NAMED:
            raise InputError(f"There are {len(names):,} {table}, past the limit of {MAX_NAMED}. Split the study.")
        for name in names:
            _check_name(name, table)
    if not file.estimands and not file.estimators:
        raise InputError('there is nothing to score. Add [estimands], as in elasticity = "demand_elasticity".')
    if CHOICE in file.estimands:
        raise InputError(f"estimands.{CHOICE} is kept for menus of models. Choose another name.")
    for table in ("rungs", "estimators"):
        for name, each in getattr(file, table).items():
            validated(Observe, file.observe.model_dump() | each.observe, f"{table}.{name}.observe.")
    return file


def _check_name(name: str, table: str) -> None:
    if not (0 < len(name) <= 100 and name.isprintable() and name == name.strip()) or set(name) & set("/\\."):
        raise InputError(
            f"The name {name[:100]!r} in [{table}] cannot be used. Use up to 100 characters, and no . or /."
        )


def _with_aims(name: str, estimator: EstimatorSpec, file: StudyFile) -> EstimatorSpec:
    if (estimator.method is None) == (estimator.function is None):
        raise InputError(f'estimators.{name} needs either a method, such as "iv", or the name of your own function.')
    if "function" in estimator.model_fields_set and estimator.aims is None and not file.estimands:
        raise InputError(f"estimators.{name} has nothing to aim at. Add [estimands], or aims = {{}} for a menu.")
    aims = {key: key for key in file.estimands} if estimator.aims is None else estimator.aims
    for key in aims:
        if key not in file.estimands:
            raise InputError(
                f"estimators.{name}.aims names {key}, which is not under [estimands]. An aim is written "
                f'ESTIMAND = "the estimate\'s name". {suggest(key, file.estimands)}'
            )
    replicates = estimator.replicates and min(estimator.replicates, file.replicates)
    return estimator.model_copy(update={"aims": aims, "replicates": replicates})


def only(named: dict[str, Any], wanted: Iterable[str] | None, what: str) -> dict[str, Any]:
    names = [wanted] if isinstance(wanted, str) else list(wanted or named)
    for name in names:
        if name not in named:
            raise InputError(f"The study has no {what} {name}. {suggest(str(name), named)}")
    return {name: each for name, each in named.items() if name in names}
