"""The method `merger`: price effects in the sample's last period, as estimates that a study can score."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import ConfigDict, Field

from analysis.estimation.conduct.implied import first_step
from analysis.estimation.core.demand import Demand
from analysis.estimation.core.dynamics import rejections
from analysis.estimation.core.fit import NO_ERRORS, Finding, Fit
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.formula.terms import parse_formula
from analysis.estimation.core.inertia import INERTIA
from analysis.estimation.core.options import Adjusting, Options, checked
from analysis.estimation.core.slopes import LogitSlopes, Slopes
from analysis.estimation.core.table import Floats, Indices, Mask, Table
from analysis.estimation.demand.shares import ProductOptions, ShareOptions, read_sales, read_shares
from analysis.estimation.mergers import calibration, logits
from analysis.estimation.mergers.borrowed import COMMON_UNITS, SOURCES, calibrate
from analysis.estimation.mergers.deal import Deal, read_deal
from analysis.estimation.mergers.forms import NO_VALUES, Form
from analysis.estimation.mergers.options import DealOptions, MergerOptions
from analysis.estimation.mergers.outcome import simulate
from analysis.estimation.mergers.summary import estimated_demand, merger_warnings, pressure, require_solved
from evoind_errors import InputError

NAMES = ("parties_price", "rivals_price", "price_index", "guppi")
AS_IT_WAS = (
    "Effects are fractions, weighted by quantity within a market. They are for the conditions of the last period, so "
    "their errors count the estimation of demand, and no later shock."
)


class ForecastOptions(Adjusting, DealOptions):
    """Any other option goes to the demand method."""

    model_config = ConfigDict(extra="allow")

    model: Literal["estimated", "pcaids", "alm", "guppi"] = Field(
        "estimated", description="The estimated demand itself, a form calibrated to it, or pricing pressure"
    )
    demand_method: str = Field("logit", description="The method that estimates demand. Its options can be given too")
    cost: str | None = Field(None, description='A column of unit costs, in place of estimation; then "orders ~ 1"')
    market_elasticity: float | None = Field(None, lt=0, description="With --cost, for pcaids or alm")
    pass_through: float | None = Field(None, gt=0, description="For guppi: the price change for a unit of pressure")
    cost_saving: float | None = Field(None, ge=0, lt=1, description="The fraction by which the parties' costs fall")

    def model_post_init(self, context: object) -> None:
        super().model_post_init(context)
        if (self.model == "guppi") != (self.pass_through is not None):
            raise ValueError("--model guppi and --pass-through go together. Give both or neither")
        if self.cost is not None and (self.model == "estimated" or "demand_method" in self.model_fields_set):
            raise ValueError("--cost takes the place of estimation. Give --model pcaids, alm or guppi, and no method")
        if self.cost is not None and self.inertia:
            raise ValueError("--inertia needs an estimated demand, and --cost takes its place. Leave one of them out")
        if self.market_elasticity is not None and (self.cost is None or self.model == "guppi"):
            raise ValueError("--market-elasticity is for pcaids or alm with --cost. Leave it out")


class Accounts(Demand):
    """Sales and unit costs, in place of an estimate. If `sized`, diversion is in proportion to market shares."""

    def __init__(self, table: Table, outcome: Node, options: Options, cost: str, sized: bool) -> None:
        if options.model_fields_set & {"cov", "cluster", "bandwidth", "small_sample"}:
            raise InputError("With --cost nothing is estimated, so there are no standard errors to choose.")
        given, self.sizes = {"time": options.time, **(options.model_extra or {})}, np.full(len(table), np.nan)
        if sized:
            shares = read_shares(table, outcome, checked(ShareOptions, given, "merger"))
            sales, self.sizes = shares.sales, shares.sizes
        else:
            sales = read_sales(table, outcome, checked(ProductOptions, given, "merger"))
        self.offers, self.warnings = sales.offers(table.numbers(sales.price) > 0), sales.warnings
        self.table, self.cost = table, cost

    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        return self.offers.quantities[block]

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        shares = self.offers.quantities[block] / self.sizes[self.offers.rows[block]]
        return LogitSlopes(shares, shares, -1.0)

    def costs(self, deal: Deal, needed: bool = False) -> Floats:
        """`needed` is whether every product of the parties must have one."""
        offers = deal.demand.offers
        costs = numbers(self.cost, self.table)[offers.rows]
        if needed and (faulty := deal.merging & ~(costs >= 0)).any():
            rows = self.table.name_rows(offers.rows[faulty])
            raise InputError(
                f"{self.cost} is missing or negative in {rows}. Pricing pressure needs the parties' costs."
            )
        return costs

    def calibrate(self, model: str, deal: Deal, options: MergerOptions) -> Form:
        offers = deal.demand.offers
        margins = 1 - self.costs(deal) / offers.prices
        if (faulty := (margins <= 0) | (margins > 1)).any():
            self.warnings.append(f"No margin between 0 and 1 in {self.table.name_rows(offers.rows[faulty])}: not used.")
        if np.isnan(margins := np.where(faulty, np.nan, margins)).all():
            raise InputError(f"{self.cost} gives no margin between 0 and 1 in the last period. Check it.")
        sheet = deal.sheet(margins)
        fitted = calibration.pcaids(sheet, options) if model == "pcaids" else logits.logit(model, sheet, options)
        self.warnings += fitted.warnings
        return fitted.demand


def merger(table: Table, formula: str, options: ForecastOptions) -> Fit:
    if options.cost is not None:
        return _from_accounts(table, formula, options)
    owner = options.owner if "supply" in (options.model_extra or {}) else None
    first = first_step(table, options.demand_method, formula, options, owner=owner)
    demand = estimated_demand(first)
    deal = read_deal(table, demand, latest(table, demand), options, options.cost_saving)
    warnings = [f"In demand: {warning}" for warning in first.warnings]
    if options.model == "alm" and deal.of_revenue:
        warnings.append(COMMON_UNITS)

    def effects(values: Floats, cautions: list[str] | None = None) -> Floats:
        moved = deal.at(values)
        if options.pass_through is not None:
            return _by_pressure(moved, options.pass_through, *pressure(moved, moved.demand, values), cautions)
        if options.model == "estimated":
            return _indices(moved, *_simulated(moved, moved.demand, values, cautions))
        return _calibrated(moved, lambda one: calibrate(options.model, one, values), cautions)

    values, places = effects(first.values, warnings), demand.relevant or range(len(first.values))
    known, slopes = np.isfinite(values), np.zeros((len(NAMES), len(first.values)))
    slopes[:, places] = first.jacobian(effects, places)
    slopes = slopes[known]
    fit = _fit(deal, options, values, slopes @ first.covariance @ slopes.T, first.observations, warnings)
    if first.adjustment is not None:
        if np.isnan(first.adjustment.past[deal.demand.offers.rows]).any():
            fit.warnings.append("Some products lack the period before the last, so their sales are taken as long-run.")
        slopes = np.vstack([slopes, np.eye(len(first.values))[-1]])
        fit.names, fit.values = [*fit.names, INERTIA], np.append(fit.values, first.values[-1])
        fit.covariance = slopes @ first.covariance @ slopes.T
    source = [f"It is calibrated to {SOURCES[options.model]}."] if options.model in SOURCES else []
    fit.notes += [AS_IT_WAS, *source, f"Demand: {first.title}.", *first.notes]
    fit.errors, fit.influence = f"delta method, {first.errors}", [part.through(slopes) for part in first.influence]
    fit.examine = lambda: [*(Finding(None, f"In demand: {each}") for each in rejections(first)), *first.findings]
    return replace(fit, freedom=first.freedom, dropped=first.dropped, diagnose=first.diagnose)


def _from_accounts(table: Table, formula: str, options: ForecastOptions) -> Fit:
    parsed = parse_formula(formula)
    if parsed.endogenous or any(parsed.exogenous):
        raise InputError(f'With --cost nothing is estimated. Write the formula as "{parsed.outcome.text} ~ 1".')
    accounts = Accounts(table, parsed.outcome, options, str(options.cost), options.model == "guppi")
    deal = read_deal(table, accounts, latest(table, accounts), options, options.cost_saving)
    warnings = accounts.warnings
    if options.pass_through is not None:
        costs = accounts.costs(deal, needed=True)
        values = _by_pressure(deal, options.pass_through, *pressure(deal, deal.demand, NO_VALUES, costs), warnings)
    else:
        given = checked(MergerOptions, {"market_elasticity": options.market_elasticity}, "merger")
        values = _calibrated(deal, lambda one: accounts.calibrate(options.model, one, given), warnings)
    unknown = np.full((np.isfinite(values).sum(),) * 2, np.nan)
    fit = _fit(deal, options, values, unknown, len(deal.before), warnings)
    fit.notes += [f"Effects are fractions, weighted by quantity within a market. {options.cost} is marginal cost."]
    return fit


def _fit(
    deal: Deal, options: ForecastOptions, values: Floats, covariance: Floats, rows: int, cautions: list[str]
) -> Fit:
    by = {"estimated": "estimated demand", "pcaids": "PCAIDS", "alm": "antitrust logit", "guppi": "pricing pressure"}
    names = [name for name, value in zip(NAMES, values, strict=True) if np.isfinite(value)]  # there may be no rivals
    fit = Fit(f"A merger, by {by[options.model]}", names, values[np.isfinite(values)], covariance, rows, NO_ERRORS)
    fit.warnings, fit.notes = list(dict.fromkeys(cautions + deal.warnings)), list(deal.notes)
    if options.pass_through is not None:
        fit.notes.append(f"Prices move by {options.pass_through:g} times the net pressure. Rivals do not respond.")
    return fit


def latest(table: Table, demand: Demand) -> Mask:
    if table.calendar.time is None:
        if len(demand.offers.markets.labels) > 1:
            raise InputError("A forecast starts from the last period. Give --time COLUMN, or use `evoind merger`.")
        return np.ones(len(demand.offers.rows), bool)
    steps, markets = table.calendar.steps[demand.offers.rows], demand.offers.markets.codes
    last = steps == steps.max()
    if np.isin(markets[~last], markets[last]).any():
        raise InputError(f"A market spans several periods. Add {table.calendar.time} to --market.")
    return last


def _simulated(deal: Deal, demand: Demand, values: Floats, cautions: list[str] | None) -> tuple[Floats, Floats]:
    outcome = simulate(demand, values, deal.before, deal.after, deal.savings, far=cautions is not None)
    require_solved(deal, outcome)
    if cautions is not None:
        cautions += merger_warnings(deal, outcome)
    return outcome.offers["price_change"], outcome.offers["guppi"]


def _calibrated(deal: Deal, form: Callable[[Deal], Demand], cautions: list[str] | None) -> Floats:
    markets = np.arange(len(deal.demand.offers.markets.labels))
    by_market = [_simulated(one := deal.markets(markets == code), form(one), NO_VALUES, cautions) for code in markets]
    return _indices(deal, *np.hstack(by_market))


def _by_pressure(deal: Deal, pass_through: float, gross: Floats, costs: Floats, cautions: list[str] | None) -> Floats:
    prices = deal.demand.offers.prices
    if (costs >= prices)[deal.merging].any() or not np.isfinite(gross).all():
        raise InputError("The parties' margins are not all positive, so pricing pressure means nothing.")
    if cautions is not None and (costs < 0)[deal.merging].any():
        cautions.append("Some of the parties' implied marginal costs are negative, so the results are in doubt.")
    saved = np.where(deal.merging, abs(costs) * deal.savings / prices, 0.0)
    return _indices(deal, pass_through * (gross - saved), gross)


def _indices(deal: Deal, rises: Floats, pressures: Floats) -> Floats:
    """In the order of NAMES: means over markets of means weighted by quantity."""
    markets, sold, means = deal.demand.offers.markets.codes, deal.demand.offers.quantities, []
    for values, among in ((rises, deal.merging), (rises, ~deal.merging), (rises, True), (pressures, deal.merging)):
        totals, weights = np.bincount(markets, values * sold * among), np.bincount(markets, sold * among)
        means.append((totals[weights > 0] / weights[weights > 0]).mean() if weights.any() else np.nan)
    return np.array(means)
