"""The arrays that the solvers work in. A driver makes them once, since allocating costs more than solving.

Nothing in them lasts from one quarter to the next: whoever reads a number has written it in the same quarter.
"""

from typing import NamedTuple

import numpy as np

from simulator.rules.logit import Numbers
from simulator.rules.ownership import Labels
from simulator.state import Plants, record_type, zeros


class Step:
    """A piece of a marginal cost curve, on which cost rises by `slope` for `width` units."""

    cost: float
    slope: float
    width: float


class Span:
    """A curve is the steps from `first` up to `last`."""

    first: int
    last: int


class Edge:
    """The cost at which a firm's step opens or fills."""

    unit: int
    level: float
    fills: int
    step: int


class Plan:
    """A unit's part in the equilibrium, and the sums by which it is spread over the unit's firms."""

    output: float
    shadow_cost: float
    level: float  # the cost of the last of the output
    placed: float  # what is made below that cost
    tied: float  # the width of the steps at that cost
    unbounded: int  # firms whose step at that cost has no end


class Workspace(NamedTuple):
    firm_steps: list[Step]
    firm_spans: list[Span]
    unit_steps: list[Step]
    unit_spans: list[Span]
    owner_steps: list[Step]  # for when the unit is the whole market, and owners can cheat
    owner_spans: list[Span]
    edges: list[Edge]
    plans: list[Plan]  # by unit
    unit: Labels  # by firm, as is the next
    tied_width: Numbers


STEP, SPAN, EDGE, PLAN = map(record_type, (Step, Span, Edge, Plan))


def workspace_for(plants: Plants) -> Workspace:
    """A firm has at most a step for each slot of its plant, and a sum of curves a step for each edge."""
    firms, steps = len(plants), np.asarray(plants).size
    return Workspace(
        firm_steps=zeros(steps, STEP),
        firm_spans=zeros(firms, SPAN),
        unit_steps=zeros(2 * steps, STEP),
        unit_spans=zeros(firms, SPAN),
        owner_steps=zeros(2 * steps, STEP),
        owner_spans=zeros(firms, SPAN),
        edges=zeros(2 * steps + 1, EDGE),  # and a spare one for sorting
        plans=zeros(firms, PLAN),
        unit=np.zeros(firms, np.int64),
        tied_width=np.zeros(firms),
    )
