"""The equilibrium of a homogeneous good, under each rule of conduct."""

import math

from simulator import codes
from simulator.codes import Settings
from simulator.compilation import kernel, subroutine
from simulator.equilibrium import corts, costs, stackelberg
from simulator.equilibrium.clearing import EVERYONE, clearing_price
from simulator.equilibrium.costs import Curves
from simulator.equilibrium.workspace import Plan, Workspace
from simulator.rules import demand, ownership, shocks
from simulator.rules.demand import Curve
from simulator.state import GIVEN_CARTEL, GIVEN_WAR, NO_EQUILIBRIUM, NO_PATH, Firms, IndustryState


@subroutine
def solve(industry: IndustryState, firms: Firms, curves: Curves, workspace: Workspace, p: Settings) -> None:
    curve, rule = demand.curve(industry, p), p.pricing.rule
    if industry.regime == GIVEN_CARTEL:
        rule = codes.CARTEL  # type: ignore[assignment]
    apart = rule == codes.COURNOT or rule == codes.STACKELBERG
    # Under the other rules, a cartel has all firms or none.
    cartel = firms[0].in_cartel == 1 or industry.regime == GIVEN_CARTEL
    if cartel or rule != codes.PORTER:
        industry.war_left = 0
    conduct = 1.0 if apart else _conduct(industry, p, cartel)
    unit = workspace.unit[: len(firms)]
    count = ownership.label_deciders(firms, unit) if apart else ownership.label_as_one(unit)
    units, plans = Curves(workspace.unit_steps, workspace.unit_spans[:count]), workspace.plans[:count]
    costs.of_units(units, curves, unit, workspace.edges)

    for plan in plans:
        plan.output = plan.shadow_cost = 0.0
    first = plans[0]
    leads = rule == codes.STACKELBERG and count > 1 and costs.capacity(units, 0) > 0.0
    if not _can_produce(units):
        price = industry.price
    elif rule == codes.CORTS and not cartel and industry.regime != GIVEN_WAR:
        mean, spread = shocks.expected_shift(industry, p)
        owners = Curves(workspace.owner_steps, workspace.owner_spans[: ownership.label_deciders(firms, unit)])
        costs.of_units(owners, curves, unit, workspace.edges)
        ownership.label_as_one(unit)
        price, first.shadow_cost = corts.outcome(
            corts.Cartel(units, owners), curve, mean, spread, p.pricing.discount_factor
        )
        first.output = demand.quantity(curve, price)
    else:
        price = stackelberg.leaders_price(curve, units) if leads else clearing_price(curve, units, EVERYONE, conduct)
        _supply_at(price, curve, units, conduct, plans)
        if leads:
            first.output = min(stackelberg.residual(curve, units, price), costs.capacity(units, 0))
            first.shadow_cost = stackelberg.shadow_cost(curve, units, price, first.output)

    if math.isnan(price):
        industry.failure = NO_EQUILIBRIUM
        return
    costs.allocate(firms, curves, units, unit, plans, workspace.tied_width)
    for j in range(len(firms)):
        firms[j].equilibrium_price = price
        firms[j].equilibrium_cost = plans[unit[j]].shadow_cost


@kernel
def _can_produce(units: Curves) -> bool:
    total = 0.0
    for u in range(len(units.spans)):
        total += costs.capacity(units, u)
    return total > 0.0


@kernel
def _supply_at(price: float, curve: Curve, units: Curves, conduct: float, plans: list[Plan]) -> None:
    sold = demand.quantity(curve, price)
    fall = conduct * demand.price_fall(curve, price, sold)
    for u in range(len(plans)):
        # Price takers with flat costs would supply anything, so a unit that is the whole market supplies the demand.
        output = sold if len(plans) == 1 or sold == 0.0 else costs.supply(units, u, price, fall)
        if output < 1e-10 * sold:  # a follower that a limit price shuts out
            output = 0.0
        plans[u].output, plans[u].shadow_cost = output, price - fall * output


@kernel
def _conduct(industry: IndustryState, p: Settings, cartel: bool) -> float:
    """θ under the rules that treat the market as one unit. It also moves a price war on by a quarter."""
    rule, at_war = p.pricing.rule, industry.war_left > 0
    if industry.regime != NO_PATH and not cartel:
        if industry.regime == GIVEN_WAR:
            return p.pricing.war_conduct
        if rule == codes.PORTER:
            return p.pricing.conduct
    if cartel or rule != codes.PORTER:
        conduct = 0.0 if rule == codes.COMPETITION else p.pricing.conduct if rule == codes.CONDUCT else 1.0
        if industry.regime == NO_PATH:
            industry.collusion = cartel or rule == codes.CARTEL or rule == codes.CORTS
        return 1.0 if cartel else conduct
    if at_war:
        industry.war_left -= 1
    elif industry.demand_shock < -p.pricing.war_trigger * shocks.demand_shock_spread(p):
        industry.war_left = p.pricing.war_length
    industry.collusion = not at_war
    return p.pricing.war_conduct if at_war else p.pricing.conduct
