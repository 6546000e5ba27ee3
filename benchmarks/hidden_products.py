"""Markets for differentiated products whose truth an audit is not told: the simulator's, and plain ones."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import evoind
from analysis.validation.definition.ladder import TEXTBOOK, Base, changes_of, features_of
from scenarios.loading import changed, load_scenario


class Hidden(NamedTuple):
    """Owners 1 and 3 are the parties to the merger. `options` are those of the demand."""

    data: pd.DataFrame
    formula: str
    options: dict[str, Any]
    truths: dict[str, float]

    def asked(self, method: str) -> dict[str, Any]:
        """As in evoind.audit(**hidden.asked("merger"))."""
        asked = {"method": method, "data": self.data, "formula": self.formula} | self.options
        if "nest" in self.options and method in ("costs", "merger"):
            asked["demand_method"] = "nested-logit"
        more = {"costs": {"formula": "cost ~ 1", "demand": self.formula}, "merger": {"merging": "1 + 3"}}
        return asked | more.get(method, {})


def simulated(rung: str, seed: int, periods: int = 60) -> Hidden:
    """textbook-bertrand, with a rung of the ladder. Its inertia is 0.5."""
    scenario = load_scenario("textbook-bertrand", {"run.periods": periods, "run.seed": seed, "run.replicates": 1})
    base = Base(scenario, scenario)
    for feature in [] if rung == TEXTBOOK else features_of([rung]):
        scenario = changed(scenario, changes_of(feature, scenario, base))
    run = evoind.run(scenario)
    merged = evoind.run(changed(scenario, {"events.deal": {"kind": "merger", "period": periods, "firms": [1, 3]}}))
    before, after = (each.firms.query(f"period == {periods} and firm <= 4") for each in (run, merged))
    truths = {
        "own_elasticity": run.firm_truth["own_elasticity"].mean(),
        "market_elasticity": run.truth["demand_elasticity"].mean(),
        "lerner": run.firm_truth["lerner"].mean(),
        "parties_price": np.average(after["price"].to_numpy() / before["price"].to_numpy(), weights=before["orders"])
        - 1,
    }
    seen = ["owner", "orders", "price", "wage", "materials_price", "characteristic_1", "characteristic_2"]
    data = run.firms[["period", "firm", *seen]].merge(run.industry[["period", "shifter", "market_size"]])
    formula = "orders ~ 1 + characteristic_1 + characteristic_2 + shifter + [price ~ wage + materials_price]"
    return Hidden(data, formula, {"cluster": "period"}, truths)


OWNERS = np.array([1, 1, 3, 3, 5, 6])
NESTS = np.array([1, 2, 1, 2, 1, 2])
SLOPE = 1.5


def _demand(utility: np.ndarray, prices: np.ndarray, nesting: float) -> tuple[np.ndarray, np.ndarray]:
    """Shares, and [..., j, k]: the slope of j's share in k's price."""
    together = np.equal.outer(NESTS, NESTS)
    weights = np.exp((utility - SLOPE * prices) / (1 - nesting))
    of_nest = weights @ together
    odds = weights / of_nest**nesting
    shares = odds / (1 + odds.sum(axis=-1, keepdims=True))
    in_utility = (np.eye(len(NESTS)) - nesting * together * (weights / of_nest)[..., None, :]) / (1 - nesting)
    return shares, -SLOPE * shares[..., None] * (in_utility - shares[..., None, :])


def _bertrand(utility: np.ndarray, costs: np.ndarray, owners: np.ndarray, nesting: float) -> np.ndarray:
    prices = costs + 1 / SLOPE
    for _ in range(200):
        shares, slopes = _demand(utility, prices, nesting)
        answer = costs - np.linalg.solve(np.equal.outer(owners, owners) * slopes, shares[..., None])[..., 0]
        if abs(answer - prices).max() < 1e-10:
            return answer
        prices += 0.5 * (answer - prices)
    raise ArithmeticError("The prices did not settle.")


def plain(
    seed: int, cities: int = 20, months: int = 6, nesting: float = 0.0, lasting: float = 0.0, stockpiling: float = 0.0
) -> Hidden:
    """Six products of four Bertrand owners. It shares nothing with the simulator, and its cost shocks are skewed.

    `lasting` is the spread of a quality that a product keeps in a city. With `stockpiling`, that part of the sales
    which a low price wins are lost in the next month, and owners overlook it: no rung has that.
    """
    random, shape = np.random.default_rng(seed), (cities, months + 1, len(OWNERS))
    freight, display, unseen = random.uniform(-1, 1, shape), random.normal(0, 1, shape), random.normal(0, 0.3, shape)
    utility = np.linspace(2.2, 3.2, len(OWNERS)) + 0.4 * display + unseen + random.normal(0, 0.15, (*shape[:2], 1))
    utility += lasting * random.normal(0, 1, (cities, 1, len(OWNERS)))
    costs = np.linspace(1.7, 2.3, len(OWNERS)) + 0.5 * freight + 0.2 * unseen + random.gamma(4, 0.05, shape)
    utility[:, 1:] += stockpiling * SLOPE * (costs - costs.mean(axis=(0, 1)))[:, :-1]
    utility, costs, freight, display = (each[:, 1:] for each in (utility, costs, freight, display))

    prices = _bertrand(utility, costs, OWNERS, nesting)
    shares, slopes = _demand(utility, prices, nesting)
    rises = _bertrand(utility, costs, np.where(OWNERS == 3, 1, OWNERS), nesting) / prices - 1
    truths = {
        "own_elasticity": (1 - stockpiling) * (np.einsum("...jj->...j", slopes) * prices / shares).mean(),
        "market_elasticity": (1 - stockpiling) * ((slopes.sum(axis=-2) * prices).sum(-1) / shares.sum(-1)).mean(),
        "lerner": (1 - costs / prices).mean(),
        "parties_price": np.average(rises[:, -1, :4], axis=1, weights=shares[:, -1, :4]).mean(),
    }
    city, month, brand = np.indices(prices.shape)
    people = 1000.0 * (5 + city)
    columns = {"city": city + 1, "month": month + 1, "brand": brand + 1, "owner": OWNERS[brand], "kind": NESTS[brand]}
    columns |= {"boxes": shares * people, "people": people, "price": prices, "freight": freight, "display": display}
    rivals = " + others_sum(display, city, month, kind) + others_sum(freight, city, month, kind)" if nesting else ""
    options = {"market": "city + month", "time": "month", "product": "brand", "market_size": "people"}
    options |= {"cluster": "city:month"} | ({"nest": "kind"} if nesting else {})
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return Hidden(data, f"boxes ~ 1 + C(brand) + display + [price ~ freight{rivals}]", options, truths)
