"""A panel of Cobb-Douglas firms, in the style of Ackerberg, Caves and Frazer's (2015) Monte Carlo.

Investment follows a log-linear rule in productivity and capital, where theirs solves a dynamic problem.
"""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simulator.fields import Section

DEPRECIATION = 0.2
PRODUCTIVITY_SPREAD = 0.3
BURN_IN = 40

# Labour's inertia and random error; the spread and persistence of a firm's wage; the spread of shocks to investment.
_TIMINGS = {
    "late": (0.0, 0.37, 0.0, 0.0, 0.0),
    "early": (0.0, 0.0, 0.1, 0.3, 0.0),
    "sluggish": (0.7, 0.0, 0.5, 0.7, 1.0),
    "blind": (0.0, 0.0, 0.1, 0.3, 1.0),
}


class ProductionPanel(Section):
    """`timing` says what a firm knows when it hires. Materials come last, and investment adds to next period's capital.

    "late": all of its productivity. It orders materials, and then gets more or less labour than it planned.
    "early": its productivity of half a period ago, and its own wage. Materials follow the labour that it has.
    "sluggish": all of it, and its own wage, but labour goes only part of the way to what it wants.
    "blind": only the permanent part, for investment too.
    "to-order": its output is given, as a utility's is, and it rents both inputs at its own prices, at least cost.
    """

    firms: int = Field(500, ge=10, le=100_000)
    periods: int = Field(10, ge=3, le=200)
    timing: Literal["late", "early", "sluggish", "blind", "to-order"] = "late"
    gross_output: bool = False  # else materials are a fixed part of planned output
    returns_to_scale: float = Field(1.0, ge=0.5, le=1.2)
    persistence: float = Field(0.7, ge=0, lt=1)
    noise: float = Field(0.1, ge=0, le=2)  # in output, after all choices
    firm_effects: float = Field(0.0, ge=0, le=2)  # the spread of the permanent part of productivity
    wear: float = Field(0.1, ge=0, le=2)  # shocks to capital, without which it says little that productivity does not
    exit: bool = False

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.gross_output and self.timing != "late":
            raise ValueError('gross_output needs timing = "late"')
        if self.exit and self.timing == "to-order":
            raise ValueError('firms do not exit under timing = "to-order"')
        return self


def production_panel(random: np.random.Generator, design: ProductionPanel) -> tuple[dict[str, Any], dict[str, float]]:
    parts = (0.3, 0.2, 0.5) if design.gross_output else (0.6, 0.4, 0.0)
    elasticities = [design.returns_to_scale * part for part in parts]
    columns = (_to_order if design.timing == "to-order" else _for_profit)(random, design, elasticities)
    truths = {f"{name}_elasticity": x for name, x in zip(("labour", "capital", "materials"), elasticities, strict=True)}
    truths |= dict.fromkeys(("returns_to_scale", "scale_economies"), design.returns_to_scale)

    # Productivity as it turned out, noise included. Rows run by period, and a firm keeps its place until it leaves.
    inputs = zip(("labour", "fixed_capital", "materials"), elasticities, strict=True)
    productivity = np.log(columns["output"]) - sum(x * np.log(columns[name]) for name, x in inputs if x)
    productivity, firms = (each.reshape(design.periods, -1) for each in (productivity, columns["firm"]))
    truths["productivity_variance"] = productivity.var(axis=1, ddof=1).mean()
    truths["productivity_growth"] = np.diff(productivity, axis=0)[firms[1:] == firms[:-1]].mean()
    return columns, truths | {"persistence": design.persistence}


def _to_order(random: np.random.Generator, design: ProductionPanel, elasticities: list[float]) -> dict[str, Any]:
    """Errors in the mix of inputs have mean zero in labour's share, and what they waste counts as productivity."""
    shape, scale = (design.periods, design.firms), design.returns_to_scale
    omega, output, wage, rent, noise = random.standard_normal((5, *shape))
    for period in range(1, design.periods):
        omega[period] = design.persistence * omega[period - 1] + (1 - design.persistence**2) ** 0.5 * omega[period]
    size, effect = random.standard_normal((2, design.firms))
    productivity = PRODUCTIVITY_SPREAD * omega + design.firm_effects * effect + design.noise * noise
    output, wage, rent, usual = size + 0.3 * output, 0.2 * wage, 0.2 * rent, elasticities[0] / scale
    cost = np.exp((output - productivity) / scale + usual * wage + (1 - usual) * rent)
    share = usual + random.uniform(-0.05, 0.05, shape)
    periods, firms = np.indices(shape)
    columns = {"firm": firms, "period": periods + 1, "output": np.exp(output), "cost": cost}
    columns |= {"wage": np.exp(wage), "capital_price": np.exp(rent), "labour_share": share, "capital_share": 1 - share}
    columns |= {"labour": share * cost / np.exp(wage), "fixed_capital": (1 - share) * cost / np.exp(rent)}
    return {name: values.ravel() for name, values in columns.items()}


def _for_profit(random: np.random.Generator, design: ProductionPanel, elasticities: list[float]) -> dict[str, Any]:
    labour, capital, materials = elasticities
    count, half = design.firms, design.persistence**0.5

    def moved(values: Any, persistence: float, spread: float) -> Any:
        """One step of an autoregression whose long-run standard deviation is `spread`."""
        return persistence * values + spread * (1 - persistence**2) ** 0.5 * random.standard_normal(count)

    inertia, mistakes, wage_spread, wage_persistence, shock_spread = _TIMINGS[design.timing]
    price_spread = 0.3 * design.gross_output
    spreads = np.array([PRODUCTIVITY_SPREAD, design.firm_effects, 0.5, wage_spread, price_spread, shock_spread])
    omega, effect, k, wage, price, shock = spreads[:, None] * random.standard_normal((6, count))
    firm, halfway, hired, quarters = np.arange(count), omega, k, []
    for period in range(1 - BURN_IN, design.periods + 1):
        expected = effect + {"early": half * halfway, "blind": 0.0}.get(design.timing, omega)
        # Each flexible input is bought until its cost is its elasticity times the output that the firm expects.
        planned = (expected + capital * k - labour * wage - materials * price) / (1 - labour - materials)
        hired = inertia * hired + (1 - inertia) * (planned - wage) + mistakes * random.standard_normal(count)
        bought = planned - price if design.timing == "late" else labour * hired + capital * k + effect + omega
        output = labour * hired + capital * k + materials * bought + effect + omega
        known = effect + omega * (design.timing != "blind")
        investment = DEPRECIATION * np.exp(2 * known + 0.3 * k + shock)
        logs = {"output": output + design.noise * random.standard_normal(count), "labour": hired, "materials": bought}
        logs |= {"fixed_capital": k, "wage": wage, "materials_price": price}

        built = np.log((1 - DEPRECIATION) * np.exp(k) + investment)
        k = built + design.wear * random.standard_normal(count)
        halfway = moved(omega, half, PRODUCTIVITY_SPREAD)
        omega = moved(halfway, half, PRODUCTIVITY_SPREAD)
        wage, price = moved(wage, wage_persistence, wage_spread), moved(price, 0.9, price_spread)
        shock = moved(shock, 0.7, shock_spread)
        # A firm sees next period's productivity before it decides to stay, and bears less of it if it is large.
        # Wear comes after that choice, or the chance of survival would not control for it.
        leaves = design.exit & (effect + omega + 0.5 * built < 0)
        if period > 0:
            places = {"firm": firm, "period": np.full(count, period), "exit": np.where(leaves, "unprofitable", "")}
            quarters.append(places | {name: np.exp(log) for name, log in logs.items()} | {"investment": investment})
        if design.exit:
            firm = np.where(leaves, firm.max() + np.cumsum(leaves), firm)
            entrants = spreads[:, None] * random.standard_normal((6, count))
            omega, effect, k, wage, price, shock = np.where(leaves, entrants, [omega, effect, k, wage, price, shock])
            hired = np.where(leaves, k, hired)
            halfway = np.where(leaves, moved(omega, half, PRODUCTIVITY_SPREAD), halfway)

    columns = {name: np.concatenate([quarter[name] for quarter in quarters]) for name in quarters[0]}
    columns["exit"] = columns["exit"].astype(object)
    return columns
