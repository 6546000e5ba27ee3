"""evoind's other packages have common names, which a user's own analysis.py or scenarios/ would hide."""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path

_HOME = Path(__file__).resolve().parent.parent


def claim_packages() -> None:
    """Import them from beside this package, whatever comes first on the path. Their `__init__` files are empty."""
    for name in ("simulator", "scenarios", "analysis"):
        spec = PathFinder.find_spec(name, [str(_HOME)])
        if spec is None or spec.loader is None:
            continue
        if name not in sys.modules:
            sys.modules[name] = module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])
        elif Path(theirs := getattr(sys.modules[name], "__file__", None) or name).resolve() != Path(str(spec.origin)):
            raise ImportError(f"Your {theirs} has the name of one of evoind's packages, {name}. Rename it.")
