"""The statistics that a calibration takes if the user names none. They depend only on which columns the data have."""

from collections.abc import Generator, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.formula.syntax import parse_expression
from analysis.estimation.core.table import Floats
from analysis.statistics.panel import Panel
from simulator.recording import TALLIES

INPUTS = {"wage": "log(wage)", "materials_price": "log(materials_price)", "shifter": "shifter", "rotator": "rotator"}
# Series that also get a curvature and an autocorrelation. The first two also get their slopes on the inputs.
_MAIN = ("price", "quantity", "size", "inverse_hhi", "productivity", "profit_margin")
_LOGGED = ("price", "quantity", "demand", "capacity", "inverse_hhi", "productivity", "market_size")
_PLAIN = ("profit_margin", "debt_ratio", "degree_of_monopoly", "marginal_cost", "firms", "collusion")
# Of the firms. The first expression whose columns are there is used.
_OF_FIRMS = {
    "price": ("log(price)",),
    "size": ("log(sales)", "log(output)", "log(revenue)", "log(share)", "log(labour)"),
    "productivity": ("log(productivity)", "log(output / labour)", "log(sales / labour)", "log(revenue / labour)"),
    "profit_margin": ("net_profit / revenue", "gross_profit / revenue"),
    "unit_cost": ("log(unit_cost)",),
    "markup": ("markup",),
    "capacity": ("log(capacity)", "log(fixed_capital)"),
    "debt_ratio": ("debt / total_capital",),
    "investment_rate": ("investment / fixed_capital",),
    "innovation_rate": ("innovation_spending / revenue",),
    "imitation_rate": ("imitation_spending / revenue",),
    "innovated": ("innovated",),
    "imitated": ("imitated",),
}
ROUNDING = 1e-9  # of a series' level


Measured = tuple[str, str, Floats]  # a statistic's name, its meaning, and its value in each run


class FittedSeries(NamedTuple):
    name: str
    expression: str


def variables(columns: Iterable[str], table: str, inputs: Iterable[str]) -> list[FittedSeries]:
    """`inputs` are those that are simulated, and not held at the data's values."""
    there = list(columns)
    if table == "firms":
        choices = _OF_FIRMS
    else:
        choices = {name: (f"log({name})",) for name in _LOGGED} | {name: (name,) for name in _PLAIN}
        choices |= {name: (f"diff({name})",) for name in TALLIES}
        choices |= {name: (f"`{name}`",) for name in there if name.startswith("share_") and "`" not in name}
    choices = choices | {name: (INPUTS[name],) for name in inputs}
    usable = {name: [e for e in each if parse_expression(e).columns <= set(there)] for name, each in choices.items()}
    return [FittedSeries(name, expressions[0]) for name, expressions in usable.items() if expressions]


class MarketPeriods:
    """A panel's rows by run, market and period. `seen` has the markets and periods of the data."""

    def __init__(self, panel: Panel, seen: NDArray[np.bool_], first_period: int) -> None:
        self.panel, self.seen, self.shape = panel, seen, (panel.runs, *seen.shape)
        markets, periods = seen.shape
        self.cell = (panel.run * markets + panel.table.columns["market"] - 1) * periods + panel.period - first_period
        self.rows = self.total(None)

    def total(self, values: Floats | None) -> Floats:
        return np.bincount(self.cell, values, np.prod(self.shape)).reshape(self.shape)  # type: ignore[return-value]

    def values(self, expression: str) -> Floats:
        values = numbers(expression, self.panel.table)
        return np.where(np.isfinite(values), values, np.nan)

    def means(self, values: Floats) -> Floats:
        known = ~np.isnan(values)
        return self.total(np.where(known, values, 0.0)) / (self.rows if known.all() else self.total(known * 1.0))

    def by_run(self, values: Floats) -> Floats:
        """The mean of the values that there are, or 0."""
        known, runs = ~np.isnan(values), self.panel.runs
        return np.bincount(self.panel.run[known], values[known], runs) / np.maximum(
            np.bincount(self.panel.run[known], None, runs), 1
        )


def usual_statistics(
    grid: MarketPeriods, chosen: list[FittedSeries], regressors: list[str], of_firms: bool
) -> Iterator[Measured]:
    inputs = {name: grid.means(grid.values(INPUTS[name])) for name in regressors}
    changes = {}
    for name, expression in chosen:
        values = grid.values(expression)
        means = grid.means(values)
        words = f"the firms' mean {expression}" if of_firms else expression
        slopes = inputs if name in _MAIN[:3] else {}
        residuals = yield from _of_series(name, words, means, slopes)
        changes[name] = np.diff(residuals)
        if of_firms:
            yield from _among_firms(grid, name, expression, values - means.ravel()[grid.cell], means)
    main = [name for name in _MAIN if name in changes]
    for other in main[1:]:
        meaning = f"Correlation of the residual changes of {main[0]} and {other}"
        yield f"{main[0]}_with_{other}", meaning, _correlation(changes[main[0]], changes[other])
    if of_firms:
        yield from _turnover(grid)


def _of_series(name: str, words: str, series: Floats, inputs: dict[str, Floats]) -> Generator[Measured, None, Floats]:
    """From a regression on time and the inputs, pooled over markets. It returns the residuals."""
    runs, markets, periods = series.shape
    time = np.linspace(-1, 1, periods)
    terms = {"trend": time, **({"curvature": time**2} if name in _MAIN else {}), **inputs}
    known = np.logical_and.reduce([~np.isnan(each) for each in (series, *inputs.values())])
    count = known.sum(axis=(1, 2))

    def centred(values: Floats) -> tuple[Floats, Floats]:
        mean = np.where(known, values, 0.0).sum(axis=(1, 2)) / count
        return mean, np.where(known, values - mean[:, None, None], 0.0).reshape(runs, -1)

    (mean, y), x = centred(series), np.stack([centred(term)[1] for term in terms.values()], axis=1)
    squares = np.einsum("rin,rjn->rij", x, x)
    # A little ridge lets an input that is itself a trend share its slope with time.
    ridge = np.eye(len(terms)) * (1e-9 * squares + 1e-300)
    slopes = np.linalg.solve(squares + ridge, np.einsum("rin,rn->ri", x, y)[..., None])[..., 0]
    residuals = y - np.einsum("ri,rin->rn", slopes, x)
    residuals[abs(residuals).max(axis=1) < 10 * ROUNDING * (abs(mean) + abs(y).max(axis=1))] = 0.0
    residuals = np.where(known, residuals.reshape(series.shape), np.nan)

    yield f"{name}_mean", f"Mean of {words}", mean
    yield f"{name}_trend", f"Slope of {words} on the period", slopes[:, 0] * 2 / (periods - 1)
    for place, term in list(enumerate(terms))[1:]:
        if term == "curvature":
            yield f"{name}_curvature", f"Slope of {words} on time squared, from −1 to 1", slopes[:, place]
        else:
            yield f"{name}_on_{term}", f"Slope of {words} on {INPUTS[term]}", slopes[:, place]
    yield f"{name}_volatility", f"Mean absolute change in the residual of {words}", _mean(abs(np.diff(residuals)))
    if name in _MAIN:
        yield f"{name}_sd", f"Standard deviation of the residual of {words}", np.sqrt(_mean(residuals**2))
        memory = _correlation(residuals[..., 1:], residuals[..., :-1])
        yield f"{name}_autocorrelation", f"Autocorrelation of the residual of {words}", memory
        if markets > 1:
            of_market = np.nansum(residuals, axis=2) / np.maximum(known.sum(axis=2), 1)
            yield f"{name}_between", f"Standard deviation of the markets' mean {words}", of_market.std(axis=1)
    return residuals


def _mean(values: Floats) -> Floats:
    known = ~np.isnan(values)
    return np.where(known, values, 0.0).sum(axis=(1, 2)) / known.sum(axis=(1, 2))  # type: ignore[no-any-return]


def _correlation(first: Floats, second: Floats) -> Floats:
    """About zero. It is 0 if either does not move."""
    products = first * second
    scale = np.sqrt(_mean(first**2 + 0 * products) * _mean(second**2 + 0 * products))
    return _mean(products) / np.where(scale == 0, 1.0, scale)


def _among_firms(grid: MarketPeriods, name: str, words: str, gaps: Floats, means: Floats) -> Iterator[Measured]:
    gaps = np.where(abs(gaps) < ROUNDING * abs(means).ravel()[grid.cell], 0.0, gaps)
    yield f"{name}_dispersion", f"Mean distance of a firm's {words} from its market's mean", grid.by_run(abs(gaps))
    if name in _MAIN:
        before = grid.panel.lagged(gaps, 1)
        yield f"{name}_mobility", f"Mean absolute change in a firm's relative {words}", grid.by_run(abs(gaps - before))
        slope = grid.by_run(gaps * before) / np.maximum(grid.by_run(before**2 + 0 * gaps), 1e-300)
        yield f"{name}_persistence", f"Slope of a firm's relative {words} on its last value", slope


def _turnover(grid: MarketPeriods) -> Iterator[Measured]:
    yield from _of_series("firms", "the number of firms", np.where(grid.seen, grid.rows, np.nan), {})
    padded = np.pad(grid.seen, ((0, 0), (1, 1)))
    for name, lag, beside in (("entry", 1, padded[:, :-2]), ("exit", -1, padded[:, 2:])):
        absent = np.where(np.broadcast_to(beside, grid.shape).ravel()[grid.cell], grid.panel.earlier(lag) < 0, np.nan)
        yield (
            f"{name}_rate",
            f"Share of firms that are not there a period {'earlier' if lag > 0 else 'later'}",
            grid.by_run(absent),
        )
