"""Prices of differentiated products, when each unit maximises its own profit plus κ times its rivals'."""

import numpy as np

from simulator import codes
from simulator.codes import Settings
from simulator.compilation import routine
from simulator.equilibrium.costs import Curves
from simulator.equilibrium.deviations import MOST_STEPS, deviate
from simulator.equilibrium.markups import Game, settle
from simulator.rules import logit, ownership
from simulator.state import GIVEN_CARTEL, GIVEN_WAR, NO_CONVERGENCE, UNDERCUT, Firms, IndustryState

TOLERANCE = 1e-13
MOST_RESTARTS = 20


@routine
def solve(industry: IndustryState, firms: Firms, curves: Curves, unit: ownership.Labels, p: Settings) -> None:
    units = ownership.label_deciders(firms, unit)
    rule = codes.BERTRAND if industry.regime == GIVEN_WAR else p.pricing.rule
    weight = p.pricing.profit_weight if rule == codes.PARTIAL_COLLUSION else 0.0
    cartel = rule == codes.CARTEL or industry.regime == GIVEN_CARTEL
    if cartel:
        units = ownership.label_as_one(unit)
    game = Game(logit.buyers_of(industry, firms, p), curves, unit, units, weight)
    industry.collusion |= cartel or weight > 0.0

    prices, margins = np.zeros(len(firms)), np.zeros(len(firms))
    for j in range(len(firms)):
        prices[j] = firms[j].price
        margins[j] = max(firms[j].price - firms[j].marginal_cost, 0.0)
    one_peak = len(game.buyers.weight) == 1 and (game.buyers.nesting == 0.0 or weight == 0.0)
    for restart in range(MOST_RESTARTS + 1):
        if not settle(game, prices, margins, np.zeros(len(firms), np.int64), MOST_STEPS, TOLERANCE):
            industry.failure = NO_CONVERGENCE
            return
        if one_peak or not deviate(game, prices, margins):
            break
        if restart == MOST_RESTARTS:
            industry.failure = UNDERCUT
            return

    logit.choose(game.buyers, prices)
    for j in range(len(firms)):
        firms[j].offer = logit.quantity(game.buyers, j)
        firms[j].equilibrium_price = prices[j]
        firms[j].equilibrium_cost = prices[j] - margins[j]
