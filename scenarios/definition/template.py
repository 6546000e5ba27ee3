"""A scenario written out in full, with the comments that a newcomer needs to edit it."""

import re
import textwrap
from typing import Any

from scenarios.definition.events import own_keys
from scenarios.definition.keys import allowed
from scenarios.definition.schema import Scenario
from scenarios.definition.toml_files import format_key, format_value
from simulator.fields import MAX_PERIODS, Section
from simulator.parameters import SECTIONS
from simulator.paths import Paths
from simulator.product_table import ProductTable

_OPENING = """\
# An evoind scenario. Edit any value, then:
#   evoind check {file}
#   evoind {command} {file} --out results
# Rates and shares are fractions (0.01 is 1%), with a decimal point. A key that you delete takes its standard value.
# "(ours)" marks a value that Possas et al. (2001) leave open, or have no place for.
"""

_GROUPS = "# Each [firms.NAME] table is a group of firms that share a strategy. Rename, copy or delete them freely."

# The tables that come before the groups. The others do nothing until they are set.
_PAPERS = ("run", "demand", "market", "production", "pricing", "technology", "investment", "finance", "start")
_BEYOND = "# ---- Nothing from here on is in the paper's industry. Delete the tables that you do not need. ----\n"

_EVENTS = (
    '# Each [events.NAME] table is a dated "merger", "cartel", "change" of a parameter, or rise of an "input_price".'
)
_EVENT_EXAMPLE = """\
# [events.dear_credit]
# kind = "change"
# period = 41
# key = "finance.interest_rate"
# value = 0.03
"""

_COLUMN_TABLES = {
    "paths": f"Your own series, with a value for each period: {', '.join(Paths.model_fields)}.",
    "product_table": f"The products of a real market, with a row each: {', '.join(ProductTable.model_fields)}.",
}

_STATISTICS = (
    "# Your own outcomes. Each becomes a column of runs/, as a mean, sd, quantile, autocorrelation, trend or fact."
)
_STATISTICS_EXAMPLE = """\
# [statistics]
# mean_hhi = { mean = "1 / inverse_hhi" }
"""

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
    sections = {name: f"# {kind.__doc__}\n{_table(name, getattr(scenario, name))}" for name, kind in SECTIONS.items()}
    parts += [sections.pop(name) for name in _PAPERS]
    groups = [_table(f"firms.{format_key(name)}", group) for name, group in scenario.firms.items()]
    parts += [f"{_GROUPS}\n{groups[0]}", *groups[1:]] if groups else []
    parts += [_statistics(scenario), _sweep(scenario, file)]
    parts += [_BEYOND, _events(scenario), *sections.values()]
    return "\n".join([*parts, *(_columns(scenario, table) for table in _COLUMN_TABLES)])


def _statistics(scenario: Scenario) -> str:
    lines = _lines(scenario.as_tree().get("statistics", {}))
    return f"{_STATISTICS}\n" + (f"[statistics]\n{lines}" if lines else _STATISTICS_EXAMPLE)


def _sweep(scenario: Scenario, file: str) -> str:
    if scenario.sweep is None:
        return _SWEEP.format(file=file) + _SWEEP_EXAMPLE
    settings: dict[str, Any] = {"design": scenario.sweep.design, **scenario.sweep.model_dump(exclude_defaults=True)}
    swept = settings.pop("parameters", {})
    return f"[sweep]\n{_lines(settings)}\n[sweep.parameters]\n{_lines(swept)}"


def _events(scenario: Scenario) -> str:
    tables = []
    for name, event in scenario.events.items():
        keys = [key for key in own_keys(event) if key != "until" or event.until < MAX_PERIODS]
        tables.append(_table(f"events.{format_key(name)}", event, keys))
    return f"{_EVENTS}\n" + ("\n".join(tables) or _EVENT_EXAMPLE)


def _columns(scenario: Scenario, table: str) -> str:
    lines = []
    for name, values in getattr(scenario, table):
        if values:
            line = f"{name} = {format_value(values)}"
            # A name may hold spaces, and must not be broken at one.
            lines.append(
                line if '"' in line else textwrap.fill(line, 120, subsequent_indent="    ", break_on_hyphens=False)
            )
    meaning = textwrap.fill(_COLUMN_TABLES[table], 120, initial_indent="# ", subsequent_indent="# ")
    return "\n".join([meaning, *([f"[{table}]", *lines] if lines else [f"# [{table}]", f'# file = "{table}.csv"']), ""])


def _lines(table: dict[str, Any]) -> str:
    return "".join(f"{format_key(key)} = {format_value(value)}\n" for key, value in table.items())


def _table(name: str, section: Section, keys: list[str] | None = None) -> str:
    lines, fields = [f"[{name}]"], type(section).model_fields
    in_paper = name.startswith("firms.") or (name in _PAPERS and name != "run")
    for key in keys or fields:
        field = fields[key]
        notes = field.json_schema_extra
        ours = " (ours)" if in_paper and isinstance(notes, dict) and notes["source"] == "ours" else ""
        setting = f"{key} = {format_value(getattr(section, key))}"
        values = re.sub("^a (number (of )?)?", "", allowed(field)).replace("from 1e-15 to 1e+15", "above 0")
        values = re.sub(r"from (\S+) to (1e\+15|[\d,]{13,})", r"\1 or more", values)  # limits that nobody meets
        lines.append(f"{setting:<33} # {field.description}{ours} [{values}]")
    return "\n".join(lines) + "\n"
