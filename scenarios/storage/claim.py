"""Claiming a folder for writing: never two commands at the same work, and never new results among old ones."""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from evoind_errors import InputError, listing
from scenarios.storage.files import whole_file, write_whole
from scenarios.storage.folder import DERIVED, Folder, derived_files
from scenarios.storage.locks import LOCKS, lock_folder, lock_shard
from scenarios.storage.manifest import MANIFEST, Manifest, Unreadable, differences, read_manifest, tables_of
from scenarios.storage.parquet import Parts, save_part
from scenarios.storage.shards import Shard
from scenarios.storage.tables import TABLES

_PART = re.compile(r"part-\d{10}-\w{12}\.parquet")


@contextmanager
def claim(path: Path, manifest: Manifest, shard: Shard, overwrite: bool) -> Iterator[Folder]:
    """The folder, with its own manifest if it already holds part of the same work."""
    if overwrite and shard.count > 1:
        raise InputError("--overwrite with --shard would have the shards erase one another. Remove the folder first.")
    with ExitStack() as held:
        try:
            if not (path / LOCKS).is_dir():
                _existing(path, manifest, shard, overwrite)  # refuse a stranger's folder before leaving anything in it
            with lock_folder(path):
                held.enter_context(lock_shard(path, shard))
                existing = _existing(path, manifest, shard, overwrite)
                if existing is None:
                    _clear(path, manifest)
                    write_whole(path / MANIFEST, json.dumps(manifest, indent=1, ensure_ascii=False) + "\n")
            folder = Folder(path, existing or manifest)
            folder.refuse_strays()
            _remove_drafts(folder, shard)
        except OSError as error:
            reason = "it is a file" if isinstance(error, FileExistsError | NotADirectoryError) else error.strerror
            raise InputError(f"{path} cannot hold results: {reason or error}. Choose another --out.") from None
        yield folder


def commit(folder: Folder, batch: int, parts: Parts) -> None:
    for table in folder.tables:
        with whole_file(folder.part(table, batch)) as draft:
            save_part(parts[table], draft)


def _existing(path: Path, manifest: Manifest, shard: Shard, overwrite: bool) -> Manifest | None:
    """The manifest to go on under, or None for a fresh start."""
    tables = dict.fromkeys([*TABLES["firms"], *tables_of(manifest)])
    for table in tables:
        entries = (path / table).glob("[!._]*") if (path / table).is_dir() else (path / table,)
        if strangers := [e for e in entries if e.exists() and not _PART.fullmatch(e.name)]:
            raise InputError(f"{strangers[0]} is in the way, and is not evoind's. Move it, or choose another --out.")
    if not (path / MANIFEST).exists():
        taken = [n for n in (*tables, "report.html", "figures") if (path / n).is_file() or any((path / n).glob("*"))]
        # Another shard may have started since the look for the manifest.
        if taken and not overwrite and not (path / MANIFEST).exists():
            raise InputError(f"{path} already has {listing(taken)}. Choose another --out, or add --overwrite.")
        return None
    try:
        old = read_manifest(path)
    except Unreadable:
        if overwrite:
            return None
        raise
    # With nothing stored there is nothing to protect, unless another shard is about to store something.
    if overwrite or (shard.count == 1 and not derived_files(path) and not any(path.glob("*/part-*"))):
        return None
    if changed := differences(old, manifest):
        raise holds_other_results(path, changed)
    return old


def holds_other_results(path: Path, why: list[str]) -> InputError:
    return InputError(
        f"{path} holds other results: {'; '.join(why[:5])}. Choose another --out, or add --overwrite to replace them."
    )


def _clear(path: Path, successor: Manifest) -> None:
    """Remove what evoind wrote, and nothing else."""
    manifests = [successor]
    with suppress(InputError):
        manifests.append(read_manifest(path))
    for name in derived_files(path):
        file = path / name
        if file.is_file() and file.resolve().is_relative_to(path.resolve()):
            file.unlink()
    (path / DERIVED).unlink(missing_ok=True)
    stages = {name: manifest["record"] for manifest in manifests for name in manifest.get("stages", ())}
    for name, kind in stages.items():
        _clear_stages(path / name, kind)
    # `runs` first: once its parts go, no batch counts as finished.
    tables = dict.fromkeys([*TABLES["firms"], *(table for manifest in manifests for table in tables_of(manifest))])
    for table in tables:
        for part in [*(path / table).glob("part-*.parquet"), *(path / table).glob(".part-*.tmp")]:
            part.unlink()
    for name in (*tables, *stages, "figures", "sensitivity", "export"):
        with suppress(OSError):  # it is absent, is a link, or holds something else
            (path / name).rmdir()


def _clear_stages(path: Path, kind: str) -> None:
    for stage in [file.parent for file in path.glob(f"*/{MANIFEST}")]:
        with suppress(InputError):
            if path.is_symlink() or stage.is_symlink():
                continue
            manifest = read_manifest(stage)
            if manifest["record"] == kind or manifest["name"] == kind == "audit":  # whose later stages are studies
                _clear(stage, manifest)
                for file in (stage / MANIFEST, *(stage / LOCKS).glob("*")):
                    file.unlink()
                with suppress(OSError):
                    (stage / LOCKS).rmdir()
                    stage.rmdir()


def _remove_drafts(folder: Folder, shard: Shard) -> None:
    """What a killed command left half-written. Other shards' drafts may be in use."""
    for table in folder.tables:
        for draft in (folder.path / table).glob(".part-" + "[0-9]" * 10 + "-*.tmp"):
            if int(draft.name[6:16]) // folder.manifest["batch_size"] in shard.batches(folder):
                draft.unlink(missing_ok=True)
