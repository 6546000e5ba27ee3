"""The paper's market: customers drift towards competitive firms."""

import math

from simulator.codes import Settings
from simulator.compilation import kernel
from simulator.rules import demand
from simulator.rules.demand import power
from simulator.state import Firms, FirmState, IndustryState


@kernel
def competitiveness(price: float, delay: float, p: Settings) -> float:
    """[6]"""
    return 1.0 / (power(price, p.market.price_weight) * power(delay, p.market.delay_weight))


@kernel
def select(industry: IndustryState, firms: Firms, p: Settings) -> None:
    """Shares follow the replicator equation [5], and give the new market price [7]."""
    mean_competitiveness = 0.0
    for firm in firms:
        # Only ratios matter, and relative prices keep large powers in range.
        firm.competitiveness = competitiveness(firm.price / industry.price, firm.delay, p)
        if firm.quality_shock != 0.0:
            firm.competitiveness *= math.exp(firm.quality_shock)
        mean_competitiveness += firm.share * firm.competitiveness

    speed = p.market.selection_speed
    goods_per_money = 0.0
    for firm in firms:
        firm.share *= 1.0 - speed + speed * firm.competitiveness / mean_competitiveness
        goods_per_money += firm.share / firm.price
    industry.mean_competitiveness = mean_competitiveness
    industry.price = 1.0 / goods_per_money


@kernel
def _gain(firm: FirmState, industry: IndustryState, p: Settings) -> float:
    """The part of the firm's share that it won by selection in this quarter, rather than kept."""
    chosen = p.market.selection_speed * firm.competitiveness / industry.mean_competitiveness
    return chosen / (1.0 - p.market.selection_speed + chosen)


@kernel
def measure_elasticities(industry: IndustryState, firms: Firms, p: Settings) -> None:
    """The derivatives of [4-8]. A firm's price moves its share, and through the market price also total demand."""
    market_elasticity = demand.elasticity(demand.curve(industry, p), industry.price)
    industry.demand_elasticity = industry.short_run_elasticity = market_elasticity
    won = goods_per_money = 0.0
    for firm in firms:
        won += firm.share * _gain(firm, industry, p)
        goods_per_money += firm.share * _gain(firm, industry, p) / firm.price
    for firm in firms:
        gain = _gain(firm, industry, p)
        weight = firm.share * gain / won if won > 0.0 else 0.0  # in mean competitiveness
        share_response = -p.market.price_weight * gain * (1.0 - weight)
        reshuffle = p.market.price_weight * weight * (won / firm.price - goods_per_money)
        price_response = industry.price * (firm.share / firm.price + reshuffle)
        firm.short_run_own_elasticity = share_response + market_elasticity * price_response
        firm.own_elasticity = math.nan
