"""Innovation and imitation."""

import math

from simulator import draws
from simulator.codes import Settings
from simulator.compilation import kernel
from simulator.rules import ownership
from simulator.script import InForce
from simulator.state import Firms, FirmState, IndustryState


@kernel
def research_budget(firm: FirmState) -> tuple[float, float]:
    """Spending on innovation and on imitation: fixed parts of this quarter's revenue."""
    return firm.innovation_rd * firm.revenue, firm.imitation_rd * firm.revenue


@kernel
def succeeds(effort: float, draw: float) -> bool:
    """True with probability 1 - exp(-effort) [30, 32, 33]."""
    # That probability lies between effort / (1 + effort) and effort, so most draws need no exponential.
    return draw < effort and (draw * (1.0 + effort) < effort or draw < 1.0 - math.exp(-effort))


@kernel
def discovered_productivity(quarter: float, shock: float, p: Settings) -> float:
    """Log-normal around a frontier that grows from the initial productivity [34]."""
    log_gain = p.carried.frontier + p.technology.frontier_growth * quarter + p.technology.innovation_spread * shock
    return p.technology.initial_productivity * math.exp(log_gain)


@kernel
def best_installed(firms: Firms) -> float:
    """What an imitator copies: the best base productivity installed in any living firm [31]."""
    best = 0.0
    for firm in firms:
        best = max(best, firm.best_installed)
    return best


@kernel
def search(industry: IndustryState, firms: Firms, in_force: InForce) -> None:
    """Each firm tries both ways, and keeps the best technology that it knows [35]."""
    period = industry.period
    best_practice = 0.0  # looked up when first needed
    for firm in firms:
        p = in_force[firm.group]
        effort = p.technology.innovation_opportunity * firm.innovation_spending
        firm.innovated = succeeds(effort, draws.uniform(firm.innovation_stream, period))
        if firm.innovated:
            discovery = discovered_productivity(
                period * industry.quarters, draws.normal(firm.discovery_stream, period), p
            )
            firm.best_technology = max(firm.best_technology, discovery)

        effort = p.technology.imitation_opportunity * firm.imitation_spending
        firm.imitated = succeeds(effort, draws.uniform(firm.imitation_stream, period))
        if firm.imitated:
            best_practice = best_practice or best_installed(firms)
            firm.best_technology = max(firm.best_technology, best_practice)

        industry.innovations += firm.innovated
        industry.imitations += firm.imitated
    if industry.has_owners:
        ownership.share_technology(firms, in_force)
