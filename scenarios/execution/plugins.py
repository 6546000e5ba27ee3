"""Users' own code: from `--plugin` files, or as classes and functions given in Python. Nothing else ever loads code."""

import hashlib
import importlib.util
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, field, replace
from functools import cache
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

from evoind_errors import InputError, listing, log, suggest
from scenarios.definition.schema import Scenario
from scenarios.definition.text import read_text
from scenarios.definition.values import starting_values
from simulator.batch import describe

Function = Callable[..., Any]
Location = str | PathLike[str]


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
    classes = {name: item for name, item in defined.items() if isinstance(item, type) and issubclass(item, Firm)}
    if classes.pop("Firm", Firm) is not Firm:
        raise InputError(f"The plugin {plugin.name} calls its class Firm, which means the standard rules. Rename it.")
    return {name: item for name, item in classes.items() if item is not Firm}


def functions_in(plugin: Plugin) -> dict[str, Function]:
    """Those that the file defines itself, and not those that it imports."""
    module = loaded(plugin)
    return {
        name: item
        for name, item in vars(module).items()
        if callable(item)
        and not isinstance(item, type)
        and getattr(item, "__module__", module.__name__) == module.__name__
    }


@dataclass(frozen=True)
class UserCode:
    plugins: tuple[Plugin, ...] = ()
    given_classes: Mapping[str, type] = field(default_factory=dict)
    given_functions: Mapping[str, Function] = field(default_factory=dict)

    @classmethod
    def read(cls, paths: Iterable[Location] | Location, **given: Any) -> "UserCode":
        paths = [paths] if isinstance(paths, str | PathLike) else paths
        return cls(tuple(dict.fromkeys(Plugin.read(Path(path)) for path in paths)), **given)

    def firm_classes(self) -> dict[str, type]:
        classes = dict(self.given_classes)
        for plugin in self.plugins:
            for name, firm in firms_in(plugin).items():
                if classes.setdefault(name, firm) is not firm:
                    raise InputError(f"The class {name} in {plugin.name} is also defined elsewhere. Rename one.")
        return classes

    def function(self, name: str) -> Function:
        known = {key: item for plugin in self.plugins for key, item in functions_in(plugin).items()}
        known |= self.given_functions
        if name not in known:
            mend = suggest(name, known) if known else "Give its file with --plugin FILE."
            raise InputError(f"the function {name} is not loaded. {mend}")
        return known[name]

    def only_classes(self, names: set[str], asker: str) -> "UserCode":
        """What a simulation with these custom firms needs."""
        available = self.firm_classes() if names else {}
        for name in sorted(names):
            if name not in available:
                mend = suggest(name, available) if available else "Give the file that defines it with --plugin FILE."
                raise InputError(f"{asker}: firm_class = {name!r} names a class that is not loaded. {mend}")
            if methods := _unused_methods(available[name]):
                log.warning(
                    f"{name} overrides no decide_ method, so it acts as a standard firm. Nothing calls {methods}."
                )
        plugins = tuple(plugin for plugin in self.plugins if names and names & firms_in(plugin).keys())
        return replace(self, plugins=plugins, given_functions={})

    def refuse_unused(self, scenario: Scenario, functions: Collection[str] = ()) -> None:
        """An unused class would leave the user reading standard results as custom ones."""
        named = named_classes(scenario)
        for plugin in self.plugins:
            offered, has_function = firms_in(plugin), any(name in functions for name in functions_in(plugin))
            if not offered and not has_function:
                raise InputError(
                    f"The plugin {plugin.name} defines no subclass of evoind.Firm, and no function that [statistics] "
                    "names. Add one."
                )
            if offered and not named & offered.keys():
                unused = (
                    f"No group uses a class of {plugin.name} ({listing(offered)}). Name one, as in "
                    f"--set firms.{list(scenario.firms)[-1]}.firm_class={next(iter(offered))}"
                )
                if not has_function:
                    raise InputError(unused)
                log.warning(unused)
        for name in self.given_classes.keys() - named:
            raise InputError(f"firm_classes gives {name} to a group whose firm_class is swept. Drop one of the two.")


def named_classes(scenario: Scenario) -> set[str]:
    """The custom firms at any point of the sweep."""
    swept = scenario.sweep.parameters if scenario.sweep else {}
    keys = (f"firms.{group}.firm_class" for group in scenario.firms)
    return {name for key in keys for name in swept.get("firms.*.firm_class") or starting_values(scenario, key)} - {
        "Firm"
    }


def with_classes(scenario: Scenario, firm_classes: Mapping[str, type]) -> tuple[Scenario, dict[str, type]]:
    """Write classes given in Python into the scenario, so that the manifest shows them. Also gives them by name."""
    if not firm_classes:
        return scenario, {}
    from simulator.agents import Firm  # Mesa is slow to import

    groups = dict(scenario.firms)
    by_name: dict[str, type] = {}
    for group, firm in firm_classes.items():
        if group not in groups:
            raise InputError(f"firm_classes names {group!r}, which is no group. {suggest(str(group), groups)}")
        if not (isinstance(firm, type) and issubclass(firm, Firm)):
            raise InputError(f"firm_classes[{group!r}] must be a subclass of evoind.Firm, not {firm!r}.")
        name = firm.__name__
        if name == "Firm" or by_name.get(name, firm) is not firm:
            name = f"{name} of {group}"
        by_name[name] = firm
        groups[group] = groups[group].model_copy(update={"firm_class": name})
    return scenario.model_copy(update={"firms": groups}), by_name


def _unused_methods(firm: type) -> str:
    """The methods of a class that changes no decision, which were probably meant to."""
    from simulator.agents import DECISIONS, Firm

    if any(getattr(firm, name) is not getattr(Firm, name) for name in DECISIONS):
        return ""
    return ", ".join(name for name in dir(firm) if not hasattr(Firm, name) and callable(getattr(firm, name)))
