"""A scenario written out in full, with the comments that a newcomer needs to edit it."""

import re
from typing import Any

from scenarios.keys import allowed
from scenarios.schema import Scenario
from scenarios.toml_files import format_key, format_value
from simulator.parameters import SECTIONS, Section

_OPENING = """\
# An evoind scenario. Edit any value, then:
#   evoind check {file}
#   evoind {command} {file} --out results
# Rates and shares are fractions (0.01 is 1%), with a decimal point. A key that you delete takes its standard value.
# "(ours)" marks a value that Possas et al. (2001) leave open.
"""

_GROUPS = "# Each [firms.NAME] table is a group of firms that share a strategy. Rename, copy or delete them freely."

_SWEEP = """\
# To vary parameters, remove the # from the lines below and use: evoind sweep {file} --out results
# A "grid" tries every combination. "random", "lhs", "morris" and "sobol" also need samples = N.
# Give a key a list, or a range such as {{ low = 0.0, high = 0.03 }}; in a grid, add steps = N to a range.
"""

_SWEEP_EXAMPLE = """\
# [sweep]
# design = "grid"
# [sweep.parameters]
# "technology.frontier_growth" = [0.005, 0.01, 0.02]
"""


def commented_toml(scenario: Scenario, file: str) -> str:
    file = " ".join(file.split())
    parts = [
        _OPENING.format(file=file, command="sweep" if scenario.sweep else "run"),
        f"description = {format_value(scenario.description)}\n",
    ]
    parts += [f"# {SECTIONS[name].__doc__}\n{_table(name, getattr(scenario, name))}" for name in SECTIONS]
    groups = [_table(f"firms.{format_key(name)}", group) for name, group in scenario.firms.items()]
    parts += [f"{_GROUPS}\n{groups[0]}", *groups[1:]] if groups else []
    if scenario.sweep is None:
        return "\n".join([*parts, _SWEEP.format(file=file) + _SWEEP_EXAMPLE])
    settings: dict[str, Any] = {"design": scenario.sweep.design, **scenario.sweep.model_dump(exclude_defaults=True)}
    swept = settings.pop("parameters", {})
    parts.append(f"[sweep]\n{_lines(settings)}")
    return "\n".join([*parts, f"[sweep.parameters]\n{_lines(swept)}"])


def _lines(table: dict[str, Any]) -> str:
    return "".join(f"{format_key(key)} = {format_value(value)}\n" for key, value in table.items())


def _table(name: str, section: Section) -> str:
    lines = [f"[{name}]"]
    for key, field in type(section).model_fields.items():
        notes = field.json_schema_extra
        ours = " (ours)" if isinstance(notes, dict) and notes["source"] == "ours" and name != "run" else ""
        setting = f"{key} = {format_value(getattr(section, key))}"
        values = re.sub("^a (number (of )?)?", "", allowed(field)).replace("from 1e-15 to 1e+15", "above 0")
        values = re.sub(r"from (\S+) to (1e\+15|[\d,]{13,})", r"\1 or more", values)  # limits that nobody meets
        lines.append(f"{setting:<34}# {field.description}{ours} [{values}]")
    return "\n".join(lines) + "\n"
