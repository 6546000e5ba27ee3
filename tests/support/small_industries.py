"""Frozen industries small enough to solve by hand, for the tests of counterfactuals."""

FROZEN = {
    "run.periods": 8,
    "run.replicates": 2,
    "demand.growth": 0.0,
    "demand.noise": 0.0,
    "market.exit_share": 0.0,
    "technology.innovation_opportunity": 0.0,
    "technology.imitation_opportunity": 0.0,
    "technology.learning_gain": 0.0,
    "production.capacity": "slack",
    "production.marginal_cost": "constant",
    "production.overhead": 0.0,
    "production.wage": 0.6,
    "production.materials_cost": 0.4,
    "finance.bankruptcy_debt_ratio": 100.0,
}


def firms(count, **keys):
    return {"count": count, "innovation_rd": 0.0, "imitation_rd": 0.0, "markup_weight": 0.5, **keys}


def linear(count, rule="cournot", **events):
    """P = 10 − Q, and marginal cost is 1: 0.6 of labour and 0.4 of materials."""
    demand = {"demand.form": "linear", "demand.size": 5.0, "demand.reference_price": 5.0, "demand.elasticity": 1.0}
    market = {"market.kind": "homogeneous", "pricing.rule": rule, "firms": {"all": firms(count)}, "events": events}
    return FROZEN | demand | market


def logit(groups, **events):
    """A product's utility is 2 + its first characteristic − its price."""
    tastes = {"products.utility": 2.0, "products.price_coefficient": 1.0, "products.variety": 0.0}
    market = {"market.kind": "differentiated", "pricing.rule": "bertrand", "firms": groups, "events": events}
    return FROZEN | tastes | market


def merger(*ids, period=5, **keys):
    return {"kind": "merger", "period": period, "firms": list(ids), **keys}
