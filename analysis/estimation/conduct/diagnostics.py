"""Checks of a fitted supply relation, for a θ that looks precise and is not."""

import numpy as np

from analysis.estimation.conduct.identification import MENDS, TERM, has_zero_regime
from analysis.estimation.conduct.supply import THETA, FirstStep, Supply
from analysis.estimation.core.columns import current_in
from analysis.estimation.core.fit import Fit, wald
from analysis.estimation.core.linear import Solution, Unidentified
from analysis.estimation.core.table import Floats
from analysis.estimation.core.weak import WEAK, WEAK_INSTRUMENTS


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
    within, found = solution.equation.sample.within, []
    for place, weight in zip(supply.terms, supply.weights(), strict=True):
        relative = (solution.loadings[:, place] * within(weight)) @ slopes
        if (doubt := relative @ demand.covariance @ relative) * WEAK > 1:
            found.append(solution.names[place] + f" (F = {1 / doubt:.2f})")
    if not found and (strength := _rotation_f(supply, demand)) < WEAK:
        found.append(f"{THETA} (F = {strength:.2f})")
    if not found:
        return []
    return [
        f"{WEAK_INSTRUMENTS} for conduct: demand's slope, or its rotation, is too uncertain to identify "
        f"{', '.join(found)}. The interval may be far too narrow."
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
