"""Residual demand (Baker and Bresnahan 1985, 1988): what a firm's price does when it sells less and rivals respond."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from analysis.estimation.conduct.side_by_side import Curves, check_own_shifters, side_by_side
from analysis.estimation.conduct.systems import joined
from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.syntax import Node, log_warnings
from analysis.estimation.core.formula.terms import Formula, parse_formula, parse_terms, term_name
from analysis.estimation.core.linear import Solution, Unidentified, solve
from analysis.estimation.core.options import Absorbing, Names
from analysis.estimation.core.sample import Sample, select
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError

NEEDS = "Each firm needs a cost shifter of its own: one that moves its cost and none of its rivals'."

ALONE = (
    "lerner is minus the inverse elasticity. That is the firm's margin only if it foresees its rivals' responses, as a "
    "Stackelberg leader or a dominant firm does. It is not the margin of a Cournot or Bertrand firm."
)
TOGETHER = "A joint inverse elasticity is the response of a firm's price when all these firms' outputs rise by 1%."


class ResidualOptions(Absorbing):
    firms: Names | None = Field(
        None, description='In a table with a row for each firm: one, or merging ones as "1 + 3"'
    )
    partners: str | None = Field(
        None, description="In a table with columns for each firm: the other merging firms' prices, as terms"
    )
    product: str = Field("firm", description="The column that --firms refers to")
    market: Names | None = Field(None, description="What tells markets apart [default: run + market + period]")
    logged: bool = Field(False, description="The columns of prices and quantities hold logarithms already")


def residual_demand(table: Table, formula: str, options: ResidualOptions) -> Fit:
    parsed = parse_formula(formula)
    if not parsed.endogenous or not parsed.instruments:
        raise Unidentified(
            f'Residual demand is not identified. {NEEDS} Write it as in "log(price) ~ 1 + [log(sales) ~ log(wage)]".'
        )
    if any(len(term) > 1 for term in parsed.endogenous):
        raise InputError("The endogenous terms must be the firms' quantities or their logs, with no interaction.")
    for (quantity,) in parsed.endogenous:
        made = set(map(table.resolve, quantity.current))
        for term in parsed.exogenous if made else ():
            if any(made <= set(map(table.resolve, factor.current)) for factor in term):
                raise InputError(
                    f"{term_name(term)} moves with {quantity.text}, so it is no control, and the elasticity would miss "
                    "it. Remove it, and for a slope by group fit each with --where."
                )
    by = table.calendar.markets(options.market)
    if options.firms is None:
        curves = _as_given(table, parsed, options, by)
    elif options.partners is not None or len(parsed.endogenous) > 1:
        raise InputError("With --firms, write the formula for one firm, with one quantity, and give no --partners.")
    else:
        curves = side_by_side(table, parsed, options, table.split_names(options.firms), options.product, by)

    if options.logged and not any(curves.in_levels.values()):
        raise InputError("--logged is for columns that hold logarithms, and the formula takes them again. Drop one.")
    without = {}
    if len(curves.prices) > 1:  # the system has one sample
        without["no price of a partner"] = np.ones(len(curves.table), bool)
        without["no price of a partner"][select(curves.table, curves.prices.values(), options).rows] = False
    solutions = {
        firm: solve(build(replace(curves.formula, outcome=price), curves.table, options, without), NEEDS)
        for firm, price in curves.prices.items()
    }
    fits = {firm: linear_fit(solution, "Residual demand") for firm, solution in solutions.items()}
    scales = [_to_elasticities(solution, curves, options.logged) for solution in solutions.values()]
    if len(fits) == 1:
        (fit,) = fits.values()
        fit.derive = lambda values: {"inverse_elasticity": scales[0].dot(values), "lerner": -scales[0].dot(values)}
    else:
        errors = next(iter(solutions.values())).equation.sample.errors
        fit = joined("Partial residual demands, by two-stage least squares", fits, errors)
        fit.derive = lambda values: {
            f"joint_inverse_elasticity:{firm}": float(scale @ own)
            for firm, scale, own in zip(fits, scales, values.reshape(len(fits), -1), strict=True)
        }
    fit.dropped = curves.dropped | fit.dropped
    levels = [name for name, in_levels in curves.in_levels.items() if in_levels and not options.logged]
    fit.warnings += curves.warnings + log_warnings(levels, "give --logged")
    fit.notes += [ALONE if len(fits) == 1 else TOGETHER, *curves.notes]
    if any(curves.in_levels.values()):
        fit.notes.append(
            "Prices and quantities are taken as logarithms."
            if options.logged
            else "Elasticities are means over the rows. If the columns hold logarithms already, give --logged."
        )
    return fit


def _as_given(table: Table, formula: Formula, options: ResidualOptions, by: list[str]) -> Curves:
    partners = parse_terms(options.partners) if options.partners else ()
    prices = {node.text: node for node in (formula.outcome, *(term[0] for term in partners if len(term) == 1))}
    if not len(prices) == len(partners) + 1 == len(formula.endogenous):
        raise InputError(
            f"There are {len(formula.endogenous)} endogenous quantities and {len(prices)} prices. Give one of each for "
            'every firm: the first price as the outcome, and the others as in --partners "log(p2)".'
        )
    curves = Curves(table, formula, prices)
    for node in (*prices.values(), *(term[0] for term in formula.endogenous)):
        curves.measure(node.text, node)
    if not partners and by and table.find(options.product) and len(table.groups(options.product).labels) > 1:
        curves.warnings += check_own_shifters(table, formula, options, by, np.ones(len(table), bool))
        curves.notes.append("All firms are pooled, as if they had one elasticity. Choose one with --firms.")
    else:
        curves.notes.append("The instruments must move no other firm's cost, given the controls. That is not checked.")
    return curves


def _to_elasticities(solution: Solution, curves: Curves, logged: bool) -> Floats:
    """What turns each coefficient into an elasticity of price: 1 in logs, and 0 for a control."""
    equation = solution.equation

    def level(node: Node, sample: Sample) -> Floats | float:
        return sample.within(sample.values[node.text]) if curves.in_levels[node.text] and not logged else 1.0

    price = level(equation.outcome.factors[0], equation.sample)
    quantities = [level(term.factors[0], equation.sample) for term in equation.endogenous]
    if min(np.min(each) for each in (price, *quantities)) < 0 or np.min(price) == 0:
        raise InputError("Some prices or quantities are not positive. If the columns hold logarithms, give --logged.")
    return np.array([0.0] * len(equation.exogenous) + [np.mean(quantity / price) for quantity in quantities])
