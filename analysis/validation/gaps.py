"""What the scores leave out, in sentences."""

from collections.abc import Iterator

import pandas as pd

from analysis.validation.scores import commonest
from analysis.validation.study import Study


def gaps(estimates: pd.DataFrame, study: Study) -> Iterator[str]:
    with_truth = [name for name, each in study.estimands.items() if each.truth is not None or each.measure]
    for name, fits in estimates.groupby("estimator", sort=False):
        failed = fits["failure"] != ""
        if failed.any():
            runs = f"{fits.loc[failed, 'run'].nunique():,} of {fits['run'].nunique():,} runs"
            yield f"{name} failed in {runs}. Most often: {commonest(fits['reason'])}"
        for estimand, sound in fits[~failed].groupby("estimand", sort=False):
            bare = int((sound["low"].isna() | sound["high"].isna()).sum())
            if 0 < bare < len(sound):
                yield f"{name} gave {estimand} no interval in {bare:,} of {len(sound):,} fits. Coverage omits them."
            untrue = int(sound["truth"].isna().sum())
            if untrue and (untrue < len(sound) or estimand in with_truth):
                yield f"{estimand} has no true value in {untrue:,} of {len(sound):,} fits of {name}. Bias omits them."
