"""The warnings that come with a set of indices."""

from itertools import pairwise

import numpy as np
import pandas as pd

from analysis.sensitivity.methods import Indices
from analysis.sensitivity.result import RANKED_BY
from scenarios.designs import Design, Morris, Sobol

FEW_SAMPLES = {"sobol": 64, "morris": 10, "pawn": 100}
FEW_REPLICATES = 10
FEW_CARRIERS = 15
ONE_REPLICATE = "With one replicate, luck cannot be told from a key's effect. Use two or more for a noise floor."


def index_warnings(
    ranked: pd.DataFrame, indices: Indices, method: str, samples: int, grid_replicates: int | None, design: Design
) -> list[str]:
    """`grid_replicates` is given if the sample is a full grid's replicates, rather than its points."""
    index = ranked[RANKED_BY[method]]
    reach = ranked[f"{RANKED_BY[method]}_high"] - index
    matters = index > ranked["noise_floor"].fillna(0.0).clip(lower=0.02 * index.max())
    ties = [
        f"{a} and {b}"
        for a, b in pairwise(index.index)
        if matters[a] and index[a] - index[b] < np.hypot(reach[a], reach[b])
    ]
    more = "run.replicates" if grid_replicates else "sweep.samples" if design.sweep.samples else "the number of points"

    texts = design.cautions()
    if grid_replicates < FEW_REPLICATES if grid_replicates else samples < FEW_SAMPLES[method]:
        texts.append(f"The sample is too small to rank the keys, and the intervals are rough. Raise {more}.")
    elif indices.carriers < FEW_CARRIERS:
        texts.append(
            f"The sample is too small to rank the keys: the outcome's variance rests on about {indices.carriers:.0f} "
            f"rare points, so neither the indices nor their intervals can be trusted. Raise {more}."
        )
    elif ties:
        texts.append(f"The sample is too small to rank {'; '.join(ties)}, if they differ at all. Raise {more}.")

    if indices.floor is None:
        texts += [] if indices.metamodel else [ONE_REPLICATE]  # a metamodel has its own warning
    elif not matters.any():
        texts.append(f"No key stands above the noise floor. Raise {more if method == 'pawn' else 'run.replicates'}.")
    elif method == "sobol" and indices.floor > 0.1:
        texts.append(
            f"Luck makes up to {min(indices.floor, 1):.0%} of the variance between points. Raise run.replicates."
        )

    if method == "sobol" and isinstance(design, Sobol) and samples & (samples - 1) and samples == design.sweep.samples:
        texts.append("A Sobol design is most accurate when sweep.samples is a power of 2.")
    if method == "pawn" and isinstance(design, Sobol | Morris):
        texts.append("This design's points come in related blocks, so PAWN's intervals and floor are too narrow.")
    if method == "pawn" and design.sweep.design == "points" and len(design.keys) > 1:
        texts.append("PAWN cannot separate keys that move together in the list of points.")
    return texts
