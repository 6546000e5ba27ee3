"""From a sweep's folder to its sensitivity indices, with a warning wherever they cannot be trusted."""

from collections.abc import Callable
from itertools import pairwise
from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.sensitivity import methods, observations
from analysis.sensitivity.methods import Array, Indices
from analysis.sensitivity.observations import Outcome
from analysis.sensitivity.result import Sensitivity
from scenarios.designs import Design, Morris, Sobol, design_of
from scenarios.errors import InputError, listing, suggest
from scenarios.progress import progress
from scenarios.results import Results, complete

METHODS = ("sobol", "morris", "pawn")
FEW_SAMPLES = {"sobol": 64, "morris": 10, "pawn": 100}
Estimator = Callable[[Array], Indices | None]


def sensitivity(
    results: Results | str | PathLike[str],
    outcome: Outcome,
    *,
    method: str | None = None,
    period: int | None = None,
    over_time: bool = False,
    baseline: Results | str | PathLike[str] | None = None,
    drop_failed: bool = False,
) -> Sensitivity:
    """Which swept keys drive `outcome`: a column of `runs`, or a function from `runs` to one number for each row.

    `method` is the design's own ("sobol", "morris"), or "pawn" for any design. `period` takes the outcome from that
    quarter, and `over_time` adds indices along the way. With `baseline`, another sweep of the same design, the
    outcome is the paired difference from it. `drop_failed` leaves out every sample in which a run has no outcome.
    """
    folders = [complete(folder) for folder in (results, baseline) if folder is not None]
    results = folders[0]
    if results.scenario.sweep is None:
        raise InputError(f"{results.path} varies no key. Add a [sweep] to the scenario, and use `evoind sweep`.")
    design = design_of(results.scenario)
    method = _choose_method(method, design)
    if baseline is not None:
        observations.check_pairing(results, folders[1], design)
    name = (
        outcome if isinstance(outcome, str) else getattr(outcome, "__name__", "outcome").replace("<lambda>", "outcome")
    )

    periods = _periods(results, design, period, over_time)
    levels = [_read(folder, outcome, period, periods) for folder in folders]
    outcomes = levels[0] - levels[1] if baseline is not None else levels[0]  # [when, point, replicate]
    block = design.block if isinstance(design, Sobol | Morris) and method != "pawn" else 1
    kept, warnings = _complete_samples(outcomes, block, folders, name, drop_failed)
    outcomes, inputs = outcomes[:, kept], observations.swept_values(results, design)[kept]
    scales = np.abs(levels[0][:, kept]).max(axis=(1, 2))

    def estimate(when: int) -> Indices | None:
        return _estimate(outcomes[when], float(scales[when]), inputs, kept, design, method, when == 0)

    main = estimate(0)
    if main is None:
        raise InputError(
            f"{name} is constant across the sweep, at {outcomes[0].mean():.6g}, so it has no indices. "
            "Choose another outcome, or sweep keys that affect it."
        )
    table = main.table.sort_values(main.ranked_by, ascending=False, kind="stable").rename_axis("key")
    samples = int(kept.sum()) // block
    warnings += _doubts(table, main, method, samples, outcomes.shape[2], design)
    return Sensitivity(
        outcome=name,
        method=method,
        indices=table,
        noise_floor=main.floor,
        second_order=main.pairs,
        over_time=_over_time(estimate, periods, main) if over_time else None,
        warnings=warnings,
        samples=samples,
        replicates=outcomes.shape[2],
        period=period,
        _folders=folders,
        _inputs=inputs,
        _means=pd.Series(outcomes[0].mean(axis=1), inputs.index),
    )


def _choose_method(method: str | None, design: Design) -> str:
    own = design.sweep.design
    if method is not None and method not in METHODS:
        raise InputError(f"There is no method {method}. {suggest(method, METHODS)}")
    if method not in (None, "pawn", own):
        raise InputError(f'{method} needs a sweep with design = "{method}", and this one is "{own}". Use pawn.')
    return method or (own if own in METHODS else "pawn")


def _periods(results: Results, design: Design, period: int | None, over_time: bool) -> list[int]:
    if period is None and not over_time:
        return []
    recorded = observations.common_periods(results, design)
    is_last = period == results.scenario.run.periods and "run.periods" not in design.keys
    if (period is not None and period not in recorded and not is_last) or (over_time and not recorded):
        raise InputError(f"The quarters that every point records are: {listing(recorded, 3) or 'none'}. Choose one.")
    return observations.spread_over(recorded) if over_time else []


def _read(results: Results, outcome: Outcome, period: int | None, periods: list[int]) -> Array:
    """The outcome asked for, then that of each of `periods`."""
    main = (
        observations.final_outcome(results, outcome)[None]
        if period is None
        else observations.outcome_in(results, outcome, [period])
    )
    return np.concatenate([main, observations.outcome_in(results, outcome, periods)]) if periods else main


def _complete_samples(
    outcomes: Array, block: int, folders: list[Results], name: str, drop_failed: bool
) -> tuple[NDArray[np.bool_], list[str]]:
    """One NaN would turn every index into 0, so a sample goes whole or the analysis stops."""
    missing = np.asarray(~np.isfinite(outcomes).all(axis=0))
    kept = np.asarray(~missing.reshape(len(missing) // block, -1).any(axis=1))
    what = observations.explain_missing(folders, missing, name) if missing.any() else ""
    if kept.sum() < 2:
        raise InputError(
            f"{what} Fewer than two samples are whole, so there is nothing to compare. Sweep more.".strip()
        )
    if what and not drop_failed:
        raise InputError(
            f"{what} Narrow the ranges; or choose an outcome that every run has, such as firms or extinct; or add "
            f"--drop-failed to leave out {(~kept).sum():,} of the {len(kept):,} samples."
        )
    left_out = f"{what} {(~kept).sum():,} of {len(kept):,} samples are left out, so the indices describe only the rest."
    return kept.repeat(block), [left_out] if what else []


def _estimate(
    outcomes: Array,
    scale: float,
    inputs: pd.DataFrame,
    kept: NDArray[np.bool_],
    design: Design,
    method: str,
    pairs: bool,
) -> Indices | None:
    """None if the outcome is constant."""
    means, keys = outcomes.mean(axis=1), design.keys
    if methods.is_constant(means, scale):
        return None
    if method == "pawn":
        return methods.pawn(outcomes, inputs, design.seed)
    if isinstance(design, Morris):
        return methods.morris(outcomes, keys, design.unit(0, design.points)[kept], design.sweep.levels, design.seed)
    assert isinstance(design, Sobol)
    blocks = outcomes.reshape(-1, design.block, outcomes.shape[1])
    if methods.is_constant(blocks[:, [0, -1]].mean(axis=2), scale):  # SALib divides by the variance of these points
        if pairs:
            raise InputError("The outcome moves at too few points for Sobol indices. Raise sweep.samples.")
        return None
    pairs = pairs and design.sweep.second_order
    used = blocks if pairs else blocks[:, [*range(len(keys) + 1), -1]]
    return methods.sobol(used.reshape(-1, outcomes.shape[1]), keys, pairs, design.seed)


def _over_time(estimate: Callable[[int], Indices | None], periods: list[int], main: Indices) -> pd.DataFrame:
    tables = {}
    with progress(len(periods), "quarters") as advance:
        for when, period in enumerate(periods, 1):
            found = estimate(when)
            tables[period] = found.table if found else main.table * np.nan
            advance(1)
    return pd.concat(tables, names=["period", "key"]).reset_index()


def _doubts(
    table: pd.DataFrame, found: Indices, method: str, samples: int, replicates: int, design: Design
) -> list[str]:
    index = table[found.ranked_by]
    reach = table[f"{found.ranked_by}_high"] - index
    matters = index > table["noise_floor"].fillna(0.0).clip(lower=0.02 * index.max())
    doubts = []
    ties = [
        f"{a} and {b}"
        for a, b in pairwise(index.index)
        if matters[a] and index[a] - index[b] < np.hypot(reach[a], reach[b])
    ]
    by_run = method == "pawn" and samples < methods.FEW_POINTS
    more = "run.replicates" if by_run else "sweep.samples" if design.sweep.samples else "the number of points"
    if samples * (replicates if by_run else 1) < FEW_SAMPLES[method]:
        doubts.append(f"The sample is too small to rank the keys, and the intervals are rough. Raise {more}.")
    elif ties:
        doubts.append(f"The sample is too small to rank {'; '.join(ties)}, if they differ at all. Raise {more}.")
    if found.floor is None:
        doubts.append("With one replicate, luck cannot be told from a key's effect. Use two or more for a noise floor.")
    elif not matters.any():
        doubts.append("No key stands above the noise floor. Raise run.replicates, or widen the ranges.")
    elif method == "sobol" and found.floor > 0.1:
        doubts.append(
            f"Luck makes up to {min(found.floor, 1):.0%} of the variance between points. Raise run.replicates."
        )
    if method == "sobol" and samples & (samples - 1) and samples == design.sweep.samples:
        doubts.append("A Sobol design is most accurate when sweep.samples is a power of 2.")
    if method == "pawn" and isinstance(design, Sobol | Morris):
        doubts.append("This design's points come in related blocks, so PAWN's intervals and floor are too narrow.")
    if method == "pawn" and design.sweep.design == "points" and len(design.keys) > 1:
        doubts.append("PAWN cannot separate keys that move together in the list of points.")
    return doubts
