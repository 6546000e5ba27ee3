"""The parameters of what varies from outside: input prices, drivers of demand, and unobserved shocks."""

from typing import Any

from simulator.fields import Section, Whole, ours


def _part(shared_by: str) -> Any:
    return ours(0.0, f"Standard deviation of the part {shared_by}", ge=0, le=2)


def _persistence() -> Any:
    return ours(0.0, "Autocorrelation from one period to the next", ge=-0.999, le=0.999)


class _MarketShock(Section):
    common: float = _part("that all markets share")
    local: float = _part("of each market")
    persistence: float = _persistence()


class _Observed(_MarketShock):
    trend: float = ours(0.0, "Rise a quarter", ge=-0.25, le=0.25)
    season: float = ours(0.0, "Height of the seasonal peak", ge=0, le=2)
    peak_quarter: Whole = ours(1, "Quarter of the year with the peak", ge=1, le=4)


class InputPrice(_Observed):
    """Variation in the log of this input's price, around its level under [production]."""

    firm: float = _part("of each firm, in all its markets")


class DemandDriver(_Observed):
    """An observed variable. The shifter moves demand, and the rotator changes its response to price."""

    effect: float = ours(1.0, "Proportional change for a unit of the variable", ge=-100, le=100)


class DemandShock(_MarketShock):
    """An unobserved shift of demand. It adds to demand.noise."""


class CostShock(_MarketShock):
    """An unobserved change in the log of the labour and materials that a unit of output takes."""

    firm: float = _part("of each firm, in all its markets")
    firm_local: float = _part("of each firm in each market")
    demand_correlation: float = ours(0.0, "Correlation of common and local parts with demand_shock's", ge=-1, le=1)
    quality_correlation: float = ours(0.0, "Correlation of the firms' parts with quality_shock's", ge=-1, le=1)


class QualityShock(Section):
    """An unobserved change in a product's utility, or in a firm's log competitiveness in the replicator market."""

    firm: float = _part("of each firm, in all its markets")
    firm_local: float = _part("of each firm in each market")
    persistence: float = _persistence()
