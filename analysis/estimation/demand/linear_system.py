"""Each good's quantity on all prices, in levels or in logs, with no restriction across equations."""

import numpy as np

from analysis.estimation.core.covariance import stack_influence
from analysis.estimation.core.demand import Demand
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.linear import Unidentified, solve
from analysis.estimation.core.slopes import Slopes
from analysis.estimation.core.table import Floats, Indices, Table
from analysis.estimation.core.weak import strength, weakness
from analysis.estimation.demand.budget_layout import GoodsOptions, SystemOptions
from analysis.estimation.demand.budgets import Budgets, read_budgets
from analysis.estimation.demand.responses import mean_elasticities
from evoind_errors import InputError, listing

NEEDS = "Each price needs an instrument that moves it apart from the others, such as each good's own cost shifter."


class LinearDemand(Demand):
    """`places[i, j]` is that of the coefficient of j's price in i's equation."""

    def __init__(self, budgets: Budgets, sold: Floats, places: Indices, logged: bool) -> None:
        self.offers, self.places, self.logged = budgets.offers(sold), places, logged
        self.relevant = places.ravel().tolist()

    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        old, sold, slopes = self.offers.prices[block], self.offers.quantities[block], values[self.places].T
        return sold * np.exp(np.log(prices / old) @ slopes) if self.logged else sold + (prices - old) @ slopes

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        if not self.logged:
            return Slopes(np.tile(values[self.places], (len(block), 1, 1)))
        return Slopes(values[self.places] * self.quantities(block, prices, values)[:, :, None] / prices[:, None, :])


def linear(table: Table, formula: str, options: GoodsOptions) -> Fit:
    return _system(table, formula, options, logged=False)


def log_linear(table: Table, formula: str, options: GoodsOptions) -> Fit:
    return _system(table, formula, options, logged=True)


def _system(table: Table, formula: str, options: GoodsOptions, logged: bool) -> Fit:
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
    exogenous = budgets.shifters | {name: by_good[name] for name in by_good if name not in moved}
    equation = Equation.of(sample, outcomes[:, 0]).adding(exogenous, budgets.instruments, moved)
    solutions = [solve(equation.with_outcome(outcome), NEEDS) for outcome in outcomes.T]
    first, width = solutions[0], len(solutions[0].values)
    if lost := [name for name in by_good if name not in first.names]:
        raise Unidentified(f"The model is not identified: {listing(lost)} does not vary apart from the other terms.")
    places = np.array([[at * width + first.names.index(name) for name in by_good] for at in range(len(goods))])
    demand, parts = LinearDemand(budgets, sold, places, logged), stack_influence([[s.influence] for s in solutions])
    title = f"{'Log-linear' if logged else 'Linear'} demand system, by {'two-stage ' * bool(moved)}least squares"
    names = [f"{good}:{name}" for good in goods for name in first.names]
    fit = Fit.of(title, names, np.concatenate([solution.values for solution in solutions]), parts, sample, width)
    fit.observations, fit.demand, fit.equations = budgets.observations, demand, solutions
    fit.derive = lambda values: mean_elasticities(demand, values)
    fit.diagnose = lambda: strength(first, sets=False) if moved else []
    fit.warnings = [warning for warning in budgets.warnings if not warning.startswith("The outcome")]  # about spending
    fit.warnings += first.equation.cautions + weakness(first, sets=False)
    if logged:
        fit.notes.append("Quantities and prices are in logs, so the coefficients of prices are elasticities.")
    if rising := [good for good, slope in zip(goods, fit.values[places.diagonal()], strict=True) if slope >= 0]:
        fit.warnings.append(f"The demand for {listing(rising)} does not fall with its own price.")
    return fit
