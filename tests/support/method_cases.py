"""Small data, a formula and options for every method."""

import numpy as np
import pandas as pd
import pytest
from one_good import LINEAR, SLOPED, SWITCHING_DEMAND, SWITCHING_SUPPLY, draws, linear, switching

from analysis.estimation.registry import METHODS
from evoind import estimate


def panel(firms=60, periods=6):
    random = np.random.default_rng(0)
    x, z, w, u, e, noise, shock = random.normal(size=(7, firms, periods))
    effect, omega, lasting = random.normal(size=(firms, 1)), 0.3 * shock, e.copy()
    for t in range(1, periods):
        omega[:, t] += 0.7 * omega[:, t - 1]
        lasting[:, t] += 0.4 * lasting[:, t - 1] + x[:, t]
    firm, period = np.indices(x.shape)
    latent, chosen, capital = 0.5 + x + 0.6 * e + 0.5 * u, z + 0.3 * x + u > -0.3, effect + 0.5 * w
    labour = 0.5 * effect + 0.5 * omega + 0.2 * z + random.normal(size=(firms, 1))
    columns = {
        **{"firm": firm, "period": period, "group": firm % 12, "x": x, "z": z, "w": w, "p": z + w + u},
        **{"y": latent + effect, "lasting": lasting + effect, "trend": x + period * (firm % 4 - 1.5)},
        **{"yes": 1 * (latent + noise > 0), "chosen": 1 * chosen, "rank": np.digitize(latent + noise, [0, 1])},
        **{"spent": latent.clip(0), "amount": chosen * np.exp(latent), "large": 1 * (chosen & (noise > 0))},
        **{"count": random.poisson(np.exp(1 + 0.5 * latent)), "treated": 1 * ((firm % 2 == 0) & (period > 2))},
        **{"capital": np.exp(capital), "labour": np.exp(labour), "materials": np.exp(capital + omega)},
        **{"output": np.exp(0.6 * labour + 0.4 * capital + omega + 0.05 * e), "wage": np.exp(z), "rent": np.exp(w)},
        "cost": np.exp(0.5 * labour + 0.3 * capital + 0.6 * z + 0.4 * w + 0.1 * e),
    }
    return pd.DataFrame({name: cells.ravel() for name, cells in columns.items()})


def markets(periods=40, firms=4, places=1):
    """A firm's price is the same in all places."""
    random = np.random.default_rng(0)
    wage, fuel = random.normal(size=(2, periods, 1, firms)) * np.ones((places, 1))
    x, quality = random.normal(size=(2, periods, places, firms))
    period, market, firm = np.indices(x.shape)
    price = 4 + 0.3 * wage + 0.2 * fuel + 0.1 * quality[:, :1]
    tastes = 1 + np.array([-1, 1])[:, None, None, None]
    appeal = np.exp(3 - price + tastes * x / 2 + 0.1 * quality)
    orders = 1000 * (appeal / (1 + appeal.sum(axis=-1, keepdims=True))).mean(axis=0)
    columns = {"period": period, "market": market, "firm": firm, "owner": firm, "nest": firm % 2, "tier": firm // 2}
    columns |= {"x": x, "wage": wage, "fuel": fuel, "price": price, "orders": orders, "revenue": price * orders}
    columns |= {"place": firm**2 / 9, "market_size": np.full(x.shape, 1000), "group": period // 2}
    columns["share"] = (size := np.exp((-np.log(price) + 0.01 * quality).cumsum(axis=0))) / size.sum(-1, keepdims=True)
    return pd.DataFrame({name: cells.ravel() for name, cells in columns.items()})


def trips(people=150):
    random = np.random.default_rng(0)
    x, (person, mode) = random.normal(size=(people, 3)), np.indices((people, 3))
    utility = x + random.gumbel(size=x.shape)
    columns = {"person": person, "mode": mode, "nest": mode // 2, "group": person // 5, "x": x}
    columns["chosen"] = 1 * (utility == utility.max(axis=1, keepdims=True))
    return pd.DataFrame({name: cells.ravel() for name, cells in columns.items()})


def cities():
    return markets(12, places=3)


def one_good():
    return linear(draws(0, 80)).rename(columns={"region": "group"})


SHARES, COST = "orders ~ 1 + x + [price ~ wage + fuel]", "cost ~ 1 + wage"
NESTS = "orders ~ 1 + x + [price ~ wage + others_sum(x, period, nest) + others_sum(x, period, tier) + x**2]"
INPUTS, PROXY = "log(output) ~ log(labour) + log(capital)", {"state": "capital", "proxy": "log(materials)", "draws": 8}
SETS, CHOICE = {"chooser": "person", "alternative": "mode"}, "chosen ~ 1 + x + z"
CASES = {
    "ols": (panel, "y ~ 1 + x + lag(z)", {"cluster": "group"}),
    "iv": (panel, "y ~ x + [p ~ z + w]", {"absorb": "firm + period"}),
    "gmm": (panel, "y ~ 1 + x + [p ~ z + w]", {"bandwidth": 2}),
    "demand": (one_good, LINEAR, {"bandwidth": 2}),
    "logit": (markets, SHARES, {"cluster": "group"}),
    "nested-logit": (markets, NESTS, {}),
    "pd-gev": (markets, NESTS, {"nest": "nest + tier"}),
    "blp": (markets, NESTS, {"random": "x", "nodes": 2, "starts": 1}),
    "replicator": (markets, "share ~ log(price) + x", {"selection_speed": 1}),
    "aids": (markets, "revenue ~ 1 + x", {"cluster": "group"}),
    "la-aids": (markets, "revenue ~ 1 + [price ~ wage + fuel]", {}),
    "multi-stage": (markets, "revenue ~ 1 + x", {}),
    "rotterdam": (markets, "revenue ~ 1 + x", {"bandwidth": 1}),
    "linear-system": (markets, "orders ~ 1 + x", {}),
    "log-linear-system": (markets, SHARES, {}),
    "distance-metric": (markets, SHARES, {"characteristics": "place"}),
    "conduct": (one_good, SLOPED, {"demand": LINEAR, "but_for": "theta = 0"}),
    "porter": (lambda: switching(0, 80), SWITCHING_SUPPLY, {"demand": SWITCHING_DEMAND}),
    "lerner": (one_good, "theta ~ 1 + wage", {"demand": LINEAR, "cost": "cost"}),
    "costs": (markets, COST, {"demand": SHARES}),
    "menu": (markets, COST, {"demand": SHARES, "conducts": "bertrand + cartel", "instruments": "x"}),
    "non-nested": (panel, "y ~ 1 + x", {"rival": "y ~ 1 + z"}),
    "panzar-rosse": (panel, "log(cost) ~ 1 + x + log(wage) + log(rent)", {"input_prices": "wage + rent"}),
    "residual-demand": (markets, "log(price) ~ 1 + x + [log(orders) ~ wage]", {"firms": "0 + 2"}),
    "bank-margins": (cities, SHARES, {"margin": "price - 3"}),
    "merger": (markets, SHARES, {"merging": "0 + 2"}),
    "cost-function": (panel, "cost ~ output + x", {"input_prices": "wage + rent", "controls": "x"}),
    "production": (panel, INPUTS, {"within": True}),
    "blundell-bond": (panel, INPUTS, {"collapse": True, "first_lag": 2}),
    "olley-pakes": (panel, INPUTS, PROXY),
    "levinsohn-petrin": (panel, INPUTS, PROXY),
    "acf": (panel, INPUTS, PROXY),
    "panel": (panel, "y ~ 1 + x + lag(x)", {"model": "random-effects"}),
    "pseudo-panel": (panel, "y ~ trend", {"cohort": "group"}),
    "did": (panel, "y ~ x", {"treatment": "treated"}),
    "dynamic-panel": (panel, "lasting ~ lag(lasting) + x", {"system": True, "gmm": True}),
    "linear-probability": (panel, "yes ~ 1 + x", {}),
    "probit": (panel, "yes ~ 1 + x", {"cluster": "group"}),
    "binary-logit": (panel, "yes ~ 1 + x + C(period)", {}),
    "cloglog": (panel, "yes ~ 1 + x", {"offset": "w"}),
    "fixed-effects-logit": (panel, "yes ~ x", {"cluster": "group"}),
    "ordered": (panel, "rank ~ x", {}),
    "multinomial": (panel, "rank ~ 1 + x", {}),
    "conditional-logit": (trips, "chosen ~ 1 + x", SETS | {"cluster": "group"}),
    "nested-choice": (trips, "chosen ~ 1 + x", SETS),
    "multinomial-probit": (trips, "chosen ~ 1 + x", SETS | {"nodes": 16}),
    "tobit": (panel, "spent ~ 1 + x", {}),
    "truncated": (panel, "spent ~ 1 + x", {"where": "spent > 0"}),
    "heckman": (panel, "y ~ 1 + x", {"selection": CHOICE}),
    "roy": (panel, "y ~ 1 + x", {"treatment": CHOICE, "two_step": True}),
    "poisson": (panel, "count ~ 1 + x", {"exposure": "rent", "cluster": "group"}),
    "negative-binomial": (panel, "count ~ 1 + x", {}),
    "hurdle": (panel, "count ~ 1 + x", {}),
    "excess-use": (panel, "count ~ 1 + x", {"treatment": "chosen", "counts": "poisson"}),
    "poisson-lognormal": (panel, "count ~ 1 + x", {"nodes": 8}),
    "chiappori-salanie": (panel, "yes ~ 1 + x", {"treatment": "chosen"}),
    "two-part": (panel, "amount ~ 1 + x", {"cluster": "group"}),
    "four-part": (panel, "amount ~ 1 + x", {"large": "large"}),
}
SLOW = ("blp", "pd-gev", "multinomial-probit")
EACH = [pytest.param(method, marks=[pytest.mark.slow] * (method in SLOW)) for method in METHODS]


def fitted(method, data=None, formula=None, **options):
    make, usual, given = CASES[method]
    return estimate(method, make() if data is None else data, formula or usual, **given | options)


def numbers(found):
    return np.r_[found.estimates, found.std_errors, found.derived.estimate, found.diagnostics.statistic]
