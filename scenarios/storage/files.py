"""Writing so that a file appears whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from evoind_errors import RunError


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A hidden file to write, which becomes `path` once it is safely on disk. Readers of Parquet skip it."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise RunError(
            f"{path} could not be written: {error.strerror or error}. Free some space or mend the permissions; "
            "the same command then finishes what is missing."
        ) from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def write_whole(path: Path, content: bytes | str) -> None:
    with whole_file(path) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
