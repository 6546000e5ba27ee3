"""Output, labour, cost and learning by doing."""

import math

from simulator.compilation import kernel
from simulator.copying import copy_record
from simulator.parameters import Parameters
from simulator.state import FirmState, Plant, Vintage


@kernel
def planned_output(firm: FirmState, p: Parameters) -> float:
    """Enough for the expected orders [2] and the desired inventory, within capacity [1]."""
    expected_orders = firm.orders + p.production.extrapolation * (firm.orders - firm.previous_orders)
    wanted = expected_orders * (1.0 + p.production.inventory_ratio) - firm.inventory
    return min(max(wanted, 0.0), firm.capacity)


@kernel
def unit_cost(productivity: float, p: Parameters) -> float:
    """Materials and labour for one unit [12]."""
    return p.production.materials_cost + p.production.wage / productivity


@kernel
def produce(firm: FirmState, plant: Plant, p: Parameters, output: float) -> None:
    """Make `output` on the most productive machines first [13]. They learn from it afterwards."""
    labour = 0.0
    to_make = output
    marginal_productivity = plant[0].productivity if firm.vintages else firm.productivity
    for slot in range(firm.vintages):
        if to_make <= 1e-12 * output:  # rounding must not bring another vintage into use
            break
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

    if labour > 0.0:
        firm.productivity = output / labour
    firm.output = output
    firm.labour = labour
    firm.unit_cost = unit_cost(firm.productivity, p)
    firm.marginal_cost = unit_cost(marginal_productivity, p)
    rank_vintages(firm, plant)


@kernel
def learning_decay(machine_output: float, firm: FirmState) -> float:
    """The part of what a machine has yet to learn that is left after this much more output."""
    return math.exp(-firm.learning_speed * machine_output)


@kernel
def learn(vintage: Vintage, p: Parameters, decay: float) -> None:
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
    spare = plant[len(plant) - 1]
    for slot in range(1, firm.vintages):
        while slot > 0 and ranks_before(plant[slot], plant[slot - 1]):
            copy_record(spare, plant[slot])
            copy_record(plant[slot], plant[slot - 1])
            copy_record(plant[slot - 1], spare)
            slot -= 1
