"""The compiled driver: a batch of runs without the GIL. It returns to Python only to have full buffers flushed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulator.codes import PARAMETERS, PackedEvent, Settings
from simulator.compilation import kernel
from simulator.equilibrium.plans import make_plans
from simulator.equilibrium.workspace import Workspace, workspace_for
from simulator.opening import open_market
from simulator.parameters import Group
from simulator.points import Points, SharedTables
from simulator.recording import Buffers, Recording, is_full, record_end, record_quarter
from simulator.rules import calendar, exits, finance, investment, market, measures, pricing, production, search
from simulator.script import InForce, Script
from simulator.state import Firms, IndustryState, Plants, allocate, zeros


@kernel
def quarter(
    industry: IndustryState, firms: Firms, plants: Plants, in_force: InForce, script: Script, workspace: Workspace
) -> None:
    """The timeline. `IndustryModel.step` is the same list, with each decision put to an agent."""
    calendar.open_quarter(industry, firms, plants, in_force, script)
    firms, market_wide = firms[: industry.firms], in_force[0]
    if pricing.optimises(market_wide) and not industry.failure:
        make_plans(industry, firms, plants, in_force, workspace)
    if industry.failure:
        return
    for firm in firms:
        p = in_force[firm.group]
        production.produce(firm, plants[firm.firm - 1], p, production.planned_output(firm, p))
    for firm in firms:
        pricing.set_price(firm, pricing.quoted_price(firm, industry, in_force[firm.group]))
    market.trade(industry, firms, market_wide)
    for firm in firms:
        finance.book_profit(firm, in_force[firm.group], *search.research_budget(firm))
    search.search(industry, firms, in_force)
    if calendar.is_year_end(industry):
        for firm in firms:
            plant, p = plants[firm.firm - 1], in_force[firm.group]
            calendar.prepare_investment(firm, plant, p)
            desired = investment.desired_machines(firm, plant, p)
            obsolete = investment.obsolete_machines(firm, plant, industry, p)
            investment.order_machines(firm, plant, industry, p, desired, obsolete)
            calendar.close_year(firm, p)
    exits.mark_exits(industry, firms, market_wide)


@kernel
def _run_all(
    runs: NDArray[np.int64],
    point_of_run: NDArray[np.int64],
    replicate_of_run: NDArray[np.int64],
    parameters: list[Settings],
    groups: list[list[Group]],
    events: list[list[PackedEvent]],
    shared: SharedTables,
    in_force: InForce,
    industries: list[IndustryState],
    firms: Firms,
    plants: Plants,
    workspace: Workspace,
    buffers: Buffers,
    resuming: bool,
) -> int:
    """Returns how many runs it finished. It stops when the buffers are full, and goes on from there if `resuming`."""
    industry, p = industries[0], in_force[0]
    for finished, run in enumerate(runs):
        point = point_of_run[run]
        script = Script(parameters[point], groups[point], events[point], shared)
        for number in range(industry.market if resuming else 1, script.base.market.count + 1):
            if not resuming:
                open_market(industry, firms, plants, in_force, script, workspace, replicate_of_run[run], number)
                industry.run = run
            resuming = False
            while not calendar.is_over(industry, p):
                quarter(industry, firms, plants, in_force, script, workspace)
                trading = firms[: industry.firms]
                # Overflow is checked before a firm leaves, since it may be the one, and before rows are recorded.
                worth_checking = industry.leaving or len(buffers.industry)
                if industry.failure or (worth_checking and not measures.is_finite(industry, trading)):
                    break
                record_quarter(industry, trading, p, buffers)
                if is_full(buffers):
                    return finished
            if not record_end(industry, firms[: industry.firms], p, buffers):
                break
    return len(runs)


def run_compiled(
    points: Points, runs: NDArray[np.int64], point_of_run: Any, replicate_of_run: Any, into: Recording
) -> None:
    used = point_of_run[runs]
    longest_life = points.parameters.investment.machine_life_years[used].max(initial=0)
    industries, firms, plants = allocate(points.most_firms[used].max(initial=0), longest_life)
    in_force = zeros(max(points.groups.shape[1], 1), PARAMETERS)
    inputs = point_of_run, replicate_of_run, points.parameters, points.groups, points.events, points.shared
    state = in_force, industries, firms, plants, workspace_for(plants), into.buffers
    finished = _run_all(runs, *inputs, *state, False)
    while finished < len(runs):
        into.flush()
        finished += _run_all(runs[finished:], *inputs, *state, True)
