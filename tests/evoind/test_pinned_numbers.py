"""Everything that is shipped gives the numbers that its version stands for."""

import numpy as np
import pandas as pd
import pinned
import pytest

from analysis.validation.shipped import shipped_studies
from scenarios.shipped import shipped_files
from scenarios.storage.versions import RESULT_VERSIONS

WHAT_TO_DO = """\
{name} gives other numbers than version {version} of the {kind}:
{changes}
If that is meant, raise RESULT_VERSIONS["{kind}"] in scenarios/storage/versions.py, so that stored results are not
mixed with new ones, and run: python tests/support/pinned.py"""
QUICK_STUDIES = ("conduct", "demand-iv", "matsumura-otani")


def check(name, numbers):
    for kind, version in RESULT_VERSIONS.items():
        stored = pd.read_parquet(pinned.file_of(kind, version))
        then = stored[stored["name"] == name].set_index("key")["value"]
        assert len(then) or not numbers[kind], "Pin what is new: python tests/support/pinned.py"
        now = pd.Series(numbers[kind], dtype=float).reindex(then.index)  # new columns and rungs change no number
        same = np.isclose(now, then, rtol=1e-6, atol=1e-8, equal_nan=True)
        if not same.all():
            changes = pd.DataFrame({"then": then, "now": now})[~same].head(10).to_string()
            pytest.fail(WHAT_TO_DO.format(name=name, version=version, kind=kind, changes=changes), pytrace=False)


@pytest.mark.parametrize("name", shipped_files())
def test_scenario(name):
    check(name, pinned.of_scenario(name))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK_STUDIES else pytest.mark.slow) for name in shipped_studies()]
)
def test_study(name):
    check(name, pinned.of_study(name))
