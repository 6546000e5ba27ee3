"""From a row for each market to one for each run and quarter, by the rule that `runs` follows for the last."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from scenarios.storage.results import Results, stream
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


def path_rows(results: Results, table: str, columns: Sequence[str], runs: range, every: int = 1) -> pd.DataFrame:
    """With the columns that say where each row belongs. `every` leaves out quarters as run.record_every does."""
    kept = []
    for rows in stream(results, table, [*place_columns(results), *columns], runs, small=True):
        period = rows["period"].to_numpy()
        kept.append(rows.filter((period % every == 0) | (np.diff(period, append=0) < 0)))  # and each market's last
    return pa.concat_tables(kept).to_pandas()


def industry_paths(results: Results, columns: Sequence[str], runs: range, every: int = 1) -> pd.DataFrame:
    """Any columns of `industry` and `truth`, with a row for each market."""
    hidden = [name for name in columns if name in results.manifest.get("columns", {}).get("truth", ())]
    rows = path_rows(results, "industry", [name for name in columns if name not in hidden], runs, every)
    if not hidden:
        return rows
    return rows.merge(path_rows(results, "truth", hidden, runs, every), on=place_columns(results), validate="1:1")
