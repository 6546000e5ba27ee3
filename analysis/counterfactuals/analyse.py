"""From the result folder of an experiment to its `TrueEffects`."""

from collections import Counter
from dataclasses import dataclass

import pandas as pd

from analysis.counterfactuals.averages import average
from analysis.counterfactuals.experiment import Experiment
from analysis.counterfactuals.measures import MEASURES
from analysis.counterfactuals.pairing import with_effect
from evoind_errors import RunError, listing
from scenarios.storage.results import Results, runs_short_of_mergers


@dataclass(frozen=True, repr=False, eq=False)
class TrueEffects:
    """The data of `evoind.Counterfactual`, which describes the public fields."""

    experiment: Experiment
    event: str
    results: Results
    effects: pd.DataFrame
    every_horizon: pd.DataFrame
    by_replicate: pd.DataFrame
    paths: pd.DataFrame
    warnings: list[str]


def analyse(experiment: Experiment, results: Results, measured: Results) -> TrueEffects:
    """`results` has the runs, and `measured` the tables of `PairedEffects`."""
    event, run = experiment.event, experiment.scenario.run
    runs = results.table("runs", ["replicate", "status", "reason"])
    failures = runs[runs["status"] == "failed"]
    failed = set(failures["replicate"])
    reason = failures["reason"].mode().iloc[0] if failed else ""
    if len(failed) == run.replicates:
        raise RunError(f"A run failed in every pair, so there is nothing to compare. The commonest reason: {reason}")

    def read(table: str) -> pd.DataFrame:
        rows = measured.table(table).rename(columns={"run": "replicate"})
        return rows[~rows["replicate"].isin(failed)]

    gaps = Counter(read("gaps")["gap"]) + Counter(failed=len(failed))
    warnings, by_replicate = _left_out(gaps, experiment, reason), read("effects")
    if len(experiment.events) > 1 and (short := runs_short_of_mergers(results)):
        warnings.append(f"In {short:,} runs a merger did not happen, as fewer than two of its owners were left.")
    if by_replicate.empty:
        raise RunError(f"No replicate shows the effect of {experiment.name}. {' '.join(warnings)} Date it earlier.")
    by_replicate = with_effect(by_replicate, event, experiment.one_price)
    by_replicate = by_replicate.sort_values(["replicate", "measure", "horizon"], ignore_index=True)

    every_horizon = average(by_replicate, run.periods - event.period + 1)
    effects = every_horizon[every_horizon["horizon"].isin(experiment.horizons)].reset_index(drop=True)
    paths = read("paths").set_index(["replicate", "period"])
    warnings += _missing_numbers(effects, gaps, run.replicates)
    return TrueEffects(experiment, experiment.name, results, effects, every_horizon, by_replicate, paths, warnings)


def _left_out(gaps: Counter[str], experiment: Experiment, reason: str) -> list[str]:
    passed_by = (
        "the merger did not happen in a market, as fewer than two of its owners were left"
        if experiment.event.kind == "merger"
        else "a market had none of the firms that the event names"
    )
    sentences = {
        "failed": f"a run failed. Those pairs are left out, which may bias the rest. The commonest reason: {reason}",
        "died": "a market lost its last firm in one path or both. It is left out from then on, so the effects are "
        "those on markets that survive.",
        "untouched": f"{passed_by}. Such markets are left out.",
        "unchanged": "the event changed no firm's price, orders or profit. They count like the others.",
    }
    total = experiment.scenario.run.replicates
    return [f"In {gaps[key]:,} of {total:,} replicates {text}" for key, text in sentences.items() if gaps[key]]


def _missing_numbers(effects: pd.DataFrame, gaps: Counter[str], total: int) -> list[str]:
    """Why a number is missing, or rests on fewer markets than the others."""
    notes = []
    for name, rows in effects.groupby("measure", sort=False):
        measure = MEASURES[name]
        if gaps[name]:
            notes.append(
                f"{name} leaves out the periods in which {measure.undefined}. "
                f"{gaps[name]:,} of {total:,} replicates have some."
            )
        if missing := rows["horizon"][rows["estimate"].isna() & (rows["replicates"] > 0)].tolist():
            notes.append(f"{name} is missing at horizon {listing(missing)}: {measure.if_zero}.")
        if unbounded := rows["horizon"][rows["std_error"].notna() & rows["low"].isna()].tolist():
            notes.append(
                f"{name} is unreliable at horizon {listing(unbounded)}, and has no interval: its denominator cannot be "
                "told from zero. Use more replicates, or a larger change."
            )
    if effects["replicates"].max() == 1:
        notes.append("One replicate gives no standard errors. Use more.")
    return notes
