"""The supply relation P + θ Q P′ = MC, in levels or in logs, given a fitted demand curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from analysis.estimation.core.fit import Diagnostic, Fit
from analysis.estimation.core.inertia import second_step_name
from analysis.estimation.core.linear import Solution
from analysis.estimation.core.options import Names
from analysis.estimation.core.relation import Relation
from analysis.estimation.core.table import Floats, Mask, Table, nested_in
from analysis.estimation.demand.curve import Curve
from analysis.estimation.demand.homogeneous import CurveOptions, fit_curve, market_columns
from evoind_errors import InputError

THETA = "theta"
SCALE = "θ is 0 for competition, the HHI for Cournot (for one firm, its share), and 1 for a cartel."


class TwoStepOptions(CurveOptions):
    demand: str = Field(description='The demand equation, as in "quantity ~ 1 + income + [price ~ wage]"')
    demand_absorb: Names | None = Field(None, description="Fixed effects to absorb in the demand equation")


@dataclass(slots=True)
class FirstStep:
    """`options` are those for the second step, and `without` the rows that have no fitted demand."""

    fit: Fit
    curve: Curve
    solution: Solution
    options: Any
    without: dict[str, Mask]


def first_step(table: Table, options: TwoStepOptions) -> FirstStep:
    if THETA in table.columns:
        raise InputError(f"The data have a column {THETA}, which here is the name of the conduct term. Rename it.")
    if not options.inertia and (names := market_columns(table, options)):  # the firms of a market share its shocks
        options = options.clustered_by(":".join(names))
    own = options.absorb or options.demand_absorb
    of_demand = options.model_copy(update={"absorb": options.demand_absorb}) if own else options
    fit, curve, solution = fit_curve(table, options.demand, of_demand)
    if fit.adjustment is not None:
        options = options.clustered_by(fit.adjustment.cells)
    rows = curve.sample.rows
    if len(rows) == len(table):
        return FirstStep(fit, curve, solution, options, {})
    codes = np.arange(len(table)) if curve.markets is None else curve.markets.codes
    return FirstStep(fit, curve, solution, options, {"no fitted demand": ~np.isin(codes, codes[rows])})


def join_first_step(fit: Fit, first: FirstStep, solution: Solution, passed_on: Floats, model: str) -> None:
    """Join demand's coefficients to a second step's. `passed_on` is the derivative of those with respect to these."""
    own, theirs = passed_on.shape
    fit.influence = [
        solution.influence.through(np.eye(own + theirs, own)),
        first.solution.influence.through(np.concatenate([passed_on, np.eye(theirs)])),
    ]
    fit.covariance = solution.equation.sample.errors.covering(fit.influence).covariance(fit.influence)
    fit.title, fit.errors = f"{model}, in two steps", f"{fit.errors}, counting the estimated demand"
    fit.names = fit.names + [second_step_name(name, first.fit) for name in first.fit.names]
    fit.values = np.concatenate([fit.values, first.fit.values])
    fit.freedom, fit.converged = min(fit.freedom, first.fit.freedom), first.fit.converged
    fit.warnings = [
        *(f"{warning} That set takes demand as known." if "Rubin" in warning else warning for warning in fit.warnings),
        *(f"{warning} (In the demand equation.)" for warning in first.fit.warnings if warning not in fit.warnings),
    ]
    fit.notes = [SCALE, *fit.notes, *(f"Demand: {note}" for note in first.fit.notes)]
    sample, markets = solution.equation.sample, first.curve.markets
    codes = sample.rows if markets is None else markets.codes[sample.rows]
    if len(np.unique(codes)) < len(codes) and not any(nested_in(codes, way.codes) for way in sample.errors.clusters):
        fit.warnings.append(
            "The firms of a market share its price and its shocks, which these standard errors ignore, so they may "
            "be far too small. Leave out --cov, or cluster by whole markets."
        )
    diagnose = fit.diagnose

    def both() -> list[Diagnostic]:
        # The other tests of the second equation would take the estimated demand for data.
        kept = [test for test in diagnose() if test.key.startswith(("first_stage", "effective"))]
        return kept + [test._replace(key=f"demand:{test.key}") for test in first.fit.diagnose()]

    fit.diagnose, fit.examine = both, first.fit.examine


@dataclass(slots=True)
class Supply:
    """`terms` are the places of the coefficients that make up θ. Values are supply's, and then demand's."""

    relation: Relation
    curve: Curve
    terms: list[int]

    @property
    def in_logs(self) -> bool:
        return self.relation.transform is not None

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        count = len(self.relation.equation.regressors)
        return values[:count], values[count:]

    def term(self, demand_values: Floats, at: tuple[Floats, Floats] | None = None) -> Floats:
        """What θ multiplies: a monopolist's margin, or in logs its Lerner index."""
        flexibility = self.curve.flexibility(demand_values, at)
        return flexibility if self.in_logs else flexibility * (at[0] if at else self.curve.prices)

    def weights(self, instead: dict[str, Any] | None = None) -> list[Any]:
        """What each of θ's coefficients is multiplied by to give a row's θ, such as a regime's dummy."""
        equation = self.relation.equation
        return [equation.regressors[place].slope(equation.sample, THETA, instead) for place in self.terms]

    def conduct(self, values: Floats, instead: dict[str, Any] | None = None) -> Any:
        return sum(values[place] * weight for place, weight in zip(self.terms, self.weights(instead), strict=True))

    def demand_slopes(self, values: Floats, demand_fit: Fit) -> tuple[Floats, Any]:
        """On the sample's rows: the term's derivatives with respect to demand's coefficients, and the fitted
        value's with respect to the term."""
        own, demand_values = self.split(values)
        sample = self.relation.equation.sample
        slopes = self.curve.flexibility_slopes(demand_fit, demand_values)
        if not self.in_logs:
            return sample.within(slopes * self.curve.prices[:, None]), sample.within(self.conduct(own))
        conduct = self.conduct(own)
        return sample.within(slopes), sample.within(conduct / (1 - conduct * self.term(demand_values)))
