"""docs/model.md agrees with the parameters."""

import json
import re
from pathlib import Path

from sim_scenarios import STANDARD_GROUPS

from simulator.parameters import SECTIONS, Group

PAGE = (Path(__file__).parents[2] / "docs" / "model.md").read_text(encoding="utf-8")
SCHEMAS = {
    f"{prefix}.{name}": schema
    for prefix, section in (SECTIONS | {"firms.NAME": Group}).items()
    for name, schema in section.model_json_schema()["properties"].items()
}
FIELDS = {
    f"{prefix}.{name}": field
    for prefix, section in (SECTIONS | {"firms.NAME": Group}).items()
    for name, field in section.model_fields.items()
}


def table(heading):
    """The rows under a heading that start with a key."""
    text = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in text.splitlines() if line[:3] == "| `"]
    return {key: cells for key, *cells in rows}


def test_every_parameter_is_listed_with_its_symbol_default_and_source():
    listed = {
        key: (symbol, None if standard == "by group" else json.loads(standard), source)
        for key, (symbol, standard, _, _, source) in table("Parameters").items()
    }
    assert listed == {key: (s["symbol"], s.get("default"), s["source"]) for key, s in SCHEMAS.items()}


def test_the_ranges_are_the_ones_enforced():
    signs = {"≥": "ge", ">": "gt", "≤": "le", "<": "lt"}
    for key, (_, _, allowed, _, _) in table("Parameters").items():
        schema = SCHEMAS[key].get("anyOf", [SCHEMAS[key]])
        enforced = {s: getattr(m, s) for m in FIELDS[key].metadata for s in signs.values() if hasattr(m, s)}
        if len(schema) > 1:
            enforced = {"ge": schema[0]["minimum"], "le": schema[0]["maximum"]}
        listed = {signs[sign]: json.loads(number) for sign, number in re.findall(r"([≥>≤<]) ([-+.\de]+)", allowed)}
        assert listed == enforced, key
        assert re.findall(r'"(\w+)"', allowed) == schema[-1].get("enum", [schema[-1]["const"]] if schema[1:] else [])


def test_the_standard_groups():
    listed = {key: [float(cell) for cell in cells] for key, cells in table("The start").items()}
    assert listed == {f"firms.{name}": list(values.values()) for name, values in STANDARD_GROUPS.items()}
