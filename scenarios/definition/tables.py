"""Checks that the table of products and the paths each hold together, and fit one another."""

import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from evoind_errors import InputError, listing
from scenarios.definition.keys import BadKey
from simulator.parameters import Parameters
from simulator.paths import BY_PRODUCT, by_market
from simulator.product_table import numbering, pack_products

_LABELS = ("product", "market", "owner", "nest")


def ids_of(labels: Sequence[int | str], column: str) -> dict[int | str, int]:
    """Events and results know markets and products by these. A number must not come to stand for another's id."""
    ids = numbering(labels)
    for label, number in ids.items():
        if isinstance(label, int) and label != number and 1 <= label <= len(ids):
            raise InputError(
                f"{column} has {len(ids)} values, and {label} would become number {number} in events and results. "
                f"Number them from 1 to {len(ids)}, or give them names."
            )
    return ids


def check_tables(scenario: Parameters) -> None:
    table = scenario.product_table
    for name, values in table:
        if values and len(values) != table.rows:
            raise BadKey(
                f"product_table.{name} has {len(values)} values, and another column {table.rows}. Give each one a row.",
                ("product_table", name),
            )
    if table.market and not table.product:
        raise BadKey("product_table.market needs the column product as well. Add it.", ("product_table", "market"))
    for name in _LABELS:
        _check_spelling(name, getattr(table, name))
    for name in ("product", "market"):
        try:
            ids_of(getattr(table, name), f"product_table.{name}")
        except InputError as error:
            raise BadKey(str(error), ("product_table", name)) from None
    places = Counter(zip(table.product, table.market or [""] * len(table.product), strict=True))
    for (product, market), count in places.items():
        if count > 1:
            where = ". Keep one, or add a column market" if market == "" else f" in the market {market}. Keep one"
            raise BadKey(
                f"product_table has {count} rows for the product {product}{where}. What changes over time goes "
                "under [paths].",
                ("product_table", "product"),
            )
    for name, path in scenario.paths:
        if path and (fault := _fault_of_path(scenario, name, path)):
            raise BadKey(f"paths.{name} {fault}", ("paths", name))


def _check_spelling(name: str, labels: Sequence[int | str]) -> None:
    """An owner that is typed in two ways would compete with itself."""
    spellings: dict[str, int | str] = {}
    for label in dict.fromkeys(labels):
        plain = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split()).rstrip(".")
        if (first := spellings.setdefault(plain, label)) != label:
            raise BadKey(
                f"product_table.{name} has both {first!r} and {label!r}. Spell one {name} in one way, or give two "
                "names that differ more.",
                ("product_table", name),
            )


def _fault_of_path(scenario: Parameters, name: str, path: list[object]) -> str:
    markets, listed = by_market(path), pack_products(scenario.product_table)
    products = max(map(len, markets))
    if products > 1 and name not in BY_PRODUCT:
        return f"belongs to a market, and cannot differ by product. Only {', '.join(BY_PRODUCT)} can."
    sold = np.split(np.asarray(listed.rows)["firm"], listed.starts)[1:-1] or [np.arange(1, products + 1)]
    for number, market in enumerate(markets, 1):
        if not any(market):
            return f"has no series for market {number}. Give every market one."
        wanted = sold[min(number, len(sold)) - 1] if len(markets) > 1 else np.unique(np.concatenate(sold))
        missing = [str(firm) for firm in wanted if firm > len(market) or not market[firm - 1]]
        if len(market) > 1 and missing:
            return f"has no series for product {listing(missing)} in market {number}. Give every product one."
    return ""


def in_words(scenario: Parameters) -> list[str]:
    """For `check`: what the tables hold, and the ids that their names were given."""
    table, lines, paths = scenario.product_table, [], []
    if table.rows:
        products = table.product_ids()
        given = ", ".join(name for name, values in table if values and name not in ("product", "market"))
        lines.append(f"Product table: {len(products):,} products in {table.rows:,} rows, with {given or 'no more'}")
        for name in _LABELS:
            ids = numbering(getattr(table, name), len(products) if name in ("owner", "nest") else None)
            if any(label != number for label, number in ids.items()):
                names = [f"{number} is {label}" for label, number in ids.items()]
                lines.append(f"  {name.capitalize()} {', '.join(names[:50])}{', ...' if len(names) > 50 else ''}")
    for name, path in scenario.paths:
        if path:
            markets = by_market(path)
            unit = f"{scenario.run.period_name}s"
            sizes = {unit: max(len(series) for market in markets for series in market)}
            sizes |= {"markets": len(markets), "products": max(map(len, markets))}
            shown = [f"{count:,} {what}" for what, count in sizes.items() if count > 1 or what == unit]
            paths.append(f"{name} ({', '.join(shown)})")
    return [*lines, f"Paths: {', '.join(paths)}"] if paths else lines
