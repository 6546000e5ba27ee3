"""Who merges, and in which markets of an estimated demand."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.estimation.conduct.conducts import owners as owner_column
from analysis.estimation.core.demand import Demand, Offers
from analysis.estimation.core.slopes import Slopes
from analysis.estimation.core.table import Floats, Groups, Indices, Mask, Table, compact
from analysis.estimation.demand.budget_demand import BudgetDemand
from analysis.estimation.mergers.forms import NO_VALUES
from analysis.estimation.mergers.game import regrouped
from analysis.estimation.mergers.headings import folded, listed, place
from analysis.estimation.mergers.options import DealOptions
from analysis.estimation.mergers.sheet import Sheet, saving_note, several_buyers
from evoind_errors import InputError, listing


class Part(Demand):
    """Some whole markets of a demand. `kept` are their offers."""

    def __init__(self, whole: Demand, kept: Indices) -> None:
        self.whole, self.kept, self.relevant, all_ = whole, kept, whole.relevant, whole.offers
        sales = all_.rows[kept], all_.prices[kept], all_.quantities[kept]
        self.offers = Offers(compact(all_.markets, kept), compact(all_.products, kept), *sales)

    def quantities(self, block: Indices, prices: Floats, values: Floats) -> Floats:
        return self.whole.quantities(self.kept[block], prices, values)

    def slopes(self, block: Indices, prices: Floats, values: Floats) -> Slopes:
        return self.whole.slopes(self.kept[block], prices, values)

    def single_peaked(self, block: Indices, values: Floats) -> bool:
        return self.whole.single_peaked(self.kept[block], values)


@dataclass
class Deal:
    """Arrays have an entry for each offer of `demand`, in the order of markets and then of products."""

    demand: Part
    owners: list[str]
    before: Indices
    after: Indices
    merging: Mask
    savings: Floats
    notes: list[str]
    warnings: list[str]

    @property
    def of_revenue(self) -> bool:
        """A budget system's prices are often indices, and then its quantities do not add up across goods."""
        return isinstance(self.demand.whole, BudgetDemand)

    def at(self, values: Floats) -> "Deal":
        """With the quantities that these coefficients imply."""
        whole = self.demand.whole.at(values)
        return self if whole is self.demand.whole else replace(self, demand=Part(whole, self.demand.kept))

    def markets(self, wanted: Mask) -> "Deal":
        """`wanted` has an entry for each market."""
        kept = wanted[self.demand.offers.markets.codes]
        arrays = self.before[kept], self.after[kept], self.merging[kept], self.savings[kept]
        return Deal(Part(self.demand.whole, self.demand.kept[kept]), self.owners, *arrays, self.notes, self.warnings)

    def sheet(self, margins: Floats = NO_VALUES) -> Sheet:
        """Of a deal in one market."""
        offers = self.demand.offers
        known = margins if len(margins) else np.full(len(offers.prices), np.nan)
        sales = offers.quantities / offers.quantities.sum(), offers.prices, offers.quantities, known, self.savings
        return Sheet(offers.products.labels, self.owners, self.before, self.after, *sales, None, [], True, [], [])


def _assign(text: str, offers: Offers, codes: Indices, names: list[str], where: str) -> None:
    """Gives products the owners that `text` names, who may be new."""
    for pair in text.split(","):
        product, _, owner = (part.strip() for part in pair.partition("="))
        if not owner:
            raise InputError(f'{where} pairs each product with an owner, as in "A = X, B = Y", not "{pair[:60]}".')
        if folded(owner) not in map(folded, names):
            names.append(owner)
        sold = offers.products.codes == place(product, offers.products.labels, "product", where)
        codes[sold] = place(owner, names, "owner", where)


def _owners(table: Table, offers: Offers, name: str) -> Groups:
    if np.bincount(offers.rows).max() > 1:
        raise InputError('Goods are columns here, so no column can name their owners. Write "A = X, B = X".')
    return owner_column(table, offers, name)


def read_deal(table: Table, demand: Demand, wanted: Mask, options: DealOptions, saving: float | None) -> Deal:
    """In those markets of the offers `wanted` where ownership changes."""
    order = np.lexsort((demand.offers.products.codes, demand.offers.markets.codes))
    part, notes = Part(demand, order[wanted[order]]), []
    offers, owner = part.offers, options.owner or "owner"
    if (paired := "=" in owner) or (options.owner is None and np.bincount(offers.rows).max() > 1):
        before, names = offers.products.codes.copy(), list(offers.products.labels)
        if paired:
            _assign(owner, offers, before, names, "--owner")
        notes.append("A product that --owner does not name has an owner of its own, of the same name.")
    else:
        before, names = _owners(table, offers, owner)
    if options.merging is not None and options.owner_after is not None:
        raise InputError("--merging and --owner-after each say who merges. Give one of them.")
    after, merged = before.copy(), None
    if options.owner_after is not None:
        codes, labels = _owners(table, offers, options.owner_after)
        names = list(dict.fromkeys(names + labels))
        places = {name: code for code, name in enumerate(names)}
        after = np.array([places[label] for label in labels])[codes]
    elif options.merging is not None:
        present = [names[code] for code in np.unique(before)]
        parties = [present[place(name, present, "owner", "--merging")] for name in listed(options.merging, present)]
        if len(set(parties)) < 2:
            raise InputError('--merging needs two owners or more, as in "A + B".')
        merged = names.index(parties[0])
        after[np.isin(before, [names.index(party) for party in parties])] = merged
    elif options.divest is None:
        raise InputError('Say who merges: --merging "A + B", or a column of the new owners as --owner-after.')
    if options.divest is not None:
        _assign(options.divest, offers, after, names, "--divest")

    merging, joining = np.zeros((2, len(before)), bool)
    for block in offers.blocks():
        merging[block], joining[block] = regrouped(before[block], after[block])
    if not (touched := np.bincount(offers.markets.codes, merging) > 0).any():
        raise InputError("Ownership does not change: no market has products that come under one owner, or part.")
    moves = np.unique(np.column_stack([offers.products.codes, after])[before != after], axis=0)
    notes.append(f"What changes hands: {listing(f'{offers.products.labels[p]} goes to {names[o]}' for p, o in moves)}.")
    if not touched.all():
        notes.append(f"Ownership changes in {touched.sum():,} of {len(touched):,} markets, and only those count.")
    # A saving is the owner's, also in a market where it gains no product. A rival that buys what is divested has none.
    buyers = np.unique(after[joining]) if merged is None else np.array([merged])
    saves, warnings = np.isin(after, buyers) if len(buyers) else merging, []
    if saving is not None:
        notes.append(saving_note(names, after[saves]))
        warnings += several_buyers(names, buyers, "name the parties with --merging and the sale with --divest")
    if merged is not None and len(rivals := np.setdiff1d(before[merging], [names.index(party) for party in parties])):
        notes.append(
            f"The parties include {listing(names[code] for code in rivals)}, whose products the sale regroups."
        )
    deal = Deal(part, names, before, after, merging, np.where(saves, saving or 0.0, 0.0), notes, warnings)
    if deal.of_revenue:
        notes.append(
            "Quantities are spending over price. If prices are indices, their bases change diversion and any mean "
            "weighted by quantity, though not a product's price change."
        )
    return deal.markets(touched)
