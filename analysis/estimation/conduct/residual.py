"""Residual demand (Baker and Bresnahan 1985, 1988): what a firm's price does when it sells less and rivals respond."""

from dataclasses import dataclass, field, replace

import numpy as np
from pydantic import Field

from analysis.estimation.conduct.systems import joined
from analysis.estimation.core.calendar import Calendar
from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.expressions import categories, evaluate
from analysis.estimation.core.formula.syntax import Node, column, log_warnings
from analysis.estimation.core.formula.terms import Formula, Term, parse_formula, parse_terms, term_name
from analysis.estimation.core.linear import Solution, Unidentified, solve
from analysis.estimation.core.options import Absorbing, Names
from analysis.estimation.core.sample import Sample, select
from analysis.estimation.core.table import Floats, Indices, Mask, Table
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError, suggest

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


@dataclass
class ResidualCurves:
    """Equations that share the right-hand side of `formula`, one for each of the firms' `prices`."""

    table: Table
    formula: Formula
    prices: dict[str, Node]
    in_levels: dict[str, bool] = field(default_factory=dict)  # of each price and quantity: not in logs
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def measure(self, name: str, node: Node) -> None:
        if node.action not in ("column", "log", "I") or (node.action == "I" and node.has("log", "log10", "log1p")):
            raise InputError(f"{node.text} gives no elasticity. Write a price or a quantity as it is, or as log(...).")
        self.in_levels[name] = node.action != "log"


def side_by_side(
    table: Table, formula: Formula, options: Absorbing, firms: list[str], product: str, by: list[str]
) -> ResidualCurves:
    """From a row for each firm and market to a row for each market, with columns for the firms under study."""
    codes, labels = table.groups(product)
    if not firms or len(set(firms)) < len(firms):
        raise InputError('--firms takes one firm or several different ones, as in "1 + 3".')
    for firm in firms:
        if firm not in labels:
            raise InputError(f"{product} is never {firm[:60]}. {suggest(firm, labels)}")
    own = [codes == labels.index(firm) for firm in firms]
    party = np.logical_or.reduce(own)
    rows = _rows_by_market(table, own, by)
    warnings = check_own_shifters(table, formula, options, by, party)

    # A firm's terms are found without its partners, so that others_mean() is over the firms outside the merger.
    seen = [np.flatnonzero(mine | ~party) for mine in own]
    views = [_part(table, kept, options) for kept in seen]
    columns: dict[str, Floats] = {}

    def copies(node: Node) -> list[Node]:
        if categories(node, table) is not None:
            return [node] * len(firms)
        by_firm = [
            evaluate(node, view)[np.searchsorted(kept, at)] for view, kept, at in zip(views, seen, rows, strict=True)
        ]
        shared = all(np.allclose(by_firm[0], other, 1e-10, 1e-13, equal_nan=True) for other in by_firm)
        names = [node.text if shared else f"{node.text}[{firm}]" for firm in firms]
        columns.update(zip(names, by_firm, strict=True))
        return [column(name) for name in names]

    nodes = {text: copies(node) for text, node in formula.factors.items()}

    def for_each(terms: tuple[Term, ...]) -> tuple[Term, ...]:
        every = (tuple(nodes[factor.text][place] for factor in term) for term in terms for place in range(len(firms)))
        return tuple(dict.fromkeys(every))

    prices, quantity = nodes[formula.outcome.text], formula.endogenous[0][0]
    if len(set(nodes[quantity.text])) < len(firms):
        raise InputError(f"{quantity.text} is the same for these firms. Give each firm's own quantity.")
    controls, quantities, shifters = map(for_each, (formula.exogenous, formula.endogenous, formula.instruments))
    wide = Formula(prices[0], controls, quantities, shifters, formula.silent)
    curves = ResidualCurves(_part(table, rows[0], options).plus(columns), wide, dict(zip(firms, prices, strict=True)))
    for node in (formula.outcome, quantity):
        for copy in nodes[node.text]:
            curves.measure(copy.text, node)
    curves.warnings = warnings
    if lost := int(own[0].sum()) - len(rows[0]):
        curves.dropped["not all the firms in the market"] = lost
    if len(firms) > 1:
        curves.notes.append(f"A row is a market. Categories, fixed effects and clusters are those of {firms[0]}.")
    return curves


def _part(table: Table, rows: Indices, options: Absorbing) -> Table:
    part = table.take(rows)
    part.calendar = Calendar(part, options.time, options.unit)
    return part


def _rows_by_market(table: Table, own: list[Mask], by: list[str]) -> list[Indices]:
    """Each firm's row, in the markets that have them all."""
    markets, labels = table.groups(*by)
    places = np.full((len(own), len(labels)), -1)
    for place, mine in zip(places, own, strict=True):
        rows = np.flatnonzero(mine & (markets >= 0))
        place[markets[rows]] = rows
        if len(twice := rows[place[markets[rows]] != rows]):
            raise InputError(
                f"The firm in {table.name_rows(twice[:1])} has another row in the same market. Give --market all the "
                f"columns that tell markets apart (now {' + '.join(by) or 'none'})."
            )
    whole = places[:, (places >= 0).all(axis=0)]
    if not whole.size:
        raise InputError("No market has all these firms. Check --firms and --market.")
    return list(whole[:, np.argsort(whole[0])])


def check_own_shifters(table: Table, formula: Formula, options: Absorbing, by: list[str], party: Mask) -> list[str]:
    """Refuses an instrument that a market's firms share, and warns of one that moves with the rivals' unchecked."""
    markets, warnings = table.groups(*by).codes + 1, []
    controlled = {name for term in formula.exogenous for factor in term for name in factor.columns}
    for term in formula.instruments:
        if not term or any(categories(factor, table) is not None for factor in term):
            continue
        values = np.prod([evaluate(factor, table) for factor in term], axis=0)
        known = np.isfinite(values) & (markets > 0)
        rivals = np.bincount(markets, known)[markets] - 1
        if (rows := party & known & (rivals > 0)).sum() < 3:
            continue
        own = values[rows]
        others = (np.bincount(markets, np.where(known, values, 0.0))[markets[rows]] - own) / rivals[rows]
        if np.allclose(own, others, 1e-10, 1e-13):
            raise Unidentified(
                f"Residual demand is not identified by {term_name(term)}, which is the same for all firms in a market "
                "and so moves the rivals too. Make it a control, and give a cost shifter of the firm's own."
            )
        if options.absorb or controlled & {name for factor in term for name in factor.columns}:
            continue
        if own.std() * others.std() > 0 and (link := np.corrcoef(own, others)[0, 1]) > 3 / np.sqrt(len(own)):
            warnings.append(
                f"{term_name(term)} moves with the rivals' (correlation {link:.2f}), which overstates market power "
                f"unless a control holds theirs fixed. Add others_mean({term_name(term)}, {', '.join(by)})."
            )
    return warnings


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


def _as_given(table: Table, formula: Formula, options: ResidualOptions, by: list[str]) -> ResidualCurves:
    partners = parse_terms(options.partners) if options.partners else ()
    prices = {node.text: node for node in (formula.outcome, *(term[0] for term in partners if len(term) == 1))}
    if not len(prices) == len(partners) + 1 == len(formula.endogenous):
        raise InputError(
            f"There are {len(formula.endogenous)} endogenous quantities and {len(prices)} prices. Give one of each for "
            'every firm: the first price as the outcome, and the others as in --partners "log(p2)".'
        )
    curves = ResidualCurves(table, formula, prices)
    for node in (*prices.values(), *(term[0] for term in formula.endogenous)):
        curves.measure(node.text, node)
    if not partners and by and table.find(options.product) and len(table.groups(options.product).labels) > 1:
        curves.warnings += check_own_shifters(table, formula, options, by, np.ones(len(table), bool))
        curves.notes.append("All firms are pooled, as if they had one elasticity. Choose one with --firms.")
    else:
        curves.notes.append("The instruments must move no other firm's cost, given the controls. That is not checked.")
    return curves


def _to_elasticities(solution: Solution, curves: ResidualCurves, logged: bool) -> Floats:
    """What turns each coefficient into an elasticity of price: 1 in logs, and 0 for a control."""
    equation = solution.equation

    def level(node: Node, sample: Sample) -> Floats | float:
        return sample.within(sample.values[node.text]) if curves.in_levels[node.text] and not logged else 1.0

    price = level(equation.outcome.factors[0], equation.sample)
    quantities = [level(term.factors[0], equation.sample) for term in equation.endogenous]
    if min(np.min(each) for each in (price, *quantities)) < 0 or np.min(price) == 0:
        raise InputError("Some prices or quantities are not positive. If the columns hold logarithms, give --logged.")
    return np.array([0.0] * len(equation.exogenous) + [np.mean(quantity / price) for quantity in quantities])
