import logging

import pytest

from analysis.reading.tables import read_table
from evoind_errors import log


@pytest.fixture
def said():
    """What the reader logs, as "LEVEL: message"."""
    messages = []
    handler = logging.Handler()
    handler.emit = lambda record: messages.append(f"{record.levelname}: {record.getMessage()}")
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    yield messages
    log.removeHandler(handler)
    log.setLevel(level)


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file."""

    def call(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return call
