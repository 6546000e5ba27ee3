"""Summaries of final outcomes that need no more memory for a larger sweep."""

import numpy as np
import pandas as pd
import pyarrow as pa

from scenarios.storage.results import Results, stream

SAMPLE_RUNS = 20_000
# These are 0 under competition, but for the solver's rounding. They have no unit, so their scale is known to be 1.
MARGINS = ("lerner", "conduct_index")


def without_rounding(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{name: table[name].mask(table[name].abs() < 1e-9, 0.0) for name in MARGINS if name in table})


def sample_runs(results: Results, columns: list[str]) -> pd.DataFrame:
    """Every run, or a random sample of about SAMPLE_RUNS of them."""
    chance, random = SAMPLE_RUNS / results.manifest["runs"], np.random.default_rng(0)
    parts = stream(results, "runs", columns)
    sample = pa.concat_tables(part.filter(random.random(part.num_rows) < chance) for part in parts)
    return without_rounding(sample.to_pandas())


def point_moments(results: Results, outcomes: list[str]) -> dict[str, pd.DataFrame]:
    """For each outcome and point: the runs that have it, their mean, standard deviation and standard error."""
    points = results.manifest["runs"] // results.scenario.run.replicates
    count, mean, squares = np.zeros((3, len(outcomes), points))
    for part in stream(results, "runs", ["point", *outcomes]):
        table = without_rounding(part.to_pandas())
        for row, outcome in enumerate(outcomes):
            values = table[outcome].to_numpy(float)
            point, values = part["point"].to_numpy()[~np.isnan(values)], values[~np.isnan(values)]
            added = np.bincount(point, minlength=points)
            added_mean = np.bincount(point, values, points) / np.maximum(added, 1)
            # Pooled as in Chan, Golub and LeVeque (1979), which loses no digits to a large mean.
            gap, weight = added_mean - mean[row], added / np.maximum(count[row] + added, 1)
            squares[row] += np.bincount(point, (values - added_mean[point]) ** 2, points) + gap**2 * count[row] * weight
            mean[row] += gap * weight
            count[row] += added
    deviation = np.sqrt(squares / np.where(count > 1, count - 1, np.nan))
    deviation[deviation < 1e-12 * np.abs(mean)] = 0.0
    mean[count == 0] = np.nan
    return {
        outcome: pd.DataFrame(
            {
                "runs": count[row].astype(int),
                "mean": mean[row],
                "sd": deviation[row],
                "se": deviation[row] / np.sqrt(np.maximum(count[row], 1)),
            }
        )
        for row, outcome in enumerate(outcomes)
    }
