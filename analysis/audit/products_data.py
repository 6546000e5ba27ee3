"""What a twin of differentiated products takes from the user's data: utilities, costs and statistics."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from analysis.audit.layout import Layout
from analysis.audit.reduced_forms import Controls, ReducedForms, Variables, among
from analysis.estimation.conduct.conducts import Conduct
from analysis.estimation.core.demand import Offers
from analysis.estimation.core.slopes import LogitSlopes
from analysis.estimation.core.table import Floats, Groups, Indices, Table

LAGS = (1, 2)
FEWEST_MARKETS = 8  # in all periods together, to show the shocks that a market's products share
LONG = 10  # periods, in which what a product keeps can be told from a shock that lasts
FAR = 3.0  # standard errors
LEAST_LEFT = 0.1  # of a share, when inertia is taken out of it


class Cells:
    """Rows that agree in all these numbers."""

    def __init__(self, *numbers: Indices) -> None:
        self.codes = np.unique(np.column_stack(numbers), axis=0, return_inverse=True)[1].ravel()
        self.first, self.counts = np.unique(self.codes, return_index=True, return_counts=True)[1:]
        self._adding = sparse.csr_array((np.ones(len(self.codes)), (self.codes, np.arange(len(self.codes)))))

    def total(self, values: Floats) -> Floats:
        """For each row, that of its cell. Several runs may lie one below the other."""
        return (self._adding @ values.T).T[..., self.codes]  # type: ignore[no-any-return]

    def mean(self, values: Floats) -> Floats:
        return self.total(values) / self.counts[self.codes]  # type: ignore[no-any-return]

    def agree(self, values: np.ndarray) -> bool:
        return bool((values == values[self.first][self.codes]).all())


@dataclass
class Inversion:
    """Berry's, at a first guess of demand. Prices are over their mean."""

    observed: Variables
    sizes: Floats
    markets: Cells  # each in one period
    nests: Cells
    response: float = 0.0
    nesting: float = 0.0
    shared: "SharedPart | None" = None

    @cached_property
    def mean_price(self) -> float:
        return float(self.observed["price"].mean())

    def logs(self, shares: Floats) -> tuple[Floats, Floats]:
        """Of the share over the outside good's, and of the share within the nest."""
        return np.log(shares / (1 - self.markets.total(shares))), np.log(shares / self.nests.total(shares))

    def __call__(self, columns: Variables) -> Variables:
        price, (odds, within) = columns["price"] / self.mean_price, self.logs(columns["orders"] / self.sizes)
        variables = {"price": price, "demand": odds + self.response * price - self.nesting * within}
        if self.shared:
            variables |= {f"market's {name}": self.shared(values) for name, values in variables.items()}
        return variables | {"odds": odds}


@dataclass
class SharedPart:
    """The mean residual of a market's products in a period."""

    used: Indices
    controls: Controls
    markets: Cells  # of the used rows

    def __call__(self, values: Floats) -> Floats:
        means = np.zeros_like(values)
        known = np.nan_to_num(values[:, self.used], posinf=0.0, neginf=0.0)
        means[:, self.used] = self.markets.mean(self.controls.residual(known))
        return means


class Merger(NamedTuple):
    products: list[int]
    markets: list[int]
    saving: float


class Guesses(NamedTuple):
    """Each pair of pairs is for demand and then for price."""

    errors: tuple[float, float]  # of the response and of nesting
    spreads: tuple[float, float]
    shared: tuple[float, float]  # the part of the variance that a market's products share
    persistence: tuple[float, float]
    drifts: tuple[tuple[float, float], tuple[float, float]]  # each with its error
    correlation: float
    inertia: float


@dataclass(kw_only=True)
class Shelf:
    """The products on offer. Arrays have a value for each of `rows`, and the regressions are on the `used` ones."""

    table: Table
    rows: Indices
    layout: Layout
    columns: dict[str, str]  # the user's price and quantity, with the twin's names for them
    texts: list[Any] = field(default_factory=list)  # that name the columns which the estimator reads
    inversion: Inversion
    nests: Indices | None
    conduct: Conduct
    used: Indices
    controls: Controls
    instruments: list[Floats]  # on the used rows
    expected_markups: list[Floats] = field(default_factory=list)  # likewise, if the estimate rests on a conduct
    merger: Merger | None = None

    @cached_property
    def series(self) -> Cells:
        """One product in one market."""
        assert self.layout.products is not None
        return Cells(self.layout.markets, self.layout.products)

    @cached_property
    def absent(self) -> np.ndarray:
        """By market, product and period. A market that has no row in a period is taken to be unseen, and not shut."""
        layout, offered = self.layout, np.zeros(self.layout.shape, bool)
        offered[layout.markets - 1, np.asarray(layout.products) - 1, layout.periods - 1] = True
        offered[..., : layout.burn_in] = offered[..., [layout.burn_in]]
        return ~offered & offered.any(axis=1, keepdims=True) & offered.any(axis=2, keepdims=True)

    @property
    def is_long(self) -> bool:
        return bool(np.median(self.series.counts) >= LONG)

    @cached_property
    def prices(self) -> Floats:
        return self.inversion.observed["price"][0] / self.inversion.mean_price  # type: ignore[no-any-return]

    @cached_property
    def shares(self) -> Floats:
        return self.inversion.observed["orders"][0] / self.inversion.sizes  # type: ignore[no-any-return]

    def long_run_shares(self, inertia: float, in_logs: bool) -> Floats:
        """Those of the customers who choose."""
        sold, markets = self.inversion.observed["orders"][0], self.inversion.markets
        ratio = self.layout.lagged(sold, 1) / sold
        factor = ratio ** (-inertia / (1 - inertia)) if in_logs else (1 - inertia * ratio) / (1 - inertia)
        shares = self.shares * factor.clip(LEAST_LEFT, 1 / LEAST_LEFT)
        most = 1 - LEAST_LEFT * (1 - markets.total(self.shares))
        return shares * np.minimum(most / markets.total(shares), 1)  # type: ignore[no-any-return]

    def markups(self, shares: Floats, nesting: float) -> Floats:
        """At a price coefficient of 1. They fall in proportion to it."""
        within, markups = shares / self.inversion.nests.total(shares), np.empty(len(shares))
        markets, products = (Groups(each.codes, []) for each in (self.inversion.markets, self.series))
        for block in Offers(markets, products, self.rows, self.prices, shares).blocks():
            nested = () if self.nests is None else (self.nests[block], within[block], nesting)
            slopes = LogitSlopes(shares[block], shares[block], -1.0, *nested)
            markups[block] = self.conduct.markups(block, shares[block], slopes)
        return markups

    def explained(self, values: Floats, controls: Controls) -> Floats:
        """A row outside the regressions keeps its own value."""
        fitted = values.copy()
        fitted[self.used] = controls.fitted(values[self.used])
        return fitted

    def lagged(self, values: Floats, lag: int) -> Floats:
        """Of the used rows, among themselves."""
        earlier = among(self.layout.earlier(lag), self.used)
        return np.where(earlier >= 0, values[earlier], self.lagged(values, lag - 1) if lag > 1 else values)

    def first_stage(self, values: Floats) -> Floats:
        return self.controls.part_of(values[self.used], self.instruments)

    @cached_property
    def cost_shifters(self) -> Controls:
        """All that is known to move prices."""
        index = self.first_stage(self.prices)
        lags = [self.lagged(index, lag) for lag in LAGS] if self.layout.has_time else []
        return self.controls.plus(*self.instruments, *lags, Cells(self.inversion.markets.codes[self.used]).mean(index))

    def expected_costs(self, costs: Floats, optimising: bool) -> Floats:
        """In a long series, a product also keeps its own level."""
        fitted = self.explained(costs, self.cost_shifters.plus(*(self.expected_markups if optimising else [])))
        return fitted + self.series.mean(costs - fitted) if self.is_long else fitted

    def shifter(self, utility: Floats) -> Floats:
        """The part of it that moves over time, for all of a market's products alike."""
        moving = self.inversion.markets.mean(utility - self.series.mean(utility))
        return moving * (np.ptp(moving) > 1e-9)  # type: ignore[no-any-return]


def statistics(shelf: Shelf) -> ReducedForms:
    """Costs follow the data's own regression, so price's responses to them are right by construction."""
    layout, used, controls, inversion = shelf.layout, shelf.used, shelf.controls, shelf.inversion
    cost, shifter = shelf.first_stage(shelf.prices), shelf.shifter(_expected_utility(shelf))[used]
    regressors = {"the cost shifters": cost}
    if shelf.nests is not None:
        regressors["the instruments for the share within the nest"] = shelf.first_stage(inversion.logs(shelf.shares)[1])
    if layout.has_time:
        regressors |= {
            "the last period's cost shifters": shelf.lagged(cost, 1),
            "the cost shifters of two periods before": shelf.lagged(cost, 2),
            "the last period's controls": shelf.lagged(shifter, 1),
            "time": layout.periods[used] / (layout.shape[2] - layout.burn_in),
        }
    earlier = {lag: among(layout.earlier(lag), used) for lag in LAGS}
    forms = ReducedForms(inversion, used, shelf.cost_shifters.plus(*regressors.values()), earlier)

    for name, weights in controls.weights(regressors).items():
        forms.add_weighted(f"Demand's response to {name}", "demand", weights)
        forms.add_weighted(f"Price's response to {name}", "price", weights, name == "time")
    levels = Controls([np.ones(len(used))]).weights({"shifter": shifter})
    forms.add_weighted("Demand's response to the controls", "demand", levels.get("shifter"))
    forms.add_weighted("Mean price", "price", np.full(len(used), 1 / len(used)))
    forms.add_weighted("Mean log share over the outside good's", "odds", np.full(len(used), 1 / len(used)))
    _add_residuals(forms, inversion)
    return forms


def _add_residuals(forms: ReducedForms, inversion: Inversion) -> None:
    shared = SharedPart(forms.rows, forms.controls, Cells(inversion.markets.codes[forms.rows]))
    if len(shared.markets.counts) >= FEWEST_MARKETS and shared(inversion(inversion.observed)["demand"]).std() > 1e-6:
        inversion.shared = shared
    for variable in ("demand", "price"):
        own = f"{variable}'s residuals"
        forms.add(f"Log spread of {own}", "spread", variable)
        forms.add(f"Autocorrelation of {own}", "correlation", variable, lag=1)
        forms.add(f"Second autocorrelation of {own}", "correlation", variable, lag=2, tested=variable == "demand")
        forms.add(f"Log kurtosis of {own}", "kurtosis", variable, tested=False)
        if inversion.shared:
            forms.add(f"Log spread of a market's mean of {own}", "spread", f"market's {variable}")
    forms.add("Correlation of the two residuals", "correlation", "demand", "price")


def add_conduct(forms: ReducedForms, shelf: Shelf, inertia: float) -> list[str]:
    """Prices follow the mark-ups that the exogenous columns predict: one for one under the user's conduct, and not at
    all under a rule of thumb (Berry and Haile 2014). That can rule out the second. The first is assumed, so its costs
    make up any difference, which is returned as a warning."""
    markups, prices = _expected_markups(shelf)[shelf.used], shelf.prices[shelf.used]
    controls = forms.controls.plus(shelf.first_stage(shelf.prices) ** 2)
    if (weights := controls.weights({"markups": markups}).get("markups")) is None:
        return []
    forms.add_weighted("Price's response to the mark-up that the conduct implies", "price", weights)
    shelf.expected_markups = [markups]
    response, scores = weights @ prices, weights * controls.plus(markups).residual(prices)
    by_market = np.bincount(shelf.inversion.markets.codes[shelf.used], scores)
    error = max(np.linalg.norm(by_market), np.linalg.norm(scores))
    if (1 - inertia) ** 2 - FAR * error <= response <= 1 + FAR * error:
        return []
    return [
        f"Your prices move by {response:.2f} (standard error {error:.2f}) for each unit of the mark-up that your "
        "conduct implies. That conduct predicts 1, and a rule of thumb 0. Either the conduct is another, or what moves "
        "mark-ups also moves cost."
    ]


def _expected_utility(shelf: Shelf) -> Floats:
    return shelf.explained(shelf.inversion(shelf.inversion.observed)["demand"][0], shelf.controls)


def _expected_markups(shelf: Shelf) -> Floats:
    inversion, utility = shelf.inversion, _expected_utility(shelf)
    values = (utility - inversion.response * shelf.explained(shelf.prices, shelf.cost_shifters)) / (
        1 - inversion.nesting
    )
    weights = np.exp(values.clip(-300, 300))
    odds = weights / inversion.nests.total(weights) ** inversion.nesting
    return shelf.markups(odds / (1 + inversion.markets.total(odds)), inversion.nesting) / inversion.response
