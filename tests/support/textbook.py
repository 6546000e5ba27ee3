"""Demand and cost as docs/industries.md states them, in plain numpy. Nothing here comes from the simulator's rules."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.special import logsumexp
from sim_scenarios import group, run

from simulator.model import IndustryModel

UNLIMITED = 1e30

NOBODY_LEAVES = {"market.exit_share": 0.0, "finance.bankruptcy_debt_ratio": 100.0, "production.overhead": 0.0}
FROZEN = NOBODY_LEAVES | {
    "technology.innovation_opportunity": 0.0,
    "technology.imitation_opportunity": 0.0,
    "technology.learning_gain": 0.0,
    "demand.growth": 0.0,
    "production.capacity": "slack",
    "production.marginal_cost": "constant",
}
# Fast learning sets the vintages apart, and plans without spare capacity make it bind in good quarters.
EVOLVING = NOBODY_LEAVES | {
    "technology.learning_gain": 0.5,
    "technology.learning_speed": 0.02,
    "technology.frontier_growth": 0.02,
    "investment.target_utilisation": 0.9,
    "production.inventory_ratio": 0.0,
}
SHOCKS = {
    "demand.noise": 0.1,
    "shifter.common": 0.1,
    "shifter.effect": 0.7,
    "rotator.local": 0.1,
    "rotator.effect": -0.5,
    "wage.firm": 0.05,
    "materials.common": 0.05,
    "cost_shock.firm_local": 0.04,
}
ONE_GOOD = {
    "market.kind": "homogeneous",
    "demand.form": "linear",
    "demand.size": 600.0,
    "demand.reference_price": 100.0,
    "demand.elasticity": 1.6,
}
PRODUCTS = {
    "market.kind": "differentiated",
    "pricing.rule": "bertrand",
    "demand.size": 1000.0,
    "quality_shock.firm_local": 0.3,
}
UNEQUAL = {
    "pair": group(2, 0.04, 0.02) | {"products": 2, "relative_cost": 0.95, "characteristic_1": 0.3},
    "plain": group(2, 0.02, 0.02) | {"nest": 2},
    "dear": group(1, 0.0, 0.03) | {"relative_cost": 1.1, "characteristic_2": 0.5},
}
TASTES = {
    "logit": {},
    "nested": {"products.nesting": 0.6},
    "random": {"products.price_spread": 0.2, "products.taste_1_spread": 1.0, "products.nodes": 3},
    "both": {
        "products.nesting": 0.4,
        "products.price_spread": 0.15,
        "products.taste_2_spread": 1.5,
        "products.nodes": 3,
    },
}


class Cost:
    """The least cost of an output from blocks of capacity, each (size, cost of its first unit, slope)."""

    def __init__(self, blocks):
        self.blocks = blocks
        size, first, slope = np.array(blocks, float).reshape(-1, 3).T
        last = first + slope * size
        levels = np.unique([*first, *last])[:, None] if blocks else np.zeros((1, 1))
        rising = np.clip((levels - first) / np.where(slope > 0, slope, 1), 0, size)
        below = np.where(slope > 0, rising, size * (levels > first)).sum(axis=1)
        up_to = np.where(slope > 0, rising, size * (levels >= first)).sum(axis=1)
        # The corners of the marginal cost curve.
        self.outputs, self.levels = np.column_stack([below, up_to]).ravel(), np.repeat(levels, 2)
        self.capacity = size.sum()

    def __call__(self, output):
        widths = np.diff(self.outputs)
        used = np.clip(np.asarray(output)[..., None] - self.outputs[:-1], 0, widths)
        slopes = np.diff(self.levels) / np.where(widths > 0, widths, 1)
        return (used * (self.levels[:-1] + slopes * used / 2)).sum(axis=-1)

    def marginal(self, output):
        """The cost of the last unit and of the next, which is infinite at capacity."""
        last, following = np.interp([output * (1 - 1e-9), output * (1 + 1e-9)], self.outputs, self.levels)
        return last, (following if output * (1 + 1e-9) < self.capacity else np.inf)

    def supply(self, price, fall):
        """The output q at which marginal cost meets price − fall × q, for a positive fall."""
        price, fall = np.asarray(price)[..., None], np.asarray(fall)[..., None]
        needed = self.levels + fall * self.outputs
        steps = np.diff(needed)
        parts = np.clip((price - needed[..., :-1]) / np.where(steps > 0, steps, 1), 0, 1)
        return (parts * np.diff(self.outputs)).sum(axis=-1)


@dataclass
class Curve:
    linear: bool
    size: float
    shift: float
    elasticity: float
    reference: float

    def quantity(self, price):
        if self.linear:
            return np.maximum(self.size * (1 + self.shift - self.elasticity * (price / self.reference - 1)), 0)
        return self.size * np.exp(self.shift) * (price / self.reference) ** -self.elasticity

    def price(self, quantity):
        if self.linear:
            return self.reference * (1 + (1 + self.shift - quantity / self.size) / self.elasticity)
        return self.reference * (np.maximum(quantity, 1e-30) / self.size / np.exp(self.shift)) ** (-1 / self.elasticity)

    def fall(self, quantity):
        """Minus the slope of the price."""
        if self.linear:
            return np.full_like(quantity, self.reference / self.elasticity / self.size)
        return self.price(quantity) / quantity / self.elasticity


@dataclass
class Quarter:
    """One quarter of one market: its recorded rows, and each firm's (capacity, productivity) by vintage."""

    parameters: Any
    market: Any
    firms: Any
    plants: list
    savings: Any

    def with_column(self, name, values):
        firms = self.firms.copy()
        firms[name] = values
        return replace(self, firms=firms)

    @cached_property
    def size(self):
        return self.parameters.demand.size * np.exp(self.parameters.demand.growth * self.market.period)

    @cached_property
    def shift(self):
        return self.parameters.shifter.effect * self.market.shifter + self.market.demand_shock

    @cached_property
    def rotation(self):
        return 1 + self.parameters.rotator.effect * self.market.rotator

    @cached_property
    def curve(self):
        demand = self.parameters.demand
        elasticity = demand.elasticity * self.rotation
        return Curve(demand.form == "linear", self.size, self.shift, elasticity, demand.reference_price)

    @cached_property
    def costs(self):
        production, groups = self.parameters.production, list(self.parameters.firms.values())
        costs = []
        for firm, plant, saving in zip(self.firms, self.plants, self.savings, strict=True):
            factor = groups[firm.group].relative_cost * saving
            if plant and production.marginal_cost != "merit_order":
                capacity = sum(size for size, _ in plant)
                plant = [(capacity, capacity / sum(size / productivity for size, productivity in plant))]
            slope = production.cost_slope * factor if production.marginal_cost == "linear" else 0.0
            inputs = factor * np.exp(firm.cost_shock)
            blocks = [[size, inputs * (firm.materials_price + firm.wage / π), slope] for size, π in plant]
            blocks.sort(key=lambda block: block[1])
            if production.capacity == "slack":
                blocks[-1][0] = UNLIMITED
            costs.append(Cost(blocks))
        return costs

    def joint_cost(self, members):
        return Cost([block for i in np.flatnonzero(members) for block in self.costs[i].blocks])

    def cost_of(self, outputs):
        """Each firm's cost; the last axis runs over firms."""
        return np.stack([cost(outputs[..., i]) for i, cost in enumerate(self.costs)], axis=-1)

    @cached_property
    def capacities(self):
        return np.array([cost.capacity for cost in self.costs])

    @property
    def owners(self):
        return [self.firms.owner == owner for owner in np.unique(self.firms.owner)]

    @property
    def deciders(self):
        """For each party that decides apart, which firms are its own."""
        if self.parameters.pricing.rule == "cartel":
            return [np.ones(len(self.firms), bool)]
        cartel = np.isin(self.firms.owner, self.firms.owner[self.firms.in_cartel == 1])
        parties = np.where(cartel, -1, self.firms.owner)
        return [parties == party for party in dict.fromkeys(parties.tolist())]

    @cached_property
    def buyers(self):
        """Each type's weight, its utility from each free product, and its price coefficient."""
        tastes, firms = self.parameters.products, self.firms
        nodes, weights = np.polynomial.hermite_e.hermegauss(tastes.nodes)
        axes = [
            list(zip(spread * nodes, weights / weights.sum(), strict=True)) if spread else [(0.0, 1.0)]
            for spread in (tastes.price_spread, tastes.taste_1_spread, tastes.taste_2_spread)
        ]
        types = np.array(list(product(*axes)))
        price, first, second = types[:, :, 0].T[..., None]
        utility = tastes.utility + self.shift + firms.quality_shock
        utility = utility + (tastes.taste_1 + first) * firms.characteristic_1
        utility = utility + (tastes.taste_2 + second) * firms.characteristic_2
        utility = np.where(self.capacities > 0, utility, -1e12)
        return types[:, :, 1].prod(axis=1), utility, tastes.price_coefficient * self.rotation * np.exp(price)

    def demand(self, prices):
        """Demand for each product; the last axis runs over products."""
        weights, utility, coefficient = self.buyers
        apart = 1 - self.parameters.products.nesting
        values = (utility - coefficient * prices[..., None, :]) / apart
        nests, nest_of = np.unique(self.firms.nest, return_inverse=True)
        inclusive = np.stack([np.logaddexp.reduce(values[..., self.firms.nest == n], axis=-1) for n in nests], axis=-1)
        everything = np.logaddexp(0, logsumexp(apart * inclusive, axis=-1, keepdims=True))
        choices = np.exp(values - inclusive[..., nest_of] + (apart * inclusive - everything)[..., nest_of])
        return self.size * (weights[:, None] * choices).sum(axis=-2)


def _plants(model, productivity):
    return {a.firm: [(v["machines"] * a.machine_size, v[productivity]) for v in a.vintages] for a in model.agents}


def quarters(parameters, replicate=0):
    """Every quarter of a run in one market, which must not fail."""
    result = run(parameters, replicate)
    assert result.status != ["failed"], result.reasons
    model, found, savings = IndustryModel(parameters, replicate), [], {}
    for market in result.industry:
        before = _plants(model, "productivity")
        model.step()
        # An entrant's machines have learned nothing as its first quarter opens.
        plants = _plants(model, "base_productivity") | before
        firms = result.firms[result.firms.period == market.period]
        for event in parameters.events.values():
            if event.kind == "merger" and event.period == market.period:
                for firm in firms.firm[np.isin(firms.owner, firms.owner[np.isin(firms.firm, event.firms)])]:
                    savings[firm] = savings.get(firm, 1.0) * (1 - event.cost_saving)
        plants = [plants[firm.firm] or [(0.0, firm.best_technology)] for firm in firms]
        found.append(Quarter(parameters, market, firms, plants, [savings.get(firm, 1.0) for firm in firms.firm]))
    return found


def elasticity(function, step=1e-4):
    """Of `function(factor)` at a factor of 1, by a central difference of the fourth order."""
    near, far = (function(1 + h) - function(1 - h) for h in (step, 2 * step))
    return (8 * near - far) / (12 * step) / function(1.0)
