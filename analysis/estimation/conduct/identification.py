"""Whether a supply relation can tell conduct from cost, and checks for a θ that looks precise and is not."""

from functools import lru_cache

import numpy as np

from analysis.estimation.conduct.supply import THETA, FirstStep, Supply
from analysis.estimation.core.columns import current_in
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.fit import Fit, wald
from analysis.estimation.core.formula.expressions import slope
from analysis.estimation.core.formula.syntax import column
from analysis.estimation.core.formula.terms import Formula, parse_formula
from analysis.estimation.core.linear import COLLINEAR, Solution, Unidentified, independent, solve
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.core.weak import WEAK, WEAK_INSTRUMENTS
from analysis.estimation.demand.curve import Curve
from evoind_errors import InputError

NEEDS = (
    "The supply relation needs variables that move demand and not cost: a demand shifter such as income, and with "
    "sloped marginal cost also a rotator."
)
TERM = column(THETA)
MENDS = "That needs a demand rotator, a part of cost that is known, or a regime in which θ is known to be 0"


@lru_cache(maxsize=1024)
def supply_formula(text: str) -> Formula:
    formula = parse_formula(text)
    if any(THETA in factor.columns and factor != TERM for factor in formula.factors.values()):
        raise InputError(f"{THETA} cannot be inside a function. Use it alone or in an interaction, as in theta:cartel.")
    if not any(TERM in term for term in (*formula.exogenous, *formula.endogenous)):
        raise InputError(f'The formula needs the term {THETA}, as in "price ~ 1 + wage + [theta ~ income]".')
    return formula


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
        if outcome.action == "diff" or not np.allclose(from_price[np.isfinite(from_price)], 1):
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
        raise not_identified(equation, curve, in_logs) from None
    if len(solution.equation.exogenous) < len(equation.exogenous) and _repeats_cost(equation):
        raise not_identified(equation, curve, in_logs)
    sloped = current_in(equation.regressors, equation.sample.table, curve.quantity.name)
    if (sloped or in_logs) and not curve.rotators and not has_zero_regime(equation):
        # Lau (1982): if the margin depends on quantity alone, some cost curve does whatever θ does.
        within = equation.sample.within
        sold = np.full(len(curve.sold), within(curve.sold).mean()) if sloped else curve.sold
        if _is_constant(within(curve.flexibility(curve.values, (curve.prices, sold)) * curve.prices)):
            raise not_identified(equation, curve, in_logs)
        if sloped:
            solution.equation.cautions.append(
                "Marginal cost is sloped and demand has no rotator, so only the two functional forms tell conduct "
                "from cost. Add a rotator, as price:rotator is in the demand equation."
            )
    return solution


def _is_constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-9 * abs(values[0]))


def _repeats_cost(equation: Equation) -> bool:
    """Whether cost's terms span one of θ's. Dropping either would then be an assumption about conduct."""
    order = sorted(range(len(equation.exogenous)), key=lambda place: TERM in equation.exogenous[place].factors)
    kept = independent(equation.data[:, order], COLLINEAR * equation.lengths[order])
    return any(TERM in equation.exogenous[place].factors for rank, place in enumerate(order) if rank not in kept)


def has_zero_regime(equation: Equation) -> bool:
    """Whether the formula fixes the level of θ, as theta:cartel does by making it 0 outside the cartel."""
    sample, ones = equation.sample, np.ones(len(equation.sample.rows))
    terms = [each for each in equation.regressors if TERM in each.factors]
    weights = np.column_stack([ones * sample.within(each.slope(sample, THETA)) for each in terms])
    return not np.allclose(weights @ np.linalg.lstsq(weights, ones, rcond=None)[0], 1)


def not_identified(equation: Equation, curve: Curve, in_logs: bool) -> Unidentified:
    sample = equation.sample
    term, prices = sample.within(sample.values[THETA]), sample.within(curve.prices)
    if _is_constant(term) or _is_constant(term * prices if in_logs else term / prices):
        why = f"under this form of demand the mark-up is constant, and cannot be told from the level of cost. {MENDS}"
    elif current_in(equation.regressors, sample.table, curve.quantity.name) and not curve.rotators:
        why = (
            "the mark-up and sloped marginal cost both rise with quantity, and cannot be told apart. That needs a "
            "demand rotator: a variable that changes demand's slope, as price:rotator does in the demand equation"
        )
    else:
        why = "a term repeats the others. Remove it, or add a demand rotator that has no place in cost"
    return Unidentified(f"Conduct is not identified: {why}.")


def check_costs(supply: Supply, values: Floats) -> None:
    """If the margin is a straight line in price, as under constant elasticity or quadratic demand, some θ makes
    price drop out of the relation. That θ fits any data exactly, and with a tiny standard error."""
    curve, equation = supply.curve, supply.relation.equation
    sample, prices = equation.sample, curve.prices
    theta, margin = supply.conduct(values), sample.values[THETA] * (prices if supply.in_logs else 1.0)
    if not curve.is_straight:
        moved = curve.flexibility(curve.values, (prices * 1.001, curve.sold)) * prices * 1.001
        left = abs(sample.within(1 - theta * (moved - margin) / (0.001 * prices)))
        if np.mean(left < 1e-6) > 0.01:
            raise Unidentified(
                "Conduct is not identified: under this form of demand the mark-up follows from the price alone, so "
                f"one θ fits any data exactly. {MENDS}."
            )
        if np.mean(left < 0.1) > 0.1:
            equation.cautions.append(
                f"{WEAK_INSTRUMENTS} for conduct: θ is near the value at which price drops out of the supply relation, "
                f"which fits any data. Do not trust it or its interval. {MENDS}."
            )
    if (negative := sample.within(prices <= theta * margin)).any():
        equation.cautions.append(f"The implied marginal cost is not above zero in {sample.name_rows(negative)}.")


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
    within, weak = solution.equation.sample.within, []
    for place, weight in zip(supply.terms, supply.weights(), strict=True):
        relative = (solution.loadings[:, place] * within(weight)) @ slopes
        if (variance := relative @ demand.covariance @ relative) * WEAK > 1:
            weak.append(solution.names[place] + f" (F = {1 / variance:.2f})")
    if not weak and (strength := _rotation_f(supply, demand)) < WEAK:
        weak.append(f"{THETA} (F = {strength:.2f})")
    if not weak:
        return []
    return [
        f"{WEAK_INSTRUMENTS} for conduct: demand's slope, or its rotation, is too uncertain to identify "
        f"{', '.join(weak)}. The interval may be far too narrow."
    ]


def _rotation_f(supply: Supply, demand: Fit) -> float:
    """The F of the rotators, if θ rests on them alone. Where the relation is curved in them, θ's own derivative can
    be small by chance."""
    curve, equation = supply.curve, supply.relation.equation
    if curve.is_straight and not supply.in_logs:
        return np.inf
    places = [place for place, name in enumerate(demand.names) if name in curve.rotators]
    known_cost = not supply.in_logs and equation.outcome.factors[0].action not in ("column", "exp")
    if not places or known_cost or has_zero_regime(equation):
        return np.inf
    if not current_in(equation.regressors, equation.sample.table, curve.quantity.name):
        shifted = supply.term(demand.values, (curve.prices, 1.01 * curve.sold))
        if not np.allclose(shifted, equation.sample.values[THETA], equal_nan=True, atol=0):
            return np.inf  # a shifter moves the margin, and with flat cost that is enough
    return wald("", demand.values[places], demand.covariance[np.ix_(places, places)], demand.freedom).statistic
