"""What a scenario holds beyond the model's parameters, and the check of the whole."""

from typing import Any, Literal

from pydantic import Field, ValidationError
from pydantic.fields import FieldInfo

from scenarios.definition.events import check_events, own_keys
from scenarios.definition.keys import (
    FILE_KEYS,
    NAMED_TABLES,
    BadKey,
    allowed,
    bad_value,
    parameter_keys,
    unknown_key,
)
from scenarios.definition.statistics import MAX_STATISTICS, Statistic, check_statistics
from scenarios.definition.tables import check_tables
from scenarios.definition.toml_files import format_value
from simulator.events import MAX_EVENTS, Event
from simulator.fields import MAX_RUNS, Section, Whole
from simulator.parameters import SECTIONS, Group, Parameters
from simulator.paths import Paths
from simulator.product_table import ProductTable

MAX_GROUPS = 1000
# Not in the first folders of format 1. A scenario that leaves them alone is stored as then, so those folders resume.
LATER_KEYS = ("run.periods_per_year", "market.inertia_form", "pricing.cartel_markup")
_NOUNS = {"firms": "group", "events": "event", "statistics": "statistic"}
_COLUMN_TABLES: dict[str, type[Section]] = {"paths": Paths, "product_table": ProductTable}
_LIMITS = {"firms": MAX_GROUPS, "events": MAX_EVENTS, "statistics": MAX_STATISTICS}


class Sweep(Section):
    """Which keys vary, and how their values are combined."""

    design: Literal["grid", "random", "lhs", "morris", "sobol", "points"] = "grid"
    samples: Whole | None = Field(default=None, ge=1, le=MAX_RUNS)
    second_order: bool = True
    levels: Whole = Field(default=4, ge=2, le=1000)
    file: str | None = None
    decimal: Literal[".", ","] | None = None
    parameters: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)


class Scenario(Parameters):
    """A resolved scenario, as `load_scenario` returns it: every value is filled in and in range.

    Each table of the file is an attribute, as in ``scenario.demand.growth``. It cannot be changed; load it again with
    changes.
    """

    name: str = Field("scenario", exclude=True)
    description: str = ""
    sweep: Sweep | None = None
    statistics: dict[str, Statistic] = {}  # noqa: RUF012

    def parameters(self) -> Parameters:
        """The model's parameters alone, without the name, the description, the sweep and the statistics."""
        return Parameters(**{name: getattr(self, name) for name in Parameters.model_fields})

    def sweeps(self, key: str) -> bool:
        """Whether the sweep varies that dotted `key`, such as "demand.growth"."""
        swept = self.sweep.parameters if self.sweep else {}
        return key in swept or (key.startswith("firms.") and f"firms.*.{key.rpartition('.')[2]}" in swept)

    def as_tree(self, complete: bool = False) -> dict[str, Any]:
        """Nested dictionaries, as a file would give them. Unless `complete`, the newest keys show only if set."""
        tree = self.model_dump(exclude_none=True)
        for table, key in () if complete else (dotted.split(".") for dotted in LATER_KEYS):
            if tree[table][key] == SECTIONS[table].model_fields[key].default:
                del tree[table][key]
        tree["events"] = {name: event.model_dump(include={*own_keys(event)}) for name, event in self.events.items()}
        for table in _COLUMN_TABLES:
            tree[table] = {name: values for name, values in tree[table].items() if values}
        optional = ("events", "statistics", *_COLUMN_TABLES)
        return {name: table for name, table in tree.items() if table or name not in optional}


def all_keys(tree: dict[str, Any]) -> dict[str, FieldInfo]:
    return {
        **parameter_keys(_names(tree, "firms")),
        **{
            f"{table}.{name}.{key}": field
            for table, kind in (("events", Event), ("statistics", Statistic))
            for name in _names(tree, table)
            for key, field in kind.model_fields.items()
        },
        **{
            f"{table}.{key}": field
            for table, kind in _COLUMN_TABLES.items()
            for key, field in (kind.model_fields | FILE_KEYS).items()
        },
        **{f"sweep.{key}": field for key, field in Sweep.model_fields.items()},
        **{key: field for key, field in Scenario.model_fields.items() if key != "name"},
        "extends": Scenario.model_fields["description"],
    }


def _names(tree: dict[str, Any], table: str) -> list[str]:
    return list(tree[table]) if isinstance(tree.get(table), dict) else []


def validate(tree: dict[str, Any], name: str) -> Scenario:
    if "name" in tree:
        raise BadKey("name is not a known key: a scenario is named after its file. Use description.", ("name",))
    for table in NAMED_TABLES:
        if isinstance(tree.get(table), list):
            raise BadKey(
                f"{table} is a list, as [[{table}]] makes it. Give each {_NOUNS[table]} a table with a name of its "
                f"own, in single brackets: [{table}.NAME].",
                (table,),
            )
        _check_names(table, _names(tree, table))
    try:
        scenario = Scenario.model_validate(tree | {"name": name})
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the better message.
        first = min(error.errors(), key=lambda problem: problem["type"] == "missing")
        raise _explain(first, tree) from None
    check_events(scenario)
    check_tables(scenario)
    check_statistics(scenario.statistics)
    return scenario


def _check_names(table: str, names: list[str]) -> None:
    noun, most = _NOUNS[table], _LIMITS[table]
    if len(names) > most:
        raise BadKey(f"There are {len(names):,} {noun}s, past the limit of {most:,}. Merge some.", (table,))
    seen: dict[str, str] = {}
    for name in names:
        if not (0 < len(name) <= 100 and name.isprintable() and name == name.strip()) or set(name) & set(".=*"):
            raise BadKey(
                f"The {noun} name {name[:100]!r} cannot be used in keys. Use up to 100 characters, with no . = or *.",
                (table, name),
            )
        if seen.setdefault(name.casefold(), name) != name:
            raise BadKey(
                f"The {noun}s {seen[name.casefold()]} and {name} differ only in letter case. Spell them alike to "
                f"change that {noun}, or rename one.",
                (table, name),
            )


def _explain(problem: Any, tree: dict[str, Any]) -> BadKey:
    known = all_keys(tree)
    path = tuple(str(part) for part in problem["loc"])
    table = path[0]
    if problem["type"] == "extra_forbidden":
        key, value = ".".join(path), problem["input"]
        if table == "sweep" and any(name.startswith(path[1]) for name in known if not name.startswith("sweep")):
            return BadKey(f"{key} is not a known key. Swept keys go under [sweep.parameters].", path)
        tables_only = len(path) == 1 and isinstance(value, dict | list)
        return BadKey(
            unknown_key(key, [*SECTIONS, *NAMED_TABLES, *_COLUMN_TABLES, "sweep"] if tables_only else known), path
        )
    if path == ("firms",) and problem["type"] == "missing":
        return BadKey('There are no firms. Start with extends = "standard", or add a [firms.NAME] table.', path)
    if problem["type"] == "missing":
        fields = (Group if table == "firms" else Event).model_fields
        needed = ", ".join(key for key, field in fields.items() if field.is_required())
        others = [f"{table}.{name}" for name in tree[table] if name != path[1]]
        mend = f" If you meant an existing {_NOUNS[table]}: {', '.join(others[:10])}." if others else ""
        return BadKey(f"{'.'.join(path)} is missing. A new {_NOUNS[table]} needs {needed}.{mend}", path[:2])
    if table == "statistics" and len(path) == 2:
        return BadKey(f'statistics.{path[1]} must name its measure, as in {path[1]} = {{ mean = "price" }}.', path)
    if table in NAMED_TABLES and len(path) == 2:
        return BadKey(f"{table}.{path[1]} must be a table. Each {_NOUNS[table]}'s keys go under [{table}.NAME].", path)
    path = path[: 3 if table in NAMED_TABLES else 2]  # a union adds its branch to the path, and a list its item
    key = ".".join(path)
    if len(path) == 1 and key != "description":
        return BadKey(f"{key} must be a table: write [{key}], and its keys below it.", path)
    if problem["type"] == "too_long":
        return BadKey(f"{key} has more than {problem['ctx']['max_length']:,} values. Shorten it.", path)
    if isinstance(item := next((part for part in problem["loc"] if isinstance(part, int)), None), int):
        shown = format_value(problem["input"])[:80]
        return BadKey(f"Item {item + 1} of {key} is {shown}. The key must be {allowed(known[key])}.", path)
    return BadKey(bad_value(key, problem["input"], known[key]), path)
