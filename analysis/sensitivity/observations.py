"""An outcome arranged by point and replicate. The order comes from each run's id, never from the order of rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.outcomes.markets import over_markets, place_columns
from evoind_errors import InputError, listing, suggest
from scenarios.designs import Design
from scenarios.storage.results import Results, stream
from scenarios.storage.tables import NOT_OUTCOMES, column_meanings

Outcome = str | Callable[[pd.DataFrame], Any]
Array = NDArray[np.float64]

MOST_PERIODS = 25


def ordered_runs(results: Results, columns: list[str] | None, runs: range | None = None) -> pd.DataFrame:
    wanted = runs or range(results.manifest["runs"])
    table = results.table("runs", None if columns is None else ["run", *columns], runs).sort_values("run")
    if not np.array_equal(table["run"], wanted):
        raise InputError(f"{results.path / 'runs'} does not hold each run once: it was edited. Run the sweep again.")
    return table.reset_index(drop=True)


def swept_values(results: Results, design: Design) -> pd.DataFrame:
    first_replicates = range(0, results.manifest["runs"], results.scenario.run.replicates)
    return ordered_runs(results, design.keys, first_replicates)[design.keys]


def added_columns(results: Results) -> list[str]:
    """The columns of `runs` that are not the last quarter's, such as users' statistics."""
    usual = column_meanings(results.scenario.firms)["runs"]
    return [name for name in results.manifest.get("columns", {}).get("runs", ()) if name not in usual]


def final_outcome(results: Results, outcome: Outcome) -> Array:
    """`[point, replicate]`, with NaN where a run has no such outcome."""
    if callable(outcome):
        runs = ordered_runs(results, None)
        values = outcome(runs)
        values = np.asarray(values.reindex(runs.index) if isinstance(values, pd.Series) else values, float)
        if values.shape != (len(runs),):
            raise InputError(f"The outcome function must give one number for each of the {len(runs):,} rows of `runs`.")
        values = np.where(runs["status"] == "failed", np.nan, values)  # a comparison turns NaN into False
    elif outcome == "extinct":
        values = ordered_runs(results, ["status"])["status"].map({"ok": 0.0, "extinct": 1.0}).to_numpy(float)
    else:
        listed = [*column_meanings(results.scenario.firms)["runs"], *added_columns(results)]
        reasons = [f"{name}_reason" for name in added_columns(results)]
        known = [name for name in listed if name not in (*NOT_OUTCOMES, *reasons)]
        if outcome not in known:
            raise InputError(f"{outcome} is not an outcome of {results.path}. {suggest(outcome, [*known, 'extinct'])}")
        column = ordered_runs(results, [outcome])[outcome]
        if not pd.api.types.is_numeric_dtype(column):
            raise InputError(f"{outcome} holds text, so it has no indices. Choose a numeric column of runs/.")
        values = column.to_numpy(float)
    return values.reshape(-1, results.scenario.run.replicates)


def common_periods(folders: list[Results], design: Design) -> list[int]:
    """The quarters that every point of every folder records."""
    schedules = set()
    for results in folders:
        run, points = results.scenario.run, swept_values(results, design)
        defaults = {"run.periods": run.periods, "run.record_every": run.record_every}
        both = points.assign(**{key: value for key, value in defaults.items() if key not in points})[list(defaults)]
        schedules |= set(both.drop_duplicates().itertuples(index=False, name=None))
    quarters = np.arange(1, min(horizon for horizon, _ in schedules) + 1)
    for horizon, every in schedules:
        quarters = quarters[(quarters % every == 0) | (quarters == horizon)]
    return list(quarters.tolist())


def spread_over(periods: list[int]) -> list[int]:
    return periods[::-1][:: -(-len(periods) // MOST_PERIODS)][::-1]


def outcome_in(results: Results, outcome: Outcome, periods: list[int]) -> Array:
    """`[period, point, replicate]`, with each run's markets combined."""
    final = final_outcome(results, outcome)
    meanings = column_meanings(results.scenario.firms)
    table = next((name for name in ("industry", "truth") if outcome in meanings[name]), None)
    if outcome in added_columns(results):
        raise InputError(f"{outcome} is one number for a whole run. Write a statistic for each window of periods.")
    if table is None or not isinstance(outcome, str):
        raise InputError("Only a column of industry/ or truth/ has a path over time. Name one as the outcome.")
    values = np.full((len(periods), final.size), np.nan)
    for part in stream(results, table, [*place_columns(results), outcome]):  # a part holds whole runs
        path = over_markets(part.to_pandas())[outcome]
        run, period = (path.index.get_level_values(level).to_numpy() for level in ("run", "period"))
        value = path.to_numpy(float)
        wanted = np.isin(period, periods)
        values[np.searchsorted(periods, period[wanted]), run[wanted]] = value[wanted]
    # From its end on, a run has its final outcome. If it died out: no firms, no price, and the tallies as they stood.
    ended = final_outcome(results, "last_period")
    values = np.where(ended.ravel() <= np.array(periods)[:, None], final.ravel(), values)
    return values.reshape(len(periods), *final.shape)


def check_pairing(results: Results, baseline: Results, design: Design) -> None:
    ours, theirs = results.scenario, baseline.scenario
    same = ours.sweep == theirs.sweep and (ours.run.seed, ours.run.replicates) == (
        theirs.run.seed,
        theirs.run.replicates,
    )
    if not same or not swept_values(results, design).equals(swept_values(baseline, design)):
        raise InputError(
            f"{baseline.path} cannot be paired with {results.path}. Both need the same [sweep], seed and replicates."
        )


def explain_missing(results: list[Results], missing: NDArray[np.bool_], name: str) -> str:
    """Names the runs that lack the outcome, and why."""
    runs = np.flatnonzero(missing)
    causes = []
    for folder in results:
        run = folder.table("runs", runs=range(runs[0], runs[0] + 1)).iloc[0]
        if run["status"] == "failed":
            causes.append(f"failed: {run['reason']}")
        elif f"{name}_reason" in run:
            causes += [f"has this reason: {reason}" for reason in [run[f"{name}_reason"]] if reason]
        elif run["status"] == "extinct":
            causes.append("died out.")
    cause = causes[0] if causes else "has no finite value for it."
    which = listing(runs[:10].tolist()) + (" and others" if len(runs) > 10 else "")
    return f"{len(runs):,} of {missing.size:,} runs have no {name}: run {which}. Run {runs[0]} {cause}"
