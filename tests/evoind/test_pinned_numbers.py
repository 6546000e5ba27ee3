"""Everything that is shipped gives the numbers that its version stands for. Version 1 is the first release's."""

import shutil

import numpy as np
import pandas as pd
import pinned
import pytest

import evoind
from analysis.validation.shipped import shipped_studies
from scenarios.shipped import shipped_files
from scenarios.storage.versions import RESULT_VERSIONS

WHAT_TO_DO = """\
{name} gives other numbers than version {version} of the {kind}:
{changes}
If that is meant, raise RESULT_VERSIONS["{kind}"] in scenarios/storage/versions.py, so that stored results are not
mixed with new ones, and run: python tests/support/pinned.py"""
QUICK_STUDIES = ("conduct", "demand-iv", "matsumura-otani")


# A correction that shows in every fit of an estimator needs no new version, which would stop all stored studies: the
# check of stored runs stops those that it touches. Each has a test of its own below.
CORRECTED = {"merger-retrospective": ", rivals, .*: low"}


def pins(name, kind):
    file = pinned.file_of(kind, RESULT_VERSIONS[kind])
    assert file.exists(), "Pin the new version: python tests/support/pinned.py"
    return pd.read_parquet(file).query("name == @name").set_index("key")["value"]


def check(name, numbers):
    for kind, version in RESULT_VERSIONS.items():
        then = pins(name, kind)
        assert len(then) or not numbers[kind], "Pin what is new: python tests/support/pinned.py"
        if name in CORRECTED and version == 1:
            then = then[~then.index.str.contains(CORRECTED[name])]
        now = pd.Series(numbers[kind], dtype=float).reindex(then.index)  # new columns and rungs change no number
        same = np.isclose(now, then, rtol=1e-6, atol=1e-8, equal_nan=True)
        if not same.all():
            changes = pd.DataFrame({"then": then, "now": now})[~same].head(10).to_string()
            pytest.fail(WHAT_TO_DO.format(name=name, version=version, kind=kind, changes=changes), pytrace=False)


@pytest.mark.parametrize("kind", RESULT_VERSIONS)
def test_a_changed_number_passes_only_under_a_higher_version(kind, tmp_path, monkeypatch):
    numbers = {each: pins("conduct", each).to_dict() for each in RESULT_VERSIONS}
    numbers[kind][max(numbers[kind], key=lambda key: np.nan_to_num(numbers[kind][key]))] *= 1 + 1e-5
    monkeypatch.setattr(pinned, "FOLDER", shutil.copytree(pinned.FOLDER, tmp_path / "pinned"))
    monkeypatch.setattr(pinned, "of_study", lambda name: numbers)
    pinned.write(RESULT_VERSIONS, [], ["conduct"])  # pinning again is no way round
    with pytest.raises(pytest.fail.Exception, match=rf'raise RESULT_VERSIONS\["{kind}"\]'):
        check("conduct", numbers)
    monkeypatch.setitem(RESULT_VERSIONS, kind, RESULT_VERSIONS[kind] + 1)
    pinned.write(RESULT_VERSIONS, [], ["conduct"])
    check("conduct", numbers)


@pytest.mark.parametrize("name", shipped_files())
def test_scenario(name):
    check(name, pinned.of_scenario(name))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK_STUDIES else pytest.mark.slow) for name in shipped_studies()]
)
def test_study(name):
    check(name, pinned.of_study(name))


def test_the_correction_for_redundant_effects():
    """The first release counted the effects of 20 quarters, which market:period spans within clusters."""
    then = (
        pd.read_parquet(pinned.file_of("analysis", 1)).query("name == 'merger-retrospective'").set_index("key")["value"]
    )
    fits = evoind.validate("merger-retrospective", replicates=2, rungs=["textbook"], estimators=["rivals"], workers=1)
    rows = 10 * 8 * 20  # markets, firms and quarters
    for fit in fits.estimates.itertuples():
        before = fit.estimate - then[f"textbook, rivals, parties_price, {fit.replicate}: low"]
        assert (fit.estimate - fit.low) / before == pytest.approx(((rows - 1 - 20) / (rows - 1 - 1)) ** 0.5)
