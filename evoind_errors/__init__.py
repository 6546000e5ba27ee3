"""The two ways in which a command can stop with a message instead of a traceback. Every package may import this."""

import errno
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

log = logging.getLogger("evoind")

RESUME = "Finished runs are kept, and the same command does the rest."
_SYSTEM_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.EIO, errno.ESTALE)


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the cause and the mend."""


class RunError(RuntimeError):
    """The input was sound, but the work could not be finished. What was finished is kept."""


@contextmanager
def prefixed(where: str) -> Iterator[None]:
    """Put `where` before the message of any InputError, to say which part of the input is at fault."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}{error}") from None


def raise_if_machinery(error: BaseException) -> None:
    """Call it before an error is stored as a run's result: one that the machine caused must stop the work instead."""
    if isinstance(error, RunError):
        raise error
    if isinstance(error, MemoryError):
        mend = "Use fewer --workers or a smaller --batch-size, or allow more memory."
    elif isinstance(error, ImportError):
        mend = "Install what is missing, on every machine that does the work."
    elif isinstance(error, OSError) and error.errno in _SYSTEM_ERRORS:
        mend = "Free some space or memory, or raise the system's limit."
    else:
        return
    raise RunError(f"The machine could not finish a run: {one_line(error)}. {mend} {RESUME}") from error


def one_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}".rstrip(":. ")


def nearest(word: str, known: Iterable[str]) -> str | None:
    by_folded = {name.casefold(): name for name in known}
    matches = get_close_matches(word.casefold()[:200], by_folded, n=1, cutoff=0.6)
    return by_folded[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, or else with all of them."""
    names = list(known)
    match = nearest(word, names)
    return f"Did you mean {match}?" if match else f"Choose from {listing(names, 40)}."


def listing(items: Iterable[object], most: int = 10) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
