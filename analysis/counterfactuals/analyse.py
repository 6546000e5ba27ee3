"""From the result folder of an experiment to its `TrueEffects`, a few replicates at a time."""

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from analysis.counterfactuals.averages import average
from analysis.counterfactuals.experiment import Experiment
from analysis.counterfactuals.measures import MEASURES
from analysis.counterfactuals.pairing import Paired, Tables, columns_for, paired_effects
from analysis.counterfactuals.result import TrueEffects
from evoind_errors import RunError, listing
from scenarios.storage.results import Results

BATCHES_AT_ONCE = 2


def analyse(experiment: Experiment, results: Results) -> TrueEffects:
    event, run = experiment.event, experiment.scenario.run
    runs = results.table("runs", ["replicate", "status", "reason"])
    failures = runs[runs["status"] == "failed"]
    failed = set(failures["replicate"])
    reason = failures["reason"].mode().iloc[0] if failed else ""
    if len(failed) == run.replicates:
        raise RunError(f"A run failed in every pair, so there is nothing to compare. The commonest reason: {reason}")

    parts = list(_in_parts(experiment, results, failed))
    trouble = sum((part.trouble for part in parts), Counter(failed=len(failed)))
    warnings = _left_out(trouble, experiment, reason)
    by_replicate = pd.concat([part.effects for part in parts])
    if by_replicate.empty:
        raise RunError(f"No replicate shows the effect of {experiment.name}. {' '.join(warnings)} Date it earlier.")
    by_replicate = by_replicate.sort_values(["replicate", "measure", "horizon"], ignore_index=True)

    every_horizon = average(by_replicate, run.periods - event.period + 1)
    effects = every_horizon[every_horizon["horizon"].isin(experiment.horizons)].reset_index(drop=True)
    return TrueEffects(
        event=experiment.name,
        effects=effects,
        by_replicate=by_replicate,
        results=results,
        warnings=warnings + _gaps(effects, trouble, run.replicates),
        every_horizon=every_horizon,
        paths=pd.concat([part.paths for part in parts]),
    )


def _in_parts(experiment: Experiment, results: Results, failed: set[int]) -> Iterator[Paired]:
    scenario = experiment.scenario
    replicates, step = scenario.run.replicates, BATCHES_AT_ONCE * results.manifest["batch_size"]
    columns = columns_for(experiment.event)

    def read(point: int, chosen: range) -> Tables:
        first = point * replicates
        tables = {}
        for name, wanted in columns.items():
            keys = ["run", "market", "period", *(["firm"] if name.startswith("firm") else [])]
            table = results.table(name, [*keys, *wanted], range(first + chosen.start, first + chosen.stop))
            table["replicate"] = table.pop("run") - first
            tables[name] = table[~table["replicate"].isin(failed)]
        firms = tables["firms"].merge(tables["firm_truth"]) if "firm_truth" in tables else tables["firms"]
        return Tables(tables["industry"].merge(tables["truth"]), firms)

    for start in range(0, replicates, step):
        chosen = range(start, min(start + step, replicates))
        if not failed.issuperset(chosen):
            one_price = scenario.market.kind == "homogeneous"
            yield paired_effects(read(0, chosen), read(1, chosen), experiment.event, scenario.run.periods, one_price)


def _left_out(trouble: Counter[str], experiment: Experiment, reason: str) -> list[str]:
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
    return [f"In {trouble[key]:,} of {total:,} replicates {text}" for key, text in sentences.items() if trouble[key]]


def _gaps(effects: pd.DataFrame, trouble: Counter[str], total: int) -> list[str]:
    """Why a number is missing, or rests on fewer markets than the others."""
    gaps = []
    for name, rows in effects.groupby("measure", sort=False):
        measure = MEASURES[name]
        if trouble[name]:
            gaps.append(
                f"{name} leaves out the quarters in which {measure.undefined}. "
                f"{trouble[name]:,} of {total:,} replicates have some."
            )
        if still := rows["horizon"][rows["estimate"].isna() & (rows["replicates"] > 0)].tolist():
            gaps.append(f"{name} is missing at horizon {listing(still)}: {measure.still}.")
        if loose := rows["horizon"][rows["std_error"].notna() & rows["low"].isna()].tolist():
            gaps.append(
                f"{name} is unreliable at horizon {listing(loose)}, and has no interval: its denominator cannot be "
                "told from zero. Use more replicates, or a larger change."
            )
    if effects["replicates"].max() == 1:
        gaps.append("One replicate gives no standard errors. Use more.")
    return gaps
