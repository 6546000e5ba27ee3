"""The conduct parameter (Bresnahan 1982, Lau 1982, Porter 1983), in two steps or jointly with demand."""

import numpy as np
from pydantic import Field

from analysis.estimation.conduct.identification import (
    NEEDS,
    TERM,
    check_costs,
    check_exogenous,
    is_in_logs,
    solve_supply,
    supply_formula,
    weak_demand,
)
from analysis.estimation.conduct.overcharge import PURCHASES, ButFor
from analysis.estimation.conduct.supply import THETA, FirstStep, Supply, TwoStepOptions, first_step, join_first_step
from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Fit, chi_squared
from analysis.estimation.core.linear import Solution
from analysis.estimation.core.moments import Moments, efficient_weight, minimise
from analysis.estimation.core.relation import LogTransform, Relation, solve_transformed
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError


class ConductOptions(TwoStepOptions):
    joint: bool = Field(False, description="Estimate both equations together, by efficient GMM")
    but_for: str | None = Field(None, description='Find the overcharge against "theta = 0.25", or "cartel = 0"')
    during: str | None = Field(None, description='The rows that the overcharge is for, as in "cartel == 1"')
    purchases: str | None = Field(None, description=PURCHASES)


def conduct(table: Table, formula: str, options: ConductOptions) -> Fit:
    parsed = supply_formula(formula)
    if options.during and not options.but_for:
        raise InputError('--during chooses the rows of an overcharge. Add --but-for, as in --but-for "theta = 0".')
    if options.purchases and not options.but_for:
        raise InputError('--purchases is for damages. Add --but-for, as in --but-for "theta = 0".')
    if options.negative and options.but_for:
        raise InputError("An overcharge needs prices and quantities above zero. Leave out --negative or --but-for.")
    first = first_step(table, options)
    curve = first.curve
    in_logs = is_in_logs(parsed, table, curve)
    flexibility = curve.flexibility(first.fit.values)
    if curve.adjustment is not None:
        table = curve.adjustment.table_at(table, curve.values[-1])
    table = table.plus({THETA: flexibility if in_logs else flexibility * curve.prices})
    solution = solve_supply(build(parsed, table, first.options, first.without), curve, in_logs)
    equation, transform, converged = solution.equation, None, True
    terms = [place for place, regressor in enumerate(equation.regressors) if TERM in regressor.factors]
    if in_logs:
        transform = LogTransform(frozenset(solution.names[place] for place in terms), -1.0, -1.0)
        solution, converged = solve_transformed(solution, transform, NEEDS)
    supply = Supply(Relation(equation, transform), curve, terms)
    check_exogenous(supply, first)
    check_costs(supply, solution.values)

    fit = linear_fit(solution, linear=not in_logs)
    slopes, gain = supply.demand_slopes(np.concatenate([fit.values, first.fit.values]), first.fit)
    fit.warnings += weak_demand(supply, solution, slopes, first.fit)
    passed_on = -(solution.loadings.T * gain) @ slopes
    if curve.adjustment is not None:  # it also moves the quantity in cost
        passed_on[:, -1] += (
            curve.adjustment.slope(supply.relation, solution.values, curve.values[-1]) @ solution.loadings
        )
    join_first_step(fit, first, solution, passed_on, "Conduct")
    fit.converged &= converged
    fit.examine = lambda: first.fit.examine(equation)
    if options.joint:
        _estimate_jointly(fit, supply, solution, first)
    but_for = (
        ButFor(supply, fit.values, options.but_for, options.during, options.purchases) if options.but_for else None
    )
    fit.warnings += but_for.cautions() if but_for else []

    def derive(values: Floats) -> dict[str, float]:
        within, (own, demand_values) = equation.sample.within, supply.split(values)
        theta, flexibility = within(supply.conduct(own)), within(curve.flexibility(demand_values))
        derived = {} if np.ndim(theta) == 0 else {"mean_theta": np.mean(theta)}
        derived |= {"lerner": np.mean(theta * flexibility), **curve.mean_elasticity(demand_values)}
        return derived | (but_for.overcharge(values) if but_for else {})

    fit.derive, fit.tabulate = derive, but_for.tables if but_for else None
    return fit


def _estimate_jointly(fit: Fit, supply: Supply, solution: Solution, first: FirstStep) -> None:
    equation, demand = supply.relation.equation, first.curve.relation

    def of_supply(values: Floats) -> tuple[Floats, Floats]:
        own, demand_values = supply.split(values)
        residuals, regressors = supply.relation.linearised(own, {THETA: supply.term(demand_values)})
        slopes, gain = supply.demand_slopes(values, first.fit)
        return residuals, np.hstack([regressors, (slopes.T * gain).T])

    def of_demand(values: Floats) -> tuple[Floats, Floats]:
        residuals, regressors = demand.linearised(supply.split(values)[1])
        return residuals, np.hstack([np.zeros((len(residuals), len(solution.values))), regressors])

    system = [
        Moments(equation.sample.rows, solution.basis, of_supply, equation.spent),
        Moments(demand.equation.sample.rows, first.solution.basis, of_demand, demand.equation.spent),
    ]
    errors = equation.sample.errors.covering(fit.influence)
    minimum = minimise(system, fit.values, efficient_weight(system, fit.values, errors))
    fit.values, fit.influence, fit.covariance = minimum.values, minimum.influence, errors.covariance(minimum.influence)
    fit.title, fit.converged = "Conduct and demand, jointly by GMM", fit.converged and minimum.converged
    diagnose, spare = fit.diagnose, sum(each.basis.shape[1] for each in system) - len(fit.values)
    hansen = [chi_squared("overidentification", minimum.objective, spare, "both equations' instruments are valid")]
    fit.diagnose = lambda: [*hansen[:spare], *diagnose()]
