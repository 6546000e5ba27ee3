"""Whether a supply relation can tell conduct from cost, and what is missing if it cannot."""

import numpy as np

from analysis.estimation.conduct.supply import THETA, FirstStep, Supply
from analysis.estimation.core.columns import current_in
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.expressions import slope
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formulas import Formula
from analysis.estimation.core.linear import Solution, Unidentified, solve
from analysis.estimation.core.syntax import column
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.core.weak import WEAK, WEAK_INSTRUMENTS
from analysis.estimation.demand.curve import Curve
from evoind_errors import InputError

NEEDS = (
    "The supply relation needs variables that move demand and not cost: a demand shifter such as income, and with "
    "sloped marginal cost also a rotator."
)
TERM = column(THETA)


def check_terms(formula: Formula) -> None:
    if any(THETA in factor.columns and factor != TERM for factor in formula.factors.values()):
        raise InputError(f"{THETA} cannot be inside a function. Use it alone or in an interaction, as in theta:cartel.")
    if not any(TERM in term for term in (*formula.exogenous, *formula.endogenous)):
        raise InputError(f'The formula needs the term {THETA}, as in "price ~ 1 + wage + [theta ~ income]".')


def is_in_logs(formula: Formula, table: Table, curve: Curve) -> bool:
    outcome, price = formula.outcome, curve.price
    if outcome.action == ("column" if price.logged else "log"):
        inner = outcome if price.logged else outcome.arguments[0]
        if inner.action == "column" and table.find(inner.value) == price.name:
            if all(any(TERM in term for term in part) for part in (formula.exogenous, formula.endogenous)):
                raise InputError(
                    f"With log price, the terms in {THETA} must be all inside the brackets or all outside."
                )
            return True
    if outcome.action != "column" or table.find(outcome.value) != price.name:
        from_price = slope(outcome, table, price.name) / (curve.prices if price.logged else np.ones(len(table)))
        if not np.allclose(from_price[np.isfinite(from_price)], 1):
            raise InputError(
                f"The outcome of a supply relation is the price, its log, or the price less a known cost, as in "
                f"I({price.name} - 1.075 * raw). {outcome.text} is none of those."
            )
    return False


def solve_supply(equation: Equation, curve: Curve, in_logs: bool) -> Solution:
    try:
        solution = solve(equation, NEEDS)
    except Unidentified as refusal:
        if refusal.term is None:
            raise
        raise not_identified(equation, curve) from None
    term, prices = (equation.sample.within(values) for values in (equation.sample.values[THETA], curve.prices))
    # With a constant elasticity, P = θ P / |ε| + cost holds exactly at θ = |ε| and no cost.
    exact = solution.residuals @ solution.residuals <= 1e-20 * (prices @ prices)
    if exact and not in_logs and np.ptp(term / prices) <= 1e-9 * abs(term[0] / prices[0]):
        raise not_identified(equation, curve)
    return solution


def not_identified(equation: Equation, curve: Curve) -> Unidentified:
    sample = equation.sample
    term, prices = sample.within(sample.values[THETA]), sample.within(curve.prices)
    if any(np.ptp(part) <= 1e-9 * abs(part[0]) for part in (term, term / prices)):
        why = (
            "under this form of demand the mark-up is constant, and cannot be told from the level of cost. That needs "
            "a demand rotator, a part of cost that is known, or a regime in which θ is known to be 0"
        )
    elif current_in(equation.regressors, sample.table, curve.quantity.name):
        why = (
            "the mark-up and sloped marginal cost both rise with quantity, and cannot be told apart. That needs a "
            "demand rotator: a variable that changes demand's slope, as price:rotator does in the demand equation"
        )
    else:
        why = "a term repeats the others. Remove it, or add a demand rotator"
    return Unidentified(f"Conduct is not identified: {why}.")


def check_exogenous(supply: Supply, first: FirstStep) -> None:
    equation, curve = supply.relation.equation, supply.curve
    taken = equation.exogenous + equation.instruments
    loose = current_in(taken, equation.sample.table, curve.price.name, curve.quantity.name)
    if with_theta := [each.name for each in taken if TERM in each.factors]:
        moved = supply.term(first.fit.values, (curve.prices * 0.99, curve.sold * 1.02))
        if not np.allclose(moved, supply.term(first.fit.values), equal_nan=True, atol=0):
            loose += with_theta
    if loose:
        equation.cautions.append(
            f"{', '.join(loose)} moves with the shocks to cost, yet is taken as exogenous. Put it before the ~ in the "
            "brackets, with demand's shifters as instruments."
        )


def weak_demand(supply: Supply, solution: Solution, slopes: Floats, demand: Fit) -> list[str]:
    """θ rests on the part of its term that cost's terms lack. If demand leaves that part in doubt, as with a rotator
    that may have no effect, θ is a ratio with a denominator near zero, which no first-stage F shows."""
    within, found = solution.equation.sample.within, []
    for place, weight in zip(supply.terms, supply.weights(), strict=True):
        relative = (solution.loadings[:, place] * within(weight)) @ slopes
        if (doubt := relative @ demand.covariance @ relative) * WEAK > 1:
            found.append(solution.names[place] + f" (F = {1 / doubt:.2f})")
    return [
        f"{WEAK_INSTRUMENTS} for conduct: demand's slope, or its rotation, is too uncertain to identify "
        f"{', '.join(found)}. The interval may be far too narrow."
    ] * bool(found)
