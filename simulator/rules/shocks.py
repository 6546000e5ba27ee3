"""A quarter's input prices, drivers of demand and unobserved shocks."""

import math

import numpy as np

from simulator import codes, draws, paths
from simulator.codes import Settings
from simulator.compilation import kernel, subroutine
from simulator.paths import PackedPaths
from simulator.rules import demand, strategy
from simulator.script import InForce
from simulator.state import (
    GIVEN_CARTEL,
    GIVEN_PEACE,
    GIVEN_WAR,
    QUARTERS,
    UPWARD_DEMAND,
    Firms,
    FirmState,
    IndustryState,
)
from simulator.variation import DemandDriver, InputPrice


@kernel
def draw(industry: IndustryState, firms: Firms, in_force: InForce, own: PackedPaths) -> None:
    industry.demand_shock = in_force[0].demand.noise * draws.normal(industry.demand_stream, industry.period)
    if industry.varies:
        _vary(industry, firms, in_force, own)


@subroutine
def _vary(industry: IndustryState, firms: Firms, in_force: InForce, own: PackedPaths) -> None:
    p, t = in_force[0], industry.period
    _advance_market(industry, p)
    wage = p.wage.common * _now(industry.wage_part) + p.wage.local * _now(industry.local_wage_part)
    industry.log_wage_change = wage + _calendar(p.wage, p.carried.wage, industry)
    materials = p.materials.common * _now(industry.materials_part)
    materials += p.materials.local * _now(industry.local_materials_part)
    industry.log_materials_change = materials + _calendar(p.materials, p.carried.materials, industry)
    cost = p.cost_shock.common * _now(industry.cost_part) + p.cost_shock.local * _now(industry.local_cost_part)
    industry.shared_cost_shock = cost
    _move_demand(industry, p, own)

    for firm in firms:
        _advance_firm(firm, industry, p)
        set_costs(firm, industry, in_force[firm.group], own, t)
        firm.quality_shock = p.quality_shock.firm * _now(firm.quality_part)
        firm.quality_shock += p.quality_shock.firm_local * _now(firm.local_quality_part)
        firm.quality_shock += given(own, paths.QUALITY_SHOCK, industry.market, firm.firm, t, 0.0)
    regime = given(own, paths.COLLUSION, industry.market, 0, t, math.nan)
    if not math.isnan(regime):
        _follow_regime(industry, firms, p, regime == 1.0)


@kernel
def _follow_regime(industry: IndustryState, firms: Firms, p: Settings, collude: bool) -> None:
    if collude == codes.COLLUDES[p.pricing.rule]:  # type: ignore[call-overload]
        industry.regime = GIVEN_PEACE
    else:
        industry.regime = GIVEN_CARTEL if collude else GIVEN_WAR
    industry.collusion = collude
    for firm in firms:
        firm.agreed_markup = p.pricing.cartel_markup if industry.regime == GIVEN_CARTEL else 0.0
        industry.collusion |= firm.in_cartel


@kernel
def set_costs(firm: FirmState, industry: IndustryState, p: Settings, own: PackedPaths, period: int) -> None:
    """The firm's input prices and use of inputs, from the market's latest shocks and its own."""
    market, number = industry.market, firm.firm
    firm.wage = given(own, paths.WAGE, market, number, period, p.production.wage) * firm.wage_factor
    firm.wage *= math.exp(industry.log_wage_change + p.wage.firm * _now(firm.wage_part))
    firm.materials_price = given(own, paths.MATERIALS, market, number, period, p.production.materials_cost)
    firm.materials_price *= firm.materials_factor
    firm.materials_price *= math.exp(industry.log_materials_change + p.materials.firm * _now(firm.materials_part))
    firm.cost_shock = industry.shared_cost_shock + given(own, paths.COST_SHOCK, market, number, period, 0.0)
    firm.cost_shock += p.cost_shock.firm * _now(firm.cost_part)
    firm.cost_shock += p.cost_shock.firm_local * _now(firm.local_cost_part)
    strategy.set_input_use(firm, p)


@kernel
def _move_demand(industry: IndustryState, p: Settings, own: PackedPaths) -> None:
    t, market = industry.period, industry.market
    shifter = p.shifter.common * _now(industry.shifter_part) + p.shifter.local * _now(industry.local_shifter_part)
    rotator = p.rotator.common * _now(industry.rotator_part) + p.rotator.local * _now(industry.local_rotator_part)
    shock = p.demand_shock.common * _now(industry.demand_part) + p.demand_shock.local * _now(industry.local_demand_part)
    industry.shifter = shifter + _calendar(p.shifter, p.carried.shifter, industry)
    industry.shifter += given(own, paths.SHIFTER, market, 0, t, 0.0)
    industry.rotator = rotator + _calendar(p.rotator, p.carried.rotator, industry)
    industry.rotator += given(own, paths.ROTATOR, market, 0, t, 0.0)
    industry.demand_surprise = p.shifter.effect * shifter + shock
    industry.demand_shock += shock + given(own, paths.DEMAND_SHOCK, market, 0, t, 0.0)
    industry.given_size = given(own, paths.SIZE, market, 0, t, 0.0)
    if demand.rotation(industry, p) <= 0.0:
        industry.failure = UPWARD_DEMAND


@kernel
def _calendar(process: InputPrice | DemandDriver, carried: float, industry: IndustryState) -> float:
    """Trend and season. The season peaks in the middle of its quarter, and a period takes that of its own middle."""
    level = carried + process.trend * (industry.period * industry.quarters)
    if process.season == 0.0 or industry.periods_per_year == 1:
        return level
    middle = ((industry.period - 1) % industry.periods_per_year + 0.5) * industry.quarters
    height = math.cos(2.0 * math.pi / QUARTERS * (middle - (process.peak_quarter - 0.5)))
    return level + process.season * (height if abs(height) > 1e-12 else 0.0)


@kernel
def given(own: PackedPaths, series: int, market: int, firm: int, period: int, otherwise: float) -> float:
    """The user's value. Firm 0 and entrants get their market's mean. Past the end of a path, its last value holds."""
    first, markets, products = own.layout[series, 0], own.layout[series, 1], own.layout[series, 2]
    if markets == 0:
        return otherwise
    row = first + (min(market, markets) - 1) * (products + 1) + (firm if firm <= products else 0)
    return own.values[row, min(period, own.values.shape[1]) - 1]


@kernel
def _now(part: float) -> float:
    return 0.0 if math.isnan(part) else part


@kernel
def _advance(
    part: float, size: float, persistence: float, key: tuple[np.uint64, int, int], purpose: int, partner: int, r: float
) -> float:
    """Skips the draw for a component that is not in use, as most are not."""
    return math.nan if size == 0.0 else _next(part, persistence, key, purpose, partner, r)


@subroutine
def _next(
    part: float, persistence: float, key: tuple[np.uint64, int, int], purpose: int, partner: int, r: float
) -> float:
    """An autoregression with variance 1. Its draw has correlation `r` with the partner purpose's."""
    stream, firm, period = key
    news = draws.normal(draws.purpose_stream(stream, purpose, firm), period)
    if r != 0.0:
        news = r * draws.normal(draws.purpose_stream(stream, partner, firm), period) + math.sqrt(1.0 - r * r) * news
    return news if math.isnan(part) else persistence * part + math.sqrt(1.0 - persistence**2) * news


@kernel
def _alone(part: float, size: float, persistence: float, key: tuple[np.uint64, int, int], purpose: int) -> float:
    return _advance(part, size, persistence, key, purpose, purpose, 0.0)


@kernel
def _advance_market(i: IndustryState, p: Settings) -> None:
    shared, own = (i.stream, draws.WHOLE_INDUSTRY, i.period), (i.local_stream, draws.WHOLE_INDUSTRY, i.period)
    w, m, y, z, u, c = p.wage, p.materials, p.shifter, p.rotator, p.demand_shock, p.cost_shock
    i.wage_part = _alone(i.wage_part, w.common, w.persistence, shared, draws.WAGE)
    i.local_wage_part = _alone(i.local_wage_part, w.local, w.persistence, own, draws.LOCAL_WAGE)
    i.materials_part = _alone(i.materials_part, m.common, m.persistence, shared, draws.MATERIALS)
    i.local_materials_part = _alone(i.local_materials_part, m.local, m.persistence, own, draws.LOCAL_MATERIALS)
    i.shifter_part = _alone(i.shifter_part, y.common, y.persistence, shared, draws.SHIFTER)
    i.local_shifter_part = _alone(i.local_shifter_part, y.local, y.persistence, own, draws.LOCAL_SHIFTER)
    i.rotator_part = _alone(i.rotator_part, z.common, z.persistence, shared, draws.ROTATOR)
    i.local_rotator_part = _alone(i.local_rotator_part, z.local, z.persistence, own, draws.LOCAL_ROTATOR)
    i.demand_part = _alone(i.demand_part, u.common, u.persistence, shared, draws.DEMAND_SHOCK)
    i.local_demand_part = _alone(i.local_demand_part, u.local, u.persistence, own, draws.LOCAL_DEMAND_SHOCK)
    r = c.demand_correlation
    i.cost_part = _advance(i.cost_part, c.common, c.persistence, shared, draws.COST, draws.DEMAND_SHOCK, r)
    i.local_cost_part = _advance(
        i.local_cost_part, c.local, c.persistence, own, draws.LOCAL_COST, draws.LOCAL_DEMAND_SHOCK, r
    )


@kernel
def _advance_firm(f: FirmState, industry: IndustryState, p: Settings) -> None:
    shared, own = (industry.stream, f.firm, industry.period), (industry.local_stream, f.firm, industry.period)
    w, m, c, q = p.wage, p.materials, p.cost_shock, p.quality_shock
    f.wage_part = _alone(f.wage_part, w.firm, w.persistence, shared, draws.WAGE)
    f.materials_part = _alone(f.materials_part, m.firm, m.persistence, shared, draws.MATERIALS)
    f.quality_part = _alone(f.quality_part, q.firm, q.persistence, shared, draws.QUALITY)
    f.local_quality_part = _alone(f.local_quality_part, q.firm_local, q.persistence, own, draws.LOCAL_QUALITY)
    r = c.quality_correlation
    f.cost_part = _advance(f.cost_part, c.firm, c.persistence, shared, draws.COST, draws.QUALITY, r)
    f.local_cost_part = _advance(
        f.local_cost_part, c.firm_local, c.persistence, own, draws.LOCAL_COST, draws.LOCAL_QUALITY, r
    )


@kernel
def forget_market(i: IndustryState) -> None:
    i.wage_part = i.materials_part = i.shifter_part = i.rotator_part = i.demand_part = i.cost_part = math.nan
    i.local_wage_part = i.local_materials_part = i.local_shifter_part = i.local_rotator_part = math.nan
    i.local_demand_part = i.local_cost_part = math.nan


@kernel
def forget_firm(f: FirmState) -> None:
    f.wage_part = f.materials_part = f.cost_part = f.quality_part = math.nan
    f.local_cost_part = f.local_quality_part = math.nan


@kernel
def _is_still(process: InputPrice | DemandDriver) -> bool:
    return process.common + process.local + process.season + abs(process.trend) == 0.0


@kernel
def any_variation(p: Settings) -> bool:
    still = _is_still(p.wage) and _is_still(p.materials) and _is_still(p.shifter) and _is_still(p.rotator)
    u, c, q = p.demand_shock, p.cost_shock, p.quality_shock
    unseen = u.common + u.local + c.common + c.local + c.firm + c.firm_local + q.firm + q.firm_local
    return not still or p.wage.firm + p.materials.firm + unseen > 0.0


@kernel
def demand_shock_spread(p: Settings) -> float:
    """The standard deviation of the unobserved shift of demand."""
    return math.sqrt(p.demand.noise**2 + p.demand_shock.common**2 + p.demand_shock.local**2)


@kernel
def expected_shift(industry: IndustryState, p: Settings) -> tuple[float, float]:
    """The mean and standard deviation of demand's shift, were its random parts drawn afresh."""
    noise = p.demand.noise * draws.normal(industry.demand_stream, industry.period)
    seen = p.shifter.effect**2 * (p.shifter.common**2 + p.shifter.local**2)
    return demand.shift(industry, p) - industry.demand_surprise - noise, math.sqrt(seen + demand_shock_spread(p) ** 2)
