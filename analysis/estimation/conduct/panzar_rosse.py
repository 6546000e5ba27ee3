"""The H statistic of Panzar and Rosse (1987): how revenue responds when all input prices rise in proportion."""

import re
from dataclasses import replace

import numpy as np
from pydantic import Field

from analysis.estimation.core.columns import Column
from analysis.estimation.core.equation import Equation, build
from analysis.estimation.core.fit import Diagnostic, Fit, wald
from analysis.estimation.core.formula.expressions import mentions, parse_column
from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.linear import Solution, Unidentified, solve
from analysis.estimation.core.options import Absorbing, Names
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError, listing

# Nothing but its name tells what a column measures.
SCALE = re.compile(r"asset|(?<![a-z])ativo|sales|vendas|quantit|quantidade|output|capacit|size|orders|employees", re.I)
PRICE = re.compile(r"price|pre[cç]o|tarifa", re.I)

READING = (
    "H is 1 under perfect competition in long-run equilibrium, at most 1 under monopolistic competition, and at most 0 "
    "under monopoly. In an oligopoly H ≤ 0 holds only where market demand is elastic, so a positive H does not rule "
    "out market power. The outcome must be total revenue, and no control may measure the firm's scale."
)


class PanzarRosseOptions(Absorbing):
    input_prices: Names = Field(description='The columns of all the input prices, as in "wage + materials"')
    returns: str | None = Field(None, description="The return on assets, for the test of long-run equilibrium")
    logged: bool = Field(False, description="The columns of revenue and input prices hold logarithms already")


def panzar_rosse(table: Table, formula: str, options: PanzarRosseOptions) -> Fit:
    parsed = parse_formula(formula)
    if (parsed.outcome.action == "log") == options.logged:
        raise InputError(
            "The outcome must be the log of revenue. Write log(revenue), or give --logged if the columns of revenue "
            "and input prices hold logarithms already, but not both."
        )
    inputs = list(dict.fromkeys(table.resolve(name) for name in table.split_names(options.input_prices)))
    if not inputs:
        raise InputError('--input-prices names no column. Give the input prices, as in "wage + materials".')
    for name in inputs:
        if mentions(parsed.outcome, table, name):
            raise InputError(f"H is the response of revenue itself, and {parsed.outcome.text} has {name}. Take it out.")
        _check_input(name, [f for f in parsed.factors.values() if f is not parsed.outcome], table, options.logged)

    solution = solve(equation := build(parsed, table, options))
    weights = _weights(solution, equation, inputs, options.logged)
    fit = linear_fit(solution, "Panzar-Rosse revenue equation")
    tests = [
        _sum_is("h_zero", fit, weights, 0, "H = 0, the most that a monopoly shows"),
        _sum_is("h_one", fit, weights, 1, "H = 1, as under perfect competition"),
    ]
    if options.returns is not None:
        returns = solve(second := build(replace(parsed, outcome=parse_column(options.returns, table)), table, options))
        text = f"input prices do not move {options.returns} ({len(second.sample.rows):,} rows)"
        tests.append(
            _sum_is("equilibrium", linear_fit(returns), _weights(returns, second, inputs, options.logged), 0, text)
        )
        if tests[-1].p_value < 0.05:
            fit.warnings.append(
                f"Input prices move {options.returns}, so the market is not in long-run equilibrium. Competitive "
                "firms can then show an H below 1, or below 0."
            )
    usual = fit.diagnose
    fit.diagnose = lambda: [*tests, *usual()]
    fit.derive = lambda values: {"h": float(weights @ values)}
    fit.warnings += _warnings(equation, inputs)
    fit.notes.append(READING)
    return fit


def _check_input(name: str, factors: list[Node], table: Table, logged: bool) -> None:
    using = [factor for factor in factors if mentions(factor, table, name)]
    if not using:
        raise InputError(f"--input-prices names {name}, which is not in the formula. Add log({name}) to it.")
    for factor in using:
        if factor.has("lag", "diff", "others_sum", "others_mean", "rivals_sum", "C"):
            raise InputError(
                f"H cannot be summed over {factor.text}. Make it a column of its own, and name that in "
                "--input-prices if it is to count."
            )
        if factor.has("log") == logged:
            raise InputError(
                f"{factor.text} does not give an elasticity. Write revenue and every input price as log(...), or give "
                "all as columns of logarithms, with --logged."
            )


def _weights(solution: Solution, asked: Equation, inputs: list[str], logged: bool) -> Floats:
    """What each coefficient adds to the mean of H over the rows. It is 1 or 0 unless the equation is a translog."""
    sample, kept = asked.sample, solution.equation.regressors
    table = sample.table
    lost = [term.name for term in asked.regressors if term not in kept and any(term.uses(table, n) for n in inputs)]
    if lost:
        raise Unidentified(
            f"H is not identified: {listing(lost)} cannot be told from the other terms or the fixed effects. Every "
            "input price must vary on its own, and one that all firms share cannot go with period effects."
        )

    def response(term: Column, name: str) -> float:
        return float(np.mean(sample.within(term.slope(sample, name) * (1.0 if logged else table.numbers(name)))))

    return np.array([sum(response(term, name) for name in inputs if term.uses(table, name)) for term in kept], float)


def _sum_is(key: str, fit: Fit, weights: Floats, value: float, text: str) -> Diagnostic:
    variance = weights @ fit.covariance @ weights
    return wald(key, np.array([weights @ fit.values - value]), np.array([[variance]]), fit.freedom, text)


def _warnings(equation: Equation, inputs: list[str]) -> list[str]:
    table, outcome, warnings = equation.sample.table, equation.outcome.factors[0], []
    controls = [term for term in equation.regressors if not any(term.uses(table, name) for name in inputs)]
    sizes = [
        term.name
        for term in controls
        if any(SCALE.search(f.text) and "market" not in f.text and not f.has("/") for f in term.factors)
    ]
    why = "H then tends to 1 under any conduct, even monopoly (Bikker, Shaffer and Spierdijk 2012)."
    if sizes:
        warnings.append(f"The equation seems to control for scale, by {listing(sizes)}. {why} Leave scale out.")
    if outcome.has("/") or (PRICE.search(outcome.text) and not outcome.has("*")):
        warnings.append(f"{outcome.text} seems to be a price, or revenue over scale. {why} Use total revenue.")
    return warnings
