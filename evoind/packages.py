"""evoind's other packages have common names, which a user's own analysis.py or scenarios/ would hide."""

import sys
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec
from pathlib import Path

_HOME = Path(__file__).resolve().parent.parent
_PACKAGES = ("simulator", "scenarios", "analysis")


def claim_packages() -> None:
    """Import them from beside this package, whatever comes first on the path. Their `__init__` files are empty."""
    for name in _PACKAGES:
        spec = PathFinder.find_spec(name, [str(_HOME)])
        if spec is None or spec.loader is None:
            continue
        if name not in sys.modules:
            sys.modules[name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            vars(module)["__getattr__"] = partial(_missing_attribute, name)
        elif (loaded := _location(sys.modules[name].__spec__) or name) != _location(spec):
            raise ImportError(_clash(name, loaded))
    sys.meta_path.append(_ClashFinder)


class _ClashFinder:
    """Python asks it last, when `from analysis import mine` has found no such thing in our package."""

    @staticmethod
    def find_spec(fullname: str, path: object = None, target: object = None) -> None:
        name, _, rest = fullname.partition(".")
        if name in _PACKAGES and rest and (hidden := _hidden(name)):
            raise ImportError(_clash(name, hidden))


def _missing_attribute(name: str, attribute: str) -> None:
    hidden = not attribute.startswith("__") and _hidden(name)
    raise AttributeError(_clash(name, hidden) if hidden else f"module {name!r} has no attribute {attribute!r}")


def _hidden(name: str) -> str | None:
    """The user's file or folder of that name, found without running it."""
    folders = [entry for entry in sys.path if not Path(entry, "evoind", "packages.py").exists()]
    return _location(PathFinder.find_spec(name, folders))


def _location(spec: ModuleSpec | None) -> str | None:
    place = spec and next(iter(spec.submodule_search_locations or ()), spec.origin)
    return str(Path(place).resolve()) if place else None


def _clash(name: str, location: str) -> str:
    return (
        f"Your {location} has the name of one of evoind's packages, {name}, and Python cannot import both. "
        f"Rename it, as in my_{Path(location).name}, or give its file to evoind as a plugin instead of importing it."
    )
