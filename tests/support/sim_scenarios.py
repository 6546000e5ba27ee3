"""Scenarios and runs for the simulator's tests, built without the `scenarios` package."""

from types import SimpleNamespace

import numpy as np

from simulator.batch import simulate
from simulator.codes import PARAMETERS
from simulator.equilibrium.workspace import workspace_for
from simulator.opening import open_market
from simulator.parameters import Parameters
from simulator.points import pack
from simulator.rules import calendar
from simulator.script import Script
from simulator.state import STATUSES, allocate, zeros


def group(count, innovation_rd=0.0, imitation_rd=0.0, markup_weight=0.5):
    return {
        "count": count,
        "innovation_rd": innovation_rd,
        "imitation_rd": imitation_rd,
        "markup_weight": markup_weight,
    }


STANDARD_GROUPS = {
    "strong_innovator": group(2, 0.06, 0.03, 0.7),
    "weak_innovator": group(2, 0.03, 0.06, 0.7),
    "imitator": group(4, 0.0, 0.06, 0.3),
}

AT_REST = {
    "technology.innovation_opportunity": 0.0,
    "technology.imitation_opportunity": 0.0,
    "technology.learning_gain": 0.0,
    "demand.growth": 0.0,
    "demand.noise": 0.0,
}
SMALL_SHARE_EXITS = {"pricing.rule": "fixed_markup", "technology.frontier_growth": 0.02}
BANKRUPTCIES = {
    "production.overhead": 8.0,
    "start.debt_ratio": 0.5,
    "finance.interest_rate": 0.03,
    "technology.frontier_growth": 0.02,
}
EXTINCTION = {"production.overhead": 25.0}
COURNOT = {
    "market.kind": "homogeneous",
    "pricing.rule": "cournot",
    "demand.form": "linear",
    "demand.size": 600.0,
    "demand.reference_price": 100.0,
    "demand.elasticity": 1.5,
}
BERTRAND = {"market.kind": "differentiated", "pricing.rule": "bertrand", "demand.size": 1000.0}
TEXTBOOK = AT_REST | {"production.capacity": "slack", "production.overhead": 0.0, "market.exit_share": 0.0}
# Innovations drive the price down so fast that demand, at this elasticity, passes 1e308.
OVERFLOW = {
    "production.materials_cost": 0.0,
    "production.wage": 1e-15,
    "production.overhead": 0.0,
    "technology.initial_productivity": 1e6,
    "technology.innovation_spread": 2.0,
    "demand.size": 1e15,
    "demand.elasticity": 10.0,
    "demand.growth": 0.25,
    "pricing.initial_markup": 100.0,
    "run.periods": 850,
}


def scenario(changes=None, groups=None):
    """The standard scenario, changed by dotted keys."""
    tree = {"firms": {name: dict(values) for name, values in (groups or STANDARD_GROUPS).items()}}
    for dotted, value in (changes or {}).items():
        *path, key = dotted.split(".")
        table = tree
        for name in path:
            table = table.setdefault(name, {})
        table[key] = value
    return Parameters.model_validate(tree)


def run_batch(parameters, replicates, points=None, swept=None, **options):
    """`simulate`, with the unused rows cut off and the statuses by name."""
    replicates = np.array(replicates, np.int64)
    points = np.zeros_like(replicates) if points is None else np.array(points, np.int64)
    columns = {key: np.array(values) for key, values in (swept or {}).items()}
    recording = simulate(parameters, columns, points, replicates, **options)
    quarters, firm_rows = recording.filled
    return SimpleNamespace(
        status=[STATUSES[code] for code in recording.status],
        reasons=recording.reasons,
        final=recording.final,
        final_groups=recording.final_groups,
        industry=recording.industry[:quarters],
        groups=recording.groups[:quarters],
        firms=recording.firms[:firm_rows],
    )


def run(parameters, replicate=0, **options):
    return run_batch(parameters, [replicate], **options)


def assert_same_bits(one, other, ignore=()):
    assert one.shape == other.shape
    for name in one.dtype.names:
        if name not in ignore:
            assert one[name].tobytes() == other[name].tobytes(), name


def assert_same_results(one, other):
    assert one.status == other.status
    for table in ("final", "final_groups", "industry", "groups", "firms"):
        assert_same_bits(getattr(one, table), getattr(other, table))


def opened(changes=None, groups=None):
    """An industry at the opening of its first quarter, for calling rules one at a time. `firm` is the first firm."""
    parameters = scenario(changes, groups)
    points = pack(parameters)
    count = sum(g.count for g in parameters.firms.values())
    industries, firms, plants = allocate(count, parameters.investment.machine_life_years)
    in_force = zeros(len(parameters.firms), PARAMETERS)
    script = Script(points.parameters[0], points.groups[0], points.events[0], points.shared)
    world = SimpleNamespace(industry=industries[0], firms=firms, plants=plants, in_force=in_force, p=in_force[0])
    world.firm, world.plant = firms[0], plants[0]
    world.open_quarter = lambda: calendar.open_quarter(world.industry, firms, plants, in_force, script)
    open_market(world.industry, firms, plants, in_force, script, workspace_for(plants), 0, 1)
    world.open_quarter()
    return world


def assign(record, **values):
    for name, value in values.items():
        record[name] = value


def equip(world, *vintages, slot=0):
    """Give a firm these unlearned vintages of 1000 a machine: (machines, productivity, age), best first."""
    firm, plant = world.firms[slot], world.plants[slot]
    for place, (machines, productivity, age) in enumerate(vintages):
        assign(plant[place], machines=machines, productivity=productivity, base_productivity=productivity, age=age)
        assign(plant[place], unlearned=1.0, cost=1000.0, retiring=0.0)
    capacity = firm.machine_size * sum(vintage[0] for vintage in vintages)
    assign(firm, vintages=len(vintages), capacity=capacity, installed_capacity=capacity)
    assign(firm, ordered_machines=0.0, capital_on_order=0.0)


def plant_of(world, name):
    """One attribute of each of the first firm's vintages."""
    return world.plant[name][: world.firm.vintages].tolist()
