"""Where a distributed lag comes to rest, however its lags and differences are written."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

from analysis.estimation.core.columns import Column
from analysis.estimation.core.equation import Equation
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.expressions import lag_length
from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.table import Floats, Table
from analysis.estimation.panels.dynamic_sample import unlagged

NICKELL = (
    "A lagged outcome is correlated with the firm's effect, and with the error once that is removed (Nickell 1981). "
    "Unless the panel is long, use dynamic-panel."
)


class Dated(NamedTuple):
    """A term as a variable at a lag. `variable` is the same for log(lag(x)) and lag(log(x))."""

    variable: Hashable
    lag: int
    name: str
    change_of: Hashable | None  # the variable of which it is a difference


def _lags(node: Node, table: Table, lag: int = 0) -> Iterator[tuple[str, int]]:
    """Each column that the term reads, with how many periods back."""
    if node.action == "column":
        yield table.resolve(node.value), lag
    if node.action in ("lag", "diff"):
        yield from _lags(node.arguments[0], table, lag + lag_length(node))
    for argument in node.arguments[: {"lag": 0, "diff": 1}.get(node.action)]:
        yield from _lags(argument, table, lag)


def _shape(node: Node, table: Table, lag: int) -> Hashable:
    if node.action == "column":
        return table.resolve(node.value), lag
    if node.action in ("lag", "I"):
        return _shape(node.arguments[0], table, lag + (lag_length(node) if node.action == "lag" else 0))
    if node.action == "diff":
        return (
            "-",
            None,
            _shape(node.arguments[0], table, lag),
            _shape(node.arguments[0], table, lag + lag_length(node)),
        )
    return node.action, node.value, *(_shape(argument, table, lag) for argument in node.arguments)


def dated(node: Node, table: Table) -> Dated:
    lag, inner = min(back for _, back in _lags(node, table)), unlagged(node)[0]
    name, change_of = inner.text, None
    while inner.action in ("I", "lag"):
        inner = inner.arguments[0]
    if inner.action == "diff":
        change_of = dated(inner.arguments[0], table).variable
    elif inner.action == "log" and (ratio := inner.arguments[0]).action == "/":
        logs = [Node("log", None, (side,), columns=side.columns) for side in ratio.arguments]
        change_of = dated(Node("-", None, tuple(logs)), table).change_of
    elif inner.action == "-" and all(side.columns for side in inner.arguments):
        left, right = (dated(side, table).variable for side in inner.arguments)
        change_of = left if left == right else None
    return Dated(_shape(node, table, -lag), lag, name, change_of)


def _recalls(column: Column, outcome: Node, now: int, table: Table) -> bool:
    """Whether it reads past values of all that the outcome is made from."""
    past = {name for factor in column.factors for name, lag in _lags(factor, table) if lag > now}
    return past >= {table.resolve(name) for name in outcome.columns}


def add_long_run(fit: Fit, equation: Equation, biased: bool) -> None:
    """At rest a variable equals its lags, and its differences are zero. `biased` says if Nickell's bias applies."""
    table, node = equation.sample.table, equation.outcome.factors[0]
    outcome, terms = dated(node, table), dict[int, Dated]()
    for place, column in enumerate(equation.regressors):
        simple = len(column.factors) == 1 and not column.levels
        # A lead is a placebo, and no part of the response.
        if simple and (term := dated(column.factors[0], table)).lag >= outcome.lag:
            terms[place] = term
    present = {term.variable for term in (outcome, *terms.values())}
    # In an error-correction form the outcome is a change, and it is the level that comes to rest.
    resting, weight = (outcome.change_of, 0.0) if outcome.change_of in present else (outcome.variable, 1.0)
    places: dict[Hashable, list[int]] = {}
    for place, term in sorted(terms.items(), key=lambda item: item[1].lag):
        if term.change_of not in present:
            places.setdefault(term.variable, []).append(place)
    own, changed = places.pop(resting, []), {term.change_of for term in terms.values()}
    vanishing = [place for place, term in terms.items() if term.change_of == resting]
    recalling = [at for at, column in enumerate(equation.regressors) if _recalls(column, node, outcome.lag, table)]
    if biased and any(place < len(equation.exogenous) for place in own + recalling):
        fit.warnings.append(NICKELL)
    if odd := [fit.names[place] for place in recalling if place not in own + vanishing]:
        fit.notes.append(f"No long run is given, since {odd[0]} is made from past outcomes but is no plain lag.")
        return
    if own and fit.values[own].sum() >= weight:
        fit.warnings.append("The outcome's own lags add up to 1 or more, so there is no long run.")
        return
    lagged = {
        f"long_run[{terms[lags[0]].name}]": lags
        for variable, lags in places.items()
        if own or len(lags) > 1 or variable in changed
    }

    def derive(values: Floats) -> dict[str, float]:
        return {name: values[lags].sum() / (weight - values[own].sum()) for name, lags in lagged.items()}

    fit.derive = derive if lagged else None
