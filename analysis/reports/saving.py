"""Saving a report's files in a folder that the user names."""

from collections.abc import Iterable
from pathlib import Path

from evoind_errors import InputError
from scenarios.files import write_whole


def check_free(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    for name in names:
        if not overwrite and (folder / name).exists():
            raise InputError(f"{folder} already has {name}. Choose another --out, or add --overwrite.")


def save(folder: Path, files: dict[str, bytes], overwrite: bool, stale: Iterable[str] = ()) -> None:
    """`stale` names the files of an earlier report that this one does not replace."""
    check_free(folder, reversed(files), overwrite)
    try:
        for name, content in files.items():
            write_whole(folder / name, content)
        for name in stale:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be written to: {error.strerror or error}. Choose another --out.") from None
