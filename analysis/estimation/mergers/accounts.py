"""What an analyst has without estimating demand: prices, quantities and accounting unit costs."""

import numpy as np

from analysis.estimation.core.demand import Demand
from analysis.estimation.core.formula.expressions import numbers
from analysis.estimation.core.formula.syntax import Node
from analysis.estimation.core.options import Options, checked
from analysis.estimation.core.slopes import Slopes
from analysis.estimation.core.table import Floats, Indices, Table
from analysis.estimation.demand.shares import ProductOptions, ShareOptions, read_sales, read_shares
from analysis.estimation.demand.slopes import LogitSlopes
from analysis.estimation.mergers import calibration, logits
from analysis.estimation.mergers.deal import Deal
from analysis.estimation.mergers.forms import Form
from analysis.estimation.mergers.options import MergerOptions
from evoind_errors import InputError


class Accounts(Demand):
    """Its slopes give only diversion, which is in proportion to shares of all potential buyers if `sized`."""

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
