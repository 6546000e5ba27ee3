"""Users' own code: from `--plugin` files, or as classes given in Python. Nothing else ever loads code."""

import hashlib
import importlib.util
import sys
from collections.abc import Iterable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from functools import cache
from os import PathLike
from pathlib import Path
from types import ModuleType

from evoind_errors import InputError
from scenarios.definition.text import read_text
from simulator.batch import describe


@dataclass(frozen=True)
class Plugin:
    """It travels as text, so workers need no shared disk."""

    name: str
    source: str

    @classmethod
    def read(cls, path: Path) -> "Plugin":
        try:
            return cls(path.name, importlib.util.decode_source(path.read_bytes()).encode().decode())
        except (OSError, SyntaxError, ValueError):
            return cls(path.name, read_text(path))

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source.encode()).hexdigest()[:16]


@cache
def loaded(plugin: Plugin) -> ModuleType:
    module = ModuleType(f"evoind_plugin_{plugin.digest}")
    module.__file__ = plugin.name
    sys.modules[module.__name__] = module
    try:
        with redirect_stdout(sys.stderr):  # standard output may be carrying JSON
            exec(compile(plugin.source, plugin.name, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"The plugin {plugin.name} does not load. Mend this error: {describe(error)}") from None
    return module


@cache
def firms_in(plugin: Plugin) -> dict[str, type]:
    from simulator.agents import Firm  # Mesa is slow to import

    defined = vars(loaded(plugin))
    found = {name: item for name, item in defined.items() if isinstance(item, type) and issubclass(item, Firm)}
    if found.pop("Firm", Firm) is not Firm:
        raise InputError(f"The plugin {plugin.name} calls its class Firm, which means the standard rules. Rename it.")
    return {name: item for name, item in found.items() if item is not Firm}


def unused_methods(firm: type) -> str:
    """The methods of a class that changes no decision, which were probably meant to."""
    from simulator.agents import DECISIONS, Firm

    if any(getattr(firm, name) is not getattr(Firm, name) for name in DECISIONS):
        return ""
    return ", ".join(name for name in dir(firm) if not hasattr(Firm, name) and callable(getattr(firm, name)))


@dataclass(frozen=True)
class CustomFirms:
    plugins: tuple[Plugin, ...] = ()
    given: Mapping[str, type] = field(default_factory=dict)

    @classmethod
    def gather(cls, paths: Iterable[str | PathLike[str]], given: Mapping[str, type]) -> "CustomFirms":
        return cls(tuple(dict.fromkeys(Plugin.read(Path(path)) for path in paths)), given)

    def by_name(self) -> dict[str, type]:
        classes = dict(self.given)
        for plugin in self.plugins:
            for name, firm in firms_in(plugin).items():
                if classes.setdefault(name, firm) is not firm:
                    raise InputError(f"The class {name} in {plugin.name} is also defined elsewhere. Rename one.")
        return classes
