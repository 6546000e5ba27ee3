import re
import tomllib

import evoind

from .blocks import ROOT


def test_the_citation_names_this_version_and_licence():
    cited = dict(re.findall(r"^(\w+): (.*)", (ROOT / "CITATION.cff").read_text(encoding="utf-8"), re.M))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert (cited["version"], cited["license"]) == (evoind.__version__, project["license"])
