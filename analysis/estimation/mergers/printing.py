"""A merger's tables in words and percentages, for the terminal and for the report."""

import pandas as pd

from analysis.estimation.mergers.intervals import WHOLE
from analysis.estimation.mergers.result import MergerEffects
from analysis.presentation.tables import frame_lines
from analysis.presentation.words import fixed, warning_lines, wrapped

SHOWN_PAIRS = 10  # products, beyond which the terminal leaves out the table of diversion
PRODUCTS = {
    "price_change": "price change",
    "price_change_without_entry": "without entry",
    "cmcr": "CMCR",
    "guppi": "GUPPI",
    "upp": "UPP",
    "share_before": "share",
    "share_after": "share after",
    "margin_before": "margin",
    "margin_after": "margin after",
}
COMPARED = {
    "price_change": "Price change, %",
    "cmcr": "Compensating marginal cost reduction (CMCR), % of cost",
    "guppi": "Gross upward pricing pressure (GUPPI), % of price",
}
MEANS = {
    "price_change": "Mean price change, %",
    "merging_price_change": "Parties' price change, %",
    "cmcr": "Parties' CMCR, %",
}
HHI = {"hhi_before": "HHI before", "hhi_after": "HHI after", "hhi_change": "HHI change"}
SURPLUS = {
    "consumer_surplus_change": "Consumer surplus, % of revenue",
    "producer_surplus_change": "Producer surplus, % of revenue",
    "merging_profit_change": "Parties' profit, % of revenue",
    "total_surplus_change": "Total surplus, % of revenue",
}
TEST = {"critical_loss": "critical loss", "actual_loss": "actual loss", "profit_change": "profit change"}


def _percent(table: pd.DataFrame, words: dict[str, str]) -> pd.DataFrame:
    return 100 * table[[name for name in words if name in table]].astype(float).rename(columns=words)


def _market(markets: pd.DataFrame) -> pd.DataFrame:
    """`markets` has a row for each form."""
    scaled = markets.div(markets["revenue"], axis=0) if "revenue" in markets else markets[[]]
    parts = [_percent(markets, MEANS), _percent(markets, HHI) / 100, _percent(scaled, SURPLUS)]
    return pd.concat(parts, axis=1).T.dropna(how="all")


def _intervals(forms: dict[str, MergerEffects]) -> dict[str, pd.DataFrame]:
    """For one form, the products' main measures; for several, their price changes."""
    of_products, of_market = {}, {}
    for name, form in forms.items():
        if form.intervals is None:
            continue
        ends = 100 * form.intervals[["low", "high"]].dropna()
        if len(ends):
            ends.loc[ends.index.get_level_values("measure").isin(list(SURPLUS))] /= form.market["revenue"]
            words = pd.Series([f"{fixed(low)} to {fixed(high)}" for low, high in ends.to_numpy()], ends.index)
            of_market[name] = words[WHOLE].rename(MEANS | SURPLUS)
            for measure in ["price_change"] if len(forms) > 1 else COMPARED:
                of_products[name if len(forms) > 1 else PRODUCTS[measure]] = words.xs(measure, level="measure")
    if not of_market:
        return {}
    products = pd.concat(of_products, axis=1).drop(WHOLE, errors="ignore").fillna("")
    caption = f"95% intervals {'of price changes' if len(forms) > 1 else 'for products'}, in %"
    return {caption: products, "95% intervals for the market": pd.concat(of_market, axis=1).fillna("")}


def tables(merger: MergerEffects) -> dict[str, pd.DataFrame]:
    """By caption. The row labels have no heading."""
    shown = _side_by_side(merger) if merger.forms else _of_one_form(merger)
    return {caption: table.rename_axis("") for caption, table in shown.items()}


def _side_by_side(merger: MergerEffects) -> dict[str, pd.DataFrame]:
    shown = {
        words: _percent(merger.products, {name: name})[name]
        for name, words in COMPARED.items()
        if name in merger.products
    }
    return shown | {"The market": _market(merger.market.T)} | _intervals(merger.forms)


def _of_one_form(merger: MergerEffects) -> dict[str, pd.DataFrame]:
    owners = merger.products.filter(["owner_before", "owner_after"]).rename(columns=lambda name: name.replace("_", " "))
    shown = {
        "Products, in %": pd.concat([owners, _percent(merger.products, PRODUCTS)], axis=1),
        "The market": _market(merger.market.to_frame(merger.model).T),
    }
    shown |= _intervals({merger.model: merger})
    if (test := merger.monopolist_test) is not None:
        verdicts = test["profitable"].map({True: "yes", False: "no"}).rename("a market")
        rise = 100 * test["price_rise"].iloc[0]
        caption = f"A hypothetical monopolist raises prices by {rise:g}%. Losses in % of sales; profit in % of revenue"
        shown[caption] = pd.concat([_percent(test, TEST), verdicts], axis=1)
    if merger.diversion is not None and len(merger.diversion) <= SHOWN_PAIRS:
        shown["Diversion from row to column, in %; the diagonal goes to no product"] = 100 * merger.diversion
    return shown


def remarks(merger: MergerEffects) -> list[str]:
    values = ", ".join(f"{name.replace('_', ' ')} {round(v, 12) + 0.0:.5g}" for name, v in merger.parameters.items())
    skipped = [f"Skipped {name}: {why}" for name, why in merger.skipped.items()]
    return ([f"Demand: {values}."] if values else []) + merger.notes + skipped


def text(merger: MergerEffects) -> str:
    lines = [merger.title]
    for caption, table in tables(merger).items():
        lines += ["", caption, *frame_lines(table, fixed)]
    closing = remarks(merger) + warning_lines(merger.warnings)
    return "\n".join([*lines, "", *(line for remark in closing for line in wrapped(remark))])
