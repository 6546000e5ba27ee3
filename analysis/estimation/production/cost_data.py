"""From a formula and options to the numbers of a cost function."""

from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from analysis.estimation.core.columns import expand, matrix
from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.formula.terms import parse_formula, term_name
from analysis.estimation.core.options import Names, Options, flag
from analysis.estimation.core.sample import Sample, select
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.production.cost_forms import CostForm, Points, pairs_of, product_names, products
from analysis.estimation.production.inputs import chosen, clustered_by_firm, columns_of, factors_of
from evoind_errors import InputError, listing

NO_COST = "shares"  # in place of the outcome
MOST_VARIABLES = 30
_ROUNDING = 0.005  # in the sum of a row's shares


class CostOptions(Options):
    form: Literal["log-linear", "quadratic", "translog"] = Field("translog", description="The functional form")
    input_prices: Names | None = Field(
        None, description="The inputs' prices, in levels; the last divides cost and the rest"
    )
    shares: Names | None = Field(None, description="Each input's share of cost, in the order of --input-prices")
    controls: Names | None = Field(None, description="Terms of the formula that are no outputs, such as a trend")
    hedonic: Names | None = Field(None, description="Qualities that adjust the first output, in levels")
    merging: Names | None = Field(None, description='Firms whose outputs a merger would join, as in "3 + 7"')
    claimed: float | None = Field(
        None, ge=0, lt=1, description="A fall in the merging firms' marginal cost to test; 0.05 is 5%"
    )

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if self.claimed is not None and not self.merging:
            raise ValueError("--claimed is a saving of the merging firms. Name them with --merging")
        if self.shares and self.form == "quadratic":
            raise ValueError("The quadratic form has no share equations. Leave out --shares, or use the translog")


class CostData(NamedTuple):
    """`cost` is None where the shares are fitted alone. `shares` has a column for each price, or none."""

    form: CostForm
    points: Points
    cost: Floats | None
    shares: Floats
    sample: Sample
    warnings: list[str]


def cost_data(table: Table, formula: str, options: CostOptions) -> CostData:
    parsed = parse_formula(formula)
    if parsed.endogenous:
        raise InputError("cost-function takes outputs as given. To instrument one, fit the log-linear form with iv.")
    if () not in parsed.exogenous and not parsed.silent:
        raise InputError("A cost function has a constant. Remove the 0 or the -1 from the formula.")
    prices, shares, qualities = (
        factors_of(getattr(options, k), flag(k)) for k in ("input_prices", "shares", "hedonic")
    )
    costs = [] if parsed.outcome.text == NO_COST else [parsed.outcome]
    factors = [factor for term in parsed.exogenous for factor in term]
    sample = select(table, [*costs, *factors, *prices, *shares, *qualities], clustered_by_firm(table, options))
    numeric = [term[0] for term in parsed.exogenous if len(term) == 1 and term[0].text not in sample.levels]
    controls = chosen(options.controls, "--controls", numeric, table)
    outputs = [node for node in numeric if node not in controls]
    others = [term for term in parsed.exogenous if term and not (len(term) == 1 and term[0] in outputs)]
    if mixed := [node for term in others for node in term if node in outputs]:
        raise InputError(f"--form adds the squares and products of {mixed[0].text}. Remove them from the formula.")
    moved = {name for node in outputs + prices for name in columns_of(node, table)}
    derived = [term for term in others if any(moved & set(map(table.resolve, node.current)) for node in term)]
    if crossed := [term for term in derived if len(term) > 1]:
        raise InputError(
            f"{term_name(crossed[0])} crosses a control with an output or a price, which scale economies and "
            "elasticities would miss. Remove it, or fit this form with the method ols."
        )
    if costs and not outputs:
        raise InputError(f'The formula has no output. Write "cost ~ output", or "{NO_COST} ~ 1" for the shares alone.')
    if not costs and (not shares or others or qualities or options.merging):
        raise InputError(
            f'"{NO_COST} ~ ..." fits the share equations alone. It needs --shares, and takes no controls, --hedonic or '
            "--merging."
        )
    if not costs and outputs and options.form == "log-linear":
        raise InputError(f'Log-linear shares do not depend on output. Write "{NO_COST} ~ 1", or use the translog.')
    if shares and (len(shares) != len(prices) or len(prices) < 2):
        raise InputError("--shares needs two or more inputs, and --input-prices a price for each, in the same order.")
    if len(outputs + prices + qualities) > MOST_VARIABLES:
        raise InputError(f"There are over {MOST_VARIABLES} outputs, prices and qualities. Join some into indices.")

    logs = options.form != "quadratic"
    index, labels = np.log(_levels(qualities, sample, "")), [f"log({node.text})" for node in qualities]
    index = index - index.mean(axis=0)
    pairs = pairs_of(len(labels)) if options.form == "translog" else []
    shifts = expand([(), *others], sample, set())
    points = Points(
        _levels(outputs, sample, " Only --form quadratic takes an output of zero." if logs else None),
        _levels(prices, sample, "") if prices else np.ones((len(index), 1)),
        matrix(shifts, sample),
        np.column_stack([index, products(index, pairs)]),
    )
    names = [[node.text for node in nodes] for nodes in (outputs, prices)]
    form = CostForm(
        options.form, names[0], names[1], [each.name for each in shifts], labels + product_names(labels, pairs)
    )
    observed = _levels(shares, sample, None)
    warnings = sample.errors.cautions() + (_adding_up(observed, sample) if shares else [])
    if derived:
        warnings.append(
            f"Scale economies, marginal costs and elasticities hold {listing(map(term_name, derived))} fixed, though "
            "it is made from an output or a price."
        )
    return CostData(form, points, _levels(costs, sample, "")[:, 0] if costs else None, observed, sample, warnings)


def _levels(nodes: list[Node], sample: Sample, zero: str | None) -> Floats:
    """`zero` is None if that value is allowed, and else any advice on it."""
    levels = np.empty((len(sample.rows), len(nodes)))
    for place, node in enumerate(nodes):
        values = levels[:, place] = sample.numbers(node)
        if node.action in ("log", "log10", "log1p"):
            raise InputError(
                f"Give {node.text} in levels, since --form takes any logs. If it is no output, cost, price or "
                "quality, name it in --controls."
            )
        if (faulty := values < 0 if zero is None else values <= 0).any():
            raise InputError(
                f"{node.text} is {'negative' if zero is None else 'not positive'} in "
                f"{sample.name_rows(faulty)}. Give it in levels, or leave those rows out with "
                f"--where.{zero or ''}"
            )
    return levels


def _adding_up(shares: Floats, sample: Sample) -> list[str]:
    totals = shares.sum(axis=1)
    if abs(np.median(totals) - 1) > 4 * _ROUNDING:
        raise InputError(
            f"The shares add up to {np.median(totals):.4g} in the median row. Give them as fractions of cost, for all "
            "inputs."
        )
    if not (off := abs(totals - 1) > _ROUNDING).any():
        return []
    return [
        f"The shares do not add up to 1 in {sample.name_rows(off)} "
        f"({listing([f'{total:.4g}' for total in totals[off][:5]])}). The last share is taken to be the remainder, so "
        "the order of the inputs matters. Mend those rows."
    ]
