"""Market shares for the models of discrete choice, checked, with the share of those who buy nothing."""

from dataclasses import dataclass, field, replace

import numpy as np
from pydantic import Field

from analysis.estimation.core.demand import Offers
from analysis.estimation.core.formula.expressions import evaluate, mentions, numbers
from analysis.estimation.core.formula.syntax import Node, log_warnings
from analysis.estimation.core.options import Names, Options
from analysis.estimation.core.table import Floats, Groups, Mask, Table, compact, first_repeat
from evoind_errors import InputError, listing

ROUNDING = 0.005  # by which published shares may miss their sum


class ProductOptions(Options):
    market: Names | None = Field(None, description="What tells markets apart [default: run + market + period]")
    product: Names = Field("firm", description="What tells a market's products apart")
    price: str = Field("price", description="The column of prices")


class ShareOptions(ProductOptions):
    market_size: str | None = Field(
        None, description="Potential buyers, if the outcome is a quantity [default: market_size, if there]"
    )


@dataclass
class Sales:
    """Arrays are on all the table's rows. `amounts` is the outcome where a product is `sold`, and 0 elsewhere."""

    table: Table
    markets: Groups
    products: Groups
    price: str
    amounts: Floats
    sold: Mask
    without: dict[str, Mask]  # why the other rows cannot be used
    warnings: list[str]
    notes: list[str] = field(default_factory=list)

    def totals(self, values: Floats | Mask, codes: np.ndarray | None = None) -> Floats:
        """For each row, the sum over its market, or over the group that `codes` give."""
        codes = (self.markets.codes if codes is None else codes) + 1
        return np.bincount(codes, values)[codes]  # type: ignore[return-value]

    def name_markets(self, rows: Mask) -> str:
        labels = [self.markets.labels[code] for code in np.unique(self.markets.codes[rows]).tolist()]
        return f"market{'s' * (len(labels) > 1)} {listing(labels, 3)}".strip()

    def offers(self, known: Mask, among: Mask | None = None) -> Offers:
        """Whole markets only: without one of its products, the markups of the others would be wrong."""
        wanted = self.sold if among is None else self.sold & among
        if self.table.excluded:
            wanted = wanted & (self.totals(self.table.in_subset()) > 0)
        rows = np.flatnonzero(wanted & (self.totals(wanted & ~known) == 0))
        if (unknown := wanted & ~known).any():
            why = f"the response to price is unknown in {self.table.name_rows(unknown)}"
            if not len(rows):
                raise InputError(
                    f"No market has elasticities, because {why}. Fill in the prices and what they are crossed with, "
                    "or count those products in the outside good by leaving them out with --where."
                )
            self.warnings.append(f"Elasticities and markups leave out {self.name_markets(unknown)}, because {why}.")
        prices = self.table.numbers(self.price)[rows]
        return Offers(compact(self.markets, rows), compact(self.products, rows), rows, prices, self.amounts[rows])


@dataclass
class Shares:
    """Shares are among all potential buyers. In rows that sold nothing, every array is 1."""

    sales: Sales
    sizes: Floats
    inside: Floats
    outside: Floats

    def of(self, amounts: Floats) -> "Shares":
        """If the same products had sold these amounts."""
        sales = replace(self.sales, amounts=amounts)
        inside, outside = amounts / self.sizes, 1 - sales.totals(amounts) / self.sizes
        return Shares(sales, self.sizes, np.where(sales.sold, inside, 1.0), np.where(sales.sold, outside, 1.0))

    def measures(self) -> list[Floats]:
        """A product's sales: as they are, and over potential buyers, all products' sales and the outside good."""
        sales = self.sales
        amounts = np.where(sales.sold, sales.amounts, np.nan)
        wholes = 1.0, self.sizes, sales.totals(sales.amounts), self.sizes * self.outside
        return [amounts / whole for whole in wholes]

    def within(self, nests: Groups) -> Floats:
        """Each product's share of its nest's sales."""
        sales = self.sales
        cells = np.where(sales.sold, sales.markets.codes * len(nests.labels) + nests.codes, -1)
        totals = sales.totals(sales.amounts, np.unique(cells, return_inverse=True)[1])
        return np.divide(sales.amounts, totals, out=np.ones(len(cells)), where=sales.sold)


def read_sales(table: Table, outcome: Node, options: ProductOptions) -> Sales:
    if outcome.action in ("log", "log10", "diff", "C") or not outcome.columns:
        raise InputError(f"The outcome must be the shares or quantities themselves, not {outcome.text}.")
    _refuse_choices(table, outcome)
    by = table.calendar.markets(options.market)
    markets, products = table.groups(*by), named_groups(table, options.product, "product")
    named_groups(table, options.price, "price", look=False)
    amounts = np.asarray(evaluate(outcome, table), np.float64)
    if (faulty := (amounts < 0) | np.isinf(amounts)).any():
        raise InputError(f"{outcome.text} is negative or infinite in {table.name_rows(faulty)}. Mend those values.")
    placed, priced = markets.codes >= 0, table.numbers(options.price) > 0
    sold = placed & (amounts > 0)
    if (nameless := sold & (products.codes < 0)).any():
        raise InputError(
            f"The product is missing in {table.name_rows(nameless)}. Fill it in, or choose another --product."
        )
    if len(twins := first_repeat(np.flatnonzero(sold), markets.codes, products.codes)):
        raise InputError(
            f"{table.name_rows(twins).capitalize()} are the same product in the same market. Give --market all the "
            f"columns that tell markets apart (now {' + '.join(by) or 'none'}), check --product, or add up the "
            "repeated rows."
        )

    no_sales = placed & ~sold
    unsold, unknown = no_sales & priced & (amounts == 0), no_sales & priced & np.isnan(amounts)
    without = {"missing market": ~placed, "not offered": no_sales & ~priced, "sold nothing": unsold}
    without[f"missing {outcome.text}"] = unknown
    warnings = []
    if unsold.any():
        warnings.append(
            f"Products with a price sold nothing in {table.name_rows(unsold)}, and are left out, since the model "
            "allows no zero share. If they were on offer, that biases elasticities towards 0: use larger markets or "
            "longer periods. If they were not, empty their prices."
        )
    if (lost := unknown | (~placed & (amounts > 0))).any():
        warnings.append(
            f"{outcome.text} or the market is missing in {table.name_rows(lost)}, so market totals lack those sales."
        )
    if (free := sold & (table.numbers(options.price) <= 0)).any():
        warnings.append(
            f"{options.price} is not positive in {table.name_rows(free)}. Elasticities need prices, not logs."
        )
    else:
        warnings += log_warnings([options.price], "give --price the prices, and write any log in the formula")
    if outcome.text == "sales" and "orders" in table.columns and (table.numbers("orders") > amounts * 1.000001).any():
        warnings.append("Some orders were not filled, so sales are not demand. Make orders the outcome.")
    if not sold.any():
        raise InputError(f"{outcome.text} is zero or missing in every row.")
    price, table.absent = table.resolve(options.price), without["not offered"]
    sales = Sales(table, markets, products, price, np.where(sold, amounts, 0.0), sold, without, warnings)
    if table.splits(*by):
        warnings.append(
            "--where tells products of one market apart. Those that it leaves out count in no market's total, and "
            "are nobody's rivals."
        )
    return sales


def read_shares(table: Table, outcome: Node, options: ShareOptions) -> Shares:
    sales = read_sales(table, outcome, options)
    sold, totals, name = sales.sold, sales.totals(sales.amounts), outcome.text
    size = options.market_size
    if size is None and (usual := table.usual("market_size")) and not _are_shares(outcome, sales):
        size = usual[0]
    sizes = np.where(sold, 1.0 if size is None else numbers(size, table), 1.0)
    if (faulty := ~((sizes > 0) & np.isfinite(sizes))).any():
        raise InputError(f"The market size {size} is missing or not positive in {table.name_rows(faulty)}. Fill it in.")
    if (faulty := varies(sales, sizes)).any():
        raise InputError(f"The market size {size} varies within {sales.name_markets(faulty)}. Check it and --market.")

    bought = totals / sizes
    ones = (abs(totals[sold] - 1) <= ROUNDING).all()
    if (abs(bought[sold] - 1) <= ROUNDING).all() or (ones and sizes.max() > 100):
        raise InputError(
            f"{name} sums to {'1' if ones else 'the market size'} in every market, which leaves nobody who buys "
            "nothing. Make quantities the outcome, and give the number of potential buyers as --market-size. In a "
            "result folder, share is the share among the firms: use orders."
        )
    if (full := sold & (bought >= 1 - 1e-12)).any():
        where = f"in {sales.name_markets(full)} ({table.name_rows(full)})"
        if size is not None:
            raise InputError(f"{name} sums to the market size or more {where}. Give a larger --market-size.")
        raise InputError(
            f"{name} sums to 1 or more {where}, up to {totals[sold].max():.4g}. If it is a quantity, give "
            "--market-size. If it is in percent of all potential buyers, give --market-size 100. Check --market too."
        )
    if totals[sold].max() < 1 and sizes[sold].min() >= 100:
        sales.warnings.append(
            f"{name} sums to less than 1 in every market, as shares do, yet is divided by {size}. If it is already the "
            "share of all potential buyers, leave out --market-size; otherwise give both in the same units."
        )
    outside = np.where(sold, 1 - bought, 1.0)
    of = f"Shares are {name} over {size}" if size else f"{name} is taken as the share of all potential buyers"
    sales.notes.append(f"{of}; the outside good has {outside[sold].min():.1%} to {outside[sold].max():.1%}.")
    return Shares(sales, sizes, np.where(sold, sales.amounts / sizes, 1.0), outside)


def named_groups(table: Table, names: Names, option: str, look: bool = True) -> Groups:
    """The groups of an option's columns, whose default the table may lack."""
    columns = table.split_names(names)
    try:
        if not [table.resolve(name) for name in columns]:
            raise InputError("No column is named.")
    except InputError as error:
        raise InputError(f"{error} Give --{option} COLUMN.") from None
    return table.groups(*columns if look else ())


def read_nests(sales: Sales, names: Names) -> Groups:
    nests = named_groups(sales.table, names, "nest")
    if (faulty := sales.sold & (nests.codes < 0)).any():
        raise InputError(f"The nest is missing in {sales.table.name_rows(faulty)}, so no nest has a total. Fill it in.")
    return nests


def _refuse_choices(table: Table, outcome: Node) -> None:
    if outcome.action == "column" and table.is_text(outcome.value):
        binary = len(table.groups(outcome.value).labels) == 2
    else:
        values = np.asarray(evaluate(outcome, table))
        binary = set(np.unique(values[~np.isnan(values)]).tolist()) == {0, 1}
    if binary:
        raise InputError(
            f"{outcome.text} is a yes or no, and this method is a demand for market shares or quantities. Use "
            "binary-logit, or for a choice among alternatives conditional-logit or nested-choice."
        )


def _are_shares(outcome: Node, sales: Sales) -> bool:
    if "share" in outcome.text.casefold() or mentions(outcome, sales.table, "market_size"):
        return True
    if outcome.text in ("orders", "sales", "quantity") or sales.amounts.max() > 1:
        return False
    sales.warnings.append(f"{outcome.text} is read as shares. If it is a quantity, give --market-size market_size.")
    return True


def varies(sales: Sales, values: np.ndarray) -> Mask:
    one = np.zeros(len(sales.markets.labels))
    one[sales.markets.codes[sales.sold]] = values[sales.sold]
    return sales.sold & (abs(values - one[sales.markets.codes]) > 1e-9 * abs(values))
