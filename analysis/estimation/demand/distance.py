"""The distance metric (Pinkse, Slade and Brett 2002): q_i = a(x_i) + b(x_i) p_i + Σ g(closeness of i and j) p_j."""

import numpy as np
from pydantic import Field

from analysis.estimation.core.columns import Column
from analysis.estimation.core.demand import MAX_PAIRED, Demand, Offers
from analysis.estimation.core.equation import build
from analysis.estimation.core.fit import Fit
from analysis.estimation.core.formula.expressions import evaluate, mentions, numbers
from analysis.estimation.core.formula.syntax import log_warnings
from analysis.estimation.core.formula.terms import Formula, parse_formula, term_name
from analysis.estimation.core.linear import Unidentified, efficient, solve
from analysis.estimation.core.options import Absorbing, Names
from analysis.estimation.core.sample import Sample
from analysis.estimation.core.slopes import Slopes, diagonal, times
from analysis.estimation.core.table import Floats, Indices, Mask, Table, compact, first_repeat
from analysis.estimation.demand.logit import ANY_SIZE
from analysis.estimation.demand.responses import mean_elasticities
from analysis.estimation.regression import linear_fit
from evoind_errors import InputError, listing, suggest

NEEDS = "Own and neighbours' prices need a cost shifter that differs among the products of a market."
KINDS = {
    "distance": "1 / (1 + the distance in {}, in their own units)",
    "nearest": "1 for the nearest in {}, shared in a tie",
    "nest": "1 in the same segment",
}


class DistanceOptions(Absorbing):
    market: Names | None = Field(None, description="What tells markets apart [default: run + market + period]")
    product: str = Field("firm", description="The column that names the product")
    price: str = Field("price", description="The column of prices")
    characteristics: Names | None = Field(
        None, description="The space in which distance is measured [default: characteristic_1 + characteristic_2]"
    )
    nest: Names | None = Field(None, description="The column of segments [default: nest]")
    closeness: Names | None = Field(
        None, description='Some of "distance + nearest + nest" [default: distance, and nest if --nest is given]'
    )
    gmm: bool = Field(False, description="Two-step efficient GMM, in place of two-stage least squares")


class Closeness:
    """How close two products of a market are, by each measure. `known` marks the rows that have all it needs."""

    def __init__(self, table: Table, characteristics: Names | None, nest: Names | None, kinds: Names | None) -> None:
        self.axes = table.split_names(characteristics, "+,") or table.usual("characteristic_1", "characteristic_2")
        usual = ["distance"] if not nest else ["distance", "nest"] if self.axes else ["nest"]
        self.kinds = list(dict.fromkeys(table.split_names(kinds))) or usual
        for kind in self.kinds:
            if kind not in KINDS:
                raise InputError(f"--closeness has no measure {kind[:60]}. {suggest(kind, KINDS)}")
        self.spatial = self.kinds != ["nest"]
        if self.spatial and not self.axes:
            raise InputError('Say where products lie, as in --characteristics "alcohol + bitterness", or give --nest.')
        if (characteristics and not self.spatial) or (nest and "nest" not in self.kinds):
            unused = "--nest" if self.spatial else "--characteristics"
            raise InputError(f"No measure in --closeness uses {unused}. Add one, or leave that option out.")
        self.places = np.zeros((len(table), 0))
        if self.spatial:
            self.places = np.column_stack([numbers(axis.strip("`"), table) for axis in self.axes])
        self.nests = table.groups(*(table.split_names(nest or "nest") if "nest" in self.kinds else [])).codes
        self.known = np.isfinite(self.places).all(axis=1) & (self.nests >= 0)
        self._reach, self._ties = np.zeros(len(table)), np.ones(len(table))

    def describe(self, price: str) -> str:
        parts = [f"{price}[{kind}], {KINDS[kind].format(listing(self.axes))}" for kind in self.kinds]
        return f"Other products' prices are summed with these weights: {'; '.join(parts)}."

    def _distances(self, rows: Indices) -> Floats:
        """A product is no neighbour of its own, so it is infinitely far."""
        squares = np.zeros((*rows.shape, rows.shape[1]))
        for axis in self.places.T:
            squares += (axis[rows][:, :, None] - axis[rows][:, None, :]) ** 2
        return np.where(np.eye(rows.shape[1], dtype=bool), np.inf, np.sqrt(squares))

    def find_nearest(self, rivals: Offers) -> None:
        """Among all the rivals, so that the weights stay the same in any subset of them."""
        for block in rivals.blocks() if "nearest" in self.kinds else ():
            if block.shape[1] > 1:
                rows = rivals.rows[block]
                distances = self._distances(rows)
                self._reach[rows] = distances.min(axis=2) * (1 + 1e-9)  # rounding must not break a tie
                self._ties[rows] = (distances <= self._reach[rows][:, :, None]).sum(axis=2)

    def weights(self, rows: Indices) -> Floats:
        """[measure, market, i, j] is the weight of j's price in i's demand, for rows as markets × products."""
        distances, weights = self._distances(rows), []
        for kind in self.kinds:
            if kind == "distance":
                weights.append(1 / (1 + distances))
            elif kind == "nearest":
                weights.append((distances <= self._reach[rows][:, :, None]) / self._ties[rows][:, :, None])
            else:
                weights.append((self.nests[rows][:, :, None] == self.nests[rows][:, None, :]) & (distances < np.inf))
        return np.array(weights, float)

    def sums(self, rivals: Offers, columns: Floats) -> Floats:
        """[measure, row, column] is the weighted sum of the column over the row's rivals."""
        sums = np.zeros((len(self.kinds), *columns.shape))
        for block in rivals.blocks():
            rows = rivals.rows[block]
            sums[:, rows] = self.weights(rows) @ columns[rows]
        return sums


class DistanceDemand(Demand):
    """`own` has each offer's slope of each regressor in its own price, and `cross` the places of the closenesses."""

    def __init__(self, offers: Offers, closeness: Closeness, own: Floats, cross: list[int]) -> None:
        self.offers, self.closeness, self.own, self.cross = offers, closeness, own, cross
        self.relevant = [*np.flatnonzero(own.any(axis=0)).tolist(), *cross]

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        rivals = np.tensordot(values[self.cross], self.closeness.weights(self.offers.rows[block]), 1)
        return Slopes(rivals + diagonal(self.own[block] @ values))

    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        change = times(self.slopes(block, prices, values).matrix, prices - self.offers.prices[block])
        return self.offers.quantities[block] + change


def distance_metric(table: Table, formula: str, options: DistanceOptions) -> Fit:
    parsed, price = parse_formula(formula), table.resolve(options.price)
    instrumented = _check(parsed, table, price)
    if options.gmm and not parsed.endogenous:
        raise InputError("--gmm needs instruments. Write them as in [price ~ wage], or leave it out.")
    closeness = Closeness(table, options.characteristics, options.nest, options.closeness)
    prices, quantities = table.numbers(price), evaluate(parsed.outcome, table)
    rivals, without = _rivals(table, options, prices, quantities, closeness.known)
    rivals.limit_products(MAX_PAIRED, "distance-metric weighs every pair of them", ANY_SIZE)
    equation = build(parsed, table, options, without)
    closeness.find_nearest(rivals)

    names = [f"{price}[{kind}]" for kind in closeness.kinds]
    weighted = dict(zip(names, closeness.sums(rivals, prices[:, None])[:, equation.sample.rows, 0], strict=True))
    shifted: dict[str, Floats] = {}
    if instrumented and (columns := equation.instruments):
        # The weights' own sum is one too. Without it, the estimates would depend on the instruments' origin.
        columns = [*columns, Column("closeness")]
        cells = np.column_stack([np.broadcast_to(column.values(equation.sample), len(table)) for column in columns])
        # A rival's missing instrument counts as zero, which leaves the sum an instrument.
        sums = closeness.sums(rivals, np.where(np.isfinite(cells), cells, 0.0))[:, equation.sample.rows]
        for kind, block in zip(closeness.kinds, sums, strict=True):
            shifted |= {f"{column.name}[{kind}]": each for column, each in zip(columns, block.T, strict=True)}
        shifted.pop("closeness[nearest]", None)  # those weights always sum to one
    wider = equation.adding({}, shifted, weighted) if instrumented else equation.adding(weighted)
    solution = solve(wider, NEEDS)
    regressors, sample = solution.equation.regressors, equation.sample
    needed = names + [column.name for column in equation.regressors if column.uses(table, price)]
    if lost := [name for name in needed if name not in solution.names]:
        raise Unidentified(
            f"The model is not identified: {listing(lost)} does not vary apart from the other terms. Choose another "
            "--closeness, or absorb fewer effects."
        )
    fit = linear_fit(efficient(solution) if options.gmm else solution, "Distance-metric demand")

    offers, own, warnings = _whole_markets(rivals, regressors, sample, price)
    fit.warnings += warnings + log_warnings([price, parsed.outcome.text])
    demand = fit.demand = DistanceDemand(offers, closeness, own, [solution.names.index(name) for name in names])
    fit.derive = lambda values: mean_elasticities(demand, values)
    fit.notes.append(closeness.describe(price))
    if instrumented:
        fit.notes.append("Neighbours' prices are instrumented by the same sums of their instruments, and of ones.")
    if table.splits(*table.calendar.markets(options.market)):
        fit.warnings.append(
            "--where tells products of one market apart. Those that it leaves out are nobody's rivals, so their prices "
            "are omitted from demand."
        )
    if rising := int((own @ fit.values >= 0).sum()):
        fit.warnings.append(f"Demand does not fall with its own price in {rising:,} of {len(own):,} rows.")
    return fit


def _whole_markets(
    rivals: Offers, regressors: list[Column], sample: Sample, price: str
) -> tuple[Offers, Floats, list[str]]:
    """The offers that have elasticities, and their regressors' slopes. One that the fit left out is still a rival."""
    table, rows, markets = sample.table, rivals.rows, rivals.markets.codes
    own = np.column_stack([np.broadcast_to(each.slope(sample, price), len(table))[rows] for each in regressors])
    known = np.isfinite(own.sum(axis=1) + rivals.quantities)
    for text in {text for each in regressors if each.uses(table, price) for text, _ in each.levels}:
        codes = sample.levels[text].codes  # a level that the regression never saw has no coefficient
        known &= np.isin(codes[rows], sample.within(codes))
    used = np.isin(markets, markets[np.isin(rows, sample.rows)])
    why = f"the quantity or its response to price is unknown in {table.name_rows(rows[used & ~known])}"
    if not len(kept := np.flatnonzero(used & ~np.isin(markets, markets[~known]))):
        raise InputError(f"No market has elasticities, because {why}. Fill in those values.")
    groups = compact(rivals.markets, kept), compact(rivals.products, kept)
    warnings = [f"Elasticities and markups leave out the markets where {why}."] if len(kept) < used.sum() else []
    return Offers(*groups, rows[kept], rivals.prices[kept], rivals.quantities[kept]), own[kept], warnings


def _check(formula: Formula, table: Table, price: str) -> bool:
    """Refuses what is not linear in the price, and says whether the price is endogenous."""
    nonlinear = formula.outcome.action not in ("column", "I") or formula.outcome.has("log", "log10", "log1p")
    if nonlinear or mentions(formula.outcome, table, price):
        raise InputError(f"This demand is linear, so its outcome is a quantity in levels, not {formula.outcome.text}.")
    sides = set()
    for endogenous, terms in enumerate((formula.exogenous, formula.endogenous)):
        for term in terms:
            priced = [factor for factor in term if factor.action != "lag" and mentions(factor, table, price)]
            if any(factor.action != "column" for factor in priced):
                raise InputError(
                    f"This demand is linear in {price}, so it cannot have {term_name(term)}. Write {price}, and "
                    f"{price}:x for a slope that depends on x. Neighbours' prices are added for you."
                )
            sides |= {bool(endogenous)} if priced else set()
    if len(sides) != 1:
        raise InputError(
            f"The formula needs {price}, with all its terms inside the square brackets or all outside, as in "
            f'"sales ~ 1 + x + [{price} ~ wage]".'
        )
    return sides.pop()


def _rivals(
    table: Table, options: DistanceOptions, prices: Floats, quantities: Floats, placed: Mask
) -> tuple[Offers, dict[str, Mask]]:
    """The offers whose prices count, even if their own equation lacks something; and why the others do not."""
    named = table.calendar.markets(options.market, needed=True)
    markets, products = table.groups(*named), table.groups(options.product)
    absent = table.absent = np.isnan(prices) & ~(quantities > 0)
    offered = ~absent & (markets.codes >= 0)
    unknown = offered & ~(np.isfinite(prices) & placed & (products.codes >= 0))
    spoilt = np.isin(markets.codes, markets.codes[unknown])
    without = {"missing market": markets.codes < 0, "not offered": absent}
    without["in a market where a price, product or characteristic is missing"] = spoilt
    rows = np.flatnonzero(offered & ~spoilt)
    if len(faulty := rows[(quantities[rows] <= 0) | (prices[rows] <= 0)]):
        raise InputError(
            f"The price or the quantity is not positive in {table.name_rows(faulty)}. A product that sold nothing is "
            "at a corner that linear demand cannot describe: leave those markets out with --where. If it was not "
            "offered, empty its price."
        )
    if len(twins := first_repeat(rows, markets.codes, products.codes)):
        where = table.name_rows(twins).capitalize()
        raise InputError(f"{where} are one product in one market. Give --market all that tells markets apart.")
    return Offers(compact(markets, rows), compact(products, rows), rows, prices[rows], quantities[rows]), without
