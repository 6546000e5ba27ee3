"""The columns of a merger's table, under the names that people give them."""

import unicodedata

from analysis.estimation.core.table import Table
from evoind_errors import InputError, listing, nearest, suggest

_OWNERS = ("owner", "firm", "company", "ownership", "empresa", "firma", "dono")


def _timed(*times: str) -> list[str]:
    return [name for owner in _OWNERS for time in times for name in (owner + time, time + owner)]


NAMES = {
    "product": ["product", "products", "productname", "productid", "brand", "name", "label", "produto", "marca"],
    "owner_pre": [*_timed("pre", "before", "premerger", "old", "antes"), *_OWNERS],
    "owner_post": _timed("post", "after", "postmerger", "new", "depois", "pos"),
    "price": ["price", "prices", "preco"],
    "share": ["share", "shares", "marketshare", "quantityshare", "volumeshare", "participacao"],
    "revenue_share": ["revenueshare", "revenueshares", "valueshare", "expenditureshare"],
    "quantity": ["quantity", "quantities", "volume", "units", "quantidade"],
    "revenue": ["revenue", "revenues", "turnover", "receita", "faturamento"],
    "margin": ["margin", "margins", "lerner", "lernerindex", "margem"],
    "cost": ["cost", "costs", "marginalcost", "mc", "custo", "customarginal"],
    "cost_saving": ["costsaving", "costsavings", "saving", "savings", "costreduction", "efficiency", "efficiencies"],
    "nest": ["nest", "nests", "segment", "ninho", "segmento"],
}


def folded(text: object) -> str:
    """Without case, accents, or spaces and full stops at the ends."""
    letters = unicodedata.normalize("NFKD", str(text)).casefold()
    return " ".join("".join(sign for sign in letters if not unicodedata.combining(sign)).split()).strip(" .")


def find_columns(table: Table) -> tuple[dict[str, str], list[str]]:
    """The table's column for each meaning that it has, and a warning about the rest."""
    meanings = {name: meaning for meaning, names in NAMES.items() for name in names}
    columns: dict[str, str] = {}
    unused = []
    for column in table.columns:
        if (meaning := meanings.get("".join(filter(str.isalnum, folded(column))))) is None:
            like = nearest(column, NAMES)
            unused.append(f"{column} (is it {like}?)" if like else column)
        elif columns.setdefault(meaning, column) != column:
            raise InputError(f"The columns {columns[meaning]} and {column} both mean {meaning}. Rename or delete one.")
    if "product" not in columns and "owner_pre" in columns:
        columns["product"] = columns["owner_pre"]  # a row for each firm
    missing = [name for name in ("product", "owner_pre", "owner_post") if name not in columns]
    if not columns.keys() & {"share", "revenue_share", "quantity", "revenue"}:
        missing.append("share (or revenue_share, quantity or revenue)")
    if missing:
        raise InputError(
            f"The table has no column {listing(missing)}. It has {listing(table.columns, 20)}. A merger needs a row "
            "for each product, with product, owner_pre, owner_post, and share or revenue_share."
        )
    return columns, [f"These columns are not used: {listing(unused)}."] if unused else []


def place(name: object, labels: list[str], what: str, where: str) -> int:
    if (text := str(name).strip()) in labels:
        return labels.index(text)
    if (plain := [folded(label) for label in labels]).count(folded(text)) != 1:
        raise InputError(f"{where}: there is no {what} {text[:60]}. {suggest(text, labels)}")
    return plain.index(folded(text))


def listed(names: object, labels: list[str]) -> list[object]:
    if isinstance(names, str):
        return [names] if names in labels else [*names.split("+")]
    return list(names)  # type: ignore[call-overload]
