"""The layout of a result folder. Runs are stored in fixed batches, one part in each table for each batch."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from evoind_errors import InputError
from scenarios.storage.files import whole_file
from scenarios.storage.manifest import Manifest, tables_of

DERIVED = ".derived"  # lists the reports and exports made from the results, which go when they do


class Folder:
    def __init__(self, path: Path, manifest: Manifest) -> None:
        self._given, self._absolute, self.manifest = path, path.absolute(), manifest
        self.tables = tables_of(manifest)[::-1]  # `runs` is last, because its part marks a batch as finished
        self.batches = range(-(-manifest["runs"] // manifest["batch_size"]))

    @property
    def path(self) -> Path:
        """As the user gave it, for as long as the working directory leads there."""
        with suppress(OSError):
            if self._given.absolute() == self._absolute:
                return self._given
        return self._absolute

    def runs_of(self, batch: int) -> range:
        size = self.manifest["batch_size"]
        return range(batch * size, min((batch + 1) * size, self.manifest["runs"]))

    def part(self, table: str, batch: int) -> Path:
        return self.path / table / f"part-{self.runs_of(batch).start:010d}-{self.manifest['stamp']}.parquet"

    def refuse_strays(self) -> None:
        """pandas would read them as part of these results."""
        for table in self.tables:
            for part in (self.path / table).glob("*.parquet"):
                if not part.name.startswith(".") and not part.name.endswith(f"-{self.manifest['stamp']}.parquet"):
                    raise InputError(
                        f"{part} belongs to other results: another scenario, version or batch size. Keep only the "
                        f"parts whose names end in {self.manifest['stamp']}; the same command then does the rest."
                    )

    def has(self, batch: int) -> bool:
        return all(_is_whole(self.part(table, batch)) for table in reversed(self.tables))

    @contextmanager
    def derived_file(self, name: str) -> Iterator[Path]:
        with whole_file(self.path / name) as draft:
            yield draft
            if name not in derived_files(self.path):
                with (self.path / DERIVED).open("a", encoding="utf-8") as ledger:
                    ledger.write(f"{name}\n")


def derived_files(folder: Path) -> list[str]:
    try:
        return (folder / DERIVED).read_text(encoding="utf-8", errors="replace").splitlines()
    except FileNotFoundError:
        return []


def _is_whole(part: Path) -> bool:
    """A part that a copy or a crash cut short has lost Parquet's closing mark."""
    try:
        with part.open("rb", buffering=0) as file:
            file.seek(-4, os.SEEK_END)
            return file.read() == b"PAR1" and file.tell() > 12
    except OSError:
        return False
