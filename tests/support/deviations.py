"""Brute-force searches for a profitable deviation. Each gives the best gain that it finds, over total revenue."""

import numpy as np

NO_GAIN = 1e-9
STEPS = np.concatenate([sign * np.geomspace(1e-7, 1, 50) for sign in (-1, 1)])


def _outputs_to_try(now, cost, scale):
    tried = np.concatenate([now + scale * STEPS, np.linspace(0, 4 * scale, 400), cost.outputs[cost.outputs < 1e20]])
    return np.clip(tried, 0, cost.capacity)


def _party_gain(quarter, members, revenue):
    """The party may change its total, and move output between its plants."""
    outputs, cost = quarter.firms.output, quarter.joint_cost(members)
    now = outputs[members].sum()
    tried = _outputs_to_try(now, cost, outputs.sum() or quarter.size)
    return (revenue(tried) - cost(tried)).max() - (revenue(now) - quarter.cost_of(outputs)[members].sum())


def _leader_gain(quarter, leader, followers):
    """Each total output fixes what the followers' equilibrium supplies, and so what the leader must have made."""
    curve, outputs, cost = quarter.curve, quarter.firms.output, quarter.joint_cost(leader)
    scale = outputs.sum() or quarter.size
    totals = scale * np.concatenate([1 + STEPS / 2, np.linspace(0.002, 4, 2000)])
    prices, falls = curve.price(totals), curve.fall(totals)
    made = totals - sum(quarter.joint_cost(members).supply(prices, falls) for members in followers)
    profits = np.where((made >= 0) & (made <= cost.capacity), prices * made - cost(made), 0)
    return profits.max() - (curve.price(outputs.sum()) * outputs - quarter.cost_of(outputs))[leader].sum()


def quantity_gain(quarter):
    curve, outputs, pricing = quarter.curve, quarter.firms.output, quarter.parameters.pricing
    total, everyone = outputs.sum(), np.ones(len(outputs), bool)
    price = curve.price(total)

    def best_reply(members):
        others = outputs[~members].sum()
        return _party_gain(quarter, members, lambda own: own * curve.price(others + own))

    if pricing.rule == "competition":
        gains = [_party_gain(quarter, members, lambda own: own * price) for members in (*quarter.owners, everyone)]
    elif pricing.rule in ("conduct", "porter"):
        θ = pricing.war_conduct if pricing.rule == "porter" and not quarter.market.collusion else pricing.conduct
        # The industry acts as if the price fell θ times as fast as it does.
        fall = θ * curve.fall(total)
        gains = [_party_gain(quarter, everyone, lambda own: own * (price - fall * (own - total)))]
    elif pricing.rule == "stackelberg":
        leader, *followers = quarter.deciders
        gains = [_leader_gain(quarter, leader, followers), *map(best_reply, followers)]
    else:
        gains = list(map(best_reply, quarter.deciders))
    return max(gains) / (price * (total or quarter.size))


def price_gain(quarter, draws=100, rounds=2):
    """Each party tries near and far prices on each product and on all, then random moves from the best so far."""
    prices, pricing = quarter.firms.price, quarter.parameters.pricing
    rivals = pricing.profit_weight if pricing.rule == "partial_collusion" else 0.0
    rng = np.random.default_rng(0)

    def profits(tried):
        sales = np.minimum(quarter.demand(tried), quarter.capacities)
        return tried * sales - quarter.cost_of(sales)

    moves = np.concatenate([STEPS[::2] / 2, np.linspace(-1, 1, 40), np.linspace(1, 9, 40)])
    gains = []
    for members in quarter.deciders:
        weights = np.where(members, 1.0, rivals)
        directions = np.unique(np.vstack([np.eye(len(prices))[members], members]), axis=0)
        tried = np.vstack([prices, *(prices * np.exp(moves[:, None] * direction) for direction in directions)])
        values = profits(tried) @ weights
        now = values[0]
        for _ in range(rounds):
            sizes = 10 ** rng.uniform(-6, 0, (draws, 1)) * (np.arange(draws) > 0)[:, None]
            tried = tried[values.argmax()] * np.exp(sizes * rng.normal(size=(draws, len(prices))) * members)
            values = profits(tried) @ weights
        gains.append(values.max() - now)
    return max(gains) / (prices @ np.minimum(quarter.demand(prices), quarter.capacities))


def _assert_feasible(quarter):
    firms = quarter.firms
    assert (firms.output >= 0).all()
    assert (firms.output <= quarter.capacities * (1 + 1e-9)).all()
    for column in ("output", "sales"):
        np.testing.assert_allclose(firms[column], firms.orders, rtol=1e-8, atol=1e-12 * quarter.size)


def assert_quantity_equilibrium(quarter):
    _assert_feasible(quarter)
    np.testing.assert_allclose(quarter.firms.price, quarter.market.price, rtol=1e-12)
    demand = quarter.curve.quantity(quarter.market.price)
    np.testing.assert_allclose(quarter.firms.output.sum(), demand, rtol=1e-9, atol=1e-12 * quarter.size)
    assert quantity_gain(quarter) < NO_GAIN, f"quarter {quarter.market.period}"


def assert_price_equilibrium(quarter, **effort):
    _assert_feasible(quarter)
    demand = quarter.demand(quarter.firms.price)
    np.testing.assert_allclose(quarter.firms.orders, demand, rtol=1e-8, atol=1e-12 * demand.sum())
    assert price_gain(quarter, **effort) < NO_GAIN, f"quarter {quarter.market.period}"


def corners(quarter):
    """Where the firms stand on their cost curves: "idle", "inside" a step, on a "kink" between two, or "full"."""
    found = set()
    for cost, output in zip(quarter.costs, quarter.firms.output, strict=True):
        last, following = cost.marginal(output)
        if output == 0:
            found.add("idle")
        else:
            found.add("full" if following == np.inf else "kink" if following > last * (1 + 1e-6) else "inside")
    return found
