"""From the user's formula to the twin of differentiated products: its markets, products, owners, nests and merger."""

from typing import Any

import numpy as np

from analysis.audit import rungs
from analysis.audit.layout import Layout, in_label_order
from analysis.audit.products import ABSENT, MERGER, MOST_NESTING, Products
from analysis.audit.products_data import Cells, Guesses, Inversion, Merger, Shelf, add_conduct, statistics
from analysis.audit.reading import absorbed, autocorrelation, check_instruments, check_size, exogenous, mends
from analysis.audit.reduced_forms import Controls, ReducedForms
from analysis.audit.twin import NoVerdict
from analysis.estimation.conduct.conducts import Conduct, among_products
from analysis.estimation.conduct.implied import demand_estimator
from analysis.estimation.core.absorb import FixedEffects
from analysis.estimation.core.equation import build
from analysis.estimation.core.formula.expressions import mentions
from analysis.estimation.core.formula.syntax import Node, parse_expression
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.linear import Solution, solve
from analysis.estimation.core.table import Indices, Table, grouped
from analysis.estimation.demand.logit import FOR_PRICE, RHO, LogitDemand, inverted
from analysis.estimation.demand.shares import Sales, read_nests, read_shares
from analysis.estimation.demand.utility import PriceTerms
from analysis.estimation.estimator import Estimator
from analysis.estimation.mergers.deal import read_deal
from analysis.estimation.mergers.forecast import latest
from analysis.estimation.panels.firms import cells_of
from analysis.presentation.words import joined
from analysis.validation.definition.schema import Estimand
from evoind_errors import InputError, listing

LASTING = 0.1  # of the variance of unseen quality, beyond chance
MOST_WITHOUT_COST = 0.25  # of the rows
_ON_OFFER = f"quality_shock > {ABSENT / 2:g}"


def products_twin(table: Table, method: str, formula: str, options: Any, per_year: int) -> Products:
    """`table` is prepared."""
    demand = _demand(method, formula, options)
    shelf, logit = _read(table, demand, per_year)
    shelf.texts = [formula, *options.model_dump(exclude_defaults=True).values(), demand.formula]
    if method == "costs":
        _take_conduct(shelf, logit, options)
    elif method == "merger":
        _take_merger(shelf, logit, options)
    errors = _guess_demand(shelf)
    if _keep_qualities(shelf):
        errors = _guess_demand(shelf)
    forms = statistics(shelf)
    guesses = _guesses(shelf, forms, errors)
    _check_costs(shelf, guesses)
    (shown, notes), own = _shown(shelf), _mends(table, demand.options, options, shelf.layout)
    twin = Products(shelf.layout, forms, _estimands(method), own, notes, shelf=shelf, guesses=guesses, shown=shown)
    if method in ("costs", "merger"):
        twin.warnings += add_conduct(forms, shelf, guesses.inertia)
        twin.notes.append(
            "But for the rule of thumb, the twins' owners set prices as you assume that yours do. The audit does not "
            "try other conducts; the method menu compares them."
        )
    return twin


def _estimands(method: str) -> dict[str, Estimand]:
    if method == "costs":
        return {"lerner": Estimand(truth="lerner", table="firms", where=_ON_OFFER)}
    if method == "merger":
        return {"parties_price": Estimand(measure="parties_price", without=MERGER, horizon=1)}
    return {
        "own_elasticity": Estimand(truth="own_elasticity", table="firms", where=_ON_OFFER),
        "market_elasticity": Estimand(truth="demand_elasticity"),
    }


def _demand(method: str, formula: str, options: Any) -> Estimator:
    if method in ("logit", "nested-logit"):
        return Estimator(method, formula, options.model_dump(exclude_unset=True))
    if options.demand_method not in ("logit", "nested-logit"):
        raise InputError(
            f"A twin's demand is a logit or a nested logit, so there is no audit of {method} on "
            f"{options.demand_method}. Choose one of those as --demand-method, or use evoind validate."
        )
    if method == "costs":
        return demand_estimator(options.demand_method, options.demand, options, absorb=options.demand_absorb)
    if options.cost is not None:
        raise InputError("A twin is calibrated to an estimated demand, and --cost estimates none. Leave it out.")
    return demand_estimator(options.demand_method, formula, options)


def _read(table: Table, demand: Estimator, per_year: int) -> tuple[Shelf, LogitDemand]:
    """Until a conduct is given, each product has its own owner."""
    options: Any = demand.options
    given = parse_formula(demand.formula)
    shares = read_shares(table, given.outcome, options)
    sales, nests = shares.sales, read_nests(shares.sales, options.nest) if demand.method == "nested-logit" else None
    solution = solve(build(*inverted(shares, nests, given), options, sales.without), FOR_PRICE)
    equation = solution.equation
    terms = PriceTerms(equation.regressors, equation.sample, sales)
    names = sales.price, _quantity(table, given.outcome, options)
    _check(solution, terms, sales, names)

    logit = LogitDemand(sales, shares.sizes, terms, [])
    layout, rows = _placed(table, sales, logit.offers.rows, options, per_year)
    assert layout.products is not None
    numbers = None if nests is None else in_label_order(nests, rows)
    observed = {"price": table.numbers(sales.price)[rows][None], "orders": sales.amounts[rows][None]}
    cells = [layout.markets, layout.periods]
    of_nests = Cells(*cells) if numbers is None else Cells(*cells, numbers)
    inversion = Inversion(observed, shares.sizes[rows], Cells(*cells), of_nests)
    used = np.flatnonzero(np.isin(rows, equation.sample.rows))
    at = rows[used]
    controls = [np.ones(len(used)), *exogenous(equation.exogenous, equation.sample, at, *names)]
    shelf = Shelf(
        table=table,
        rows=rows,
        layout=layout,
        columns=dict(zip(names, observed, strict=True)),
        inversion=inversion,
        nests=numbers,
        conduct=Conduct(layout.products),
        used=used,
        controls=Controls(controls, absorbed(equation, at)),
        instruments=exogenous(equation.instruments, equation.sample, at, *names),
    )
    if numbers is not None and not shelf.series.agree(numbers):
        raise InputError("A twin's products stay in their nests, and some of yours move. Give those a new --product.")
    return shelf, logit


def _quantity(table: Table, outcome: Node, options: Any) -> str:
    if outcome.action != "column":
        raise InputError(
            f"A twin simulates a column of quantities or shares, and {outcome.text} is none. Make that column the "
            "outcome, and give what it is divided by as --market-size."
        )
    name = table.resolve(outcome.value)
    if options.market_size and mentions(parse_expression(options.market_size), table, name):
        raise InputError(f"A twin's market size is given, so it cannot be made from {name}. Give it as a column.")
    return name


def _check(solution: Solution, terms: PriceTerms, sales: Sales, names: tuple[str, str]) -> None:
    equation = solution.equation
    if len(terms.columns) > 1 or not terms.linear or len(terms.columns[0].factors) > 1:
        raise InputError(
            f"In a twin, utility falls in one straight line with {sales.price}, so it cannot represent "
            f"{listing(each.name for each in terms.columns)}. Write {sales.price} alone."
        )
    if apart := [each.name for each in equation.endogenous if each is not terms.columns[0] and RHO not in each.factors]:
        raise InputError(f"A twin simulates only {joined(list(names))}, so it cannot make {listing(apart)}.")
    if (sales.table.numbers(sales.price)[sales.sold] <= 0).any():
        raise InputError(f"A twin's prices are above zero, and {sales.price} is not. Give --price the prices.")
    if unsold := int(sales.without["sold nothing"].sum()):
        raise NoVerdict(
            "not identified",
            f"In {unsold:,} rows a product has a price and sold nothing. That never happens in a twin, so none can "
            "show the bias from leaving those rows out. Use larger markets or longer periods, or if the products were "
            "not on offer, empty their prices.",
        )
    check_size(len(equation.sample.rows), equation.spent)
    check_instruments(solution, *names)
    if not any(each is terms.columns[0] for each in equation.endogenous):
        raise NoVerdict(
            "not identified",
            "Price has no instrument, so twins with very different elasticities would all fit. Instrument it with a "
            "cost shifter.",
        )


def _places(table: Table, options: Any) -> list[str]:
    """The columns that tell a market from the others, and stay the same over time."""
    calendar = table.calendar
    named = calendar.unit if options.unit else calendar.markets(options.market)
    others = {table.resolve(name) for name in (*table.split_names(options.product), *filter(None, [calendar.time]))}
    return [name for name in named if table.resolve(name) not in others]


def _placed(table: Table, sales: Sales, rows: Indices, options: Any, per_year: int) -> tuple[Layout, Indices]:
    """The rows in the twin's order. Unless markets can be followed over time, they are a cross-section."""
    markets, products = in_label_order(sales.markets, rows), in_label_order(sales.products, rows)
    steps = np.zeros_like(rows)
    if table.calendar.time is not None:
        places, dates = in_label_order(table.groups(*_places(table, options)), rows), table.calendar.steps[rows]
        cells = Cells(places, dates)
        is_panel = cells.agree(markets) and len(cells.counts) == markets.max() > places.max()
        if is_panel and dates.min() >= 0:
            markets, steps = places, dates
    order = np.lexsort((steps, products, markets))
    return Layout.of(markets[order], steps[order], products[order], per_year), rows[order]


def _on_shelf(shelf: Shelf, rows: Indices, values: np.ndarray, otherwise: Any) -> np.ndarray:
    """From these rows of the table to the shelf's."""
    every = np.full(len(shelf.table), -1)
    every[rows] = np.arange(len(rows))
    return np.where(every[shelf.rows] >= 0, values[every[shelf.rows]], otherwise)


def _own(shelf: Shelf, owners: Indices, rivals: float = 0.0) -> None:
    """An owner takes the number of its first product in the market."""
    if not shelf.series.agree(owners):
        raise InputError(
            "A twin's products keep their owners, and some of yours change hands. Audit the periods before or after "
            "that, with --where."
        )
    firms = Cells(shelf.layout.markets, owners)
    shelf.conduct = Conduct(np.asarray(shelf.layout.products)[firms.first][firms.codes], rivals)


def _take_conduct(shelf: Shelf, logit: LogitDemand, options: Any) -> None:
    name = options.conduct or ("bertrand" if options.conduct_matrix is None else "matrix")
    conduct = among_products(name, shelf.table, logit.offers, options.owner, options.conduct_matrix)
    if conduct.sets_quantity or conduct.matrix is not None or conduct.theta is not None or not 0 <= conduct.rivals <= 1:
        raise InputError(
            f"A twin's owners set prices, with one weight from 0 to 1 on their rivals' profit, so it has no conduct "
            f"{name}. Choose another --conduct, or audit the demand alone."
        )
    _own(shelf, _on_shelf(shelf, logit.offers.rows, conduct.owners, -1), conduct.rivals)


def _take_merger(shelf: Shelf, logit: LogitDemand, options: Any) -> None:
    """Markets that the merger does not touch have no bearing on its effect, and their products stay apart."""
    table, layout, products = shelf.table, shelf.layout, np.asarray(shelf.layout.products)
    deal = read_deal(table, logit, latest(table, logit), options, options.cost_saving)
    rows, merging = deal.demand.offers.rows, deal.merging
    markets = deal.demand.offers.markets.codes
    if len(np.unique(deal.after[merging])) > 1 or not Cells(markets, deal.before).agree(deal.after):
        raise InputError("A twin's merger joins whole owners into one. Audit it without --divest, and one at a time.")
    touched, parties = (_on_shelf(shelf, rows, each, False) for each in (merging | True, merging))
    if not Cells(products[touched]).agree(parties[touched]):
        raise InputError(
            "In a twin, a product belongs to the parties in all of its markets or in none. Give --product the columns "
            "that tell the parties' products from their rivals'."
        )
    # Each product has the owner that it has in the last period, which is its series' last row.
    owners = _on_shelf(shelf, rows, deal.before, -products)
    _own(shelf, owners[shelf.series.first + shelf.series.counts - 1][shelf.series.codes])
    listed = (np.unique(each).tolist() for each in (products[parties], layout.markets[touched]))
    shelf.merger = Merger(*listed, options.cost_saving or 0.0)  # type: ignore[call-arg]


def _guess_demand(shelf: Shelf) -> tuple[float, float]:
    """By two-stage least squares on the instruments that a twin keeps. Returns the two coefficients' errors."""
    inversion, controls = shelf.inversion, shelf.controls
    odds, within = inversion.logs(shelf.shares)
    columns = [-shelf.prices] if shelf.nests is None else [-shelf.prices, within]
    weights = controls.weights({str(place): shelf.first_stage(each) for place, each in enumerate(columns)})
    if len(weights) < len(columns):
        raise NoVerdict(
            "not identified",
            "The instruments that are not made from prices or quantities are too few to tell the price coefficient "
            "from the nesting parameter. Add one, such as the number of products in the nest.",
        )
    loadings = np.array(list(weights.values()))
    values = loadings @ odds[shelf.used]
    if values[0] <= 0 or values[1:].sum() >= 1:
        raise NoVerdict(
            "not identified",
            "With these instruments, demand rises with price or has a nesting parameter of 1 or more, which no twin's "
            "does.",
        )
    inversion.response, inversion.nesting = float(values[0]), float(np.clip(values[1:].sum(), 0, MOST_NESTING))
    errors = controls.residual((odds - values @ columns)[shelf.used]).std() * np.linalg.norm(loadings, axis=1)
    return float(errors[0]), float(errors[-1])


def _keep_qualities(shelf: Shelf) -> bool:
    """Where products differ for good in ways that the formula leaves out, the twin's do too, by fixed effects. Those
    must leave the instruments most of their strength."""
    inversion, controls, used = shelf.inversion, shelf.controls, shelf.used
    if not shelf.is_long:
        return False
    series, unseen = (
        Cells(shelf.series.codes[used]),
        controls.residual(inversion(inversion.observed)["demand"][0, used]),
    )
    if series.mean(unseen).var() < (LASTING + len(series.counts) / len(used)) * unseen.var():
        return False
    effects = {} if controls.effects is None else controls.effects.effects
    within = Controls(controls.columns, FixedEffects({**effects, "series": grouped(series.codes)}))
    moved = [shelf.prices] if shelf.nests is None else [shelf.prices, inversion.logs(shelf.shares)[1]]
    if any(within.residual(each).var() < controls.residual(each).var() / 2 for each in map(shelf.first_stage, moved)):
        return False
    shelf.controls = within
    return True


def _guesses(shelf: Shelf, forms: ReducedForms, errors: tuple[float, float]) -> Guesses:
    inversion, used = shelf.inversion, shelf.used
    variables = {name: values[0, used] for name, values in inversion(inversion.observed).items()}
    u, v = forms.controls.residual(np.array([variables["demand"], variables["price"]]))
    markets = Cells(inversion.markets.codes[used])
    by_chance = min(len(markets.counts) / len(used), 0.9)
    shared = [(markets.mean(each).var() / each.var() - by_chance) / (1 - by_chance) for each in (u, v)]
    timed: dict[str, Any] = {each.variable: each.weights for each in forms.statistics if each.meaning.endswith(" time")}
    drifts = [
        (float(timed[name] @ variables[name]), 3 * float(rest.std() * np.linalg.norm(timed[name])))
        if timed
        else (0.0, 0.02)
        for name, rest in (("demand", u), ("price", v))
    ]
    return Guesses(
        errors=errors,
        spreads=(float(u.std()), float(v.std())),
        shared=(shared[0], shared[1]),
        persistence=(autocorrelation(u, forms.earlier[1]), autocorrelation(v, forms.earlier[1])),
        drifts=(drifts[0], drifts[1]),
        correlation=float(np.clip(np.corrcoef(u, v)[0, 1], -0.8, 0.8)),
        inertia=_first_inertia(shelf, variables["demand"] - inversion.response * variables["price"]),
    )


def _first_inertia(shelf: Shelf, utility: np.ndarray) -> float:
    """By instrumental variables, and kept well inside its range. `utility` is net of price, on the used rows."""
    cost, controls = shelf.first_stage(shelf.prices), shelf.controls
    columns = shelf.lagged(utility, 1), shelf.prices[shelf.used]
    stages = controls.residual(np.array([controls.part_of(each, [cost, shelf.lagged(cost, 1)]) for each in columns]))
    return float(np.clip(np.linalg.lstsq(stages.T, utility, rcond=None)[0][0], 0.05, 0.6))


def _check_costs(shelf: Shelf, guesses: Guesses) -> None:
    inversion = shelf.inversion
    response = inversion.response / (1 - guesses.inertia * shelf.layout.has_time)
    if (part := (shelf.markups(shelf.shares, inversion.nesting) / response >= shelf.prices).mean()) > MOST_WITHOUT_COST:
        raise NoVerdict(
            "no rung fits",
            f"Demand is so inelastic that in {part:.0%} of the rows, owners who maximise profit would charge these "
            "prices only at a cost below zero, which no twin has. Check the instruments, the nests and the conduct.",
        )


def _shown(shelf: Shelf) -> tuple[list[str], list[str]]:
    """The rungs that these data could show, and why the others are left out."""
    layout = shelf.layout
    if not layout.has_time:
        return rungs.AT_ONE_DATE, [
            "No market is followed over time, so the audit cannot see inertia, lasting shocks, technical change or "
            "binding capacity, and does not clear the estimate of them."
        ]
    left_out = {"entry-and-exit": "no twin has entry or exit of its own, since it sells the products that your rows do"}
    if layout.shape[2] - layout.burn_in <= layout.per_year:
        left_out |= dict.fromkeys(("technical-change", "evolving"), "the data span no more than a year")
    if shelf.absent.any():
        why = "some products come and go, and a twin's would come back with no customers and no plant"
        left_out |= dict.fromkeys(("habit-in-logs", "binding-capacity", "evolving"), why)
    notes = [
        f"Left out: {joined([rung for rung in left_out if left_out[rung] == why])}, because {why}."
        for why in dict.fromkeys(left_out.values())
    ]
    return [rung for rung in rungs.OVER_TIME if rung not in left_out], notes


def _mends(table: Table, demand: Any, options: Any, layout: Layout) -> dict[str, dict[str, Any]]:
    """Those over time need to know each product's series."""
    unit = [*_places(table, demand), *table.split_names(demand.product)]
    known = options.unit or {*map(table.resolve, unit)} == {*table.calendar.unit}
    words, more = ("", {}) if known else (f' --unit "{" + ".join(unit)}"', {"unit": unit})
    found = {flags + words: own | more for flags, own in mends(options, layout).items()}
    markets = table.calendar.markets(demand.market)
    if markets and options.cov is None is options.cluster is options.bandwidth:
        found[f'--cluster "{cells_of(markets)}"'] = {"cluster": cells_of(markets)}
    return found
