"""Bias and coverage of `did --staggered`, `porter` and damages, on the simulator and on plain generators.

python -m benchmarks.cartels [mergers] [porter] [plain] [one-regime] [damages]
"""

import logging
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import evoind

PLAIN_SAMPLES = 200

MERGERS = """
scenario = "merger-in-many-markets"
replicates = 300
ladder = ["technical-change", "binding-capacity", "evolving"]

[changes]
run.periods = 24
market.count = 30
firms.innovator.entry_weight = 0.0
events.merger = { period = 7, markets = [1, 2, 3, 4, 5, 6, 7, 8] }
events.second = { kind = "merger", period = 13, groups = ["innovator"], markets = [9, 10, 11, 12, 13, 14, 15, 16] }
events.third = { kind = "merger", period = 19, groups = ["innovator"], markets = [17, 18, 19, 20, 21, 22, 23, 24] }

[observe]
table = "firms"
columns = ["price", "mergers"]

[estimands.effect]
truth = "log(price / price_without)"
without = ["merger", "second", "third"]
table = "firms"
where = "mergers > 0 and firm <= 4"

[estimators.plain]
method = "did"
formula = "log(price) ~ 1"
treatment = "mergers > 0"
where = "firm <= 4"
cluster = "market"

[estimators.staggered]
method = "did"
formula = "log(price) ~ 1"
treatment = "mergers > 0"
where = "firm <= 4"
cluster = "market"
staggered = true
"""
PORTER = """
scenario = "textbook-cournot"
replicates = 200
ladder = ["technical-change", "binding-capacity", "customer-inertia"]

[changes]
demand = { form = "log_linear", elasticity = 2.0, noise = 0.05 }
pricing = { rule = "porter", conduct = 0.5, war_conduct = 0.0, war_trigger = 1.5, war_length = 6 }
production.marginal_cost = "constant"
rotator.common = 0.0
wage.firm = 0.0
cost_shock.common = 0.04

[observe]
columns = ["price", "quantity", "wage", "materials_price", "shifter"]

[estimands]
elasticity = "demand_elasticity"
theta = "pricing.conduct"
collusive_share = "collusion"

[estimators.porter]
method = "porter"
formula = "log(price) ~ 1 + log(wage + materials_price)"
demand = "log(quantity) ~ 1 + shifter + log(price)"
"""
DAMAGES = """
scenario = "textbook-cournot"
replicates = 200
ladder = ["technical-change", "customer-inertia"]

[changes]
events.cartel = { kind = "cartel", period = 121, until = 160 }

[observe]
columns = ["price", "quantity", "wage", "materials_price", "shifter", "rotator", "collusion"]

[estimands.damages]
truth = "(price - price_without) * quantity"
without = "cartel"
where = "collusion == 1"
total = true

[estimators.conduct]
method = "conduct"
demand = "quantity ~ 1 + shifter + rotator + [price + price:rotator ~ (wage + materials_price + collusion) * rotator]"
formula = "price ~ 1 + wage + materials_price + [theta + theta:collusion + quantity ~ shifter + rotator + collusion]"
but_for = "collusion = 0"

[estimators.conduct-with-inertia]
method = "conduct"
demand = "quantity ~ 1 + shifter + rotator + [price + price:rotator ~ (wage + materials_price + collusion) * rotator]"
formula = "price ~ 1 + wage + materials_price + [theta + theta:collusion + quantity ~ shifter + rotator + collusion]"
but_for = "collusion = 0"
inertia = true
rungs = ["customer-inertia"]

[estimators.porter]
method = "porter"
formula = "log(price) ~ 1 + log(wage + materials_price) + rotator + log(quantity)"
demand = "log(quantity) ~ 1 + shifter + rotator + log(price)"
"""


def study(text: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "study.toml")).write_text(text, encoding="utf-8")
        fits = evoind.validate(file, workers=1).estimates
    fits = fits.assign(bias=fits.eval("estimate - truth"), coverage=fits.eval("low <= truth <= high"))
    fits["warned"] = fits["warning"].str.len() > 0
    cells = fits.dropna(subset="estimate").groupby(["rung", "estimator", "estimand"], sort=False, observed=True)
    print(
        cells[["truth", "bias", "coverage", "warned"]]
        .mean()
        .assign(spread=cells["bias"].std(), fits=cells.size())
        .to_string()
    )


def fitted(
    seed: int, count: int = 300, shift: float = 0.4, spell: int = 1, persistence: float = 0.0, shocks: str = "normal"
) -> tuple[evoind.Estimate, dict[str, float]]:
    """ln Q = 5 + income / 2 − ln P + u, and ln P = wage / 5 + ln Q / 5 + shift × collusion + v."""
    random = np.random.default_rng(seed)
    income, wage, u, v = random.normal(size=(4, count))
    if shocks == "heavy":
        v = random.standard_t(5, count) / 1.29
    elif shocks == "skewed":
        v = (random.gamma(4, size=count) - 4) / 2
    elif shocks == "two levels of demand":
        u = u + 5 * (random.random(count) < 0.5)
    u, v = 0.1 * lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], [2 * u, 0.3 * u + 0.95 * v])
    collusion = np.repeat(random.random(count) < 0.6, spell)[:count]
    but_for = np.exp((wage / 5 + (5 + income / 2 + u) / 5 + v) / 1.2)
    price = but_for * np.exp(shift * collusion / 1.2)
    quantity = np.exp(5 + income / 2 + u) / price
    data = pd.DataFrame({"price": price, "quantity": quantity, "income": income, "wage": wage})
    fit = evoind.estimate(
        "porter", data, "log(price) ~ 1 + wage + log(quantity)", demand="log(quantity) ~ 1 + income + log(price)"
    )
    truths = {"collusion": shift, "demand:log(price)": -1.0, "collusive_share": collusion.mean()}
    return fit, truths | {"overcharge": np.expm1(shift / 1.2), "damages": (price - but_for) @ quantity}


def rates(cases: list[dict], measure: Callable[[evoind.Estimate, dict[str, float]], dict[str, float]]) -> None:
    rows = {
        str(case): pd.DataFrame([measure(*fitted(seed, **case)) for seed in range(PLAIN_SAMPLES)]).mean()
        for case in cases
    }
    print(pd.DataFrame(rows).T.round(3).to_string())


def doubted(fit: evoind.Estimate, truths: dict[str, float]) -> dict[str, float]:
    words = {
        "no second regime": "no second",
        "outliers": "outliers",
        "skewed": "skewed",
        "overlap": "overlap",
        "any warning": "",
    }
    return {name: any(text in warning for warning in fit.warnings) for name, text in words.items()}


def covered(fit: evoind.Estimate, truths: dict[str, float]) -> dict[str, float]:
    ends = fit.intervals()
    inside = {name: ends["low"][name] <= truth <= ends["high"][name] for name, truth in truths.items()}
    inside["not normal"] = fit.diagnostics["p_value"]["normal_shocks"] < 0.01
    return inside | {"damages' bias": fit.estimates["damages"] / truths["damages"] - 1, "warned": bool(fit.warnings)}


TWO_REGIMES = [{}, {"count": 100}, {"shift": 0.8}, {"shift": 0.25}, {"spell": 15}, {"spell": 15, "persistence": 0.7}]
TWO_REGIMES += [{"shocks": "heavy"}, {"shocks": "skewed"}]
ONE_REGIME = [{}, {"count": 60}, {"persistence": 0.7}, {"persistence": 0.95}, {"shocks": "heavy"}, {"shocks": "skewed"}]
ONE_REGIME += [{"shocks": "two levels of demand"}]
EXPERIMENTS: dict[str, Callable[[], None]] = {
    "mergers": lambda: study(MERGERS),
    "porter": lambda: study(PORTER),
    "damages": lambda: study(DAMAGES),
    "plain": lambda: rates(TWO_REGIMES, covered),
    "one-regime": lambda: rates([case | {"shift": 0.0} for case in ONE_REGIME], doubted),
}

if __name__ == "__main__":
    logging.getLogger("evoind").setLevel(logging.ERROR)
    for name in sys.argv[1:] or EXPERIMENTS:
        print(f"\n{name}")
        EXPERIMENTS[name]()
