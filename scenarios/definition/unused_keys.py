"""Keys that matter only under some choices. Setting one without its choice would otherwise pass without a word."""

from collections import defaultdict
from collections.abc import Iterator
from fnmatch import fnmatchcase

from evoind_errors import listing
from scenarios.definition.layers import Layer
from scenarios.definition.schema import Scenario
from scenarios.definition.sweepable import sweepable_keys
from scenarios.definition.toml_files import format_value
from scenarios.definition.values import base_value, possible_values
from simulator.paths import REPLACED_BY_PATH
from simulator.pricing_rules import PRICING_RULES, RULES_OF_KEY

# Any one of the keys has any one of the choices; or, with no choices, is not 0.
Need = tuple[tuple[str, ...], tuple[str, ...]]


def _choice(key: str, *choices: str) -> Need:
    return (key,), choices


def _some(table: str, *keys: str) -> Need:
    return tuple(f"{table}.{key}" for key in keys), ()


def _moving(driver: str) -> Need:
    return (*_some(driver, "common", "local", "trend", "season")[0], f"paths.{driver}"), ()


# A key has to meet every row that names it.
NEEDS: list[tuple[str, Need]] = [
    ("products.* firms.*.nest firms.*.characteristic_?", _choice("market.kind", "differentiated")),
    ("product_table.utility product_table.char*", _choice("market.kind", "differentiated")),
    ("paths.quality_shock", _choice("market.kind", "replicator", "differentiated")),
    ("market.inertia_form", _some("market", "inertia")),
    ("pricing.cartel_markup", _some("paths", "collusion")),
    ("demand.form demand.elasticity demand.reference_price", _choice("market.kind", "replicator", "homogeneous")),
    ("market.selection_speed market.price_weight market.delay_weight", _choice("market.kind", "replicator")),
    ("quality_shock.* cost_shock.quality_correlation", _choice("market.kind", "replicator", "differentiated")),
    ("products.nodes", _some("products", "price_spread", "taste_1_spread", "taste_2_spread")),
    *((key, _choice("pricing.rule", *rules)) for key, rules in RULES_OF_KEY.items()),
    ("production.cost_slope", _choice("production.marginal_cost", "linear")),
    (
        "entry.chance entry.required_margin entry.size entry.technology* firms.*.entry_weight",
        _some("entry", "candidates"),
    ),
    *((f"{table}.persistence", _some(table, "common", "local", "firm")) for table in ("wage", "materials")),
    *((f"{table}.persistence", _some(table, "common", "local")) for table in ("shifter", "rotator", "demand_shock")),
    *((f"{table}.peak_quarter", _some(table, "season")) for table in ("wage", "materials", "shifter", "rotator")),
    *((f"{table}.effect", _moving(table)) for table in ("shifter", "rotator")),
    ("cost_shock.persistence", _some("cost_shock", "common", "local", "firm", "firm_local")),
    ("cost_shock.demand_correlation", _some("cost_shock", "common", "local")),
    ("cost_shock.demand_correlation", _some("demand_shock", "common", "local")),
    ("cost_shock.quality_correlation", _some("cost_shock", "firm", "firm_local")),
    ("quality_shock.persistence cost_shock.quality_correlation", _some("quality_shock", "firm", "firm_local")),
]
# Keys, and the columns of the product table that together take their place.
_REPLACED_BY_TABLE = {
    "products.utility products.taste_?": ["utility"],
    "firms.*.products": ["owner"],
    "firms.*.nest": ["nest"],
    "firms.*.characteristic_1": ["characteristic_1"],
    "firms.*.characteristic_2": ["characteristic_2"],
    "products.variety": ["characteristic_1", "characteristic_2"],
}
_CORRELATED = {
    "cost_shock.demand_correlation": ("demand_shock", ("common", "local")),
    "cost_shock.quality_correlation": ("quality_shock", ("firm", "firm_local")),
}


def unused_key_warnings(scenario: Scenario, own_file: Layer | None, changes: list[Layer]) -> list[str]:
    """One for each choice that is lacking. What a scenario inherits is not the user's doing, and is passed over."""
    by_reason: dict[str, list[str]] = defaultdict(list)
    for label, key in _given(scenario, own_file, changes):
        if reason := why_unused(scenario, key):
            by_reason[reason].append(label)
    unused = [
        f"{listing(labels)} {'has' if len(labels) == 1 else 'have'} {reason}." for reason, labels in by_reason.items()
    ]
    return [*unused, *_surprises(scenario, [*filter(None, [own_file]), *changes])]


def _surprises(scenario: Scenario, layers: list[Layer]) -> Iterator[str]:
    """Events and paths that do less than they seem to."""
    rules = set(possible_values(scenario, "pricing.rule"))
    has_entry = any(possible_values(scenario, "entry.candidates"))
    for name, event in scenario.events.items():
        if not any(layer.holds(("events", name)) for layer in layers):
            continue
        if event.key == "pricing.initial_markup" and "fixed_markup" not in rules:
            yield (
                f"events.{name} changes pricing.initial_markup, which under this rule only a new firm uses. "
                "To raise mark-ups, date a cartel."
            )
        counts = [count for group in event.groups for count in possible_values(scenario, f"firms.{group}.count")]
        if event.groups and not (event.firms or has_entry or any(counts) or scenario.sweeps("firms.*.count")):
            yield f"events.{name} has no effect: its groups have no firms."
    if any(layer.holds(("paths",)) for layer in layers):
        if "porter" in rules and scenario.paths.demand_shock and not scenario.paths.collusion:
            yield "pricing.war_trigger counts standard deviations of the random shocks, and not of paths.demand_shock."
        if "corts" in rules and (scenario.paths.demand_shock or scenario.paths.shifter):
            yield 'Under "corts", firms expect a path\'s present value to last, so its booms tempt nobody to cheat.'


def why_unused(scenario: Scenario, key: str) -> str:
    """Empty if the key can matter at some point of the sweep, or after some event."""
    if key in REPLACED_BY_PATH and getattr(scenario.paths, REPLACED_BY_PATH[key]):
        return f"no effect while paths.{REPLACED_BY_PATH[key]} takes its place"
    if scenario.paths.collusion and key in ("pricing.war_trigger", "pricing.war_length"):
        return "no effect while paths.collusion gives the dates of price wars"
    if scenario.paths.collusion and key == "pricing.war_conduct" and _has_wars(scenario):
        return ""
    for patterns, columns in _REPLACED_BY_TABLE.items():
        if _matches(key, patterns) and all(getattr(scenario.product_table, column) for column in columns):
            return f"no effect while product_table.{columns[0]} takes its place"
    for patterns, (keys, choices) in NEEDS:
        if _matches(key, patterns):
            values = [value for needed in keys for value in possible_values(scenario, needed)]
            if not any(value in choices if choices else value for value in values):
                wanted = f"= {' or '.join(map(format_value, choices))}" if choices else "other than 0"
                # An unused correlation still reshuffles the draws, though not their distribution.
                lack = "nothing to correlate" if key.endswith("_correlation") else "no effect"
                return f"{lack} without {' or '.join(keys)} {wanted}"
    partner, parts = _CORRELATED.get(key, ("", ()))
    in_both = [all(any(possible_values(scenario, f"{t}.{part}")) for t in ("cost_shock", partner)) for part in parts]
    if parts and not any(in_both):
        return f"nothing to correlate unless cost_shock and {partner} have the same part, {' or '.join(parts)}"
    return ""


def _matches(key: str, patterns: str) -> bool:
    return any(fnmatchcase(key, pattern) for pattern in patterns.split())


def _has_wars(scenario: Scenario) -> bool:
    colludes = any(PRICING_RULES[rule].colludes for rule in possible_values(scenario, "pricing.rule"))
    return colludes and "homogeneous" in possible_values(scenario, "market.kind")


def _given(scenario: Scenario, own_file: Layer | None, changes: list[Layer]) -> Iterator[tuple[str, str]]:
    """Each key that the user sweeps, dates, or sets away from its standard value, with the name to call it by."""
    layers = [*filter(None, [own_file]), *changes]
    if not layers:
        return
    own_sweep = any(layer.holds(("sweep", part)) for layer in layers for part in ("parameters", "file"))
    swept = scenario.sweep.parameters if scenario.sweep and own_sweep else {}
    for table in ("paths", "product_table"):
        if any(layer.holds((table,)) for layer in layers):
            yield from ((f"{table}.{name}",) * 2 for name, values in getattr(scenario, table) if values)
    for key, field in sweepable_keys(scenario).items():
        path = tuple(key.split("."))
        # A file has to give a group's required keys, whether or not they matter.
        is_set = any(layer.holds(path) for layer in (changes if field.is_required() else layers))
        if path[0] == "events" and path[2] == "value":
            if key in swept or any(layer.holds((*path[:2], part)) for layer in layers for part in ("key", "value")):
                target = scenario.events[path[1]].key
                yield f"{target} (in events.{path[1]})", target
        elif key in swept or (is_set and base_value(scenario, key) != field.default):
            yield key, key
