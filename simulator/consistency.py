"""Values that are each in range but make no sense together. Checked on whole arrays, since sweeps have many points."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from simulator.parameters import MAX_FIRMS
from simulator.points import Points

MAX_LOG_GROWTH = 300.0  # floating-point numbers end near exp(709)
MAX_VINTAGES = 5_000_000


def problems(points: Points) -> dict[int, str]:
    """For each point that cannot be simulated, the cause and the mend."""
    found: dict[int, str] = {}
    with np.errstate(all="ignore"):
        for broken, explain in _checks(points.parameters, points.groups):
            for point in np.flatnonzero(broken).tolist():
                if point not in found:
                    found[point] = explain(point)
    return found


def _checks(p: Any, groups: Any) -> Iterator[tuple[Any, Callable[[int], str]]]:
    firms = groups["count"].sum(axis=1)
    yield firms == 0, lambda i: "The industry has no firms. Give a [firms.NAME] group a count of at least 1."
    yield (
        firms > MAX_FIRMS,
        lambda i: f"The groups have {firms[i]:,} firms, past the limit of {MAX_FIRMS:,}. Lower their counts.",
    )
    yield (
        firms * p.investment.machine_life_years > MAX_VINTAGES,
        lambda i: (
            f"Firms times investment.machine_life_years is past the limit of {MAX_VINTAGES:,} vintages. "
            "Lower one of them."
        ),
    )

    exit_share = p.market.exit_share
    yield (
        exit_share * firms >= 1,
        lambda i: (
            f"market.exit_share = {exit_share[i]:g} would remove firms at once: each of the {firms[i]} firms starts "
            f"with a share of {1 / firms[i]:.3g}. Lower it; {0.08 / firms[i]:.2g} keeps the paper's proportion."
        ),
    )

    paid_out = p.finance.tax_rate + p.finance.payout_ratio
    yield (
        paid_out > 1,
        lambda i: (
            f"finance.tax_rate and finance.payout_ratio add up to {paid_out[i]:g}, more than the whole profit. "
            "Lower them to a sum of 1 at most."
        ),
    )

    research = (groups["innovation_rd"] + groups["imitation_rd"]).max(axis=1, initial=0)
    yield (
        research > 1,
        lambda i: (
            f"A group's innovation_rd and imitation_rd add up to {research[i]:g}, more than its whole revenue. "
            "Lower them to a sum of 1 at most; 0.06 is 6%."
        ),
    )

    debt, fatal = p.start.debt_ratio, p.finance.bankruptcy_debt_ratio
    yield (
        debt > fatal,
        lambda i: (
            f"start.debt_ratio = {debt[i]:g} is above finance.bankruptcy_debt_ratio = {fatal[i]:g}, so every firm "
            "would start bankrupt. Lower the first or raise the second."
        ),
    )

    pace = np.abs(p.demand.growth) + p.technology.frontier_growth * np.maximum(p.demand.elasticity, 1)
    yield (
        pace * p.run.periods > MAX_LOG_GROWTH,
        lambda i: (
            f"Over run.periods = {p.run.periods[i]}, demand.growth and technology.frontier_growth carry the industry "
            f"past the range of floating-point numbers. Lower them, or run {int(MAX_LOG_GROWTH / pace[i])} periods "
            "at most."
        ),
    )

    cost = p.production.materials_cost + p.production.wage / p.technology.initial_productivity
    orders = p.demand["size"] / (p.pricing.initial_markup * cost) ** p.demand.elasticity / firms
    capacity, machine = orders / p.investment.target_utilisation, p.investment.machine_size
    yield (
        machine > capacity * (1 + 1e-9),
        lambda i: (
            f"investment.machine_size = {machine[i]:g} is more than the capacity that a firm starts with, "
            f'{capacity[i]:.4g}. Lower it, set it to "auto", or raise demand.size.'
        ),
    )
