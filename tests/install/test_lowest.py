"""The installer moves above a lowest version that something else rules out, which would leave it untested."""

import os
import tomllib
from importlib.metadata import version

import pytest
from commands import ROOT
from packaging.requirements import Requirement
from packaging.version import Version


@pytest.mark.skipif(not os.environ.get("EVOIND_REQUIRE_LOWEST"), reason="for make test-lowest")
def test_every_requirement_is_installed_at_its_lowest_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    lowest = {
        requirement.name: Version(bound.version)
        for requirement in map(Requirement, project["dependencies"] + extras["cluster"] + extras["dashboard"])
        for bound in requirement.specifier
        if bound.operator in (">=", "~=")
    }
    assert {name: Version(version(name)) for name in lowest} == lowest
