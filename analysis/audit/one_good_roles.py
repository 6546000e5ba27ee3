"""From the user's formulas to the twin of one good: which columns shift demand, turn it, move cost or mark a cartel."""

from typing import Any

import numpy as np

from analysis.audit.one_good import ACTUAL, OneGood
from analysis.audit.one_good_data import Market, SupplyRelation
from analysis.audit.reading import check_instruments, check_size, mends
from analysis.estimation.conduct.identification import TERM, is_in_logs, supply_formula
from analysis.estimation.conduct.supply import THETA, first_step
from analysis.estimation.core.equation import build
from analysis.estimation.core.formula.expressions import evaluate
from analysis.estimation.core.formula.syntax import parse_expression
from analysis.estimation.core.linear import Solution
from analysis.estimation.core.table import Table
from analysis.estimation.demand.curve import Curve
from analysis.estimation.demand.homogeneous import fit_curve
from analysis.validation.definition.schema import Estimand
from evoind_errors import InputError, listing

THETA_TOLERANCE = 0.05  # takes four equal Cournot firms for five


def one_good_twin(
    table: Table, method: str, formula: str, options: Any, per_year: int, own: dict[str, float]
) -> OneGood:
    """`table` is prepared, and `own` has the user's estimates, which serve only as first guesses."""
    static = options.model_copy(update={"inertia": False})
    if method == "demand":
        (_, curve, solution), relation = fit_curve(table, formula, static), None
    else:
        first = first_step(table, static)
        curve, solution = first.curve, first.solution
        relation = _supply_relation(table, formula, curve, first.options, first.without)
    _check(curve, solution, options)
    market, estimands, but_for = Market(curve, relation, per_year), {}, None
    if relation:
        margin = THETA_TOLERANCE / market.elasticity  # the same error, in the Lerner index
        theta = Estimand(truth="conduct_index", tolerance=THETA_TOLERANCE)
        estimands["theta" if relation.regime is None else "mean_theta"] = theta
        estimands["lerner"] = Estimand(truth="lerner", tolerance=float(f"{margin:.2g}"))
    estimands["elasticity"] = Estimand(truth="demand_elasticity")
    if relation and options.but_for:
        but_for, where = _but_for(options, market), None if market.regime is None else "collusion == 1"
        estimands["overcharge"] = estimands["lerner"].model_copy(
            update={"truth": "price / price_without - 1", "without": ACTUAL, "where": where}
        )
    notes = []
    if not (curve.is_straight or _has_constant_elasticity(curve)):
        notes.append("The twins' demand is log-linear, which yours is not, so some error may come from that alone.")
    return OneGood(
        market.layout,
        market.forms,
        estimands,
        mends(options, market.layout),
        notes,
        market=market,
        texts=[formula, *options.model_dump(exclude_defaults=True).values()],
        theta=float(np.clip(own.get("theta", own.get("mean_theta", 0.3)), 0.1, 0.6)),
        but_for=but_for,
    )


def _check(curve: Curve, solution: Solution, options: Any) -> None:
    equation = solution.equation
    if curve.markets is not None:
        raise InputError(
            "An audit of one good needs one row for each market in each period, and not one for each firm. In results, "
            "that is --table industry."
        )
    if options.negative:
        raise InputError("A twin has no negative prices or quantities. Leave out --negative.")
    if apart := curve.fixed_terms(equation)[0]:
        raise InputError(
            f"A twin simulates only {curve.price.name} and {curve.quantity.name}, so it cannot make {listing(apart)}. "
            "If that is calculated from them, write the calculation in the formula."
        )
    check_size(len(equation.sample.rows), equation.spent)
    check_instruments(solution, curve.price.name, curve.quantity.name, among=max)  # a rotator's effect may stay open


def _has_constant_elasticity(curve: Curve) -> bool:
    own, higher = (curve.flexibility(curve.values, (curve.prices * k, curve.sold / k)) for k in (1.0, 1.1))
    return bool(np.allclose(curve.sample.within(own), curve.sample.within(higher)))


def _supply_relation(table: Table, formula: str, curve: Curve, options: Any, without: Any) -> SupplyRelation:
    parsed = supply_formula(formula)
    equation = build(parsed, table.plus({THETA: curve.flexibility(curve.values) * curve.prices}), options, without)
    terms = [column for column in equation.regressors if TERM in column.factors]
    others = equation.outcome.factors[0].columns - {curve.price.name}
    if any(table.find(name) != curve.price.name for name in others) or not (
        equation.effects or any(not column.factors for column in equation.exogenous)
    ):
        raise InputError(
            "A twin's cost is fitted, so it cannot audit a supply relation in which some of cost is known. Write it as "
            '"price ~ 1 + ...", or audit the demand alone.'
        )
    weights = [np.broadcast_to(column.slope(equation.sample, THETA), len(table)) for column in terms]
    varying = [weight for weight in weights if np.ptp(equation.sample.within(weight)) > 0]
    if len(varying) > 1 or not all(np.isin(equation.sample.within(weight), (0, 1)).all() for weight in varying):
        raise InputError(
            "A twin has one conduct, or one inside a cartel and one outside it. Write theta alone, or theta + "
            "theta:cartel with a column of 0 and 1."
        )
    return SupplyRelation(equation, is_in_logs(parsed, table, curve), varying[0] if varying else None)


def _but_for(options: Any, market: Market) -> float:
    """The θ without the cartel, if it is not the one that the data have outside it."""
    name, value = parse_expression(options.but_for).arguments
    if market.regime is None or name.value == THETA:
        sets_conduct = market.regime is None and name.value == THETA
    else:
        sets_conduct = np.array_equal(np.nan_to_num(market.table.numbers(name.value)[market.rows]), market.regime)
    if value.columns or not sets_conduct or options.during:
        raise InputError(
            'An audit takes --but-for "theta = NUMBER" with one conduct, or --but-for "cartel = 0" with theta:cartel, '
            "and no --during. Leave them out to audit the rest."
        )
    number = float(evaluate(value, market.table))
    if not 0 <= number <= (1 if market.regime is None else 0):
        raise InputError(f'A twin has no "{options.but_for}". θ is from 0 to 1, and a cartel ends at 0.')
    return number
