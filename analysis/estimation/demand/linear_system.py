"""Each good's quantity on all prices, in levels or in logs, with no restriction across equations."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from analysis.estimation.core.columns import Column
from analysis.estimation.core.demand import Demand
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.linear import Unidentified, solve
from analysis.estimation.core.options import Names, Options
from analysis.estimation.core.slopes import Slopes
from analysis.estimation.core.table import Floats, Groups, Indices, Table
from analysis.estimation.core.weak import strength, weakness
from analysis.estimation.demand.budget_demand import WholeMarkets
from analysis.estimation.demand.budget_layout import SystemOptions
from analysis.estimation.demand.budgets import Budgets, read_budgets
from analysis.estimation.demand.responses import mean_elasticities
from evoind_errors import InputError, listing

NEEDS = "Each price needs an instrument that moves it apart from the others, such as each good's own cost shifter."


class LinearSystemOptions(Options):
    market: Names | None = Field(None, description="What tells markets apart [default: run + market + period]")
    product: str = Field("firm", description="The column that names the product")
    price: Names = Field("price", description='The price; with a column for each good, all of them: "p1 + p2 + p3"')


class LinearDemand(Demand):
    """`places[i, j]` is that of the coefficient of j's price in i's equation."""

    def __init__(self, budgets: Budgets, sold: Floats, places: Indices, logged: bool) -> None:
        layout, self.places, self.logged, self.matter = budgets.layout, places, logged, places.ravel().tolist()
        markets, products = np.indices(sold.shape).reshape(2, -1)
        labels = [layout.markets.labels[code] for code in layout.markets.codes[budgets.sample.rows].tolist()]
        columns = budgets.rows.ravel(), budgets.now.prices.ravel(), sold.ravel()
        self.offers = WholeMarkets(Groups(markets, labels), Groups(products, layout.goods), *columns)

    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        old, sold, slopes = self.offers.prices[block], self.offers.quantities[block], values[self.places].T
        return sold * np.exp(np.log(prices / old) @ slopes) if self.logged else sold + (prices - old) @ slopes  # type: ignore[no-any-return]

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        if not self.logged:
            return Slopes(np.tile(values[self.places], (len(block), 1, 1)))
        return Slopes(values[self.places] * self.quantities(block, prices, values)[:, :, None] / prices[:, None, :])


def linear(table: Table, formula: str, options: LinearSystemOptions) -> Fit:
    return _system(table, formula, options, logged=False)


def log_linear(table: Table, formula: str, options: LinearSystemOptions) -> Fit:
    return _system(table, formula, options, logged=True)


def _system(table: Table, formula: str, options: LinearSystemOptions, logged: bool) -> Fit:
    if "log" in formula.partition("~")[0].partition("(")[0].split() or formula.split("~")[0].strip() == "revenue":
        raise InputError('The outcome is the quantity itself, as in "sales ~ 1". log-linear-system takes the logs.')
    budgets = read_budgets(table, formula, SystemOptions(**options.model_dump()))
    layout, sample, goods = budgets.layout, budgets.sample, budgets.layout.goods
    if layout.spending_instrumented:
        raise InputError("Expenditure is no part of this system. Take it out of the brackets.")
    sold = budgets.now.shares * budgets.now.total[:, None]
    outcomes, prices = (np.log(cells) if logged else cells for cells in (sold, budgets.now.prices))
    by_good = {f"price({good})": prices[:, place] for place, good in enumerate(goods)}
    moved = {name: by_good[name] for name, marked in zip(by_good, layout.instrumented, strict=True) if marked}
    sides = (
        budgets.shifters | {name: by_good[name] for name in by_good if name not in moved},
        budgets.instruments,
        moved,
    )
    known, excluded, endogenous = ([Column(name) for name in side] for side in sides)
    cells = [column for side in sides for column in side.values()]
    solutions = [
        solve(Equation(np.array([*cells, outcome]).T, known, excluded, endogenous, Column(good), sample, []), NEEDS)
        for good, outcome in zip(goods, outcomes.T, strict=True)
    ]
    first, width = solutions[0], len(solutions[0].values)
    if lost := [name for name in by_good if name not in first.names]:
        raise Unidentified(f"The model is not identified: {listing(lost)} does not vary apart from the other terms.")
    places = np.array([[at * width + first.names.index(name) for name in by_good] for at in range(len(goods))])
    demand, spread = LinearDemand(budgets, sold, places, logged), np.eye(width * len(goods))
    parts = [each.influence.through(spread[:, at * width : (at + 1) * width]) for at, each in enumerate(solutions)]
    doubts = [warning for warning in budgets.warnings if not warning.startswith("The outcome")]  # about spending
    fit = Fit(
        title=f"{'Log-linear' if logged else 'Linear'} demand system, by {'two-stage ' * bool(moved)}least squares",
        names=[f"{good}:{name}" for good in goods for name in first.names],
        values=np.concatenate([solution.values for solution in solutions]),
        covariance=sample.errors.covariance(parts),
        observations=len(budgets.rows) if layout.wide else budgets.rows.size,
        errors=str(sample.errors),
        freedom=sample.errors.freedom(width),
        dropped=sample.dropped,
        warnings=doubts + first.equation.cautions + weakness(first, sets=False),
        notes=["Quantities and prices are in logs, so the coefficients of prices are elasticities."] * logged,
        derive=lambda values: mean_elasticities(demand, values),
        diagnose=lambda: strength(first, sets=False) if moved else [],
    )
    if rising := [good for good, slope in zip(goods, fit.values[places.diagonal()], strict=True) if slope >= 0]:
        fit.warnings.append(f"The demand for {listing(rising)} does not fall with its own price.")
    return replace(fit, demand=demand, influence=parts, equations=solutions)
