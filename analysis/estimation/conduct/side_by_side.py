"""From a row for each firm and market to a row for each market, with columns for the firms under study."""

from dataclasses import dataclass, field

import numpy as np

from analysis.estimation.core.calendar import Calendar
from analysis.estimation.core.formula.expressions import categories, evaluate
from analysis.estimation.core.formula.syntax import Node, column
from analysis.estimation.core.formula.terms import Formula, Term, term_name
from analysis.estimation.core.linear import Unidentified
from analysis.estimation.core.options import Absorbing
from analysis.estimation.core.table import Floats, Indices, Mask, Table
from evoind_errors import InputError, suggest


@dataclass
class Curves:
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
) -> Curves:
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
        found = [
            evaluate(node, view)[np.searchsorted(kept, at)] for view, kept, at in zip(views, seen, rows, strict=True)
        ]
        shared = all(np.allclose(found[0], other, 1e-10, 1e-13, equal_nan=True) for other in found)
        names = [node.text if shared else f"{node.text}[{firm}]" for firm in firms]
        columns.update(zip(names, found, strict=True))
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
    curves = Curves(_part(table, rows[0], options).plus(columns), wide, dict(zip(firms, prices, strict=True)))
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
