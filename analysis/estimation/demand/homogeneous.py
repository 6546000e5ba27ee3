"""Demand for one good. The formula gives its form: linear, log-linear, exponential or inverse, with any rotators."""

import numpy as np
from pydantic import Field

from analysis.estimation.core import inertia
from analysis.estimation.core.adjustment import Adjustment
from analysis.estimation.core.columns import current_in
from analysis.estimation.core.dynamics import History, simplest
from analysis.estimation.core.equation import Equation, build
from analysis.estimation.core.fit import Finding, Fit
from analysis.estimation.core.formula.expressions import lacks
from analysis.estimation.core.formula.terms import Formula, parse_formula
from analysis.estimation.core.linear import Solution, efficient, solve
from analysis.estimation.core.options import Absorbing, Adjusting, Names
from analysis.estimation.core.relation import LogTransform, Relation, solve_transformed
from analysis.estimation.core.table import Floats, Groups, Mask, Table
from analysis.estimation.demand.curve import Curve, Variable
from analysis.estimation.panels.firms import cells_of
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError

NEEDS = (
    "Demand needs a cost shifter: something that moves supply, such as an input price, and varies in these data. "
    "In a scenario, set wage.common or materials.common above 0."
)
_REPEAT = "repeat of a market"


class CurveOptions(Absorbing, Adjusting):
    price: str = Field("price", description="The column of prices; exp(p) if the column p holds their logs")
    quantity: str = Field("quantity", description="The column of the market's quantities; exp(q) if q holds logs")
    market: Names | None = Field(
        None, description="With a row for each firm, what marks one market [default: run + market + period, if there]"
    )
    quadratic: bool = Field(False, description="Fit log(q) = controls + 2 log(1 + the terms in price)")
    negative: bool = Field(False, description="Allow negative prices and quantities on a linear curve")


class DemandOptions(CurveOptions):
    gmm: bool = Field(False, description="Use two-step efficient GMM")


def demand(table: Table, formula: str, options: DemandOptions) -> Fit:
    return fit_curve(table, formula, options, options.gmm)[0]


def fit_curve(table: Table, formula: str, options: CurveOptions, gmm: bool = False) -> tuple[Fit, Curve, Solution]:
    price, quantity = Variable.of(table, options.price, "price"), Variable.of(table, options.quantity, "quantity")
    parsed = parse_formula(formula)
    markets, repeats = _markets(table, parsed, options)
    adjustment = _adjustment(table, quantity, repeats, options) if options.inertia else None
    if adjustment is not None:
        options = options.clustered_by(adjustment.cells)
    equation = build(parsed, table, options, repeats)
    equation.sample.dropped.pop(_REPEAT, None)
    if markets is not None:
        _check_one_per_market(equation, markets)
        equation.cautions += _cut_series(equation, options)
    solution, transform, converged = solve(equation, NEEDS), None, True
    equation = static = solution.equation
    _check_roles(equation, price, quantity)
    if adjustment is not None:
        inertia.check_static(equation, options, adjustment, [adjustment.observed])
        solution = solve(inertia.with_lagged_instruments(parsed, equation, options, repeats, adjustment.past), NEEDS)
        equation = solution.equation
        adjustment.past[np.setdiff1d(np.arange(len(table)), equation.sample.rows)] = np.nan
    if options.quadratic:
        outcome = equation.outcome.factors[0]
        if (
            (outcome.action == "log") == quantity.logged
            or price.logged
            or not equation.outcome.uses(table, quantity.name)
        ):
            raise InputError(
                "--quadratic needs the log of quantity as the outcome, and the price itself among the terms."
            )
        transform = LogTransform(frozenset(current_in(equation.regressors, table, price.name)), 2.0, 1.0)
        solution, converged = solve_transformed(solution, transform, NEEDS, gmm)
    elif gmm:
        solution = efficient(solution)

    relation, sample = Relation(equation, transform), equation.sample
    if adjustment is not None:
        of_outcome = equation.outcome.uses(table, quantity.name)
        solution, converged = inertia.solve_adjusted(relation, solution.values, adjustment, of_outcome), True

    curve = Curve(relation, solution.values, price, quantity, markets, adjustment)
    linear = transform is None and adjustment is None
    fit = linear_fit(solution, "Quadratic demand" if transform else "Demand", linear, [quantity.name])

    def examine(cost: Equation | None = None) -> list[Finding]:
        moved = [static.outcome, *static.endogenous]
        sold = simplest([*moved, *static.exogenous], table, quantity.name)
        assert sold is not None
        cells, own = _cells(table, options), frozenset([price.name, quantity.name])
        prices = simplest(moved, table, price.name) if static.endogenous else None
        sales = [quantity.levels(table)]
        return History(parsed, static, options, repeats, cells, sold, prices, own, solution, sales).findings(cost)

    fit.examine = examine
    fit.demand, fit.derive, fit.converged = curve, curve.mean_elasticity, converged
    if adjustment is not None:
        inertia.describe(fit, adjustment, table)
        if not options.negative and (lost := (curve.sold <= 0) & (adjustment.observed > 0)).any():
            refusal = InputError(inertia.too_fast(table.name_rows(lost), fit.values[-1]))
            raise inertia.blaming_instruments(refusal, solution)
    if options.negative and not curve.is_straight:
        raise InputError("--negative is for demand that is linear in price and quantity, in levels. Leave it out.")
    signs = np.sign([curve.prices, curve.sold]) if options.negative else (1.0, 1.0)
    if options.negative and min(sample.within(curve.prices).min(), sample.within(curve.sold).min()) < 0:
        fit.notes.append("Some prices or quantities are negative, so mean elasticities and margins say little.")
    for variable, levels in ((price, curve.prices * signs[0]), (quantity, curve.sold * signs[1])):
        if not sample.within(levels).min() > 0:
            rows = sample.rows[~(sample.within(levels) > 0)]
            raise InputError(
                f"{variable.name} is not above zero in {table.name_rows(rows)}. If it holds logs, give it as "
                f'"exp({variable.name})"; otherwise leave those rows out with --where.'
            )
    fit.warnings += price.cautions("price") + quantity.cautions("quantity")
    if not (flexibility := sample.within(curve.flexibility(fit.values) * signs[0] * signs[1])).min() > 0:
        fit.warnings.append(f"Demand does not slope down in {sample.name_rows(~(flexibility > 0))}.")
    if markets is None and _mostly_repeats(sample.within(curve.prices), sample.within(curve.sold)):
        fit.warnings.append(
            "Many rows repeat a price and a quantity. If they are firms of one market, name what marks it with "
            "--market; otherwise each counts as a market, and standard errors are too small."
        )
    apart, past = curve.fixed_terms(equation)
    if apart:
        fit.warnings.append(
            f"Elasticities hold {', '.join(apart)} fixed. If a column was calculated from {price.name} or "
            f"{quantity.name}, write the calculation in the formula, as in {price.name}:rotator."
        )
    if past:
        fit.notes.append(f"Elasticities are those within one period: they hold {', '.join(past)} fixed.")
    if not equation.endogenous:
        fit.notes.append("No term has an instrument, which is right only if price does not answer to demand's shocks.")
    return fit, curve, solution


def _cells(table: Table, options: CurveOptions) -> str:
    """What marks one market in one period."""
    return cells_of(market_columns(table, options) or [*table.calendar.unit, *filter(None, [table.calendar.time])])


def _adjustment(table: Table, quantity: Variable, repeats: dict[str, Mask], options: CurveOptions) -> Adjustment:
    if repeats and (repeats[_REPEAT] & ~repeats["missing market"]).any():
        raise InputError(
            "--inertia needs one row for each market in each period, and not one for each firm. In results, that is "
            "--table industry."
        )
    sold, name = quantity.levels(table), quantity.name
    past = inertia.previous(table, sold)
    return Adjustment(sold, past, lambda each: {name: quantity.cells(each)}, frozenset([name]), _cells(table, options))


def _mostly_repeats(prices: Floats, quantities: Floats) -> bool:
    few = 0.6 * len(prices)
    return len(set(quantities.tolist())) < few and len(np.unique(prices + 1j * quantities)) < few


def market_columns(table: Table, options: CurveOptions) -> list[str]:
    """None unless the table has a row for each firm."""
    if options.market or len(table.usual("firm", "period")) < 2:
        return table.split_names(options.market)
    return table.usual("run", "market", "period")


def _markets(table: Table, formula: Formula, options: CurveOptions) -> tuple[Groups | None, dict[str, Mask]]:
    """With a row for each firm, one stands for each market: of those that lack no value, the longest lived.

    Lags and Newey-West errors follow a firm, so the choice must not depend on the order of the rows.
    """
    if not (names := market_columns(table, options)):
        return None, {}
    markets = table.groups(*names)
    first, lacking = np.zeros((2, len(table)), bool)
    for node in formula.factors.values():
        for absent in lacks(node, table).values() if node.action != "C" else ():
            lacking |= absent
    units = table.calendar.units + 1
    order = np.lexsort((units, -np.bincount(units)[units], lacking))
    first[order[np.unique(markets.codes[order], return_index=True)[1]]] = True
    return markets, {"missing market": markets.codes < 0, _REPEAT: ~first}


def _cut_series(equation: Equation, options: CurveOptions) -> list[str]:
    table, rows = equation.sample.table, equation.sample.rows
    if options.covariance != "hac" or table.calendar.time is None:
        return []
    series = table.groups(
        *set(map(table.resolve, market_columns(table, options))) - {table.resolve(table.calendar.time)}
    )
    if len(np.unique(table.calendar.units[rows])) <= len(np.unique(series.codes[rows])):
        return []
    return [
        "Newey-West errors follow a firm, and none is there throughout, so they miss some autocorrelation. Use a table "
        "with one row for each market; in results, that is --table industry."
    ]


def _check_one_per_market(equation: Equation, markets: Groups) -> None:
    sample = equation.sample
    first = np.full(len(markets.labels) + 1, -1)
    first[markets.codes[sample.rows]] = sample.rows
    rows = np.flatnonzero(first[markets.codes] >= 0)
    for text, column in (sample.values | {text: groups.codes for text, groups in sample.levels.items()}).items():
        if (differs := abs(column[rows] - column[first[markets.codes[rows]]]) > 1e-9 * abs(column[rows])).any():
            raise InputError(
                f"{text} differs among the firms of one market ({sample.table.name_rows(rows[differs][:1])}), so it "
                "cannot be in the demand for one good. Use the market's value; in results, that is industry_NAME."
            )


def _check_roles(equation: Equation, price: Variable, quantity: Variable) -> None:
    table = equation.sample.table
    for what, variable in (("price", price), ("quantity", quantity)):
        if not current_in([equation.outcome, *equation.regressors], table, variable.name):
            raise InputError(
                f"The demand equation has no term in {variable.name}, the {what}, or none that varies. Add one, or "
                f"name another column with --{what}."
            )
    if equation.endogenous and (
        loose := current_in(equation.exogenous + equation.instruments, table, price.name, quantity.name)
    ):
        equation.cautions.append(
            f"{', '.join(loose)} moves with demand's shocks, yet is taken as exogenous. Make it endogenous."
        )
