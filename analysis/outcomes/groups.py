"""From the firms' table to one row for each run, quarter and group."""

from collections.abc import Mapping

import pandas as pd

from analysis.outcomes.markets import with_market

FIRM_COLUMNS = [
    *("run", "period", "firm", "group", "exit", "share", "price", "productivity"),
    *("capacity", "revenue", "net_profit", "debt", "total_capital"),
]


def group_paths(
    firms: pd.DataFrame, counts: Mapping[str, int], harmonic: bool = True
) -> dict[str, dict[str, pd.Series]]:
    """`paths[statistic][group]`, indexed by run and period.

    Once a group has gone, its share and capacity are 0, and its price and ratios are missing. Capacity is a total
    over a run's markets, and the rest are means over those that have them. "Per firm" is per founder in `counts`.
    """
    weighted = with_market(firms).assign(
        price=firms["share"] * firms["price"] ** (-1.0 if harmonic else 1.0),
        productivity=firms["share"] * firms["productivity"],
    )
    columns = ["share", "price", "productivity", "capacity", "revenue", "net_profit", "debt", "total_capital"]
    sums = weighted.groupby(["group", "run", "period", "market"])[columns].sum()
    quarters = sums.index.droplevel("group").unique().sort_values()

    paths: dict[str, dict[str, pd.Series]] = {}
    for group, count in counts.items():
        own = sums[sums.index.get_level_values("group") == group]
        total = own.droplevel("group").reindex(quarters, fill_value=0.0)
        positive = total.where(total > 0)
        founders = count or float("nan")
        statistics = {
            "share": total["share"],
            "share_per_firm": total["share"] / founders,
            "price": total["share"] / positive["price"] if harmonic else total["price"] / positive["share"],
            "productivity": total["productivity"] / positive["share"],
            "capacity": total["capacity"],
            "capacity_per_firm": total["capacity"] / founders,
            "profit_margin": total["net_profit"] / positive["revenue"],
            "debt_ratio": total["debt"] / positive["total_capital"],
        }
        for name, path in statistics.items():
            by_quarter = path.groupby(["run", "period"])
            paths.setdefault(name, {})[group] = by_quarter.sum() if name == "capacity" else by_quarter.mean()
    return paths


def with_yearly_profit(firms: pd.DataFrame, per_year: int = 4) -> pd.DataFrame:
    """Profit and revenue over the last year. Output is expensed when made, so one period is mostly noise."""
    columns, firm = ["net_profit", "revenue"], [firms["run"], with_market(firms)["market"], firms["firm"]]
    by_firm = firms[columns].groupby(firm)
    earlier = (by_firm.shift(lag, fill_value=0.0) for lag in range(1, per_year))
    return firms.assign(**sum(earlier, firms[columns]))
