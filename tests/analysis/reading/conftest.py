import pytest

from analysis.reading.tables import read_table


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file."""

    def call(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return call
