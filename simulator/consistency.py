"""Values that are each in range but make no sense together. Checked on whole arrays, since sweeps have many points."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from simulator import codes
from simulator.events import Event
from simulator.fields import MAX_FIRMS
from simulator.parameters import Market
from simulator.paths import REPLACED_BY_PATH, by_market, each_series
from simulator.points import Points
from simulator.pricing_rules import PRICING_RULES, rules_of_market
from simulator.regimes import regimes
from simulator.state import QUARTERS

MAX_LOG_GROWTH = 300.0  # floating-point numbers end near exp(709)
MAX_VINTAGES = 5_000_000
MAX_CHOICES = 5_000_000

_RULES, _KINDS = list(PRICING_RULES), codes.choices(Market, "kind")
_FITS = np.array([[kind in rule.markets for rule in PRICING_RULES.values()] for kind in _KINDS])
_PARTIAL_CARTELS = np.array([rule.partial_cartels for rule in PRICING_RULES.values()])
_IN_A_ROW = "A group's `products` firms in a row share an owner"

Checks = Iterator[tuple[Any, Callable[[int], str]]]


def problems(points: Points) -> dict[int, str]:
    """For each point that cannot be simulated, the cause and the mend."""
    reasons: dict[int, str] = {}
    with np.errstate(all="ignore"):
        for broken, explain in chain(
            _size(points), _tables(points), _events(points), _all_regimes(points), _start(points)
        ):
            for point in np.flatnonzero(broken).tolist():
                if point not in reasons:
                    reasons[point] = explain(point)
    return reasons


def _size(points: Points) -> Checks:
    p, firms, most = points.parameters, points.groups["count"].sum(axis=1), points.most_firms
    yield firms == 0, lambda i: "The industry has no firms. Give a [firms.NAME] group a count of at least 1."
    yield (
        firms > MAX_FIRMS,
        lambda i: f"The groups have {firms[i]:,} firms, past the limit of {MAX_FIRMS:,}. Lower their counts.",
    )
    yield (
        most > MAX_FIRMS,
        lambda i: (
            f"With the candidates for entry there are {most[i]:,} firms, past the limit of {MAX_FIRMS:,}. "
            "Lower entry.candidates or run.periods."
        ),
    )
    yield (
        most * p.investment.machine_life_years > MAX_VINTAGES,
        lambda i: (
            f"Firms times investment.machine_life_years is past the limit of {MAX_VINTAGES:,} vintages. "
            "Lower one of them."
        ),
    )


def _tables(points: Points) -> Checks:
    """The paths and the table of products must fit the run, the markets and the groups."""
    p, firms, listed = points.parameters, points.groups["count"].sum(axis=1), points.shared.products
    if len(listed.rows) > 1:
        yield _same_count("product_table", "products", int(np.asarray(listed.rows)["firm"].max()), firms)
    if points.base.product_table.market:
        yield _same_count("product_table", "markets", len(listed.starts) - 1, p.market["count"])
    for name, path in points.base.paths:
        if not path:
            continue
        markets, shortest = by_market(path), min(map(len, each_series(path)))
        yield (
            p.run.periods > shortest,
            lambda i, name=name, shortest=shortest: (  # type: ignore[misc]
                f"paths.{name} has {shortest} periods, but run.periods = {p.run.periods[i]}. "
                "Lengthen the path or shorten the run."
            ),
        )
        if len(markets) > 1:
            yield _same_count(f"paths.{name}", "markets", len(markets), p.market["count"])
        if (products := max(map(len, markets))) > 1:
            yield _same_count(f"paths.{name}", "products", products, firms)


def _same_count(table: str, things: str, given: int, counts: Any) -> tuple[Any, Callable[[int], str]]:
    if things == "markets":
        return (
            counts != given,
            lambda i: f"{table} has {given} markets, but market.count = {counts[i]}. Set market.count = {given}.",
        )
    return (
        counts != given,
        lambda i: (
            f"{table} has {given} products, but the groups have {counts[i]} firms, and each makes one. "
            f"Set the groups' counts (firms.NAME.count) to add up to {given}: they take the products in order."
        ),
    )


def _events(points: Points) -> Checks:
    by_number = np.take_along_axis(points.events, np.argsort(points.events["number"], axis=1), axis=1)
    for number, name in enumerate(points.base.events):
        for broken, explain in _event(points, name, by_number[:, number]):
            yield broken & (by_number[:, number]["happens"] == codes.HAPPENS), explain


def _event(points: Points, name: str, packed: Any) -> Checks:
    p, event, paths = points.parameters, points.base.events[name], points.base.paths
    period, until = packed["period"], packed["until"]
    yield (
        period > p.run.periods,
        lambda i: (
            f"events.{name}.period = {period[i]} is after the run ends, at run.periods = {p.run.periods[i]}. "
            'Move it, lengthen the run, or set its happens = "no".'
        ),
    )
    yield until < period, lambda i: f"events.{name}.until = {until[i]} is before its period, {period[i]}. Swap them."
    markets, most = p.market["count"], points.most_firms
    yield (
        max(event.markets, default=0) > markets,
        lambda i: f"events.{name}.markets names {max(event.markets)}, but market.count = {markets[i]}. Change one.",
    )
    yield (
        max(event.firms, default=0) > most,
        lambda i: f"events.{name}.firms names {max(event.firms)}, but the firms' ids run from 1 to {most[i]}.",
    )
    if event.kind in ("merger", "cartel"):
        by_rule_of_thumb = ~codes.OPTIMISES[p.pricing.rule] & (event.kind == "cartel")
        yield (
            _has_one_owner(points, event) & ~by_rule_of_thumb,
            lambda i: (
                f"events.{name} needs firms of at least two owners, and those that it names have one or none. "
                f"{'See product_table.owner' if points.base.product_table.owner else _IN_A_ROW}. "
                "Name firms of different owners."
            ),
        )
    replaced = REPLACED_BY_PATH.get(event.key)
    mend = "Change the path instead." if replaced == "size" else 'Use kind = "input_price".'
    yield (
        np.full(len(p), event.kind == "change" and bool(replaced and getattr(paths, replaced))),
        lambda i: f"events.{name} changes {event.key}, whose place a path takes. {mend}",
    )


def _has_one_owner(points: Points, event: Event) -> Any:
    """Whether the firms that an event names start under a single owner, with no entrant to join them."""
    counts, products = points.groups["count"], points.groups["products"]
    last = counts.cumsum(axis=1)
    first = last - counts + 1
    whole = np.array([name in event.groups or not (event.groups or event.firms) for name in points.base.firms], bool)
    owners = [np.where(whole & (counts > 0), end, np.nan) for end in (first, last - (counts - 1) % products)]
    for firm in {min(event.firms), max(event.firms)} if event.firms else ():
        owners.append(np.where((first <= firm) & (firm <= last), firm - (firm - first) % products, np.nan))
        owners.append(np.where(firm > last[:, -1:], firm, np.nan))
    named = np.hstack(owners)
    if points.base.product_table.owner:
        rows = np.asarray(points.shared.products.rows)[1:]
        group = np.minimum(np.searchsorted(last[0], rows["firm"]), len(whole) - 1)
        touched = rows["owner"][whole[group] | np.isin(rows["firm"], event.firms)]
        entrants = [firm for firm in event.firms if firm > last[0, -1]]
        named = np.tile(np.unique([*touched, *entrants]).astype(float), (len(counts), 1))
    several = np.fmax.reduce(named, axis=1, initial=-np.inf) > np.fmin.reduce(named, axis=1, initial=np.inf)
    return ~several & ~(whole.any() & (points.parameters.entry.candidates > 0))


def _all_regimes(points: Points) -> Checks:
    for regime in regimes(points):
        for broken, explain in _in_force(regime.parameters, regime.groups, regime.partial_cartel, points.most_firms):
            yield broken, lambda i, explain=explain, regime=regime: regime.when(i) + explain(i)  # type: ignore[misc]


def _in_force(p: Any, groups: Any, partial_cartel: Any, firms: Any) -> Checks:
    """What must hold at every date."""
    kind, rule = p.market.kind, p.pricing.rule
    yield (
        ~_FITS[kind, rule],
        lambda i: (
            f'pricing.rule = "{_RULES[rule[i]]}" does not fit market.kind = "{_KINDS[kind[i]]}". Choose the market '
            f"{_either(PRICING_RULES[_RULES[rule[i]]].markets)}, or the rule "
            f"{_either(rules_of_market(_KINDS[kind[i]]))}."
        ),
    )
    yield (
        (kind == codes.REPLICATOR) & (p.market.inertia > 0),
        lambda i: "The replicator has its own inertia. Set market.inertia = 0, and lower market.selection_speed.",
    )
    yield (
        (kind == codes.HOMOGENEOUS) & (p.demand.elasticity == 0),
        lambda i: "With demand.elasticity = 0, no price clears a homogeneous market. Raise it.",
    )
    yield (
        partial_cartel & ~_PARTIAL_CARTELS[rule],
        lambda i: (
            f'Under pricing.rule = "{_RULES[rule[i]]}", a cartel has to include every firm. '
            'Leave out its firms and groups, or use "cournot".'
        ),
    )
    spreads = sum(p.products[name] > 0 for name in ("price_spread", "taste_1_spread", "taste_2_spread"))
    yield (
        (kind == codes.DIFFERENTIATED) & (firms * p.products.nodes**spreads > MAX_CHOICES),
        lambda i: f"Firms times types of buyer is past the limit of {MAX_CHOICES:,}. Lower products.nodes.",
    )
    weights = np.where(groups["entry_weight"] == codes.AUTO, groups["count"], groups["entry_weight"])
    yield (
        (p.entry.candidates > 0) & (weights.sum(axis=1) == 0),
        lambda i: "Every group's entry_weight is 0, so candidates for entry have no group. Raise one.",
    )

    paid_out = p.finance.tax_rate + p.finance.payout_ratio
    yield (
        paid_out > 1,
        lambda i: (
            f"finance.tax_rate and finance.payout_ratio add up to {paid_out[i]:g}, more than the whole profit. "
            "Lower them to a sum of 1 at most."
        ),
    )

    research = (groups["innovation_rd"] + groups["imitation_rd"]).max(axis=1, initial=0)
    yield (
        research > 1,
        lambda i: (
            f"A group's innovation_rd and imitation_rd add up to {research[i]:g}, more than its whole revenue. "
            "Lower them to a sum of 1 at most; 0.06 is 6%."
        ),
    )


def _either(names: Any) -> str:
    return " or ".join(f'"{name}"' for name in names)


def _start(points: Points) -> Checks:
    p, firms = points.parameters, points.groups["count"].sum(axis=1)
    exit_share = p.market.exit_share
    yield (
        exit_share * firms >= 1,
        lambda i: (
            f"market.exit_share = {exit_share[i]:g} would remove firms at once: each of the {firms[i]} firms starts "
            f"with a share of {1 / firms[i]:.3g}. Lower it; {0.08 / firms[i]:.2g} keeps the paper's proportion."
        ),
    )

    debt, fatal = p.start.debt_ratio, p.finance.bankruptcy_debt_ratio
    yield (
        debt > fatal,
        lambda i: (
            f"start.debt_ratio = {debt[i]:g} is above finance.bankruptcy_debt_ratio = {fatal[i]:g}, so every firm "
            "would start bankrupt. Lower the first or raise the second."
        ),
    )

    pace = np.abs(p.demand.growth) + p.technology.frontier_growth * np.maximum(p.demand.elasticity, 1)
    pace *= QUARTERS / p.run.periods_per_year
    yield (
        pace * p.run.periods > MAX_LOG_GROWTH,
        lambda i: (
            f"Over run.periods = {p.run.periods[i]}, demand.growth and technology.frontier_growth carry the industry "
            f"past the range of floating-point numbers. Lower them, or run {int(MAX_LOG_GROWTH / pace[i])} periods "
            "at most."
        ),
    )

    cost = p.production.materials_cost + p.production.wage / p.technology.initial_productivity
    table = points.base.product_table
    price = p.pricing.initial_markup * (np.mean(table.cost) if table.cost else cost)
    orders = _first_demand(p, price, firms, max(table.utility) if table.utility else p.products.utility) / firms
    yield (
        ~(orders > 1e-250) & bool(table.cost or not table.rows),  # listed firms start at their own costs
        lambda i: (
            f"Nobody buys at the starting price of {price[i]:g}, which is pricing.initial_markup times unit cost. "
            + (
                "Raise products.utility, or lower products.price_coefficient."
                if p.market.kind[i] == codes.DIFFERENTIATED
                else "Set demand.reference_price near that price, and demand.size to the quantity sold there."
            )
        ),
    )
    capacity, machine = orders / p.investment.target_utilisation, p.investment.machine_size
    yield (
        (machine > capacity * (1 + 1e-9)) & (table.rows == 0),
        lambda i: (
            f"investment.machine_size = {machine[i]:g} is more than the capacity that a firm starts with, "
            f'{capacity[i]:.4g}. Lower it, set it to "auto", or raise demand.size.'
        ),
    )


def _first_demand(p: Any, price: Any, firms: Any, utility: Any) -> Any:
    relative_price, tastes = price / p.demand.reference_price, p.products
    linear = np.maximum(1 - p.demand.elasticity * (relative_price - 1), 0)
    curve = np.where(p.demand.form == codes.LINEAR_DEMAND, linear, relative_price**-p.demand.elasticity)
    logit = 1 / (1 + np.exp(tastes.price_coefficient * price - utility) / firms ** (1 - tastes.nesting))
    return p.demand["size"] * np.where(p.market.kind == codes.DIFFERENTIATED, logit, curve)
