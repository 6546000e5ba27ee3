"""Periods summed up to years, as a statistical office would."""

from typing import Any

import numpy as np

Columns = dict[str, Any]

_FLOWS = {
    *("quantity", "demand", "capacity", "market_size", "orders", "output", "sales", "labour", "materials", "revenue"),
    *("innovation_spending", "imitation_spending", "gross_profit", "depreciation", "net_profit", "tax", "dividends"),
    *("investment", "write_off"),
}
_AT_YEARS_END = {
    *("innovations", "imitations", "bankruptcies", "exits", "entries", "mergers", "firms", "debt_ratio"),
    *("run", "market", "firm", "group", "owner", "age", "nest", "exit", "best_technology", "inventory"),
    *("fixed_capital", "capital_on_order", "inventory_value", "liquid_assets", "cash_flow", "debt", "equity"),
    "total_capital",
}
_IN_ANY_QUARTER = {"innovated", "imitated"}
# Unit values. Of a firm's, the weights make the ratio of the year's totals.
WEIGHTS = {
    "industry": {"price": "quantity"},
    "firms": {"price": "sales", "unit_cost": "output", "productivity": "labour", "wage": "labour"}
    | {"materials_price": "materials"},
}


def whole_years(first: int, last: Any, per_year: int) -> tuple[int, Any]:
    """The first and the last period of the years that lie wholly between these two."""
    return (first + per_year - 2) // per_year * per_year + 1, last // per_year * per_year


def by_year(columns: Columns, table: str, per_year: int = 4) -> Columns:
    """Flows are added, stocks are those of the last quarter, prices are unit values, and the rest are means.

    `period` becomes the year, from 1. A firm that is there for part of a year has that part.
    """
    year = (columns["period"] - 1) // per_year + 1
    keys = [columns[name] for name in ("run", "market")] + [year] + ([columns["firm"]] if "firm" in columns else [])
    order = np.lexsort([columns["period"], *keys[::-1]])
    if not len(order):
        return columns
    opens = np.flatnonzero(np.logical_or.reduce([np.diff(key[order], prepend=-1) != 0 for key in keys]))
    quarters = np.diff(opens, append=len(order))

    def total(values: Any) -> Any:
        return np.add.reduceat(values[order], opens)

    years = {}
    for name, values in columns.items():
        if name == "period" or name in _AT_YEARS_END or name.startswith("firms_"):
            years[name] = (year if name == "period" else values)[order][opens + quarters - 1]
        elif name in _FLOWS:
            years[name] = total(values)
        elif name in _IN_ANY_QUARTER:
            years[name] = np.maximum.reduceat(values[order], opens)
        else:
            years[name] = total(values) / quarters
            if name in WEIGHTS[table]:
                weights = columns[WEIGHTS[table][name]]
                np.divide(total(weights * values), total(weights), out=years[name], where=total(weights) > 0)
    return years
