"""The table of pricing rules. Compiled code knows a rule by its position here."""

from typing import NamedTuple


class PricingRule(NamedTuple):
    markets: list[str]  # the values of market.kind that it fits
    keys: list[str]  # that matter only under it, or under other rules that list them; * stands for any name
    optimises: bool = True  # firms reach an equilibrium, rather than price by rule of thumb
    partial_cartels: bool = True  # a cartel may leave some firms out
    colludes: bool = False  # then a 0 in paths.collusion is a price war; otherwise a 1 is a cartel


_CARTEL_MARKUPS = ["events.*.markup", "pricing.cartel_markup"]
_CONDUCT = {"partial_cartels": False, "colludes": True}

PRICING_RULES = {
    "kalecki": PricingRule(
        ["replicator", "differentiated"], ["firms.*.markup_weight", *_CARTEL_MARKUPS], optimises=False
    ),
    "fixed_markup": PricingRule(["replicator", "differentiated"], _CARTEL_MARKUPS, optimises=False),
    "competition": PricingRule(["homogeneous"], [], partial_cartels=False),
    "cournot": PricingRule(["homogeneous"], []),
    "stackelberg": PricingRule(["homogeneous"], []),
    "cartel": PricingRule(["homogeneous", "differentiated"], [], colludes=True),
    "conduct": PricingRule(["homogeneous"], ["pricing.conduct"], **_CONDUCT),
    "porter": PricingRule(["homogeneous"], ["pricing.conduct", "pricing.war_*"], **_CONDUCT),
    "corts": PricingRule(["homogeneous"], ["pricing.discount_factor"], **_CONDUCT),
    "bertrand": PricingRule(["differentiated"], []),
    "partial_collusion": PricingRule(["differentiated"], ["pricing.profit_weight"], colludes=True),
}
RULES_OF_THUMB = {name for name, rule in PRICING_RULES.items() if not rule.optimises}
RULES_OF_KEY = {
    key: tuple(name for name, other in PRICING_RULES.items() if key in other.keys)
    for rule in PRICING_RULES.values()
    for key in rule.keys
}


def rules_of_market(kind: str) -> tuple[str, ...]:
    return tuple(name for name, rule in PRICING_RULES.items() if kind in rule.markets)
