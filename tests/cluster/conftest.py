import os

import pytest
from commands import LONG_SWEEP, write

import evoind


@pytest.fixture(scope="session")
def require():
    """CI sets EVOIND_REQUIRE_CLUSTER, so that a missing piece fails there instead of skipping."""

    def check(present, reason):
        if not present:
            (pytest.fail if os.environ.get("EVOIND_REQUIRE_CLUSTER") else pytest.skip)(reason)

    return check


@pytest.fixture(scope="session")
def local_result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    return evoind.sweep(write(folder / "long.toml", LONG_SWEEP), folder / "out").path
