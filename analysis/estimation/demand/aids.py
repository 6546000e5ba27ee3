"""The almost ideal demand system (Deaton and Muellbauer 1980): w_i = α_i + Σ γ_ij ln p_j + β_i ln(x / P)."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from analysis.estimation.core.fit import Fit
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.demand.budget_demand import Baseline, BudgetDemand, one_stage_fit, spending_instrument
from analysis.estimation.demand.budget_layout import SystemOptions
from analysis.estimation.demand.budgets import Budgets, read_budgets
from analysis.estimation.demand.share_system import ShareEquations, System, unpack

MAX_ITERATIONS = 100
AT_MEANS = "Elasticities are at the fitted shares for mean prices, spending and shifters; one market's are at its own."


class AidsOptions(SystemOptions):
    alpha0: float = Field(0.0, description="The price index's constant: log spending on subsistence at unit prices")


class LinearOptions(SystemOptions):
    index: Literal["stone", "mean"] = Field(
        "stone", description="The price index's weights: each market's own shares (stone), or their mean"
    )


class AlmostIdeal(BudgetDemand):
    """ln P = α0 + Σ a_j ln p_j + ½ Σ Σ γ_jk ln p_j ln p_k, where a_j is α_j plus the shifters' effects."""

    def __init__(self, budgets: Budgets, alpha0: float = 0.0) -> None:
        super().__init__(budgets)
        self.alpha0 = alpha0

    def index(self, point: Baseline, logs: Floats, values: Floats) -> tuple[Floats, Floats]:
        """ln P, and its slopes in log prices."""
        shifts, _, gamma = unpack(values, self.size)
        levels, quadratic = point.shifters @ shifts, logs @ (gamma + gamma.T) / 2
        return self.alpha0 + ((levels + quadratic / 2) * logs).sum(axis=1, keepdims=True), levels + quadratic

    def spending(self, point: Baseline, prices: Floats, values: Floats) -> tuple[Floats, Floats]:
        _, beta, gamma = unpack(values, self.size)
        old, new = np.log(point.prices), np.log(prices)
        index, weights = self.index(point, new, values)
        shares = point.shares + (new - old) @ gamma.T - beta * (index - self.index(point, old, values)[0])
        return shares, gamma - beta[:, None] * weights[:, None, :]

    def expenditure_elasticities(self, point: Baseline, values: Floats) -> Floats:
        return 1 + unpack(values, self.size)[1] / point.shares

    def centre(self, values: Floats) -> Baseline:
        shifts, beta, gamma = unpack(values, self.size)
        means, logs = self.means, np.log(self.means.prices)
        undeflated = means.shifters @ shifts + logs @ gamma.T + beta * np.log(means.total)
        return means._replace(shares=undeflated - beta * self.central_index(undeflated, logs, values))

    def central_index(self, undeflated: Floats, logs: Floats, values: Floats) -> Floats:
        return self.index(self.means, logs, values)[0]


class LinearApproximate(AlmostIdeal):
    """ln P = Σ w_j ln p_j. When prices move, its weights stay (Chalfant 1987). By default they are the shares."""

    def __init__(self, budgets: Budgets, weights: Floats | None) -> None:
        super().__init__(budgets)
        self.weights = weights

    def index(self, point: Baseline, logs: Floats, values: Floats) -> tuple[Floats, Floats]:
        weights = point.shares if self.weights is None else np.broadcast_to(self.weights, logs.shape)
        return (weights * logs).sum(axis=1, keepdims=True), weights

    def central_index(self, undeflated: Floats, logs: Floats, values: Floats) -> Floats:
        if self.weights is not None:
            return super().central_index(undeflated, logs, values)
        # The fitted shares are the index's own weights.
        return undeflated @ logs.T / (1 + logs @ unpack(values, self.size)[1])


def aids(table: Table, formula: str, options: AidsOptions) -> Fit:
    budgets = read_budgets(table, formula, options)
    equations, demand = _equations(budgets), AlmostIdeal(budgets, options.alpha0)
    fit = one_stage_fit("Almost ideal demand", equations, partial(_iterated, equations, demand), demand)
    fit.notes += [
        f"The price index is the translog, with alpha0 = {options.alpha0:g}, by iterated linear least squares "
        "(Blundell and Robin 1999). Standard errors count its estimation.",
        AT_MEANS,
    ]
    return fit


def la_aids(table: Table, formula: str, options: LinearOptions) -> Fit:
    budgets = read_budgets(table, formula, options)
    equations, now = _equations(budgets), budgets.now
    weights = None if options.index == "stone" else mean_weights(now.shares * now.total[:, None])
    real = np.log(now.total) - ((now.shares if weights is None else weights) * equations.prices).sum(axis=1)
    demand = LinearApproximate(budgets, weights)
    fit = one_stage_fit("Linear approximate AIDS", equations, partial(equations.solve, real), demand)
    stone = (
        "Stone's index has each market's own shares, which puts the errors among the regressors and makes the "
        "estimates depend on the goods' units. --index mean avoids both."
    )
    fit.notes += [stone if weights is None else "The price index has the goods' shares of all spending as weights."]
    fit.notes += [f"{AT_MEANS} They hold the index's weights fixed."]
    return fit


def mean_weights(spending: Floats) -> Floats:
    return spending.sum(axis=0) / spending.sum()


def _equations(budgets: Budgets) -> ShareEquations:
    layout, now = budgets.layout, budgets.now
    instruments = spending_instrument(budgets, np.log(now.total))
    return ShareEquations(budgets, layout.goods, now.shares, np.log(now.prices), layout.instrumented, instruments)


def _iterated(equations: ShareEquations, demand: AlmostIdeal, impose: str) -> System:
    """The coefficients that, put in the price index, are estimated again."""
    logs, spending = equations.prices, np.log(equations.budgets.now.total)
    count, size = logs.shape
    # The index is linear in the coefficients, with these terms.
    levels, squares = (part[:, :, None] * logs[:, None, :] for part in (demand.points.shifters, logs / 2))
    terms = np.hstack([levels.reshape(count, -1), np.zeros((count, size)), squares.reshape(count, -1)])
    # Steps are judged by how far they move shares, so that the shifters' units do not count.
    scale = np.append(abs(demand.points.shifters).max(axis=0).repeat(size), np.ones(size + size * size))
    values = equations.solve(spending - logs @ demand.means.shares[0], impose).values
    for _ in range(MAX_ITERATIONS):
        system = equations.solve(spending - demand.alpha0 - terms @ values, impose)
        beta = unpack(system.values, size)[1]
        # An error in the coefficients is one in the index, and comes back to them. Plain iteration diverges where
        # that feedback is strong, as with prices far from one, so the step allows for it.
        feedback = np.tensordot(beta[:-1], [part.loadings for part in system.influence], 1).T @ terms
        total = np.linalg.inv(np.eye(len(values)) - scale[:, None] * feedback / scale) * scale / scale[:, None]
        step = total @ (system.values - values)
        values = values + step
        largest = abs(values * scale).max()
        if (settled := abs(step * scale).max() <= 1e-9 * largest) or not largest < 1e9:
            break
    parts = [part.through(total) for part in system.influence]
    return replace(system, influence=parts, converged=bool(settled) and system.converged, drift=(beta[:-1], terms))
