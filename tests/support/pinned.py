"""The numbers that each version of the results stands for, on a few runs of everything that is shipped.

When numbers change on purpose, raise the version that the failing test names, and then run this file. It adds what is
not yet pinned, and never changes a number that is.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import evoind

FOLDER = Path(__file__).parents[1] / "data" / "pinned"
REPLICATES = 2
FACTS = {"standard": {}, "evolving-cournot": {"frequency": "quarterly"}}
EFFECTS = {
    "merger-in-many-markets": {"without": "merger"},
    "textbook-cournot": {"nudge": "all"},
    "textbook-bertrand": {"nudge": "wage", "firms": [1]},
}


def _fingerprint(table):
    """A weighted mean of each column, which a change of any row or of their order would move."""
    weights = 1.5 + np.sin(np.arange(len(table)))
    values = {}
    for name, column in table.items():
        numbers = column.to_numpy(float) if column.dtype.kind in "fiub" else column.str.len().to_numpy(float)
        known = np.isfinite(numbers)
        values[name] = (weights[known] @ numbers[known]) / weights.sum() if len(table) else 0.0
    return values | {"rows": len(table)}


def _prefixed(prefix, values):
    return {f"{prefix}: {name}": value for name, value in values.items()}


def of_scenario(name):
    sampled = getattr(evoind.load_scenario(name).sweep, "samples", None)
    results = evoind.sweep(name, replicates=REPLICATES, record="firms", samples=sampled and 2, workers=1)
    simulation, analysis = {}, {}
    for table in ("runs", "industry", "truth", "firms", "firm_truth"):
        simulation |= _prefixed(table, _fingerprint(results.table(table)))
    if name in FACTS:
        analysis |= _prefixed("facts", evoind.describe(results, draws=20, **FACTS[name]).estimates)
    if name in EFFECTS:
        effects = evoind.counterfactual(name, replicates=3, workers=1, **EFFECTS[name]).by_replicate
        for measure, rows in effects.groupby("measure", observed=True):
            analysis |= _prefixed(measure, _fingerprint(rows[["numerator", "denominator"]]))
    return {"simulation": simulation, "analysis": analysis}


def of_study(name):
    study = evoind.validate(name, replicates=REPLICATES, workers=1)
    simulation, analysis = {}, {}
    for file in study.write_samples("parquet"):
        simulation |= _prefixed(file.stem, _fingerprint(pd.read_parquet(file)))
    for row in study.estimates.itertuples():
        fit = f"{row.rung}, {row.estimator}, {row.estimand}, {row.replicate}"
        simulation[f"{fit}: truth"] = row.truth
        analysis |= _prefixed(fit, {"estimate": row.estimate, "low": row.low, "selected": len(row.selected)})
    return {"simulation": simulation, "analysis": analysis}


def file_of(kind, version):
    return FOLDER / f"{kind}-{version}.parquet"


def write(versions, scenarios, studies):
    numbers = {name: of_scenario(name) for name in scenarios} | {name: of_study(name) for name in studies}
    for kind, version in versions.items():
        file = file_of(kind, version)
        rows = [(name, key, float(value)) for name, each in numbers.items() for key, value in each[kind].items()]
        table = pd.DataFrame(rows, columns=["name", "key", "value"])
        table = pd.concat([pd.read_parquet(file), table]) if file.exists() else table
        table.drop_duplicates(["name", "key"], ignore_index=True).to_parquet(file, compression="zstd")


if __name__ == "__main__":
    from analysis.validation.shipped import shipped_studies
    from scenarios.shipped import shipped_files
    from scenarios.storage.versions import RESULT_VERSIONS

    write(RESULT_VERSIONS, shipped_files(), shipped_studies())
