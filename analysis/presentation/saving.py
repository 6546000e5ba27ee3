"""Saving reports and exported tables in a folder that the user names."""

import os
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from evoind_errors import InputError
from scenarios.storage.files import write_whole
from scenarios.storage.results import Results, warn_if_temporary


def own_folder(out: str | PathLike[str], overwrite: bool) -> Path:
    """Where a report of the user's data goes. Ask before the work, which may be slow."""
    folder = named_folder(out)
    if (folder / "manifest.json").exists():
        raise InputError(f"{folder} holds simulated results. Choose another --out, such as {folder / 'mine'}.")
    _check_free(folder, ["report.html"], overwrite)
    return folder


def named_folder(out: str | PathLike[str]) -> Path:
    if not isinstance(out, str | PathLike):
        raise InputError(f"out is the path of a folder, not {out!r}.")
    if out == "":
        raise InputError("--out is empty. Name a folder, or write . for this one.")
    folder = Path(out).expanduser()
    for path in (folder, *folder.parents):
        if os.path.isfile(path):  # noqa: PTH113 (it takes any text, however long)
            raise InputError(f"{path} is a file. Name a folder with --out.")
    return folder


def _check_free(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    for name in names:
        if not overwrite and (folder / name).exists():
            raise InputError(f"{folder} already has {name}. Choose another --out, or add --overwrite.")


def save(folder: Path, files: dict[str, bytes], overwrite: bool, stale: Iterable[str] = ()) -> None:
    """`stale` names the files of an earlier report that this one does not replace."""
    _check_free(folder, reversed(files), overwrite)
    try:
        for name, content in files.items():
            write_whole(folder / name, content)
        for name in stale:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be written to: {error.strerror or error}. Choose another --out.") from None


def export_folder(
    results: Results, out: str | PathLike[str] | None, usual: str, files: Iterable[str], overwrite: bool
) -> Path:
    """Where files for other programs go: `out`, or else the folder `usual` among the results."""
    folder = results.path / usual if out is None else named_folder(out)
    if folder.resolve() in [(results.path / table).resolve() for table in results.tables]:
        raise InputError(f"{folder} holds a table of the results, and must hold only Parquet. Choose another --out.")
    for name in files:
        if (folder / name).exists() and not overwrite:  # the user may have worked in it
            raise InputError(f"{folder / name} exists. Add --overwrite, or choose another --out.")
    if out is None:
        warn_if_temporary(results)
    return folder
