"""The compiled driver: a whole batch of runs without returning to Python, and without the GIL."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulator.compilation import kernel
from simulator.parameters import Group, Parameters
from simulator.points import Points
from simulator.recording import Recording, record_end, record_quarter
from simulator.rules import calendar, finance, investment, market, measures, pricing, production, search, start
from simulator.state import Firms, GroupState, IndustryState, Plants, allocate


@kernel
def quarter(industry: IndustryState, firms: Firms, plants: Plants, p: Parameters) -> None:
    """The timeline. `IndustryModel.step` is the same list, with each decision put to an agent."""
    calendar.open_quarter(industry, firms)
    firms = firms[: industry.firms]
    for firm in firms:
        production.produce(firm, plants[firm.firm - 1], p, production.planned_output(firm, p))
    for firm in firms:
        pricing.set_price(firm, pricing.quoted_price(firm, industry, p))
    market.trade(industry, firms, p)
    for firm in firms:
        finance.book_profit(firm, p, *search.research_budget(firm))
    search.search(industry, firms, p)
    if calendar.is_year_end(industry):
        for firm in firms:
            plant = plants[firm.firm - 1]
            calendar.prepare_investment(firm, plant, p)
            desired = investment.desired_machines(firm, plant, p)
            obsolete = investment.obsolete_machines(firm, plant, industry, p)
            investment.order_machines(firm, plant, industry, p, desired, obsolete)
            calendar.close_year(firm, p)
    market.mark_exits(industry, firms, p)


@kernel
def _run_all(
    runs: NDArray[np.int64],
    point_of_run: NDArray[np.int64],
    replicate_of_run: NDArray[np.int64],
    parameters: list[Parameters],
    groups: list[list[Group]],
    industries: list[IndustryState],
    firms: Firms,
    plants: Plants,
    status: NDArray[np.int64],
    final: list[IndustryState],
    final_groups: list[list[GroupState]],
    industry_rows: list[IndustryState],
    group_rows: list[list[GroupState]],
    firm_rows: Firms,
    filled: NDArray[np.int64],
) -> None:
    industry = industries[0]
    for run in runs:
        p = parameters[point_of_run[run]]
        industry.run = run
        start.found_industry(industry, firms, plants, p, groups[point_of_run[run]], replicate_of_run[run])
        while not calendar.is_over(industry, p):
            quarter(industry, firms, plants, p)
            # Checked whenever the evidence could leave with a firm, or reach the records.
            if (industry.leaving or len(industry_rows)) and not measures.is_finite(industry, firms[: industry.firms]):
                break
            record_quarter(industry, firms[: industry.firms], p, industry_rows, group_rows, firm_rows, filled)
        record_end(industry, firms[: industry.firms], p, status, final, final_groups)


def run_compiled(
    points: Points, runs: NDArray[np.int64], point_of_run: Any, replicate_of_run: Any, into: Recording
) -> None:
    used = point_of_run[runs]
    most_firms = points.groups["count"].sum(axis=1)[used].max(initial=0)
    longest_life = points.parameters.investment.machine_life_years[used].max(initial=0)
    _run_all(
        runs,
        point_of_run,
        replicate_of_run,
        points.parameters,
        points.groups,
        *allocate(most_firms, longest_life),
        into.status,
        into.final,
        into.final_groups,
        into.industry,
        into.groups,
        into.firms,
        into.filled,
    )
