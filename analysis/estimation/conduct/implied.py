"""The second step that `costs` and `menu` share: estimate demand, and find the costs that conducts imply."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import ConfigDict, Field

from analysis.estimation.conduct.conducts import among_products, for_one_good, observed_markups
from analysis.estimation.core.columns import current_in
from analysis.estimation.core.covariance import Influence
from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.terms import Formula
from analysis.estimation.core.linear import Solution, solve
from analysis.estimation.core.options import Absorbing, Adjusting, Options
from analysis.estimation.core.relation import Relation
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.estimator import Estimator, implementation
from evoind_errors import InputError

NEEDS = "Quantity in a cost equation needs an instrument that moves demand and not cost."


class SecondStepOptions(Absorbing, Adjusting):
    """Any other option goes to the demand method, which refuses those that it does not know."""

    model_config = ConfigDict(extra="allow")
    tables: ClassVar[tuple[str, ...]] = ("conduct_matrix",)
    reading: ClassVar[dict[str, Any]] = {"conduct_matrix": {"header": 1}}  # its labels may well be numbers

    demand: str = Field(description="The formula of demand. Its method's options can be given too")
    demand_method: str = Field("logit", description="The method that estimates demand")
    demand_absorb: str | list[str] | None = Field(None, description="Fixed effects of demand; --absorb is for cost")
    owner: str = Field("owner", description="The column of the products' owners")
    hhi: str | None = Field(None, description="For one good, Cournot's θ, from 0 to 1 [default: 1 / inverse_hhi]")
    conduct_matrix: Any = Field(None, description="The weight of each row's product or owner on each column's profit")


def first_step(table: Table, method: str, formula: str, options: Adjusting, **given: Any) -> Fit:
    return demand_estimator(method, formula, options, **given).as_first_step(table)


def demand_estimator(method: str, formula: str, options: Adjusting, **given: Any) -> Estimator:
    """Demand, with the same kind of errors and the options that the second step does not know."""
    shared = {name: getattr(options, name) for name in Options.model_fields if name in options.model_fields_set}
    shared |= {"inertia": True} if options.inertia else {}
    named = {name: value for name, value in given.items() if value is not None}
    return Estimator(method, formula, shared | (options.model_extra or {}) | named)


class Implied:
    """`markups` is conducts by offers, and `gradients` adds an axis for the demand coefficients at `places`.

    `outcomes` and `outcome_gradients` are the same for the cost equation's outcome, on that equation's rows.
    """

    def __init__(self, table: Table, formula: Formula, options: SecondStepOptions, names: list[str]) -> None:
        self.logged = _is_logged(formula)
        method = options.demand_method
        supply_side = "owner" in options.model_fields_set and "owner" in implementation(method)[1].model_fields
        owner = options.owner if supply_side else None
        self.first = first_step(table, method, options.demand, options, absorb=options.demand_absorb, owner=owner)
        if self.first.demand is None:
            raise InputError(f"{method} estimates no demand. Choose another --demand-method, such as logit or demand.")
        if (adjustment := self.first.adjustment) is not None:
            table = adjustment.table_at(table, self.first.values[-1])
            options = options.clustered_by(adjustment.cells)
        self.table, self.options, self.names, self.demand = table, options, names, self.first.demand
        self.offers = offers = self.demand.offers
        if np.bincount(offers.rows).max() > 1:
            raise InputError("A cost equation needs a row for each product in each market. Give the data in that form.")
        if options.conduct_matrix is not None and "matrix" not in names:
            raise InputError("--conduct-matrix is for the conduct named matrix. Name it, or leave the option out.")
        if method == "demand":
            self.conducts = [for_one_good(name, table, offers, options.hhi) for name in names]
        elif options.hhi is not None:
            raise InputError("--hhi is for --demand-method demand. Among products, --owner tells who sells what.")
        else:
            self.conducts = [among_products(n, table, offers, options.owner, options.conduct_matrix) for n in names]

        self.blocks = list(offers.blocks())
        relevant = self.demand.relevant
        self.places = list(range(len(self.first.values)) if relevant is None else relevant)
        with np.errstate(invalid="ignore"):
            self.markups, self.gradients = self._markups(self.first.values), self.derivative(self._markups)
            unknown = ~np.isfinite(self.markups + self.gradients.sum(axis=2)).all(axis=0)
        if unknown.any():
            raise InputError(
                f"The first-order conditions have no one solution in {table.name_rows(offers.rows[unknown])}: demand "
                "has no slope, or some change of prices leaves all quantities as they are. Check the demand "
                "estimates, and the conduct."
            )
        self.costs = offers.prices - self.markups
        self.warnings = [f"In demand: {warning}" for warning in self.first.warnings] + self._own_warnings()
        self.solution = self._cost_equation(formula)

        place = np.empty(len(table), np.intp)
        place[offers.rows] = np.arange(len(offers.rows))
        self.used = place[self.solution.equation.sample.rows]  # the offer in each of the equation's rows
        costs, gradients = self.costs[:, self.used], -self.gradients[:, self.used]
        self.outcomes = np.log(costs) if self.logged else costs
        self.outcome_gradients = gradients / costs[:, :, None] if self.logged else gradients
        equation = self.solution.equation
        if adjustment is not None and current_in(equation.regressors, table, *adjustment.names):
            for model in range(len(names)):  # inertia moves the residual through the quantity in cost, too
                moved = adjustment.slope(Relation(equation), self.fitted(model).values, self.first.values[-1])
                self.outcome_gradients[model, :, -1] += moved

    def _markups(self, values: Floats) -> Floats:
        return observed_markups(self.demand, values, self.conducts, self.blocks)

    def derivative(self, function: Callable[[Floats], Floats]) -> Floats:
        return self.first.jacobian(function, self.places)

    def from_demand(self, jacobian: Floats) -> list[Influence]:
        """Demand's part in the error of estimates that have these derivatives with respect to its coefficients."""
        whole = np.zeros((len(jacobian), len(self.first.values)))
        whole[:, self.places] = jacobian
        return [part.through(whole) for part in self.first.influence]

    def fitted(self, model: int) -> Solution:
        """One conduct's cost equation. All share their regressors and instruments, and so their loadings."""
        if not model:
            return self.solution
        shared, equation = self.solution, self.solution.equation.with_outcome(self.outcomes[model])
        outcome = equation.data[:, -1]
        values = outcome @ shared.loadings
        coordinates = np.column_stack([shared.coordinates[:, :-1], outcome @ shared.basis])
        residuals = outcome - equation.data[:, equation.regressor_places()] @ values
        return replace(shared, equation=equation, values=values, residuals=residuals, coordinates=coordinates)

    def _cost_equation(self, formula: Formula) -> Solution:
        rows, table = self.offers.rows, self.table
        cost, lowest = np.full(len(table), np.nan), np.full(len(table), np.nan)
        cost[rows], lowest[rows] = self.costs[0], self.costs.min(axis=0)
        without = {"no estimated demand": np.isnan(lowest)}
        if self.logged:
            without["cost not positive"] = lowest <= 0
        without = {reason: mask for reason, mask in without.items() if mask.any()}
        return solve(build(formula, table.plus({"cost": cost}), self.options, without), NEEDS)

    def _own_warnings(self) -> list[str]:
        warnings, rows = [], self.offers.rows
        for name, costs, markups in zip(self.names, self.costs, self.markups, strict=True):
            if (negative := costs <= 0).any():
                warnings.append(
                    f"Under {name}, {negative.sum():,} of {len(rows):,} costs are not positive, in "
                    f"{self.table.name_rows(rows[negative])}: demand is too inelastic for that conduct. "
                    + ("Those rows are left out, which biases the fit. Try cost." if self.logged else "They are kept.")
                )
            if (negative := markups < 0).any():
                warnings.append(
                    f"Under {name}, markups are negative in {self.table.name_rows(rows[negative])}. Check that "
                    "demand slopes down."
                )
        return warnings


def _is_logged(formula: Formula) -> bool:
    outcome = formula.outcome
    inner = outcome.arguments[0] if outcome.action == "log" else outcome
    if (inner.action, inner.value) != ("column", "cost"):
        raise InputError(
            'The formula is the cost equation, as in "cost ~ 1 + wage". Its outcome is cost or log(cost), which the '
            "method makes. The formula of demand goes in --demand."
        )
    if any("cost" in factor.columns for factor in formula.factors.values() if factor is not outcome):
        raise InputError("cost is made by the method, and cannot be among the terms. Rename a column of that name.")
    return outcome is not inner
