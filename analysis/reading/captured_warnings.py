"""The reader's warnings, kept for the result that rests on what it read."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from evoind_errors import log


@contextmanager
def captured_warnings() -> Iterator[list[str]]:
    """This thread's warnings go to the list. They reach the logger only after an error, which they may explain."""
    captured: list[str] = []
    thread = threading.get_ident()

    def passes(record: logging.LogRecord) -> bool:
        if mine := record.levelno == logging.WARNING and threading.get_ident() == thread:
            captured.append(record.getMessage())
        return not mine

    log.addFilter(passes)
    try:
        yield captured
    except BaseException:
        log.removeFilter(passes)
        for warning in captured:
            log.warning(warning)
        raise
    finally:
        log.removeFilter(passes)
