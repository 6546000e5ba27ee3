"""From a formula to the rows, terms and lagged variables of a dynamic panel."""

from typing import NamedTuple

import numpy as np

from analysis.estimation.core.columns import MAX_CELLS
from analysis.estimation.core.equation import Equation, build
from analysis.estimation.core.formula.expressions import lag_length
from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.formula.terms import Formula, parse_terms, term_name
from analysis.estimation.core.linear import Unidentified
from analysis.estimation.core.options import Options
from analysis.estimation.core.sample import select
from analysis.estimation.core.table import Floats, Indices, Mask, Table
from analysis.estimation.panels.dynamic_instruments import History, PanelIndex
from evoind_errors import InputError


def undated(table: Table) -> dict[str, Mask]:
    """The rows that have no place in the panel, as a reason to drop them."""
    calendar = table.calendar
    if calendar.time is None or not calendar.unit:
        raise InputError("This method needs a panel. Give --unit, the column of firms, and --time, that of periods.")
    calendar.earlier(1)  # refuses repeated periods
    return {"missing time or unit": ~calendar.dated}


def earlier_in(table: Table, rows: Indices, periods: int) -> Indices:
    """For each of these rows, the place among them of the firm's row so many periods before, or −1.

    A row outside --subset is there only as the start of a difference, and has none.
    """
    return np.where(table.in_subset()[rows], table.calendar.earlier_among(rows, periods), -1)


def differenced_rows(table: Table, formula: Formula, system: bool, options: Options) -> tuple[Equation, PanelIndex]:
    without, wider, in_subset = undated(table), table.with_previous_period(), table.in_subset()
    equation = build(formula, wider, options, without)
    rows = equation.sample.rows
    before = earlier_in(table, rows, 1)
    if not (before >= 0).any():
        raise InputError("No firm has two usable periods in a row, so there is no difference. Use shorter lags.")
    alone = np.zeros(len(table), bool)
    alone[rows[before < 0]] = True
    alone[rows[before[before >= 0]]] = False
    if system:  # a lone row still has an equation in levels
        alone &= ~in_subset
    if alone.any():
        equation = build(formula, wider, options, without | {"no usable period before or after": alone})
        rows = equation.sample.rows
        before = earlier_in(table, rows, 1)
    firms = np.unique(table.calendar.units[rows], return_inverse=True)[1]
    if not firms.any():
        raise InputError("There is only one firm, and this method needs many. Check --unit.")
    return equation, PanelIndex(firms, table.calendar.steps[rows], before, in_subset[rows])


def unlagged(node: Node) -> tuple[Node, int]:
    if node.action != "lag":
        return node, 0
    inner, periods = unlagged(node.arguments[0])
    return inner, periods + lag_length(node)


def first_lags(text: str) -> list[tuple[Node, int]]:
    firsts: dict[Node, int] = {}
    for term in parse_terms(text):
        if len(term) != 1 or unlagged(term[0])[1] < 0 or unlagged(term[0])[0] in firsts:
            raise InputError(
                f"--instruments cannot have {term_name(term)}. Name each variable once, at its first valid lag, as in "
                '"lag(y, 2) + lag(x)"; longer lags follow. Write a product as I(a * b).'
            )
        firsts.update([unlagged(term[0])])
    if not firsts:
        raise InputError('--instruments names no variable. Write them as in "lag(y, 2) + lag(x)".')
    return list(firsts.items())


def histories(
    table: Table,
    lagged: list[tuple[Node, int]],
    rows: Indices,
    layout: PanelIndex,
    options: Options,
    max_lag: int | None,
) -> list[History]:
    """They reach back to rows that the equation cannot use."""
    calendar, shape = table.calendar, (int(layout.firms.max()) + 1, int(table.calendar.steps.max()) + 1)
    if shape[0] * shape[1] * len(lagged) > MAX_CELLS:
        raise InputError(f"{calendar.time} spans {shape[1]:,} periods. Give --time a column that counts periods.")
    firm_of = np.full(calendar.units.max() + 2, -1)
    firm_of[calendar.units[rows]] = layout.firms
    firms, series = firm_of[calendar.units], []
    table = table.plus({})
    table.excluded = {}
    for node, first in lagged:
        if max_lag is not None and max_lag < first:
            raise InputError(f"--max-lag {max_lag} leaves no lag of {node.text}, whose first is {first}. Raise it.")
        sample = select(table, [node], options, {"outside the panel": ~calendar.dated | (firms < 0)})
        if sample.levels:
            raise InputError(f"{node.text} is a category, so its lags cannot be instruments. Use a number.")
        grid = np.full(shape, np.nan)
        grid[firms[sample.rows], calendar.steps[sample.rows]] = sample.values[node.text][sample.rows]
        series.append(History(node.text, first, grid))
    return series


class Terms(NamedTuple):
    """The regressors, without a constant; and the ordinary instruments, by whether they change within firms."""

    names: list[str]
    regressors: Floats
    instrumented: list[str]
    own: list[str]
    changing: Floats
    steady: list[str]
    fixed: Floats


def _same(values: Floats, past: Floats) -> bool:
    """Where the past is known, and to the digits that a file keeps."""
    known = np.isfinite(past)
    return bool(known.any() and np.allclose(values[known], past[known], 0, 1e-3 * past[known].std()))


def sorted_terms(equation: Equation, layout: PanelIndex, endogenous: list[Node], system: bool) -> Terms:
    """A regressor is its own instrument unless it is in brackets, or uses a column of an `endogenous` variable, or is
    a ready-made lag of the outcome."""
    table = equation.sample.table
    columns = equation.columns
    suspect = {table.resolve(name) for node in endogenous for name in node.columns}
    places = [place for place in equation.regressor_places() if columns[place].factors or columns[place].levels]
    if not places:
        raise InputError("There is nothing to estimate but the constant. Add a term, such as the outcome's lag.")
    outcome, rows = equation.outcome.values(equation.sample), equation.sample.rows
    pasts = [table.calendar.lagged(outcome, periods)[rows] for periods in (1, 2, 3)]
    own = [
        place
        for place, column in enumerate(equation.exogenous)
        if place in places
        and not any(column.uses(table, name) for name in suspect)
        and not any(_same(equation.data[:, place], past) for past in pasts)
    ]
    own += range(len(equation.exogenous), len(equation.exogenous) + len(equation.instruments))
    moves = abs(layout.differences(equation.data)).max(axis=0) > 0
    if not system and (still := [columns[place].name for place in places if not moves[place]]):
        raise Unidentified(
            f"The model is not identified: {still[0]} does not change within firms, so differences remove it. Leave "
            "it out, or give --system.",
            still[0],
        )
    changing, fixed = [place for place in own if moves[place]], [place for place in own if system and not moves[place]]

    def named(chosen: list[int]) -> list[str]:
        return [columns[place].name for place in chosen]

    instrumented, data = named([place for place in places if place not in own]), equation.data
    return Terms(
        named(places), data[:, places], instrumented, named(changing), data[:, changing], named(fixed), data[:, fixed]
    )
