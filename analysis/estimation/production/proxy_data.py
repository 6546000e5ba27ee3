"""From a formula and options to the two stages of a proxy estimator."""

from collections.abc import Callable
from math import comb
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from analysis.estimation.core.columns import MAX_CELLS, MAX_COLUMNS, expand, matrix
from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.formula.terms import Formula, term_name
from analysis.estimation.core.likelihood import preconditioner
from analysis.estimation.core.linear import Unidentified, orthonormal, spanning
from analysis.estimation.core.options import DrawCount, Names, Options, Seed, flag
from analysis.estimation.core.sample import Sample, select
from analysis.estimation.core.table import Floats, Indices, Table
from analysis.estimation.panels.dynamic_sample import undated
from analysis.estimation.production.inputs import WithControls, chosen, factors_of, inputs_of, numeric_terms, term_for
from analysis.estimation.production.stages import LAST_ROW, Stages, leaving, polynomial
from evoind_errors import InputError

BARELY_APART = 0.01  # of a free input's variance
_PROXY = "What reveals productivity, and then any prices that its demand depends on"


class ProxyOptions(WithControls, Options):
    state: Names = Field("fixed_capital", description="The terms that are fixed before the period's productivity")
    proxy: Names = Field("log(materials)", description=_PROXY)
    degree: int = Field(3, ge=1, le=5, description="Of the first stage's polynomial")
    exit: str | None = Field(
        None, description=f"Correct for exit: the column that marks a leaving firm's last period, or {LAST_ROW}"
    )
    start: str | None = Field(None, description='Search only from these second-stage elasticities, as in "0.6, 0.4"')
    draws: DrawCount = Field(200, description="Bootstrap draws of whole firms; 0 gives no standard errors")
    seed: Seed = Field(0, description="Of the bootstrap")
    small_sample: bool = Field(False, description="Not for bootstrap errors")

    def model_post_init(self, context: Any) -> None:
        for name in ("cov", "cluster", "bandwidth", "small_sample"):
            if getattr(self, name) is not None and getattr(self, name) is not False:
                raise ValueError(f"The errors come from a bootstrap of whole firms. Leave out {flag(name)}")


class InvestmentOptions(ProxyOptions):
    proxy: Names = Field("log(investment)", description=_PROXY)


class ProxyData(NamedTuple):
    """`rows` and `firms` are in the order of `stages`. `terms` are in the formula's.

    `stages` has the controls centred and orthonormal, and `basis` maps its coefficients to those of `terms`.
    """

    stages: Stages
    sample: Sample
    rows: Indices
    firms: Indices
    terms: list[str]
    basis: Floats
    free: list[str]
    carried: list[str]
    inputs: list[str]
    gross: bool
    warnings: list[str]


def proxy_data(table: Table, formula: Formula, options: ProxyOptions, all_carried: bool) -> ProxyData:
    """With `all_carried`, as in ACF, the first stage gives no elasticity."""
    proxies = factors_of(options.proxy, "--proxy")
    if not proxies:
        raise InputError('--proxy names nothing. Give it as in "log(materials)".')
    proxies = [term_for(node, [term[0] for term in formula.exogenous if term], table) or node for node in proxies]
    without = undated(table)
    sample = select(table.with_previous_period(), [*formula.factors.values(), *proxies], options, without)
    for node in (formula.outcome, *proxies):
        sample.numbers(node)
    inputs, warnings = inputs_of(formula, sample, options.controls)
    terms = numeric_terms(formula, sample)
    state = chosen(options.state, "--state", terms, table)
    if not state or proxies[0] in (*state, formula.outcome):
        raise InputError("Give --state at least one term, and --proxy a choice that is neither it nor output.")
    carried = [term for term in terms if all_carried or term in state or term in proxies]
    free = [term for term in terms if term not in carried]

    calendar = table.calendar
    order = np.lexsort((calendar.steps[sample.rows], calendar.units[sample.rows]))
    rows = sample.rows[order]
    firms, periods = np.unique(calendar.units[rows], return_inverse=True)[1], calendar.steps[rows]
    follows = np.append(False, (np.diff(firms) == 0) & (np.diff(periods) == 1)) & table.in_subset()[rows]

    values = {node: sample.values[node.text][rows] for node in (*terms, *proxies)}

    def columns(nodes: list[Node]) -> Floats:
        return np.array([values[node] for node in nodes]).reshape(len(nodes), len(rows)).T

    categories = [term for term in formula.exogenous if term and term[0] not in terms]
    shifts = matrix(expand(categories, sample, {frozenset()}), sample)[order]
    arguments = list(dict.fromkeys([*carried, *proxies]))
    size = comb(len(arguments) + options.degree, options.degree) + shifts.shape[1] + len(free)
    if size >= min(len(rows), MAX_COLUMNS, MAX_CELLS // len(rows)):
        raise InputError(f"The first stage has {size:,} terms, too many for {len(rows):,} rows. Lower --degree.")
    _check_variation(np.column_stack([np.ones(len(rows)), shifts]), columns, terms, proxies[0], arguments)
    basis = np.eye(len(terms))
    for part in (state, [term for term in terms if term not in state]):  # they have different instruments
        controls = [term for term in terms if term in part and term.text not in inputs and term not in proxies]
        centred, places = columns(controls) - columns(controls).mean(axis=0), list(map(terms.index, controls))
        basis[np.ix_(places, places)] = block = preconditioner(centred)
        values.update(zip(controls, (centred @ block).T, strict=True))
    control = orthonormal(np.column_stack([polynomial(columns(arguments), options.degree), shifts]))
    flexible = np.array([term not in state for term in carried])
    output = sample.values[formula.outcome.text][rows]
    stages = Stages(output, columns(free), columns(carried), flexible, follows, shifts, control, not all_carried)
    for term, own in zip(free, stages.own_variation([term.text for term in free]), strict=True):
        if own < BARELY_APART:
            warnings.append(
                f"Only {own:.2%} of the variance of {term.text} is apart from the proxy and the other terms, so its "
                "elasticity may rest on the polynomial's error alone (Ackerberg, Caves and Frazer 2015). Try acf."
            )
    if options.exit is not None:
        at_risk = periods < calendar.steps.max()
        survival = orthonormal(polynomial(columns(arguments), 2)) * np.sqrt(len(rows))
        stages.survival = survival, at_risk, ~leaving(table, options.exit)[rows]
        if categories:
            warnings.append(
                f"The probit of survival leaves out {', '.join(map(term_name, categories))}, so {proxies[0].text} must "
                "mean the same at every level. Deflate it, or fit each group apart."
            )
        if options.exit == LAST_ROW and options.where:
            warnings.append("A firm whose last rows --where leaves out is taken to exit. Give --exit a column instead.")
    warnings += _zeros(table, proxies[0], sample)
    if (gross := proxies[0].text in inputs) and len(proxies) == 1:
        warnings.append(
            f"{proxies[0].text} is both an input and the proxy. Its elasticity is not identified unless its price "
            "varies and persists (Gandhi, Navarro and Rivers 2020). Add that price to --proxy, or use value added."
        )
    names = [[node.text for node in nodes] for nodes in (terms, free, carried)]
    return ProxyData(stages, sample, rows, firms, names[0], basis, names[1], names[2], inputs, gross, warnings)


def _check_variation(
    constants: Floats, columns: Callable[[list[Node]], Floats], terms: list[Node], proxy: Node, arguments: list[Node]
) -> None:
    for nodes in (terms, [*(node for node in arguments if node in terms and node != proxy), proxy]):
        kept = spanning(np.column_stack([constants, columns(nodes)]))
        if lost := [node.text for place, node in enumerate(nodes, constants.shape[1]) if place not in kept]:
            raise Unidentified(
                f"The model is not identified: {lost[0]} is constant or a combination of the other terms, as when "
                "inputs are used in fixed proportions. Remove it, or find data in which it varies apart.",
                lost[0],
            )


def _zeros(table: Table, proxy: Node, sample: Sample) -> list[str]:
    """The log of zero has been refused by now, but a proxy in levels or a ready-made log(1 + x) hides it."""
    values = sample.values[proxy.text][sample.rows]
    if proxy.action == "log" and proxy.arguments[0].action == "column":
        return []
    lowest = sample.rows[values == values.min()]
    if len(lowest) < 2 or (values.min() != 0 and len(lowest) < 0.01 * len(values) + 2):
        return []
    return [
        f"{proxy.text} is at its floor of {values.min():g} in {table.name_rows(lowest)}. If the firm bought or "
        "invested nothing there, the proxy does not reveal its productivity. Leave those rows out with --where."
    ]
