"""What the scores leave out, in sentences."""

from collections.abc import Iterator

import pandas as pd
from scipy import special

from analysis.validation.definition.study import Study
from analysis.validation.scoring.scores import commonest


def gaps(estimates: pd.DataFrame, study: Study) -> Iterator[str]:
    with_truth = [name for name, each in study.estimands.items() if each.has_truth]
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
            if (null := study.nulls.get(estimand)) and _tests_zero(sound, null):
                yield (
                    f"The p-values of {name} seem to test {estimand} = 0, and not its null of {null:g}, so its "
                    "rejection rates are of that other test. Leave the p-values out."
                )


def _tests_zero(fits: pd.DataFrame, null: float) -> bool:
    """Whether the p-values test 0, as a regression table's do, and not the null."""
    fits = fits[(fits["std_error"] > 0) & fits["p_value"].notna()]
    from_zero, from_null = (
        abs(fits["p_value"] - 2 * special.ndtr(-abs(fits["estimate"] - value) / fits["std_error"]))
        for value in (0, null)
    )
    return bool((from_zero < 0.05).mean() >= 0.99 and (from_null > 0.1).mean() >= 0.01)
