"""Output, labour, cost and learning by doing."""

import math

from simulator.codes import MERIT_ORDER, Settings
from simulator.compilation import kernel
from simulator.copying import copy_record
from simulator.rules.pricing import optimises
from simulator.state import FirmState, Plant, Vintage


@kernel
def within_capacity(firm: FirmState, output: float) -> float:
    return output if firm.unlimited else min(output, firm.capacity)


@kernel
def planned_output(firm: FirmState, p: Settings) -> float:
    """Enough for the expected orders [2] and the desired inventory, within capacity [1]."""
    if optimises(p):
        return firm.equilibrium_output
    expected_orders = firm.orders + p.production.extrapolation * (firm.orders - firm.previous_orders)
    wanted = expected_orders * (1.0 + p.production.inventory_ratio) - firm.inventory
    return within_capacity(firm, max(wanted, 0.0))


@kernel
def machine_cost(firm: FirmState, productivity: float) -> float:
    """Materials and labour for one unit on a machine of this productivity [12]."""
    return firm.input_use * (firm.materials_price + firm.wage / productivity)


@kernel
def produce(firm: FirmState, plant: Plant, p: Settings, output: float) -> None:
    """Make `output`. The machines learn from it afterwards."""
    if p.production.marginal_cost == MERIT_ORDER:
        labour, marginal_productivity = _work_best_first(firm, plant, p, output)
    else:
        labour, marginal_productivity = _work_all_alike(firm, plant, p, output)

    firm.output = output
    firm.labour = firm.input_use * labour
    firm.materials = firm.input_use * output
    if labour > 0.0:
        firm.productivity = output / firm.labour
        firm.last_productivity = firm.productivity * firm.input_use
    congestion = firm.cost_slope * output
    firm.unit_cost = firm.input_use * firm.materials_price + firm.wage / firm.productivity + congestion / 2.0
    firm.marginal_cost = machine_cost(firm, marginal_productivity) + congestion
    rank_vintages(firm, plant)


@kernel
def _work_best_first(firm: FirmState, plant: Plant, p: Settings, output: float) -> tuple[float, float]:
    """The labour that the output takes [13], and the productivity of the last machine in use."""
    labour = 0.0
    to_make = output
    marginal_productivity = plant[0].productivity if firm.vintages else mean_productivity(firm, plant)
    for slot in range(firm.vintages):
        if to_make <= 1e-12 * output:  # rounding must not bring another vintage into use
            return labour, marginal_productivity
        vintage = plant[slot]
        capacity = vintage.machines * firm.machine_size
        marginal_productivity = vintage.productivity
        if to_make >= capacity:
            labour += capacity / vintage.productivity
            learn(vintage, p, firm.full_use_decay)
        else:
            labour += to_make / vintage.productivity
            learn(vintage, p, learning_decay(to_make / vintage.machines, firm))
        to_make -= capacity
    if to_make > 1e-12 * output:  # past capacity
        labour += to_make / marginal_productivity
    return labour, marginal_productivity


@kernel
def _work_all_alike(firm: FirmState, plant: Plant, p: Settings, output: float) -> tuple[float, float]:
    productivity = mean_productivity(firm, plant)
    if firm.vintages:
        decay = learning_decay(min(output / firm.capacity, 1.0) * firm.machine_size, firm)
        for vintage in plant[: firm.vintages]:
            learn(vintage, p, decay)
    return output / productivity, productivity


@kernel
def mean_productivity(firm: FirmState, plant: Plant) -> float:
    """Capacity over the labour that it takes. A firm with no machines keeps the productivity of its last output."""
    machines = labour = 0.0
    for vintage in plant[: firm.vintages]:
        machines += vintage.machines
        labour += vintage.machines / vintage.productivity
    return machines / labour if firm.vintages else firm.last_productivity


@kernel
def learning_decay(machine_output: float, firm: FirmState) -> float:
    """The part of what a machine has yet to learn that is left after this much more output."""
    return math.exp(-firm.learning_speed * machine_output)


@kernel
def learn(vintage: Vintage, p: Settings, decay: float) -> None:
    """Productivity rises towards 1 + z times its base [13, 14]."""
    vintage.unlearned *= decay
    vintage.productivity = vintage.base_productivity * (1.0 + p.technology.learning_gain * (1.0 - vintage.unlearned))


@kernel
def ranks_before(one: Vintage, other: Vintage) -> bool:
    """More productive, or as productive and newer."""
    return one.productivity >= other.productivity and (one.productivity > other.productivity or one.age < other.age)


@kernel
def rank_vintages(firm: FirmState, plant: Plant) -> None:
    """Insertion sort, since the plant is nearly always in order already."""
    for slot in range(1, firm.vintages):
        if ranks_before(plant[slot], plant[slot - 1]):
            _move_up(plant, slot)


@kernel
def _move_up(plant: Plant, slot: int) -> None:
    spare = plant[len(plant) - 1]
    copy_record(spare, plant[slot])
    while slot > 0 and ranks_before(spare, plant[slot - 1]):
        copy_record(plant[slot], plant[slot - 1])
        slot -= 1
    copy_record(plant[slot], spare)
