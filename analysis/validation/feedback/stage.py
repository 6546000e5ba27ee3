"""One stage's folder, read as arrays by point and replicate."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.sensitivity.methods import Array
from analysis.validation.scoring.scores import commonest, covers
from scenarios.designs import design_of
from scenarios.storage.results import Results


class Fits(NamedTuple):
    """`error` is NaN where a run has none: it or its fit failed, or it has no truth. So is `covered`, which is NaN
    throughout for an estimator that gives no intervals."""

    error: Array
    covered: Array
    reason: str = ""  # the commonest, for a missing error
    scale: float = 0.0  # of the truth, by which rounding is judged

    @property
    def failed(self) -> Array:
        return np.isnan(self.error).astype(float)

    def at(self, points: NDArray[np.bool_] | int) -> "Fits":
        return self._replace(error=self.error[points], covered=self.covered[points])


class FeedbackStage:
    def __init__(self, results: Results) -> None:
        self.results = results
        self.design = design_of(results.scenario)
        self.shape = self.design.points, results.scenario.run.replicates

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return self.results.table("estimates")

    @cached_property
    def inputs(self) -> pd.DataFrame:
        """As they were run, and not as today's libraries would draw them."""
        runs = self.results.table("runs", ["run", "replicate", *self.design.keys]).sort_values("run")
        return runs.loc[runs["replicate"] == 0, self.design.keys].reset_index(drop=True)

    @cached_property
    def aims(self) -> list[tuple[str, str]]:
        """Each estimator with each estimand that has a truth."""
        rows = self.estimates.loc[self.estimates["truth"].notna(), ["estimator", "estimand"]]
        return list(rows.drop_duplicates().itertuples(index=False, name=None))

    def fits(self, estimator: str, estimand: str) -> Fits:
        every = self.estimates
        rows = every[(every["estimator"] == estimator) & (every["estimand"] == estimand)]
        estimate, truth, low, high = (rows[name].to_numpy(float) for name in ("estimate", "truth", "low", "high"))
        scored = (rows["failure"] == "").to_numpy() & np.isfinite(estimate - truth)
        error, covered = np.full((2, *self.shape), np.nan)
        place = rows["point"].to_numpy()[scored], rows["replicate"].to_numpy()[scored]
        error[place] = (estimate - truth)[scored]
        if (~np.isnan(low) & ~np.isnan(high))[scored].any():  # then a fit without an interval does not cover
            covered[place] = covers(low, high, truth)[scored]
        reason = commonest(text or "The run has no true value." for text in rows["reason"][~scored])
        return Fits(error, covered, reason, float(abs(truth[scored]).max(initial=0)))
