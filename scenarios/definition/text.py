"""Users' text files, in the encodings that editors and spreadsheets save."""

import codecs
import unicodedata
from pathlib import Path

from evoind_errors import InputError, log

MAX_FILE_BYTES = 100_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text, with plain line ends and composed accents."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_FILE_BYTES // 10**6} MB. Split it.")
    text = _decode(data, path)
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text (TOML or CSV) in UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def marked_encoding(start: bytes) -> str:
    """The encoding that a file's first bytes show, or else UTF-8."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in start[:2]:  # UTF-16 without its mark
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding


def _decode(data: bytes, path: Path) -> str | None:
    encoding = marked_encoding(data)
    for attempt in (encoding, "cp1252") if encoding == "utf-8" else (encoding,):
        try:
            text = data.decode(attempt)
        except UnicodeDecodeError:
            continue
        if attempt == "cp1252" and "\0" not in text:
            log.warning(f"{path} is not UTF-8, so it is read as Windows-1252. If accents look wrong, save it as UTF-8.")
        return text
    return None
