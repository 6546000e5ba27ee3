"""From the user's formulas to the twin of one good: which columns shift demand, turn it, move cost or mark a cartel."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from analysis.audit.layout import Layout
from analysis.audit.one_good import ACTUAL, OneGood
from analysis.audit.one_good_data import (
    DemandResidual,
    Market,
    placed,
    statistics,
)
from analysis.audit.reading import absorbed, autocorrelation, check_instruments, check_size, exogenous, mends
from analysis.audit.reduced_forms import Controls, among
from analysis.audit.twin import NoVerdict
from analysis.estimation.conduct.identification import TERM, is_in_logs, supply_formula
from analysis.estimation.conduct.supply import THETA, first_step
from analysis.estimation.core.equation import Equation, build
from analysis.estimation.core.formula.expressions import evaluate
from analysis.estimation.core.formula.syntax import parse_expression
from analysis.estimation.core.linear import Solution
from analysis.estimation.core.table import Floats, Indices, Table
from analysis.estimation.demand.curve import Curve
from analysis.estimation.demand.homogeneous import fit_curve
from analysis.validation.definition.schema import Estimand
from evoind_errors import InputError, listing


class SupplyRelation(NamedTuple):
    equation: Equation
    in_logs: bool
    regime: Floats | None  # on all the table's rows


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
    layout, rows = placed(curve, per_year)
    market, forms = _read(curve, relation, layout, rows)
    market.texts = [formula, *options.model_dump(exclude_defaults=True).values()]
    market.theta = float(np.clip(own.get("theta", own.get("mean_theta", 0.3)), 0.1, 0.6))

    estimands, notes = {"elasticity": Estimand(truth="demand_elasticity")}, []
    if relation:
        theta = Estimand(truth="conduct_index", tolerance=0.05)
        estimands = {
            "theta" if relation.regime is None else "mean_theta": theta,
            "lerner": Estimand(truth="lerner"),
        } | estimands
        if options.but_for:
            market.but_for, where = _but_for(options, market, layout)
            estimands["overcharge"] = Estimand(truth="price / price_without - 1", without=ACTUAL, where=where)
    if not (curve.is_straight or _has_constant_elasticity(curve)):
        notes.append("The twins' demand is log-linear, which yours is not, so some error may come from that alone.")
    return OneGood(layout, forms, estimands, mends(options, layout), notes, market=market)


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
    check_instruments(solution, curve.price.name, curve.quantity.name)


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


def _but_for(options: Any, market: Market, layout: Layout) -> tuple[float, str | None]:
    """The but-for θ, and the rows of the overcharge as a condition on a twin's columns."""
    name, value = parse_expression(options.but_for).arguments
    if value.columns or (name.value == THETA) == (market.regime is not None) or options.during:
        raise InputError(
            'An audit takes --but-for "theta = NUMBER" with one conduct, or --but-for "cartel = 0" with theta:cartel, '
            "and no --during. Leave them out to audit the rest."
        )
    number = float(evaluate(value, market.table))
    if not 0 <= number <= (1 if market.regime is None else 0):
        raise InputError(f'A twin has no "{options.but_for}". θ is from 0 to 1, and a cartel ends at 0.')
    return number, None if market.regime is None else "collusion == 1"


def _read(curve: Curve, relation: SupplyRelation | None, layout: Layout, rows: Indices) -> tuple[Market, Any]:
    demand, names = curve.relation.equation, (curve.price.name, curve.quantity.name)
    fitted_rows = (relation.equation if relation else demand).sample.rows
    used = np.flatnonzero(np.isin(rows, fitted_rows))
    at, prices, sold, linear = rows[used], curve.prices[rows], curve.sold[rows], curve.is_straight
    mean_price, mean_quantity = (float(v.mean() if linear else np.exp(np.log(v).mean())) for v in (prices, sold))
    sizes = None
    if not linear and layout.has_time and layout.shape[0] > 1:
        sizes = np.exp(np.bincount(layout.markets - 1, np.log(sold)) / np.bincount(layout.markets - 1))[
            layout.markets - 1
        ]
    outcomes = DemandResidual(
        {"price": prices[None], "quantity": sold[None]}, linear, mean_price, mean_quantity if sizes is None else sizes
    )
    x, y = (outcomes(outcomes.observed)[name][0, used] for name in ("price", "demand"))

    rotator = np.zeros(len(used))
    if curve.rotators:
        slopes = (sold / prices)[used] ** linear / curve.flexibility(curve.values)[at]
        rotator = np.maximum(slopes / slopes.mean() - 1, -0.9)
    one = np.ones(len(used))
    controls = Controls([one, rotator, *exogenous(demand.exogenous, demand.sample, at, *names)], absorbed(demand, at))
    first_stage = controls.part_of(x, exogenous(demand.instruments, demand.sample, at, *names))
    instrument = controls.residual(first_stage)
    strength = instrument @ (x * (1 + rotator))
    elasticity = -(instrument @ y) / strength
    if not 0 < elasticity < 8:
        raise NoVerdict(
            "not identified",
            f"With these instruments demand has an elasticity of {-elasticity:.3g}, and a twin's is between −8 and 0.",
        )
    e = y + elasticity * (1 + rotator) * x
    shifter = controls.fitted(e)
    shifter -= shifter.mean()

    def spread(values: Floats) -> Floats:
        """To all of the layout's rows. One outside the regression takes the mean."""
        every = np.full(len(rows), values.mean())
        every[used] = values
        return every

    indices = {"shifter": shifter, "rotator": rotator}
    if relation is None:
        lags = [layout.lagged(spread(first_stage), lag)[used] for lag in (1, 2)] if layout.has_time else []
        cost, supply, in_logs = controls.part_of(x, [first_stage, *lags]), None, not linear
        indices |= {"cost": first_stage, "other": controls.fitted(x - cost)}
    else:
        shifters = exogenous(relation.equation.exogenous, relation.equation.sample, at, *names, THETA)
        supply, in_logs = Controls([one, *shifters], absorbed(relation.equation, at)), relation.in_logs
        cost, more = _costs(
            np.log(prices[used] / mean_price) if in_logs else prices[used] / mean_price - 1,
            controls,
            supply,
            indices,
            None if relation.regime is None else relation.regime[at],
        )
        indices |= more
    forms = statistics(
        replace(outcomes, response=elasticity * (1 + spread(rotator))), layout, used, controls, indices, supply
    )

    u, v = forms.controls.residual(np.array([e, x]))
    earlier, error = among(layout.earlier(1), used), float(u.std() * np.linalg.norm(instrument) / abs(strength))
    persistence = autocorrelation(u, earlier), autocorrelation(v, earlier)
    timed = {each.variable: each.weights for each in forms.statistics if each.meaning.endswith(" time")}
    drifts = [
        (float(timed[name] @ own), 2 * float(rest.std() * np.linalg.norm(timed[name]))) if timed else (0.0, 0.02)
        for name, own, rest in (("demand", e, u), ("price", x, v))
    ]
    other = indices["other"] - indices["other"].mean()
    cost_index = spread(np.expm1(cost) if in_logs else cost)
    cost_index -= cost_index.mean()
    market = Market(
        table=demand.sample.table,
        rows=rows,
        price=curve.price,
        quantity=curve.quantity,
        linear=linear,
        structural=relation is not None,
        sloped=relation is not None
        and any(each.uses(demand.sample.table, names[1]) for each in relation.equation.regressors),
        mean_price=mean_price,
        mean_quantity=mean_quantity,
        sizes=sizes,
        shifter=_tidy(spread(shifter)),
        rotator=_tidy(spread(rotator)),
        cost_index=cost_index,
        materials=-1.001 * float(cost_index.min()),
        other_costs=_tidy(spread(other if in_logs else np.log(np.maximum(1 + other, 0.1)))),
        regime=None if relation is None or relation.regime is None else np.nan_to_num(relation.regime[rows]).round(),
        regime_gap=float(np.ptp(indices.get("regime", [0.0]))),
        stocks=float(np.clip(np.expm1(3.5 * np.log(sold / (1 if sizes is None else sizes)).std()), 0.5, 10)),
        elasticity=float(elasticity),
        error=error * np.sqrt((1 + max(persistence[0], 0)) / (1 - min(persistence[0], 0.9))),
        spreads=(float(u.std()), float(v.std())),
        persistence=persistence,
        drifts=(drifts[0], drifts[1]),
        correlation=float(np.clip(np.corrcoef(u, v)[0, 1], -0.8, 0.8)),
        inertia=_first_inertia(y, x, layout, used, controls, indices),
    )
    return market, forms


def _tidy(values: Floats) -> Floats:
    """Rounding error is no variation."""
    return values * (np.ptp(values) > 1e-9)


def _costs(
    price: Floats, controls: Controls, supply: Controls, indices: dict[str, Floats], regime: Floats | None
) -> tuple[Floats, dict[str, Floats]]:
    """The cost shifters' part of price, and the indices of supply. Columns that also shift demand are other costs."""
    shifter, rotator = indices["shifter"], indices["rotator"]
    regimes = [] if regime is None else [regime]
    rough = controls.plus(*regimes).part_of(price, supply.columns)
    curved = [rotator * rough, rotator * shifter, rotator**2, *regimes]
    cost = controls.plus(*curved).part_of(price, supply.columns)
    of_demand = supply.part_of(price, [shifter, rotator, *curved])
    more = {"cost": cost, "other": supply.fitted(price - cost - of_demand)}
    if regime is not None:
        more["regime"] = controls.plus(*supply.columns).part_of(price, regimes)
        if more["regime"] @ regime <= 0:
            raise InputError("Prices are no higher where the regime is 1, so a twin has no such cartel. Swap 0 and 1.")
    return cost, more


def _first_inertia(y: Floats, x: Floats, layout: Layout, used: Indices, controls: Controls, indices: Any) -> float:
    """By instrumental variables, and kept well inside its range."""
    earlier = among(layout.earlier(1), used)
    moved = indices["cost"] + indices.get("regime", 0.0)
    before = [np.where(earlier >= 0, each[earlier], each) for each in (y, moved, indices["shifter"])]
    stages = controls.residual(np.array([controls.part_of(each, [moved, *before[1:]]) for each in (before[0], x)]))
    return float(np.clip(np.linalg.lstsq(stages.T, y, rcond=None)[0][0], 0.05, 0.6))
