"""Markets for one good in equilibrium, P + θ Q P′ = MC, solved in closed form."""

import numpy as np
import pandas as pd

import evoind

LINEAR = "quantity ~ 1 + income + z + [price + price:z ~ wage + wage:z + income:z]"
UNROTATED = "quantity ~ 1 + income + [price ~ wage]"
SLOPED = "price ~ 1 + wage + [theta + quantity ~ income + z]"
ISOELASTIC = "log(quantity) ~ 1 + income + [log(price) ~ log(wage)]"
ROTATED = "log(quantity) ~ 1 + income + z + [log(price) + log(price):z ~ log(wage) + log(wage):z]"
QUADRATIC = "log(quantity) ~ 1 + income + [price ~ wage]"
SWITCHING_SUPPLY = "log(price) ~ 1 + wage + log(quantity)"
SWITCHING_DEMAND = "log(quantity) ~ 1 + income + log(price)"


def draws(seed, count):
    """The shocks u to demand and v to cost are correlated."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame({name: random.uniform(-1, 1, count) for name in ("income", "z", "u")})
    data["v"] = 0.6 * data.u + 0.8 * random.uniform(-1, 1, count)
    data["wage"], data["hhi"] = random.uniform(2, 12, count), random.uniform(0.1, 0.6, count)
    period = np.arange(count)
    return data.assign(period=period, cartel=(period % 10 < 4) * 1.0, region=period // 5, season=period % 4)


def linear(data, theta=0.4, rotation=0.6, slope=0.2, demand_noise=1.0, cost_noise=0.3):
    """Q = 70 + 15 income − (2 + rotation z) P, and MC = 1 + wage + slope Q."""
    level, steepness = 70 + 15 * data.income + demand_noise * data.u, 2 + rotation * data.z
    base = 1 + data.wage + cost_noise * data.v
    quantity = (level - steepness * base) / (1 + theta + steepness * slope)
    return data.assign(quantity=quantity, price=(level - quantity) / steepness, cost=base + slope * quantity)


def isoelastic(data, theta=0.4, rotation=0.0, slope=0.0, noise=0.05):
    """ln Q = 5 + income − (2 + rotation z) ln P, and ln MC = 0.1 + ln wage + slope ln Q."""
    level, elasticity = 5 + data.income + noise * data.u, 2 + rotation * data.z
    base = 0.1 + np.log(data.wage) + noise * data.v - np.log(1 - theta / elasticity)
    price = np.exp((base + slope * level) / (1 + slope * elasticity))
    return data.assign(price=price, quantity=np.exp(level) / price**elasticity, cost=price * (1 - theta / elasticity))


def quadratic(data, theta=0.4, rising=0.0):
    """Q = exp(income) (25 − P)², and MC = 1 + wage + rising income."""
    cost = 1 + data.wage + rising * data.income + 0.3 * data.v
    price = (2 * cost + 25 * theta) / (2 + theta)
    return data.assign(price=price, quantity=np.exp(data.income + 0.02 * data.u) * (25 - price) ** 2, cost=cost)


def switching(seed, count, shift=0.5, share=0.6, logs=True, skewed=False):
    """In logs or in levels, Q = 5 + income / 2 − P + u, and P = wage / 5 + Q / 5 + shift × cartel + v."""
    random = np.random.default_rng(seed)
    income, wage, u, v = random.uniform(-1.7, 1.7, count), *random.normal(size=(3, count))
    v = 0.03 * u + 0.095 * (random.gamma(4, size=count) / 2 - 2 if skewed else v)
    cartel, level = random.random(count) < share, 5 + income / 2 + 0.2 * u
    but_for = (wage / 5 + level / 5 + v + (0 if logs else 1)) / 1.2
    price = but_for + shift * cartel / 1.2
    data = pd.DataFrame({"price": price, "quantity": level - price, "but_for": but_for})
    return (np.exp(data) if logs else data).assign(income=income, wage=wage, cartel=cartel, period=range(count))


def conduct(data, formula=SLOPED, demand=LINEAR, **options):
    return evoind.estimate("conduct", data, formula, demand=demand, **options)


def assert_recovers(found, truth, within):
    """Each is inside 3.5 standard errors of its true value, and those errors are small enough for that to count."""
    frame = pd.concat([found.to_frame(), found.derived])
    assert found.converged
    for name, value in truth.items():
        assert abs(frame.estimate[name] - value) < 3.5 * frame.std_error[name] < within, name
