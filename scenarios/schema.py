"""What a scenario holds beyond the model's parameters, and the check of the whole."""

from typing import Any, Literal

from pydantic import Field, ValidationError
from pydantic.fields import FieldInfo

from scenarios.errors import InputError
from scenarios.keys import bad_value, parameter_keys, unknown_key
from simulator.fields import MAX_RUNS, Section, Whole
from simulator.parameters import SECTIONS, Group, Parameters

MAX_GROUPS = 1000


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
    """A resolved scenario: every value is filled in and in range. It cannot be changed; load it again with changes."""

    name: str = Field("scenario", exclude=True)
    description: str = ""
    sweep: Sweep | None = None

    def parameters(self) -> Parameters:
        return Parameters(**{name: getattr(self, name) for name in Parameters.model_fields})

    def sweeps(self, key: str) -> bool:
        swept = self.sweep.parameters if self.sweep else {}
        return key in swept or (key.startswith("firms.") and f"firms.*.{key.rpartition('.')[2]}" in swept)

    def as_tree(self) -> dict[str, Any]:
        """Nested dictionaries, as a file would give them."""
        return self.model_dump(exclude_none=True)


def all_keys(tree: dict[str, Any]) -> dict[str, FieldInfo]:
    groups = tree.get("firms")
    return {
        **parameter_keys(groups if isinstance(groups, dict) else ()),
        **{f"sweep.{key}": field for key, field in Sweep.model_fields.items()},
        **{key: field for key, field in Scenario.model_fields.items() if key != "name"},
        "extends": Scenario.model_fields["description"],
    }


class BadKey(InputError):
    """Carries the key, so that the loader can name the file that set it."""

    def __init__(self, message: str, path: tuple[str, ...]) -> None:
        super().__init__(message)
        self.path = path


def validate(tree: dict[str, Any], name: str) -> Scenario:
    if "name" in tree:
        raise BadKey("name is not a known key: a scenario is named after its file. Use description.", ("name",))
    if isinstance(tree.get("firms"), dict):
        _check_group_names(list(tree["firms"]))
    try:
        return Scenario.model_validate(tree | {"name": name})
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the better message.
        first = min(error.errors(), key=lambda problem: problem["type"] == "missing")
        raise _explain(first, tree) from None


def _check_group_names(names: list[str]) -> None:
    if len(names) > MAX_GROUPS:
        raise BadKey(f"There are {len(names):,} groups, past the limit of {MAX_GROUPS:,}. Merge some.", ("firms",))
    seen: dict[str, str] = {}
    for name in names:
        if not (0 < len(name) <= 100 and name.isprintable() and name == name.strip()) or set(name) & set(".=*"):
            raise BadKey(
                f"The group name {name[:100]!r} cannot be used in keys. Use up to 100 characters, with no . = or *.",
                ("firms", name),
            )
        if seen.setdefault(name.casefold(), name) != name:
            raise BadKey(
                f"The groups {seen[name.casefold()]} and {name} differ only in letter case. Spell them alike to "
                "change that group, or rename one.",
                ("firms", name),
            )


def _explain(problem: Any, tree: dict[str, Any]) -> BadKey:
    known = all_keys(tree)
    path = tuple(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        key, value = ".".join(path), problem["input"]
        if path[0] == "sweep" and any(name.startswith(path[1]) for name in parameter_keys(tree.get("firms", ()))):
            return BadKey(f"{key} is not a known key. Swept keys go under [sweep.parameters].", path)
        tables_only = len(path) == 1 and isinstance(value, dict)
        return BadKey(unknown_key(key, [*SECTIONS, "firms", "sweep"] if tables_only else known), path)
    if path == ("firms",) and problem["type"] == "missing":
        return BadKey('There are no firms. Start with extends = "standard", or add a [firms.NAME] table.', path)
    if problem["type"] == "missing":
        needed = [key for key, field in Group.model_fields.items() if field.is_required()]
        others = [f"firms.{name}" for name in tree["firms"] if name != path[1]]
        mend = f" If you meant an existing group: {', '.join(others[:10])}." if others else ""
        return BadKey(f"{'.'.join(path)} is missing. A new group needs {', '.join(needed)}.{mend}", path[:2])
    if path[0] == "firms" and len(path) == 2:
        return BadKey(f"firms.{path[1]} must be a table. A group's keys go under [firms.NAME].", path)
    path = path[: 3 if path[0] == "firms" else 2]  # a union adds its branch to the path
    key = ".".join(path)
    if len(path) == 1 and key != "description":
        return BadKey(f"{key} must be a table: write [{key}], and its keys below it.", path)
    return BadKey(bad_value(key, problem["input"], known[key]), path)
