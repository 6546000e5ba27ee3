"""The answer in plain sentences, from the scores and nothing else."""

import pandas as pd

from analysis.validation.study import Study


def paragraphs(scores: pd.DataFrame, choices: pd.DataFrame, study: Study) -> list[list[str]]:
    return [
        [f"{estimator}, for {estimand}, on {row.rung}: {row.verdict}." for row in rows.itertuples()]
        for (estimator, estimand), rows in scores.groupby(["estimator", "estimand"], sort=False)
    ]
