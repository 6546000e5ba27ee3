"""The table of products, with which a scenario describes the firms of a real market one by one."""

from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from simulator.fields import LARGE, MAX_ROWS, Section, Whole
from simulator.state import record_type, zeros

Label = Whole | Annotated[str, Field(min_length=1, max_length=200)]
_Amount = Annotated[float, Field(ge=1 / LARGE, le=LARGE)]
_Level = Annotated[float, Field(ge=-100, le=100)]


def _column(meaning: str) -> Any:
    return Field([], description=meaning, max_length=MAX_ROWS)


class ProductTable(Section):
    """A row for each product, or for each product in each market where it is sold. Any column may be left out."""

    product: list[Label] = _column("Its name, or its id from 1; by default the row's number")
    market: list[Label] = _column("The market's name, or its number from 1; by default every market")
    owner: list[Label] = _column("Products with the same name or number here have one owner")
    nest: list[Label] = _column("The nest's name or number")
    utility: list[_Level] = _column("Mean utility at a price of zero, before shifter and shocks")
    cost: list[_Amount] = _column("Variable cost of a unit in the first period, before shocks")
    share: list[_Amount] = _column("Starting share, or any number in proportion to it")
    capacity: list[_Amount] = _column("Starting capacity, in units a period")
    characteristic_1: list[_Level] = _column("Takes the place of the random characteristic 1")
    characteristic_2: list[_Level] = _column("Takes the place of the random characteristic 2")

    @property
    def rows(self) -> int:
        return max(len(values) for _, values in self)

    def product_ids(self) -> dict[int | str, int]:
        return numbering(self.product or range(1, self.rows + 1))


def numbering(labels: Iterable[int | str], highest: int | None = None) -> dict[int | str, int]:
    """Whole numbers stand for themselves, if none is outside 1 to `highest`, or to their count.

    Otherwise they are names, and are numbered as they first come.
    """
    distinct = list(dict.fromkeys(labels))
    numbers = [label for label in distinct if isinstance(label, int)]
    if len(numbers) == len(distinct) and all(1 <= number <= (highest or len(numbers)) for number in numbers):
        return {number: number for number in numbers}
    return {label: number for number, label in enumerate(distinct, 1)}


class Listing:
    """A row as the rules read it. What the table does not give is 0 if whole, and otherwise NaN."""

    firm: int
    owner: int
    nest: int
    utility: float
    cost: float
    share: float
    capacity: float
    characteristic_1: float
    characteristic_2: float


LISTING = record_type(Listing)


class Listings(NamedTuple):
    rows: list[Listing]  # by market and id, from 1; row 0 gives nothing, and stands for a firm that is not listed
    starts: NDArray[np.int64]  # each market's first row, and the end; just one market's if all are alike


def pack_products(table: ProductTable) -> Listings:
    count, ids = table.rows, table.product_ids()
    rows = zeros(count + 1, LISTING)
    for name in ("utility", "cost", "share", "capacity", "characteristic_1", "characteristic_2"):
        rows[name] = [np.nan, *(getattr(table, name) or [np.nan] * count)]
    rows["firm"][1:] = [ids[label] for label in table.product or range(1, count + 1)]
    for name in ("owner", "nest"):
        # Ids past the products' are kept for entrants, each of which is its own owner.
        numbers = numbering(labels := getattr(table, name), len(ids))
        rows[name][1:] = [numbers[label] for label in labels] or 0
    numbers = numbering(table.market)
    markets = np.array([0, *([numbers[label] for label in table.market] or [1] * count)])
    order = np.lexsort((rows["firm"], markets))
    return Listings(rows[order], np.searchsorted(markets[order], np.arange(1, markets.max() + 2)))
