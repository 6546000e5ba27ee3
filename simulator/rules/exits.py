"""Leaving the market."""

from simulator.codes import Settings
from simulator.compilation import kernel
from simulator.copying import copy_record
from simulator.state import BANKRUPT, NO_CAPACITY, SMALL_SHARE, STAYS, Firms, IndustryState


@kernel
def is_bare(firms: Firms) -> bool:
    """Whether no firm has a machine, installed or on order, or goods to sell."""
    for firm in firms:
        if firm.unlimited or firm.installed_capacity > 0.0 or firm.ordered_machines > 0.0 or firm.inventory > 0.0:
            return False
    return True


@kernel
def mark_exits(industry: IndustryState, firms: Firms, p: Settings) -> None:
    """Firms under the exit share join the bankrupt (footnote 42)."""
    bare = is_bare(firms)  # with no sales nobody invests again, yet shares would still sum to one
    for firm in firms:
        if firm.exit == STAYS and firm.share < p.market.exit_share:
            firm.exit = SMALL_SHARE
        if firm.exit == STAYS and bare:
            firm.exit = NO_CAPACITY
        if firm.exit != STAYS:
            industry.leaving += 1
            industry.exits += 1
            industry.bankruptcies += firm.exit == BANKRUPT


@kernel
def remove_exits(industry: IndustryState, firms: Firms) -> None:
    """Close up the survivors at the front of `firms`, in order, and scale their shares to sum to one."""
    survivors = 0
    total_share = 0.0
    for slot in range(industry.firms):
        if firms[slot].exit == STAYS:
            total_share += firms[slot].share
            copy_record(firms[survivors], firms[slot])
            survivors += 1
    for firm in firms[:survivors]:
        firm.share = firm.share / total_share if total_share > 0.0 else 1.0 / survivors
    industry.firms = survivors
    industry.leaving = 0
