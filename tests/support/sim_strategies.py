"""Random valid scenarios, for hypothesis."""

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from sim_scenarios import BERTRAND, COURNOT, group, scenario

from simulator.pricing_rules import rules_of_market


def quick(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=[HealthCheck.too_slow],
    )


def between(low, high):
    """A value on a grid of a thousand steps, both ends included."""
    return st.integers(0, 1000).map(lambda step: min(low + (high - low) * step / 1000, high))


# Every combination of these passes `consistency.problems`, with up to 12 firms.
VALUES = {
    "run.periods": st.integers(1, 48).map(lambda n: 49 - n),
    "run.seed": st.integers(0, 2**63 - 1),
    "demand.size": between(3, 8).map(lambda exponent: 10**exponent),
    "demand.growth": between(-0.05, 0.05),
    "demand.elasticity": between(0, 3),
    "demand.noise": between(0, 0.4),
    "market.selection_speed": between(0, 1),
    "market.price_weight": between(0, 6),
    "market.delay_weight": between(0, 4),
    "market.exit_share": between(0, 0.08),
    "production.inventory_ratio": between(0, 1),
    "production.extrapolation": between(0, 2),
    "production.materials_cost": between(0, 100),
    "production.wage": between(1, 100),
    "production.overhead": between(0, 15),
    "pricing.rule": st.sampled_from(["kalecki", "fixed_markup"]),
    "pricing.initial_markup": between(1, 2.5),
    "technology.initial_productivity": between(0.2, 5),
    "technology.frontier_growth": between(0, 0.05),
    "technology.innovation_spread": between(0, 0.3),
    "technology.innovation_opportunity": between(0, 0.005),
    "technology.imitation_opportunity": between(0, 0.005),
    "technology.learning_gain": between(0, 1),
    "technology.learning_speed": between(0, 0.2),
    "investment.target_utilisation": between(0.3, 1),
    "investment.payback_periods": between(0, 80),
    "investment.machine_life_years": st.integers(1, 20),
    "finance.interest_rate": between(0, 0.08),
    "finance.liquid_return": between(0, 0.05),
    "finance.debt_limit": between(0, 1),
    "finance.bankruptcy_debt_ratio": between(0.5, 1.5),
    "finance.liquidity_ratio": between(0, 0.5),
    "finance.adjustment_speed": between(0, 1),
    "finance.tax_rate": between(0, 0.5),
    "finance.payout_ratio": between(0, 0.5),
    "start.debt_ratio": between(0, 0.5),
    "start.liquid_ratio": between(0, 0.5),
    "start.age_spread": between(0, 1),
}

groups = st.lists(
    st.builds(group, st.integers(1, 4), between(0, 0.15), between(0, 0.15), between(0, 1)), min_size=1, max_size=3
).map(lambda drawn: {f"group_{index}": values for index, values in enumerate(drawn)})

scenarios = st.builds(scenario, st.fixed_dictionaries(VALUES), groups)

PARTS = ["wage.common", "wage.firm", "materials.local", "shifter.common", "rotator.local", "demand_shock.common"]
PARTS += ["cost_shock.common", "cost_shock.firm_local", "quality_shock.firm"]
EXTENSIONS = {part: st.sampled_from([0.0, 0.03, 0.1]) for part in PARTS} | {
    "run.seed": st.integers(0, 2**63 - 1),
    "run.periods": st.just(24),
    "market.count": st.integers(1, 2),
    "market.exit_share": between(0, 0.07),  # up to 14 firms
    "production.marginal_cost": st.sampled_from(["merit_order", "constant", "linear"]),
    "production.capacity": st.sampled_from(["binding", "slack"]),
    "production.overhead": between(0, 15),
    "technology.frontier_growth": between(0, 0.05),
    "wage.persistence": between(-0.9, 0.9),
    "cost_shock.demand_correlation": between(-1, 1),
    "entry.candidates": st.integers(0, 2),
    "entry.required_margin": between(-0.5, 0.1),
    "products.nesting": st.sampled_from([0.0, 0.5]),
    "products.taste_1_spread": st.sampled_from([0.0, 1.0]),
    "pricing.conduct": between(0, 1),
    "firms.group_0.products": st.integers(1, 2),
}


@st.composite
def extended_scenarios(draw):
    """Any market and rule, with shocks, entry, and one event of each kind."""
    kind = draw(st.sampled_from(["replicator", "homogeneous", "differentiated"]))
    values = {"replicator": {}, "homogeneous": COURNOT, "differentiated": BERTRAND}[kind]
    values = values | draw(st.fixed_dictionaries(EXTENSIONS))
    values["pricing.rule"] = draw(st.sampled_from(rules_of_market(kind)))
    values["market.inertia"] = 0.0 if kind == "replicator" else draw(st.sampled_from([0.0, 0.6]))
    values["demand.form"] = draw(st.sampled_from(["linear", "log_linear"])) if kind == "homogeneous" else "log_linear"
    values["demand.elasticity"] = 2.5 if kind == "homogeneous" else 1.0
    firms = draw(groups) | {"others": group(2, 0.03, 0.03)}
    events = {
        "merger": {"firms": [1, 2, 3], "cost_saving": draw(between(0, 0.2)), "markets": [1]},
        "cartel": {"until": 20},
        "change": {"key": "production.wage", "value": 45.0, "groups": ["others"]},
        "input_price": {"firms": [2], "rise": 0.1},
    }
    for name, keys in events.items():
        values[f"events.{name}"] = keys | {"kind": name, "period": draw(st.integers(1, 20))}
    return scenario(values, firms)
