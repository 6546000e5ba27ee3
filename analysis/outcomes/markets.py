"""From a row for each market to one for each run and quarter, by the rule that `runs` follows for the last."""

from collections.abc import Sequence

import pandas as pd

from scenarios.storage.results import Results
from simulator.recording import TALLIES, TOTALS

OVER_MARKETS = (
    "Each run's markets are combined first: counts and quantities are totals, and the rest are means over the "
    "markets that still have firms."
)


def place_columns(results: Results) -> list[str]:
    """What says where a row belongs. The first release had one market, and no column for it."""
    return [
        "run",
        "period",
        *(["market"] if "market" in results.manifest.get("columns", {}).get("industry", ()) else []),
    ]


def with_market(table: pd.DataFrame) -> pd.DataFrame:
    return table if "market" in table else table.assign(market=1)


def over_markets(rows: pd.DataFrame) -> pd.DataFrame:
    """Columns of `industry` or `truth`, indexed by run and period."""
    rows = with_market(rows).set_index(["run", "market", "period"])
    if (rows.index.get_level_values("market") == 1).all():
        return rows.droplevel("market")
    rows, quarter = rows.sort_index(), ["run", "period"]
    period = rows.index.to_frame()["period"]
    ends = period.groupby(level=["run", "market"]).transform("max")
    lives_on = (period < ends) | (ends == period.groupby(level="run").transform("max"))
    combined = {}
    for name, values in rows.items():
        living = values[lives_on].groupby(quarter)
        gaps = living.count() < living.size()
        if name in TALLIES:  # a market that has died has no more rows, but what happened in it still counts
            new = values - values.groupby(["run", "market"]).shift(fill_value=0)
            combined[name] = new.groupby(quarter).sum().groupby("run").cumsum()
        elif name in TOTALS or str(name).startswith("firms_"):
            combined[name] = living.sum().mask(gaps)
        else:
            combined[name] = living.max() if name == "collusion" else living.mean().mask(gaps)
    return pd.DataFrame(combined)


def industry_paths(results: Results, columns: Sequence[str], runs: range) -> pd.DataFrame:
    """Any columns of `industry` and `truth`, with a row for each market."""
    place, meanings = place_columns(results), results.manifest.get("columns", {})
    hidden = [name for name in columns if name in meanings.get("truth", ())]
    rows = results.table("industry", [*place, *(name for name in columns if name not in hidden)], runs)
    return rows.merge(results.table("truth", [*place, *hidden], runs), on=place, validate="1:1") if hidden else rows
