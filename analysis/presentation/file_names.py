"""Users' names as the names of files, which must be safe and distinct on Linux, macOS and Windows alike."""

import hashlib
import re
import unicodedata
from collections.abc import Collection, Iterable
from itertools import count
from pathlib import Path

MOST_BYTES = 200  # of the usual 255, leaving room for an extension and for a draft's suffix
_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f\x7f\ud800-\udfff]|^[. ]|[. ]\Z')
_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[0-9¹²³]) *(\.|\Z)", re.IGNORECASE)  # Windows's


def file_name(name: str, taken: Collection[str] = (), most_bytes: int = MOST_BYTES) -> str:
    """`name` itself, unless it is unsafe, or another in `taken` differs only in its case or its accents' encoding.

    A changed name ends in a digest of the original, so that `sigma>1` and `sigma<1` stay apart.
    """
    safe = ("_" if _DEVICE.match(name) else "") + _FORBIDDEN.sub("_", name)
    clashes = name not in taken and _folded(name) in map(_folded, taken)
    if name and safe == name and len(name.encode()) <= most_bytes and not clashes:
        return name
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:8]
    return f"{safe.encode()[: most_bytes - 9].decode(errors='ignore') or '_'}-{digest}"


def file_names(names: Iterable[str]) -> list[str]:
    """For files that share a folder. A name that comes again is numbered."""
    files: list[str] = []
    for name in names:
        numbered = (f"{name}-{number}" if number > 1 else name for number in count(1))
        files.append(next(file for each in numbered if (file := file_name(each, files)) not in files))
    return files


def name_within(folder: Path, name: str) -> str:
    """For one more entry of a folder that earlier commands have written to. The same name gives the same entry."""
    return file_name(name, [entry.name for entry in folder.glob("*")])


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).upper().casefold()
