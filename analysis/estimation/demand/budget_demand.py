"""What the demand systems share as a `Demand`, and the result that they give."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.estimation.core.covariance import Influence
from analysis.estimation.core.demand import Demand
from analysis.estimation.core.fit import Diagnostic, Fit
from analysis.estimation.core.linear import Unidentified
from analysis.estimation.core.slopes import Slopes
from analysis.estimation.core.table import Floats, Indices
from analysis.estimation.core.weak import strength, weakness
from analysis.estimation.demand.budgets import Budgets, Columns
from analysis.estimation.demand.responses import mean_elasticities
from analysis.estimation.demand.share_system import NEEDS, ShareEquations, System, overidentification, theory_tests
from evoind_errors import InputError

FIXED_SPENDING = (
    "Elasticities hold total spending on these goods fixed, which overstates a merger's price rise if buyers can "
    "leave them all. The method multi-stage lets spending move."
)


class Baseline(NamedTuple):
    """Where demand is known, for some markets. Shares sum to one."""

    prices: Floats
    shares: Floats
    total: Floats  # markets × 1
    shifters: Floats


class BudgetDemand(Demand):
    def __init__(self, budgets: Budgets) -> None:
        now, self.goods = budgets.now, budgets.layout.goods
        count, self.size = now.prices.shape
        sums = now.shares.sum(axis=1, keepdims=True)
        shifters = np.array(list(budgets.shifters.values())).reshape(-1, count).T
        self.points = Baseline(now.prices, now.shares / sums, now.total[:, None] * sums, shifters)
        self.means = Baseline(*(part.mean(axis=0, keepdims=True) for part in self.points))
        self.means = self.means._replace(total=now.total.mean().reshape(1, 1))
        self.offers = budgets.offers(now.quantities)

    @abstractmethod
    def spending(self, point: Baseline, prices: Floats, values: Floats) -> tuple[Floats, Floats]:
        """On each good at these prices, as a part of the point's total; and [market, i, j], its slope in ln p_j."""

    @abstractmethod
    def expenditure_elasticities(self, point: Baseline, values: Floats) -> Floats: ...

    def centre(self, values: Floats) -> Baseline:
        """The one point at which elasticities are reported."""
        return self.means

    def _point(self, block: Indices) -> Baseline:
        return Baseline(*(part[block[:, 0] // self.size] for part in self.points))

    def _at(self, point: Baseline, prices: Floats, values: Floats) -> tuple[Floats, Floats]:
        shares, moves = self.spending(point, prices, values)
        scale = point.total / prices
        slopes = (moves - shares[:, :, None] * np.eye(self.size)) * scale[:, :, None] / prices[:, None, :]
        return shares * scale, slopes

    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        return self._at(self._point(block), prices, values)[0]

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        return Slopes(self._at(self._point(block), prices, values)[1])

    def observed(self, block: Indices, values: Floats) -> tuple[Floats, Floats, Slopes]:
        """One market is reported at its own prices and shares, and all of them together at the centre."""
        if len(block) == 1:
            return super().observed(block, values)
        point = self.centre(values)
        quantities, slopes = self._at(point, point.prices, values)
        prices, quantities, slopes = (part.repeat(len(block), axis=0) for part in (point.prices, quantities, slopes))
        return prices, quantities, Slopes(slopes)

    def marshallian(self, values: Floats) -> Floats:
        point = self.centre(values)
        return self.spending(point, point.prices, values)[1][0] / point.shares.T - np.eye(self.size)

    def hicksian(self, values: Floats) -> Floats:
        point = self.centre(values)
        return self.marshallian(values) + self.expenditure_elasticities(point, values).T * point.shares

    def slutsky(self, values: Floats) -> list[Floats]:
        """The matrices, in shares, that theory holds to be negative semidefinite."""
        return [self.centre(values).shares.T * self.hicksian(values)]


def spending_instrument(budgets: Budgets, spending: Floats) -> Columns:
    """The excluded instruments. Endogenous prices make real expenditure so, and spending itself then instruments it."""
    layout = budgets.layout
    if not layout.formula.endogenous:
        return {}
    if not budgets.instruments:
        raise Unidentified(f"The model is not identified: there is no excluded instrument. {NEEDS}")
    return budgets.instruments | ({} if layout.spending_instrumented else {"total spending": spending})


def one_stage_fit(
    title: str, equations: ShareEquations, estimate: Callable[[str], System], demand: BudgetDemand
) -> Fit:
    budgets = equations.budgets
    layout = budgets.layout
    system = estimate(layout.options.impose)
    fit = budget_fit(title, budgets, equations.names(), system.values, system.influence, demand)
    fit.converged = system.converged
    fit.warnings += system.first.equation.cautions + weakness(system.first, sets=False)
    fit.notes += [f"The coefficients of {layout.goods[-1]} follow from adding up.", FIXED_SPENDING]
    if layout.formula.endogenous and not layout.spending_instrumented:
        fit.notes.append("Total spending is taken as exogenous. If prices move it, add expenditure to the brackets.")

    def diagnose() -> list[Diagnostic]:
        stages = strength(system.first, sets=False) if layout.formula.endogenous else []
        return theory_tests(estimate, demand.size) + stages + overidentification(system)

    fit.diagnose = diagnose
    return fit


def budget_fit(
    title: str, budgets: Budgets, names: list[str], values: Floats, parts: Sequence[Influence], demand: BudgetDemand
) -> Fit:
    if len(set(names)) < len(names):
        raise InputError("Two coefficients would have one name. Rename the column called alpha or beta.")
    layout = budgets.layout
    by = "three-stage least squares" if layout.formula.endogenous else "seemingly unrelated regressions"
    imposed = {"symmetry": "Homogeneity and symmetry are", "homogeneity": "Homogeneity is", "none": "Only adding up is"}

    def derive(values: Floats) -> dict[str, float]:
        elasticities = demand.expenditure_elasticities(demand.centre(values), values)[0]
        named = {f"expenditure_elasticity[{good}]": each for good, each in zip(demand.goods, elasticities, strict=True)}
        return mean_elasticities(demand, values) | named

    def tabulate() -> dict[str, Any]:
        pairs = pd.MultiIndex.from_product([demand.goods] * 2, names=["quantity_of", "price_of"])
        tables = {}
        for name, function in (("marshallian", demand.marshallian), ("hicksian", demand.hicksian)):
            estimates, std_errors = fit.delta(function)
            cells = {"estimate": estimates.ravel(), "std_error": std_errors.ravel()}
            tables[name] = pd.DataFrame(cells, pairs).dropna(subset="estimate")
        return tables

    title, spent = f"{title}, by {'iterated ' * layout.options.iterate}{by}", max(part.spent for part in parts)
    fit = Fit.of(title, names, values, parts, budgets.sample, spent)
    fit.observations, fit.demand, fit.derive, fit.tabulate = budgets.observations, demand, derive, tabulate
    fit.warnings = budgets.warnings + _against_theory(demand, values)
    fit.notes = [f"{len(budgets.rows):,} markets of {demand.size} goods. {imposed[layout.options.impose]} imposed."]
    return fit


def _against_theory(demand: BudgetDemand, values: Floats) -> list[str]:
    if not np.isfinite(values).all():
        return []
    if demand.centre(values).shares.min() <= 0:
        return ["A fitted share is not positive at mean prices, so the elasticities there mean nothing."]
    largest = 0.0
    for matrix in demand.slutsky(values):
        relative = np.eye(len(matrix)) - 1 / len(matrix)  # a rise in all prices is homogeneity's concern
        largest = max(largest, np.linalg.eigvalsh(relative @ (matrix + matrix.T) / 2 @ relative)[-1])
    if largest <= 1e-9:
        return []
    return [
        f"The Slutsky matrix is not negative semidefinite at the means (an eigenvalue is {largest:.3g}). No consumer "
        "has this demand, so welfare figures and merger simulations from it are in doubt."
    ]
