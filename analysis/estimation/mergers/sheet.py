"""A merger's table, checked: a row for each product, with its owners, its sales, and perhaps its price and margin."""

from dataclasses import dataclass

import numpy as np

from analysis.estimation.core.table import Floats, Indices, Mask, Table
from analysis.estimation.mergers.game import regrouped
from analysis.estimation.mergers.headings import find_columns, folded, place
from analysis.estimation.mergers.options import MergerOptions
from evoind_errors import InputError, listing

ROUNDING = 0.0101  # how far from 1 rounded shares may add up to
MAX_PRODUCTS = 300


@dataclass
class Sheet:
    """`shares` are the table's own, of quantity or of revenue. With no prices, each is 1. A margin may be NaN."""

    products: list[str]
    owners: list[str]
    before: Indices
    after: Indices
    shares: Floats
    prices: Floats
    quantities: Floats
    margins: Floats
    savings: Floats
    nests: Indices | None
    nest_names: list[str]
    priced: bool
    warnings: list[str]
    notes: list[str]

    @property
    def merging(self) -> Mask:
        return regrouped(self.before[None], self.after[None])[0][0]

    @property
    def mean_price(self) -> float:
        return float(np.average(self.prices, weights=self.quantities))

    def place(self, product: str, where: str) -> int:
        return place(product, self.products, "product", where)

    def require_whole(self) -> None:
        total = self.shares.sum()
        if abs(total - 1) > ROUNDING:
            raise InputError(
                f"The shares add up to {total:.4g}, not to 1. Add the products that are missing, or divide each share "
                "by the total. If the rest is the outside good of a logit, give it as --outside-share."
            )


def saving_note(owners: list[str], codes: Indices) -> str:
    names = listing(owners[code] for code in np.unique(codes)) or "nobody"
    return f"The cost saving is on the products that are then owned by {names}."


def several_buyers(owners: list[str], buyers: Indices, mend: str) -> list[str]:
    if len(buyers) < 2:
        return []
    return [
        f"{listing(owners[code] for code in buyers)} each gain products, so --cost-saving is for them all. If one "
        f"only buys what is divested, {mend}."
    ]


class _Cells:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.columns, self.warnings = find_columns(table)

    def refuse(self, meaning: str, faulty: Mask, fault: str, mend: str) -> None:
        if faulty.any():
            rows = self.table.name_rows(faulty)
            raise InputError(f"{self.columns[meaning]} is {fault} in {rows}. {mend}")

    def texts(self, meaning: str, mend: str = "Fill it in.") -> list[str]:
        codes, labels = self.table.groups(self.columns[meaning])
        texts = [labels[code].strip() if code >= 0 else "" for code in codes]
        self.refuse(meaning, np.array(texts) == "", "empty", mend)
        return texts

    def coded(self, texts: list[str]) -> tuple[Indices, list[str]]:
        """A slip of letter case must not make a new owner."""
        spellings: dict[str, str] = {}
        for text in dict.fromkeys(texts):
            if (first := spellings.setdefault(folded(text), text)) != text:
                self.warnings.append(f"{first} and {text} are taken to be the same.")
        keys = list(spellings)
        return np.array([keys.index(folded(text)) for text in texts]), list(spellings.values())

    def numbers(self, meaning: str) -> Floats:
        if meaning not in self.columns:
            return np.full(len(self.table), np.nan)
        values = self.table.numbers(self.columns[meaning])
        self.refuse(meaning, np.isinf(values), "infinite", "Give a number.")
        return values

    def positive(self, meaning: str) -> Floats:
        values = self.numbers(meaning)
        self.refuse(meaning, np.isnan(values), "empty", "Every product needs one.")
        self.refuse(meaning, values <= 0, "zero or negative", "Leave out a product that is not sold.")
        return values

    def sales(self, meaning: str) -> tuple[Floats, Floats]:
        """Amounts and shares."""
        amounts = self.positive(meaning)
        total, column = amounts.sum(), self.columns[meaning]
        if not meaning.endswith("share"):
            return amounts, amounts / total
        if amounts.max() > 1 and total <= 100 * (1 + ROUNDING):
            raise InputError(
                f"{column} adds up to {total:.4g}, so it seems to be in percent. Shares are fractions: divide them by "
                "100, or write them with the sign %."
            )
        if total > 1 + ROUNDING:
            raise InputError(
                f"The shares in {column} add up to {total:.4g}, not to 1. Check them; or, if they are amounts, name "
                "the column quantity or revenue."
            )
        amounts = amounts / total if total >= 1 - ROUNDING else amounts
        return amounts, amounts

    def margins(self, prices: Floats) -> Floats:
        margins, costs = self.numbers("margin"), self.numbers("cost")
        mend = "A margin is (price - cost) / price, as a fraction: for 38 percent, write 0.38 or 38%."
        self.refuse("margin", margins > 1, "above 1", mend)
        self.refuse("margin", margins <= 0, "zero or negative", "Empty the cell if the margin is not known.")
        if np.isfinite(costs).any() and "price" not in self.columns:
            raise InputError("Costs say nothing without prices. Add a column price, or give margin instead.")
        self.refuse("cost", (costs < 0) | (costs >= prices), "negative, or not below the price,", "Mend or empty it.")
        self.refuse("cost", abs(1 - costs / prices - margins) > 0.01, "at odds with the margin", "Keep one of them.")
        return np.where(np.isnan(margins), 1 - costs / prices, margins)


def read_sheet(table: Table, options: MergerOptions) -> Sheet:
    cells, size = _Cells(table), len(table)
    columns = cells.columns
    if not 2 <= size <= MAX_PRODUCTS:
        raise InputError(f"A merger needs from 2 to {MAX_PRODUCTS} products, a row for each. The table has {size:,}.")
    products = cells.texts("product")
    twice = np.array([products.count(name) > 1 for name in products])
    cells.refuse("product", twice, "the same", "Give each product one row, and a name of its own in a column product.")
    mend = "Name the owner, also where it stays the same. For an entrant, use --entrant-share."
    codes, owners = cells.coded(cells.texts("owner_pre", mend) + cells.texts("owner_post", mend))
    before, after = codes[:size], codes[size:]
    (merging,), (joining,) = regrouped(before[None], after[None])
    if not merging.any():
        raise InputError(
            f"Ownership does not change: {columns['owner_post']} groups the products as {columns['owner_pre']} does. "
            f"Give the merging products one owner in {columns['owner_post']}."
        )

    priced = "price" in columns
    prices = cells.positive("price") if priced else np.ones(size)
    order = ("quantity", "share", "revenue", "revenue_share")
    basis, *others = (name for name in (order if priced else order[2:] + order[:2]) if name in columns)
    amounts, shares = cells.sales(basis)
    if options.outside_share and abs(shares.sum() + options.outside_share - 1) <= ROUNDING:
        shares = shares / shares.sum()  # they were of all potential sales
    of_revenue = basis.startswith("revenue")
    notes = [f"The HHI is of {'revenue' if of_revenue or not priced else 'quantity'} shares, as they were before."]
    moves = [f"{products[at]} goes to {owners[after[at]]}" for at in np.flatnonzero(before != after)]
    notes.append(f"What changes hands: {listing(moves)}.")
    if not priced:
        notes.append("The table has no prices, so each is 1 before the merger, and shares are taken to be of revenue.")
    if others:
        cells.warnings.append(f"Sales come from {columns[basis]}, so {columns[others[0]]} is not used.")

    savings = np.nan_to_num(cells.numbers("cost_saving"))
    cells.refuse("cost_saving", abs(savings) >= 1, "1 or more", "It is a fraction of cost: 0.05 for 5 percent.")
    if (savings < 0).any():
        cells.warnings.append("A negative cost saving is taken as a rise in cost.")
    if options.cost_saving is not None:
        if "cost_saving" in columns:
            raise InputError(f"--cost-saving and the column {columns['cost_saving']} both give savings. Keep one.")
        buyers = np.unique(after[joining])
        saves = np.isin(after, buyers) if len(buyers) else merging
        savings[saves] = options.cost_saving
        notes.append(saving_note(owners, after[saves]))
        cells.warnings += several_buyers(owners, buyers, "give the savings in a column cost_saving")
    nests, nest_names = cells.coded(cells.texts("nest")) if "nest" in columns else (None, [])
    sales = (shares, prices, amounts / prices if of_revenue else amounts, cells.margins(prices), savings)
    return Sheet(products, owners, before, after, *sales, nests, nest_names, priced, cells.warnings, notes)
