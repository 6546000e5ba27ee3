"""The Rotterdam system (Theil 1965): w̄_i Δln q_i = α_i + β_i Σ w̄_j Δln q_j + Σ γ_ij Δln p_j."""

from functools import partial

import numpy as np

from analysis.estimation.core.fit import Fit
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.demand.budget_demand import Baseline, BudgetDemand, one_stage_fit, spending_instrument
from analysis.estimation.demand.budget_layout import SystemOptions
from analysis.estimation.demand.budgets import read_budgets
from analysis.estimation.demand.share_system import ShareEquations, unpack


class Rotterdam(BudgetDemand):
    """It describes changes and has no levels. Away from a point, its elasticities are those at the point's shares."""

    def spending(self, point: Baseline, prices: Floats, values: Floats) -> tuple[Floats, Floats]:
        _, beta, gamma = unpack(values, self.size)
        elasticities = (gamma - beta[:, None] * point.shares[:, None, :]) / point.shares[:, :, None]
        moves = elasticities + np.eye(self.size)
        shares = point.shares * np.exp(np.einsum("mij,mj->mi", moves, np.log(prices / point.prices)))
        return shares, shares[:, :, None] * moves

    def expenditure_elasticities(self, point: Baseline, values: Floats) -> Floats:
        return unpack(values, self.size)[1] / point.shares


def rotterdam(table: Table, formula: str, options: SystemOptions) -> Fit:
    budgets = read_budgets(table, formula, options, changes=True)
    layout, now, before = budgets.layout, budgets.now, budgets.before
    growth = (now.shares + before.shares) / 2 * np.log(now.quantities / before.quantities)
    inflation = np.log(now.prices / before.prices)
    instruments = spending_instrument(budgets, np.log(now.total / before.total))
    equations = ShareEquations(budgets, layout.goods, growth, inflation, layout.instrumented, instruments, True)
    volume = growth.sum(axis=1)  # Divisia's index
    fit = one_stage_fit("Rotterdam demand", equations, partial(equations.solve, volume), Rotterdam(budgets))
    fit.notes += [
        f"Changes are over one step of {layout.table.calendar.time}, weighted by the mean of its two shares. Shifters "
        "and instruments enter as written, so a change needs diff().",
        "Elasticities are at the mean shares, taken as known; one market's are at its own. At other prices they stay "
        "the same, so demand there is log-linear.",
    ]
    return fit
