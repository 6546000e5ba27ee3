"""From a sweep's outcomes to a metamodel's indices, or to a refusal if it predicts held-out points badly."""

from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from analysis.sensitivity.metamodel.indices import sobol_indices
from analysis.sensitivity.metamodel.space import Space
from analysis.sensitivity.metamodel.surfaces import response_surfaces
from analysis.sensitivity.metamodel.validation import HeldOut, cross_validate, standard_error
from analysis.sensitivity.methods import Array, Indices, Metamodel, PoorFitError, Z
from evoind_errors import InputError
from scenarios.designs import Design

SEED = "run.seed"
FEWEST_POINTS, MOST_POINTS = 30, 100_000
DOUBTFUL_ERROR, LARGEST_ERROR = 0.1, 0.25


def metamodel_indices(outcomes: Array, inputs: pd.DataFrame, design: Design, in_full: bool) -> Indices:
    """`in_full` adds the pairs, the surfaces and the report on the fit."""
    factors = [factor for factor in design.factors if factor.key != SEED]
    if not factors:
        raise InputError(f"Only {SEED} is swept, and a metamodel takes that for noise. Sweep another key.")
    if len(inputs) < FEWEST_POINTS:
        raise InputError(
            f"A metamodel needs at least {FEWEST_POINTS} points, and there are {len(inputs)}. Raise sweep.samples."
        )
    space = Space(factors, inputs, is_whole=len(inputs) == design.points)
    own_draws = SEED in inputs and inputs[SEED].nunique() > len(inputs) / 2
    random = np.random.default_rng(design.seed)
    used = random.permutation(len(inputs))[:MOST_POINTS]
    means = outcomes.mean(axis=1)
    centre, spread = means.mean(), means.std()
    with threadpool_limits(1):  # on a busy machine, threads make these small fits many times slower
        held = cross_validate(space.encode(inputs.iloc[used]), (outcomes[used] - centre) / spread, own_draws, random)
        _refuse_poor_fit(held)
        indices = sobol_indices(space, held, in_full and design.sweep.second_order, random)
        if not in_full:
            return indices
        ranked = list(indices.table.sort_values("total_order", ascending=False, kind="stable").index)
        surfaces = response_surfaces(space, held.folds, ranked, random)
    metamodel = Metamodel(
        learner=" and ".join(sorted({fold.regression.learner for fold in held.folds})),
        error=held.error(),
        error_high=held.error(Z),
        noise=None if held.noise is None else held.noise / held.y.var(),
        held_out=pd.DataFrame({"simulated": held.y, "predicted": held.predicted}) * spread + centre,
        surfaces=surfaces.assign(mean=surfaces["mean"] * spread + centre),
        warnings=_warnings(held, outcomes.shape[1], own_draws, len(inputs) < design.points),
    )
    return replace(indices, metamodel=metamodel)


def _refuse_poor_fit(held: HeldOut) -> None:
    squared_error = float(np.mean(held.residuals**2))
    if squared_error < LARGEST_ERROR * held.y.var():
        return
    mend = "Raise sweep.samples or run.replicates, narrow the ranges, or use --method pawn."
    if held.gains.mean() <= Z * standard_error(held.gains):
        raise PoorFitError(
            f"The metamodel predicts {len(held.y):,} held-out points no better than their mean does, beyond chance: "
            f"the outcome is noise, or too rough or too rare for this sample. {mend}"
        )
    # Noise blurs the measure of the error, so a fit gets the benefit of the doubt as far as its error is noise.
    if held.error(-(held.noise or 0) / squared_error) > LARGEST_ERROR:
        noise = "Noise is not counted." if held.noise is not None else "With one replicate, that includes any noise."
        raise PoorFitError(
            f"The metamodel misses {held.error():.0%} of the outcome's variance at {len(held.y):,} held-out points, "
            f"and the limit is {LARGEST_ERROR:.0%}. {noise} {mend}"
        )


def _warnings(held: HeldOut, replicates: int, own_draws: bool, some_dropped: bool) -> list[str]:
    texts = []
    if held.error() > DOUBTFUL_ERROR:
        texts.append(
            f"The metamodel misses {held.error():.0%} of the variance, which may be due to any key, so go by the "
            "intervals. Raise sweep.samples."
        )
    if replicates == 1 and not own_draws:
        texts.append(
            "With one replicate the points share their draws, so the metamodel describes that seed and not the "
            f"model's mean. Raise run.replicates, or sweep {SEED} over a wide range."
        )
    if replicates == 1 and held.noise is not None and held.noise > DOUBTFUL_ERROR * held.y.var():
        texts.append(
            "With one replicate, whatever neighbouring points do not share is taken for noise, and so is any effect "
            "that is too fine for this sample. Two replicates would tell them apart."
        )
    if some_dropped:
        texts.append(
            "The keys are taken as independent, each over the values that are left. If runs are missing only where "
            "several keys combine, the metamodel extrapolates there, and the intervals do not allow for it."
        )
    return texts
