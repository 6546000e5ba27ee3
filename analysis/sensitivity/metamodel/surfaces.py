"""Response surfaces: the metamodel's mean with one or two keys held, as the others vary."""

from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.stats import qmc

from analysis.sensitivity.metamodel.space import Space
from analysis.sensitivity.metamodel.validation import Fold

LEADING_KEYS = 3
CURVE_VALUES, MAP_VALUES = 25, 13
BACKGROUND = 128  # points over which the other keys are averaged


def response_surfaces(space: Space, folds: list[Fold], ranked: list[str], random: np.random.Generator) -> pd.DataFrame:
    """Each key's main effect, where `other` is missing, and then the leading keys two at a time."""
    background = space.at(qmc.Sobol(len(ranked), rng=random).random(BACKGROUND))
    shares = np.array_split(background, len(folds))
    rows = []
    for names in [*combinations(ranked, 1), *combinations(ranked[:LEADING_KEYS], 2)]:
        size = CURVE_VALUES if len(names) == 1 else MAP_VALUES
        cells = list(product(*(space.keys[name].grid(size).tolist() for name in names)))
        sums = np.zeros(len(cells))
        for fold, share in zip(folds, shares, strict=True):
            points = np.tile(share, (len(cells), 1, 1))
            for name, values in zip(names, zip(*cells, strict=True), strict=True):
                points[:, :, space.columns(name)] = space.keys[name].encode(np.array(values))[:, None]
            sums += fold.regression.predict(points.reshape(-1, points.shape[2])).reshape(len(cells), -1).sum(axis=1)
        for cell, mean in zip(cells, sums / BACKGROUND, strict=True):
            rows.append((names[0], cell[0], *((names[1], cell[1]) if names[1:] else (None, None)), mean))
    table = pd.DataFrame(rows, columns=["key", "value", "other", "other_value", "mean"], dtype=object)
    return table.astype({"mean": float})
