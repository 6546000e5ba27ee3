"""A text file's bytes as UTF-8 with plain line ends, a piece at a time so that a large file is held only once."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from analysis.reading.limits import check_bytes
from evoind_errors import InputError, log
from scenarios.definition.text import marked_encoding

_PIECE = 1 << 22
_FORMATS = "Give a CSV, Excel, Stata or Parquet file."
_UTF8_ACCENT = re.compile(rb"\xc3[\x80-\x9f\xa1-\xbf]")


def read_utf8(path: Path, encoding: str | None) -> bytearray:
    data = _read(path)
    marked = marked_encoding(bytes(data[:4]))
    if marked == "utf-8" and b"\0" in data and encoding is None:
        raise InputError(f"{path} is not text, or is damaged. {_FORMATS}")
    if encoding and data.startswith(codecs.BOM_UTF8) and not codecs.lookup(encoding).name.startswith("utf-8"):
        raise InputError(f"{path} is marked as UTF-8. Leave out --encoding.")
    try:
        text = _transcode(data, encoding or marked, path)
    except InputError:
        partly_utf8 = data.startswith(codecs.BOM_UTF8) or _UTF8_ACCENT.search(data)  # would split a name in two
        if encoding is not None or marked != "utf-8" or partly_utf8:
            raise
        text = _transcode(data, "cp1252", path)
        log.warning(f"{path} is not UTF-8, so it is read as Windows-1252. If accents look wrong, give --encoding.")
    if b"\0" in text:
        raise InputError(f"{path} is not text in {encoding or marked}. {_FORMATS} Or give its --encoding.")
    while text.startswith(codecs.BOM_UTF8):
        del text[:3]
    if re.match(rb"\s*(<(\?xml|!doctype|html|table)|%PDF|\[?\s*\{\s*\")", text[:200], re.IGNORECASE):
        raise InputError(f"{path} holds HTML, XML, JSON or PDF. Open it in a spreadsheet and save it as CSV.")
    if text.endswith((b"\x1a", b"\x1a\n")):  # DOS's end of file
        del text[text.rindex(b"\x1a") :]
    return text


def _read(path: Path) -> bytearray:
    data = bytearray()
    with path.open("rb") as raw:
        file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
        try:
            while piece := file.read(_PIECE):
                data += piece
                check_bytes(len(data), path)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{path} is a damaged gzip file: {error}. Copy or compress it again.") from None
    return data


def _transcode(data: bytearray, encoding: str, path: Path) -> bytearray:
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    text = bytearray()
    try:
        for start in range(0, len(data), _PIECE):
            text += decoder.decode(bytes(data[start : start + _PIECE]), start + _PIECE >= len(data)).encode()
    except UnicodeError as error:
        before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
        line = text.count(b"\n") + before.count(b"\n") + 1
        raise InputError(
            f"{path}, line {line} is not text in {encoding}. Give the file's encoding, as in `--encoding cp1252`, or "
            "save all of it as UTF-8."
        ) from None
    return text
