"""From a sweep's folder to its sensitivity indices, with a warning wherever they cannot be trusted."""

from collections.abc import Callable
from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.outcomes.summaries import MARGINS
from analysis.sensitivity import methods, observations
from analysis.sensitivity.diagnostics import index_warnings
from analysis.sensitivity.methods import Array, Indices, PoorFitError
from analysis.sensitivity.observations import Outcome
from analysis.sensitivity.result import METAMODEL_DESIGNS, RANKED_BY, SensitivityIndices
from evoind_errors import InputError, listing, suggest
from scenarios.designs import Design, Morris, Sobol, design_of
from scenarios.progress import progress
from scenarios.storage.results import Results, complete, tally

METHODS = tuple(RANKED_BY)
Estimator = Callable[[Array], Indices | None]


def analyse(
    results: Results | str | PathLike[str],
    outcome: Outcome,
    *,
    method: str | None = None,
    period: int | None = None,
    over_time: bool = False,
    baseline: Results | str | PathLike[str] | None = None,
    drop_missing: bool = False,
) -> SensitivityIndices:
    """`evoind.sensitivity` describes the arguments."""
    folders = [complete(folder) for folder in (results, baseline) if folder is not None]
    results = folders[0]
    for study in (folder for folder in folders if "study" in folder.manifest):
        raise InputError(f"{study.path} holds a study. For what drives its errors, use `evoind validate --feedback`.")
    if results.scenario.sweep is None:
        raise InputError(f"{results.path} varies no key. Add a [sweep] to the scenario, and use `evoind sweep`.")
    design = design_of(results.scenario)
    if design.points < 2:
        raise InputError(f"{results.path} has one point, so there is nothing to compare. Sweep more values.")
    method = _choose_method(method, design)
    if baseline is not None:
        observations.check_pairing(results, folders[1], design)
    name = (
        outcome if isinstance(outcome, str) else getattr(outcome, "__name__", "outcome").replace("<lambda>", "outcome")
    )

    periods = _periods(folders, design, period, over_time)
    levels = [_read(folder, outcome, period, periods) for folder in folders]
    outcomes = levels[0] - levels[1] if baseline is not None else levels[0]  # [when, point, replicate]
    block = design.block if isinstance(design, Sobol | Morris) and method != "pawn" else 1
    kept, warnings = _complete_samples(outcomes, block, folders, name, drop_missing)
    outcomes, inputs = outcomes[:, kept], observations.swept_values(results, design)[kept]
    scales = np.abs(levels[0][:, kept]).max(axis=(1, 2), initial=1.0 if outcome in MARGINS else 0.0)

    def estimate(when: int) -> Indices | None:
        return _estimate(outcomes[when], float(scales[when]), inputs, kept, design, method, when == 0)

    main = estimate(0)
    if main is None:
        raise InputError(
            f"{name} is constant across the sweep, at {outcomes[0].mean():.6g}, so it has no indices. "
            "Choose another outcome, or sweep keys that affect it."
        )
    table = main.table.sort_values(RANKED_BY[method], ascending=False, kind="stable").rename_axis("key")
    samples = int(kept.sum()) // block
    replicates = outcomes.shape[2]
    warnings += index_warnings(
        table, main, method, samples, replicates if _is_grid(design, kept, replicates) else None, design
    )
    warnings += main.metamodel.warnings if main.metamodel else []
    by_period, unfitted = _over_time(estimate, periods, main) if over_time else (None, [])
    if unfitted:
        warnings.append(f"Periods with no indices, since the metamodel's error is too large: {listing(unfitted)}.")
    if callable(outcome) and (extinct := sum(tally(folder)[0]["extinct"] for folder in folders)):
        warnings.append(
            f"{extinct:,} runs died out and have no final outcomes. Check what the function makes of them: "
            "a comparison with a missing value gives False, and a sum leaves it out."
        )
    return SensitivityIndices(
        outcome=name,
        method=method,
        indices=table,
        noise_floor=main.floor,
        second_order=main.pairs,
        over_time=by_period,
        warnings=warnings,
        samples=samples,
        replicates=replicates,
        period=period,
        results=results,
        baseline=None if baseline is None else folders[1],
        inputs=inputs,
        means=pd.Series(outcomes[0].mean(axis=1), inputs.index),
        fit=main.metamodel,
    )


def _choose_method(method: str | None, design: Design) -> str:
    own = design.sweep.design
    if method is not None and method not in METHODS:
        raise InputError(f"There is no method {method}. {suggest(method, METHODS)}")
    if method not in (None, "pawn", own) and not (method == "sobol" and own in METAMODEL_DESIGNS):
        designs = '"sobol", "lhs" or "random"' if method == "sobol" else f'"{method}"'
        raise InputError(f'{method} needs a sweep with design = {designs}, and this one is "{own}". Use pawn.')
    return method or (own if own in METHODS else "pawn")


def _periods(folders: list[Results], design: Design, period: int | None, over_time: bool) -> list[int]:
    if period is None and not over_time:
        return []
    recorded = observations.common_periods(folders, design)
    if not recorded:
        raise InputError("No period is recorded at every point. Sweep again with one run.record_every for all.")
    if period is not None and period not in recorded:
        span = f"{listing(recorded[:2])} to {recorded[-1]}" if recorded[2:] else listing(recorded)
        raise InputError(f"Period {period} is not among those that every point records: {span}. Choose one of them.")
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
    outcomes: Array, block: int, folders: list[Results], name: str, drop_missing: bool
) -> tuple[NDArray[np.bool_], list[str]]:
    """One NaN would turn every index into 0, so a sample goes whole or the analysis stops."""
    missing = np.asarray(~np.isfinite(outcomes).all(axis=0))
    kept = np.asarray(~missing.reshape(len(missing) // block, -1).any(axis=1))
    what = observations.explain_missing(folders, missing, name) if missing.any() else ""
    if np.isnan(outcomes).all() and all(tally(folder)[0]["ok"] for folder in folders):
        mend = what if name in folders[0].scenario.statistics else "Choose an outcome that this market has."
        raise InputError(f"No run has a value of {name}, so it has no indices. {mend}")
    if kept.sum() < 2:
        raise InputError(
            f"{what} Fewer than two samples are whole, so there is nothing to compare. Sweep more.".strip()
        )
    if what and not drop_missing:
        raise InputError(
            f"{what} Narrow the ranges; or choose an outcome that every run has, such as firms or extinct; or add "
            f"--drop-missing to leave out {(~kept).sum():,} of the {len(kept):,} samples."
        )
    left_out = f"{what} {(~kept).sum():,} of {len(kept):,} samples are left out, so the indices describe only the rest."
    return kept.repeat(block), [left_out] if what else []


def _is_grid(design: Design, kept: NDArray[np.bool_], replicates: int) -> bool:
    """Whether each value of each key meets every value of the others, with replicates to judge luck by."""
    name = design.sweep.design
    balanced = (name == "grid" and kept.all()) or (name in ("grid", "points") and len(design.keys) == 1)
    return bool(balanced) and replicates > 1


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
        return methods.pawn(outcomes, inputs, design.seed, _is_grid(design, kept, outcomes.shape[1]))
    if isinstance(design, Morris):
        return methods.morris(outcomes, keys, design.unit(0, design.points)[kept], design.sweep.levels, design.seed)
    if not isinstance(design, Sobol):
        from analysis.sensitivity.metamodel.analyse import metamodel_indices  # loads scikit-learn

        return metamodel_indices(outcomes, inputs, design, pairs)
    blocks = outcomes.reshape(-1, design.block, outcomes.shape[1])
    if methods.is_constant(blocks[:, [0, -1]].mean(axis=2), scale):  # SALib divides by the variance of these points
        if pairs:
            raise InputError("The outcome moves at too few points for Sobol indices. Raise sweep.samples.")
        return None
    pairs = pairs and design.sweep.second_order
    used = blocks if pairs else blocks[:, [*range(len(keys) + 1), -1]]
    return methods.sobol(used.reshape(-1, outcomes.shape[1]), keys, pairs, design.seed)


def _over_time(
    estimate: Callable[[int], Indices | None], periods: list[int], main: Indices
) -> tuple[pd.DataFrame, list[int]]:
    """The indices by period, and the periods whose metamodel was refused."""
    tables, unfitted = {}, []
    with progress(len(periods), "periods") as advance:
        for when, period in enumerate(periods, 1):
            try:
                indices = estimate(when)
            except PoorFitError:
                indices = None
                unfitted.append(period)
            tables[period] = indices.table if indices else main.table * np.nan
            advance(1)
    return pd.concat(tables, names=["period", "key"]).reset_index(), unfitted
