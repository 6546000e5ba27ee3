"""Markets with slow customers, in plain numpy. Nothing here comes from the simulator."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

BURN = 30


def series(random, shape, persistence):
    """Stationary, with a variance of 1, along the first axis."""
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], random.standard_normal(shape), axis=0)


def adjusted(target, inertia):
    return target[0] + lfilter([1 - inertia], [1, -inertia], target - target[0], axis=0)


def frame(columns, *units):
    """Arrays are periods by each kind of unit."""
    shape = columns["price"].shape
    places = dict(zip(("period", *units), np.indices(shape), strict=True))
    return pd.DataFrame(
        {name: np.broadcast_to(each, shape)[BURN:].ravel() for name, each in (places | columns).items()}
    )


def one_good(seed, periods=200, markets=1, inertia=0.5, lasting=0.0, noise=1.0, logs=False, theta=0.3, sticky=0.0):
    """Long-run demand is 120 + 6 income − (2 + 0.3 rotator) price, or in logs has an elasticity of −1.5.

    Marginal cost is 15 + 2 wage + 0.1 × the long-run quantity, or in logs does not depend on it.
    """
    random, shape = np.random.default_rng(seed), (periods + BURN, markets)
    wage, income, rotator = (series(random, shape, 0.5).clip(-3, 3) for _ in range(3))
    shock, cost_shock = noise * series(random, shape, lasting), noise * series(random, shape, 0.0)
    if logs:
        price = adjusted(np.exp(3 + 0.1 * wage + 0.02 * shock + 0.02 * cost_shock), sticky)
        target = np.exp(8 + 0.1 * income + 0.05 * shock + np.arange(markets)) * price**-1.5
    else:
        reach, slope = 120 + 6 * income + 2 * shock, 2 + 0.3 * rotator
        steep = 0.1 + theta / slope
        price = adjusted((15 + 2 * wage + 0.3 * cost_shock + steep * reach) / (1 + steep * slope), sticky)
        target = reach - slope * price
    columns = {"price": price, "quantity": adjusted(target, inertia), "target": target}
    return frame(columns | {"wage": wage, "income": income, "rotator": rotator}, "market")


def products(seed, periods=60, markets=1, inertia=0.5, lasting=0.0, noise=1.0, rho=0.0, markup=None):
    """Six products with an owner each, in two nests. Utility is 3 + 0.4 income − price, for 1,000 buyers.

    Prices are Bertrand's for long-run demand, or `markup` times cost.
    """
    random, shape = np.random.default_rng(seed), (periods + BURN, markets, 6)
    wage, income = series(random, shape, 0.5), series(random, (*shape[:2], 1), 0.5)
    quality = 0.1 * noise * (series(random, shape, lasting) + series(random, (*shape[:2], 1), lasting))
    cost = 3 + 0.3 * wage + 0.2 * quality + 0.02 * noise * series(random, shape, 0.0)
    nest, price = np.arange(6) // 3, cost + 1
    same = 1.0 * (nest == nest[:, None])
    for _ in range(60):
        appeal = np.exp((3 + 0.4 * income + quality - price) / (1 - rho))
        within, pull = appeal / (appeal @ same), (appeal @ same) ** (1 - rho)
        share = within * pull / (1 + pull.sum(axis=2, keepdims=True) / 3)
        price = cost * markup if markup else (price + cost + 1 / ((1 - rho * within) / (1 - rho) - share)) / 2
    columns = {"price": price, "orders": adjusted(1000 * share, inertia), "target": 1000 * share, "true_cost": cost}
    columns |= {"wage": wage, "income": income, "nest": nest, "owner": np.arange(6), "market_size": 1000.0}
    return frame(columns, "market", "firm")
