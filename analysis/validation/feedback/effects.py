"""Morris and Sobol indices of an estimator's error. It warns when failed fits or heavy tails distort them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from analysis.sensitivity import methods
from analysis.sensitivity.diagnostics import index_warnings
from analysis.sensitivity.methods import Array
from analysis.sensitivity.result import RANKED_BY
from analysis.validation.feedback.stage import FeedbackStage, Fits
from scenarios.designs import Design, Morris, Sobol

TAIL = 0.01  # at each end
NEGLIGIBLE = 0.02  # of the largest effect
RATE_EFFECT = 0.05  # the least that counts
_COLUMNS = {
    "morris": ["mu_star", "mu_star_low", "mu_star_high", "mu", "sigma", "noise_floor"],
    "sobol": [f"{n}_order{end}" for n in ("first", "total") for end in ("", "_low", "_high")] + ["noise_floor"],
}


class ErrorIndices(NamedTuple):
    table: pd.DataFrame  # a row for each key, the most influential first; NaN if there are no indices
    warnings: list[str]


def effects(fits: Fits, design: Design) -> ErrorIndices:
    assert isinstance(design, Morris | Sobol)
    method = design.sweep.design
    unit = "trajectories" if method == "morris" else "samples"
    errors, warnings = fits.error, []
    scored = ~np.isnan(errors)
    # A point's mean needs two fits for its Monte Carlo error, and a sample needs all its points.
    whole = np.asarray((scored.sum(axis=1) >= 2).reshape(-1, design.block).all(axis=1))
    if not scored.all():
        warnings.append(
            f"{(~scored).sum():,} of {scored.size:,} runs gave no estimate or no truth, so the indices describe only "
            f"the others. Most often: {fits.reason}"
        )
    if not whole.all():
        warnings.append(
            f"{(~whole).sum():,} of {len(whole):,} {unit} are left out, since at one of their points fewer than two "
            "fits succeeded. The indices describe only the rest of the ranges."
        )

    def without_indices(why: str) -> ErrorIndices:
        return ErrorIndices(pd.DataFrame(np.nan, pd.Index(design.keys, name="key"), _COLUMNS[method]), [*warnings, why])

    if whole.sum() < 2:
        return without_indices(f"Fewer than two {unit} are whole, so there are no indices. Narrow the ranges.")
    points = whole.repeat(design.block)
    errors, clipping = _winsorised(errors[points])
    warnings += clipping
    outcomes = _imputed(errors)
    means = outcomes.mean(axis=1)
    if methods.is_constant(means, fits.scale):
        return without_indices(f"The mean error is the same at every point, {means.mean():.3g}: it has no indices.")
    if isinstance(design, Morris):
        indices = _morris(outcomes, design, points)
    elif methods.is_constant(means.reshape(-1, design.block)[:, [0, -1]], fits.scale):
        return without_indices("The error moves at too few points for indices. Raise feedback.samples.")
    else:
        indices = methods.sobol(outcomes, design.keys, False, design.seed)
    indices.table["noise_floor"] *= _variance_inflation(errors) ** (0.5 if method == "morris" else 1)
    table = indices.table.sort_values(RANKED_BY[method], ascending=False, kind="stable").rename_axis("key")
    for text in index_warnings(table, indices, method, int(whole.sum()), None, design):
        text = text.replace("sweep.samples", f"feedback.{unit}").replace("run.replicates", "feedback.replicates")
        if len(table) > 1 or "to rank" not in text:
            warnings.append(text)
    return ErrorIndices(table, warnings)


def _morris(outcomes: Array, design: Morris, points: np.ndarray | slice) -> methods.Indices:
    unit = design.unit(0, design.points)[points]
    return methods.morris(outcomes, design.keys, unit, design.sweep.levels, design.seed)


def _winsorised(errors: Array) -> tuple[Array, list[str]]:
    """Instrumental variables may have no mean at all, and one wild fit would then make every index."""
    low, high = np.nanquantile(errors, [TAIL, 1 - TAIL], method="nearest")
    clipped = errors.clip(low, high)
    if not np.nanvar(errors) > 2 * np.nanvar(clipped) > 0:
        return errors, []
    return clipped, [
        f"The errors have heavy tails: the outer {2 * TAIL:.0%} of fits make most of their variance, and reach "
        f"{np.nanmax(abs(errors)):.3g}. The indices are those of the errors clipped at {low:.3g} and {high:.3g}."
    ]


def _imputed(errors: Array) -> Array:
    """A missing error is imputed by point and replicate effects (a two-way model). Points share their draws, so
    without this a failed fit would move its point against the others, and look like an effect."""
    gaps = np.isnan(errors)
    if not gaps.any():
        return errors
    shocks, counts = np.zeros(errors.shape[1]), np.maximum((~gaps).sum(axis=0), 1)
    for _ in range(50):
        level = np.nanmean(errors - shocks, axis=1, keepdims=True)
        shocks = np.nansum(errors - level, axis=0) / counts
    return np.where(gaps, level + shocks, errors)


def _variance_inflation(errors: Array) -> float:
    """Imputed errors understate the noise: they leave no residual, and a point's mean rests on fewer fits."""
    counts = (~np.isnan(errors)).sum(axis=1)
    replicates = errors.shape[1]
    return float((replicates - 1) / (counts - 1).mean() * (replicates / counts).mean())


def screen(stage: FeedbackStage, estimator: str, estimand: str, keep: int) -> ErrorIndices:
    """A key is kept for its effect on the error, on whether there is an estimate at all, or on coverage."""
    fits, design = stage.fits(estimator, estimand), stage.design
    assert isinstance(design, Morris)
    table, warnings = effects(fits, design)
    breaks = []
    for name, events in (("failure_effect", fits.failed), ("coverage_effect", (fits.covered == 0).astype(float))):
        table[name], keys = _on_rate(events, design)
        breaks += keys
    moves = list(table.index[table["mu_star"] > table["noise_floor"].clip(lower=NEGLIGIBLE * table["mu_star"].max())])
    matter = list(dict.fromkeys([*moves[:1], *breaks, *moves]))
    if matter[keep:]:
        warnings.append(
            f"feedback.keep = {keep} sets aside {', '.join(matter[keep:])}, though they seem to matter. The check "
            "shows whether that does harm."
        )
    return ErrorIndices(table.assign(kept=table.index.isin(matter[:keep])), warnings)


def _on_rate(events: Array, design: Morris) -> tuple[pd.Series, list[str]]:
    """μ* of a rate, and the keys that move it. A rate of few replicates has a high floor, so a key also counts if its
    effects keep one sign, which noise does not."""
    if not np.ptp(events.mean(axis=1)):
        return pd.Series(0.0, design.keys), []
    table = _morris(events, design, slice(None)).table.sort_values("mu_star", ascending=False)
    clear = table["mu_star_low"] > table["noise_floor"].clip(lower=RATE_EFFECT)
    steady = table["mu"].abs() > (2.5 * table["sigma"] / (design.points / design.block) ** 0.5).clip(lower=RATE_EFFECT)
    return table["mu_star"], list(table.index[clear | steady])
